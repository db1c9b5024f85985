"""A recording, checked and brought to one row a second."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from socml.data.gaps import Gap, describe_gaps, find_gaps
from socml.data.physics import Finding, check_physics
from socml.data.recording import Recording
from socml.data.resample import FAST_S, Array, make_grid, sloped_intervals
from socml.errors import SocmlError
from socml.params.data import DataSettings

REST_SHARE = 0.01
"""A current below this share of 1 C, or of the file's peak if the capacity is unknown, is a rest."""


@dataclass(frozen=True, eq=False)
class Signals:
    recording: Recording
    gaps: list[Gap]
    breaks: list[Gap]
    """The gaps under load that are too long to bridge."""
    rest_a: float
    findings: list[Finding]
    notes: list[str]

    @property
    def warnings(self) -> list[str]:
        return [finding.message for finding in self.findings]

    def refuse(self, *bars: str) -> None:
        for finding in self.findings:
            if finding.bars in bars:
                raise SocmlError(f"{self.recording.name}: {finding.message}")

    def resample(self, broken: list[Gap], temperature_c: float | None, lead_s: float = 0.0) -> Array:
        """[seconds, 3]. No current flows in a rest's gap, nor in the `broken` ones; the others are bridged.

        `temperature_c` replaces the recorded one, and the first reading is held for `lead_s` before it.
        """
        recording = self.recording
        time_s, columns = recording.time_s, [recording.current_a, recording.voltage_v]
        if temperature_c is None and recording.temperature_c is not None:
            columns.append(recording.temperature_c)
        empty = self._empty(broken)
        if empty:
            # An extra row closes each gap, a second before the row that follows it.
            after = np.array([gap.row + 1 for gap in empty])
            like = after - np.array([gap.kind == "wake" for gap in empty])
            time_s = np.insert(time_s, after, time_s[after] - 1.0)
            columns = [np.insert(c, after, c[like] if n else 0.0) for n, c in enumerate(columns)]
        if lead_s:
            time_s, columns = np.r_[0.0, time_s + lead_s], [np.r_[c[0], c] for c in columns]
        grid = make_grid(time_s)
        sloped = sloped_intervals(grid.lengths_s, columns[0], self.rest_a)
        samples = np.empty((len(grid.interval), 3))
        for n, values in enumerate(columns):
            # A sensor's offset before a gap must not be drawn out across it.
            samples[:, n] = grid.means(values, sloped if n else sloped[values[sloped + 1] != 0])
        if len(columns) == 2:
            samples[:, 2] = np.nan if temperature_c is None else temperature_c
        return samples

    def lead_s(self) -> float:
        """How long a slowly logged step had run when its first row, the file's first, was written."""
        step_time_s, time_s = self.recording.step_time_s, self.recording.time_s
        if step_time_s is None or abs(self.recording.current_a[0]) <= self.rest_a:
            return 0.0
        return float(round(step_time_s[0])) if FAST_S < step_time_s[0] <= 1.05 * min(time_s[1], 600) else 0.0

    def moved_as(self) -> Array:
        """The charge of each interval between rows, counted as `resample` counts it."""
        current_a, lengths_s = self.recording.current_a, np.diff(self.recording.time_s)
        sloped = sloped_intervals(lengths_s, current_a, self.rest_a)
        sloped = sloped[current_a[sloped + 1] != 0]
        moved = current_a[1:] * lengths_s
        moved[sloped] = (current_a[sloped] + current_a[sloped + 1]) / 2 * lengths_s[sloped]
        empty = np.array([gap.row for gap in self._empty(self.breaks)], np.intp)
        moved[empty] = current_a[empty + 1]
        return moved

    def _empty(self, broken: list[Gap]) -> list[Gap]:
        return [gap for gap in self.gaps if gap.kind != "load"] + broken

    def summary(self) -> dict[str, Any]:
        """How the file was read and what it holds."""
        recording, current_a, moved = self.recording, self.recording.current_a, self.moved_as()
        net_as, total_as = moved.sum(), np.abs(moved, out=moved).sum()
        return {
            "format": recording.format,
            "container": recording.container,
            "columns": recording.columns,
            "rows": len(current_a),
            "duration_s": float(recording.time_s[-1]),
            "voltage_min_v": float(recording.voltage_v.min()),
            "voltage_max_v": float(recording.voltage_v.max()),
            "current_min_a": float(current_a.min()),
            "current_max_a": float(current_a.max()),
            "charge_ah": float(total_as + net_as) / 7200,
            "discharge_ah": float(total_as - net_as) / 7200,
            "notes": self.notes,
            "warnings": self.warnings,
        }


def examine(recording: Recording, settings: DataSettings, capacity_ah: float | None = None) -> Signals:
    peak_a = float(max(recording.current_a.max(), -recording.current_a.min()))
    rest_a = REST_SHARE * (capacity_ah or peak_a)
    gaps = find_gaps(recording, np.diff(recording.time_s), rest_a)
    breaks = [gap for gap in gaps if gap.kind == "load" and gap.length_s > settings.max_gap_s]
    notes, warnings = describe_gaps(gaps, settings.max_gap_s)
    findings = [
        *map(Finding, recording.warnings + warnings),
        *check_physics(recording, gaps, peak_a, capacity_ah),
    ]
    return Signals(recording, gaps, breaks, rest_a, findings, recording.notes + notes)
