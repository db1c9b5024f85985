"""Leaves out or mends the rows that a logger wrote without a true reading, and says so."""

from dataclasses import dataclass

import numpy as np

from socml.data.cleaning.currents import Flags, wild_rows, without_false_zeros, wrapped_at
from socml.data.cleaning.numbers import DAY_S, UNSET_S
from socml.data.cleaning.repeats import frozen_rows
from socml.data.cleaning.resample import Array
from socml.data.cleaning.rows import Selection

STRAY_ROWS, STRAY_SHARE = 10, 0.05
"""So many rows may be strays, or this share if that is more."""


@dataclass
class Readings:
    rows: Selection
    time_s: Array
    current_a: Array
    voltage_v: Array
    telling_v: Array
    """The voltage by which the current is judged. In a pack, it is made of all the voltages."""

    def mend(self, max_gap_s: float, keep_repeats: bool) -> None:
        warnings = self.rows.table.warnings
        if full_a := wrapped_at(self.current_a, self.telling_v):
            warnings.append(
                f"The current wraps round to {self.current_a.max():.5g} A, as a negative number does that is "
                f"read without its sign. {full_a:.10g} A was taken off such readings."
            )
            self.current_a = self.current_a - full_a * (self.current_a > full_a / 2)
        if (stray := _stray_times(self.time_s)).any():
            off_days = np.abs(self.time_s[stray] - np.median(self.time_s[~stray])).max() / DAY_S
            self._leave_out(stray, f"A stray time lies {off_days:,.0f} days from the rest of the log.")
        if (wild := wild_rows(self.current_a, self.telling_v)) is not None:
            sizes_a = np.abs(self.current_a)
            self._leave_out(
                wild,
                f"The current has impossible readings, up to {sizes_a.max():.4g} A where the others stay "
                f"within {sizes_a[~wild].max():.4g} A, and the voltage does not follow them.",
            )
        self._mend_zeros(max_gap_s)
        frozen, longest_s = frozen_rows(self.time_s, self.current_a, self.telling_v, max_gap_s)
        cause = f"Every value repeats for {longest_s:.0f} s, as when a link drops and the logger goes on."
        if longest_s and keep_repeats:
            warnings.append(f"{cause} Check the rows from {self.rows.place(int(frozen.argmax()))} on.")
        else:
            self._leave_out(frozen, cause)

    def _mend_zeros(self, max_gap_s: float) -> None:
        mended_a = without_false_zeros(self.time_s, self.current_a, self.telling_v, max_gap_s)
        if mended_a is None:
            return
        cause = "The current reads exactly 0 where the voltage shows that the load went on."
        if (filled := np.abs(mended_a - self.current_a) > 0).any():
            self.rows.table.warnings.append(
                f"{cause} In {np.count_nonzero(filled)} rows, from {self.rows.place(int(filled.argmax()))} "
                "on, it was worked out from the voltage. Check the sensor and its link."
            )
        self.current_a = mended_a
        self._leave_out(np.isnan(mended_a), cause)

    def _leave_out(self, bad: Flags, cause: str) -> None:
        if not (count := np.count_nonzero(bad)):
            return
        some = "One row was" if count == 1 else f"{count} rows were"
        self.rows.table.warnings.append(
            f"{cause} {some} left out, from {self.rows.place(int(bad.argmax()))} on."
        )
        self.rows, self.time_s, self.current_a = self.rows.only(~bad), self.time_s[~bad], self.current_a[~bad]
        self.voltage_v, self.telling_v = self.voltage_v[~bad], self.telling_v[~bad]


def _stray_times(time_s: Array) -> Flags:
    """A few rows that lie days from the others, and further than those span."""
    if np.ptp(time_s) < DAY_S or np.abs(np.diff(time_s)).max() < DAY_S:
        return np.zeros(len(time_s), bool)
    ordered, count = np.sort(time_s), len(time_s)
    few = min(max(STRAY_ROWS, int(STRAY_SHARE * count)), count // 5)
    apart = np.flatnonzero(np.diff(ordered) > DAY_S)
    beyond, distance_s = np.minimum(apart + 1, count - 1 - apart), ordered[apart + 1] - ordered[apart]
    far_s = (ordered[-1 - few] - ordered[few]) * np.minimum(beyond, STRAY_ROWS)
    apart = apart[(distance_s > UNSET_S) | ((beyond <= few) & (distance_s > far_s))]
    # A clock that is not set shows 1970 or the like, so the later side is kept unless it is the few.
    middle = count - 1 - max(few, 1)
    first, last = (apart[apart < middle] + 1).max(initial=0), apart[apart >= middle].min(initial=count - 1)
    return (time_s < ordered[first]) | (time_s > ordered[last]) if last > first else np.zeros(count, bool)
