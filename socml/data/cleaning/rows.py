"""Which rows of a table are readings, and how signals that come at different times are brought together."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from socml.data.cleaning.numbers import floats, is_text, texts, to_numbers
from socml.data.cleaning.resample import Array, Rows, stretches
from socml.data.readers.table import MISALIGNED, Table
from socml.errors import SocmlError

UNREADABLE_SHARE = 0.02
ABSENT = ("", "nan", "n/a", "na", "null", "none", "-", "unavailable", "unknown")
FOOTER_ROWS = 50
SAME_RATE = 1.5
STALE_PERIODS = 5


@dataclass(frozen=True, eq=False)
class Selection:
    table: Table
    kept: Rows | None
    """The table's row for each reading, unless they are the same."""
    position: Array | None = None
    """Where signals have rows of their own: each row's time, or its number if the clock restarts."""

    def take(self, values: Array) -> Array:
        """A column at the rows that are kept. A signal with rows of its own holds its last value."""
        if self.kept is None:
            return values
        if self.position is None or not len(own := _own_rows(values, self.position)):
            return values[self.kept]
        before = np.searchsorted(self.position[own], self.position[self.kept], side="right") - 1
        return np.where(np.isnan(values[self.kept]), values[own[np.maximum(before, 0)]], values[self.kept])

    def nearest(self, values: Array) -> Array:
        """As `take`, but a signal with rows of its own goes to the nearest row, and is NaN in the others."""
        if self.kept is None or self.position is None:
            return self.take(values)
        own, placed = _own_rows(values, self.position), np.full(len(self.kept), np.nan)
        rows = np.interp(self.position[own], self.position[self.kept], np.arange(len(self.kept)))
        placed[np.rint(rows).astype(np.intp)] = values[own]
        return placed

    def only(self, wanted: NDArray[np.bool_]) -> "Selection":
        return replace(self, kept=np.flatnonzero(wanted) if self.kept is None else self.kept[wanted])

    def place(self, row: int) -> str:
        return self.table.place(int(row if self.kept is None else self.kept[row]))


def select_rows(
    name: str, table: Table, clock: str, times: Array, current_a: Array, voltage_v: Array, max_gap_s: float
) -> tuple[Selection, Array, Array]:
    """The rows to keep, oldest first, with the current and the voltage at each."""
    signals = {"voltage": voltage_v, "current": current_a}
    blank = {q: _blank(table.values[q], values) for q, values in signals.items()}
    if not _is_interleaved(table, blank["current"], blank["voltage"]):
        kept = _oldest_first(table, times, _usable_rows(name, table, signals | {clock: times}))
        rows = Selection(table, kept)
        return rows, rows.take(current_a), rows.take(voltage_v)
    blank[clock] = _blank(table.values[clock], times) & blank["current"] & blank["voltage"]
    _usable_rows(name, table, {q: np.where(blank[q], 0.0, v) for q, v in (signals | {clock: times}).items()})
    steps = [np.diff(times[~np.isnan(values + times)]) for values in signals.values()]
    timed = all((step >= 0).all() or (step <= 0).all() for step in steps)
    position = times if timed else np.arange(len(times)) + 0 * times
    of_current, of_voltage = _own_rows(current_a, position), _own_rows(voltage_v, position)
    if min(len(of_current), len(of_voltage)) < 2:
        raise SocmlError(f"{name}: has fewer than two readings of its current or its voltage. Export both.")
    kept = of_current
    if len(of_voltage) > SAME_RATE * len(of_current):
        kept = np.r_[of_current, of_voltage[~np.isin(position[of_voltage], position[of_current])]]
        kept = kept[np.argsort(position[kept], kind="stable")]
    longest = max_gap_s if timed else 0.0
    fresh = _covers(position[of_voltage], position[kept], longest)
    if not fresh.all():
        table.warnings.append(
            f"{np.count_nonzero(~fresh)} rows lie far from any reading of the voltage and were left out, the "
            f"first at {table.place(int(kept[fresh.argmin()]))}."
        )
    kept = kept[fresh & _covers(position[of_current], position[kept], longest)]
    if len(kept) < 2:
        raise SocmlError(
            f"{name}: its current and its voltage were not logged at the same time. Export both."
        )
    _report_cuts(
        table, of_voltage, ~_covers(position[of_current], position[of_voltage], longest), times, max_gap_s
    )
    table.notes.append(
        f"The signals come at times of their own: {len(of_current)} readings of the current and "
        f"{len(of_voltage)} of the voltage were brought together."
    )
    at = position[kept]
    # A current describes the interval that ends at it. A voltage that comes as often belongs to the nearest.
    following = of_current.take(np.searchsorted(position[of_current], at), mode="clip")
    if SAME_RATE * len(of_voltage) < len(of_current):
        between_v = np.interp(at, position[of_voltage], voltage_v[of_voltage])
    else:
        nearest = np.rint(np.interp(at, position[of_voltage], np.arange(len(of_voltage))))
        between_v = voltage_v[of_voltage[nearest.astype(np.intp)]]
    return (
        Selection(table, kept, position),
        np.where(np.isnan(current_a[kept]), current_a[following], current_a[kept]),
        np.where(np.isnan(voltage_v[kept]), between_v, voltage_v[kept]),
    )


def _report_cuts(table: Table, rows: Rows, lone: NDArray[np.bool_], times: Array, max_gap_s: float) -> None:
    """`lone` are the voltage's rows that have no current. In the middle of a log they make a gap."""
    for start, stop in stretches(lone, STALE_PERIODS).tolist():
        length_s = abs(times[rows[stop - 1]] - times[rows[start]])
        if (start == 0 or stop == len(rows)) and (length_s > max_gap_s or stop - start > 0.1 * len(rows)):
            cut = "starts late" if start == 0 else "stops early"
            table.warnings.append(
                f"The current {cut}, so the log was cut at {table.place(int(rows[start or stop - 1]))}: "
                f"{length_s:.0f} s with {stop - start} readings of the voltage were left out."
            )


def _blank(column: pa.ChunkedArray, values: Array) -> NDArray[np.bool_]:
    """The cells that hold nothing, as against something unreadable."""
    blank = np.isnan(values)
    if is_text(column) and blank.any():
        empty = pc.is_in(pc.utf8_lower(texts(column)), pa.array([*ABSENT, None]))
        blank &= floats(empty) > 0
    return blank


def _is_interleaved(table: Table, no_current: NDArray[np.bool_], no_voltage: NDArray[np.bool_]) -> bool:
    """Whether empty cells are the log's way, and not a few lost readings or an outage."""
    lacking = no_current | no_voltage
    if not lacking.any() or no_current.all() or no_voltage.all():
        return False
    if (
        table.interleaved
        or lacking.all()
        or (len(stretches(lacking)) >= 3 and lacking.mean() > UNREADABLE_SHARE)
    ):
        return True
    probe = table.values.get("temperature")
    unread = (
        None
        if probe is None
        else _blank(probe, np.full(len(probe), np.nan) if is_text(probe) else to_numbers(probe))
    )
    return unread is not None and not unread.all() and bool(unread[~lacking].all())


def _own_rows(values: Array, position: Array) -> Rows:
    rows = np.flatnonzero(~np.isnan(values + position))
    return rows[np.argsort(position[rows], kind="stable")]


def _covers(readings: Array, at: Array, longest: float) -> NDArray[np.bool_]:
    """Whether a signal was being logged at each of these positions."""
    lengths = np.diff(readings)
    period = float(np.median(lengths[lengths > 0])) if lengths.any() else 0.0
    after = np.searchsorted(readings, at)
    later, earlier = readings.take(after, mode="clip"), readings.take(after - 1, mode="clip")
    near = np.minimum(np.abs(later - at), np.abs(at - earlier)) <= period
    return near | ((earlier < later) & (later - earlier <= max(STALE_PERIODS * period, longest)))


def _above_footer(table: Table, clock: str, times: Array) -> NDArray[np.bool_] | None:
    """Closing rows with no time are a summary, and no loss."""
    untimed = int(np.isnan(times[::-1][: FOOTER_ROWS + 1]).argmin())
    last = table.values[clock][len(times) - untimed :].to_pylist()
    if not untimed or 2 * untimed > len(times) or MISALIGNED in last or str(last[0]).strip()[:1].isdigit():
        return None
    table.notes.append(f"What follows the data, from {table.place(len(times) - untimed)} on, was not read.")
    return np.arange(len(times)) < len(times) - untimed


def _usable_rows(name: str, table: Table, required: dict[str, Array]) -> Rows | None:
    """The clock comes last in `required`."""
    usable = _above_footer(table, *list(required.items())[-1])
    for quantity, values in required.items():
        if not np.isnan(values.sum()):
            continue
        absent = np.isnan(values)
        bad = np.flatnonzero(absent if usable is None else absent & usable)
        usable = ~absent if usable is None else usable & ~absent
        if not len(bad):
            continue
        cells = table.values[quantity].take(bad[:1000]).to_pylist()
        garbled = [n for n, cell in enumerate(cells) if str(cell).strip().lower() not in ABSENT]
        first = garbled[0] if garbled else 0
        where = f"{table.place(int(bad[first]))}, column {table.layout.columns[quantity].heading!r}"
        found = f"has {str(cells[first])[:50]!r}" if garbled else "is empty"
        if len(garbled) / len(cells) * len(bad) > max(UNREADABLE_SHARE * len(table), 2) or absent.all():
            raise SocmlError(
                f"{name}, {where}: {found} where a {quantity.replace('_', ' ')} belongs, and {len(bad)} of "
                f"{len(table)} rows are unreadable. Export plain numbers, or check data.columns and "
                "data.decimal in params.yaml."
            )
        table.warnings.append(
            f"{len(bad)} of {len(table)} rows have no readable {quantity.replace('_', ' ')} and were left "
            f"out; {where} {found}."
        )
    if (len(table) if usable is None else np.count_nonzero(usable)) < 2:
        raise SocmlError(f"{name}: has fewer than two rows of readable data. Export the whole test.")
    return None if usable is None else np.flatnonzero(usable)


def _oldest_first(table: Table, times: Array, kept: Rows | None) -> Rows | None:
    times = times if kept is None else times[kept]
    if len(times) < 4 or times[-1] >= times[0] or (np.diff(times) > 0).any():
        return kept
    table.warnings.append("The newest row comes first, so the rows were read in reverse.")
    return (np.arange(len(times)) if kept is None else kept)[::-1]


def held(values: Array) -> Array | None:
    """Each NaN takes the value before it, or at the start the first there is."""
    known = ~np.isnan(values)
    if known.all() or not known.any():
        return values if known[0] else None
    return values[np.maximum.accumulate(np.where(known, np.arange(len(values)), known.argmax()))]
