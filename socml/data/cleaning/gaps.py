"""Holes in a log. A steady logging period, however long, is not one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from socml.data.cleaning.quantities import typical
from socml.data.cleaning.recording import Recording
from socml.data.cleaning.resample import FAST_S, Array, Rows
from socml.data.cleaning.response import LEAST_ROWS

SHORTEST_S = 5.0
LONGEST_PERIOD_S, JITTER = 1800.0, 1.1
"""A period may be twice this long if it is the whole log's. A logger keeps its period only roughly."""
PERIODS = 3.0
SETTLED_S = 60.0
DRIFT_V = 0.02
"""How far a rested cell's voltage may move with the temperature and the meter."""
RECENT_SHARE = 0.05
"""A cell relaxes no further than to the voltage that it had this share of its charge before."""
POLARISATION = 1.5
"""The slow part of a cell's resistance is at most this many times the part that shows at once."""
USUAL_DROP_V = 0.1
"""The drop at 1 C, for a log with no step of the current to measure it by."""


@dataclass(frozen=True)
class Gap:
    row: int
    """The last row before it."""
    start_s: float
    length_s: float
    kind: str
    """`rest`; `wake`, a rest whose next row is under load; `load`; or `moved`, where only the voltage
    shows that charge flowed."""

    @property
    def hides_charge(self) -> bool:
        return self.kind in ("load", "moved")


def find_gaps(recording: Recording, rest_a: float, capacity_ah: float | None) -> list[Gap]:
    gaps, relaxation = [], Relaxation(recording, rest_a, capacity_ah)
    seen_from = 0
    for k in _holes(recording, recording.lengths_s).tolist():
        kind = _kind(recording, k, rest_a)
        if kind != "load" and not relaxation.explains(seen_from, k):
            kind = "moved"
        gaps.append(Gap(k, float(recording.time_s[k]), float(recording.lengths_s[k]), kind))
        seen_from = k + 1 if gaps[-1].hides_charge else seen_from
    return gaps


@dataclass(frozen=True, eq=False)
class Relaxation:
    """How far the voltage can move with no current: a rest only undoes what the load before it did."""

    recording: Recording
    rest_a: float
    capacity_ah: float | None

    def explains(self, seen_from: int, k: int) -> bool:
        """Whether a rest leads from row k to the next, by the rows from `seen_from` on."""
        current_a, voltage_v = self.recording.current_a[k : k + 2], self.recording.voltage_v
        noise_v = (
            np.median(np.abs(np.diff(voltage_v[max(k - 20, seen_from) : k + 1]))) if k > seen_from else 0
        )
        slack_v = DRIFT_V * max(1.0, voltage_v[k] / 4.5) + min(3 * noise_v, DRIFT_V)
        change_v = voltage_v[k + 1] - voltage_v[k]
        if abs(change_v) <= slack_v:
            return True
        # A load after the gap moves the voltage by an amount that is only roughly known.
        way = 1 if change_v > 0 else -1
        by_load_v = (1 + POLARISATION) * self.resistance_ohm * max(way * current_a[1], 0.0)
        return bool(abs(change_v) <= slack_v + by_load_v + self._room_v(seen_from, k, way))

    def _room_v(self, seen_from: int, k: int, way: int) -> float:
        """How much further the voltage can relax from row k: up if `way` is 1, down if it is -1."""
        first = max(seen_from, int(np.searchsorted(self.throughput, self.throughput[k] - RECENT_SHARE)))
        rows = slice(max(min(first - 1, k - 1), seen_from, k - 100_000), k + 1)
        time_s, current_a = self.recording.time_s[rows], self.recording.current_a[rows]
        voltage_v = way * self.recording.voltage_v[rows]
        loaded = np.flatnonzero(np.abs(current_a) > self.rest_a)
        rested_s = time_s[-1] - time_s[loaded[-1] if len(loaded) else 0]
        # Relaxation slows down, so the later half of a rest bounds what is still to come.
        lately_v = voltage_v[-1] - np.interp(time_s[-1] - rested_s / 2, time_s, voltage_v)
        by_trend_v = max(lately_v, 0.0) * max(6.0, 2000 / max(rested_s, SETTLED_S))
        if not len(loaded):
            return float(min(by_trend_v, 3 * USUAL_DROP_V))
        drop_v = -way * self.resistance_ohm * current_a
        last_minute = time_s >= time_s[-1] - SETTLED_S
        sustained_v = drop_v[loaded[0] : loaded[-1] + 1].mean()
        unloaded_v = voltage_v + drop_v
        reach_v = max(unloaded_v[-1], np.quantile(unloaded_v, 0.9) if sustained_v > 0 else -np.inf)
        by_load_v = reach_v + POLARISATION * max(sustained_v, drop_v[last_minute].mean(), 0.0) - voltage_v[-1]
        return float(min(by_load_v, by_trend_v) if rested_s >= SETTLED_S else by_load_v)

    @cached_property
    def resistance_ohm(self) -> float:
        recording = self.recording
        steps_a, peak_a = np.diff(recording.current_a), np.abs(recording.current_a).max()
        steps = np.flatnonzero(np.abs(steps_a) > max(0.2 * peak_a, self.rest_a))
        steps = steps[recording.lengths_s[steps] <= PERIODS * max(np.median(recording.lengths_s), SHORTEST_S)]
        if not len(steps):
            return USUAL_DROP_V / (self.capacity_ah or peak_a or 1.0)
        return float(np.median(np.abs(np.diff(recording.voltage_v)[steps] / steps_a[steps])))

    @cached_property
    def throughput(self) -> Array:
        """The charge moved either way by each row, in capacities."""
        moved_ah = self.recording.current_a[1:] * np.minimum(self.recording.lengths_s, 10 * SETTLED_S) / 3600
        capacity_ah = self.capacity_ah or np.ptp(np.cumsum(moved_ah)) or 1.0
        return np.r_[0.0, np.cumsum(np.abs(moved_ah))] / capacity_ah


def late_starts(recording: Recording, gaps: list[Gap], rest_a: float) -> tuple[Rows, Array]:
    """The slow intervals that end with a load which began only late in them, and how long it had lasted."""
    lengths_s, current_a = recording.lengths_s, recording.current_a
    slow = np.setdiff1d(np.flatnonzero(lengths_s > FAST_S), [gap.row for gap in gaps], assume_unique=True)
    # A logger that idles at a slow rate writes its first loaded row as soon as it speeds up.
    following_s = lengths_s.take(slow + 1, mode="clip")
    wakes = (np.abs(current_a[slow]) <= rest_a) & (np.abs(current_a[slow + 1]) > rest_a)
    lasted_s = np.where(
        wakes & (following_s > 0) & (PERIODS * following_s < lengths_s[slow]), following_s, np.inf
    )
    if recording.step is not None and recording.step_time_s is not None:
        begins = recording.step[slow] != recording.step[slow + 1]
        lasted_s = np.where(begins, recording.step_time_s[slow + 1], lasted_s)
    late = (lasted_s >= 0) & (lasted_s < lengths_s[slow] - 1)
    return slow[late], lasted_s[late]


def _holes(recording: Recording, lengths_s: Array) -> Rows:
    long = np.flatnonzero(lengths_s > SHORTEST_S)
    length = lengths_s[long]
    around = long[:, None] + np.array([-3, -2, -1, 1, 2, 3])
    near = np.where((around >= 0) & (around < len(lengths_s)), lengths_s.take(around, mode="clip"), 0.0)
    alike = near * PERIODS >= length[:, None]
    regular = (alike.sum(axis=1) >= 2) | (np.abs(near[:, 2:4] / length[:, None] - 1) < 0.02).any(axis=1)
    if len(lengths_s) <= 2:
        regular[:] = True
    usual_s = typical(lengths_s) if len(lengths_s) > LEAST_ROWS else 0.0
    regular &= length <= JITTER * np.clip(usual_s, LONGEST_PERIOD_S, 2 * LONGEST_PERIOD_S)
    if recording.step_time_s is not None and recording.step is not None:
        # The first row of a step accounts for all the time since the step began.
        begins = recording.step[long] != recording.step[long + 1]
        regular |= (
            begins & (np.abs(recording.step_time_s[long + 1] - length) < 1) & (length <= LONGEST_PERIOD_S)
        )
    # Cyclers also log on a change of voltage, which under a constant current gives uneven intervals.
    before, after = recording.current_a[long], recording.current_a[long + 1]
    steady = np.abs(after - before) <= 0.02 * np.abs(before)
    regular |= steady & (length <= 10 * near.max(axis=1)) & (near.max(axis=1) > FAST_S) & (length <= 600)
    return long[~regular]


def _kind(recording: Recording, k: int, rest_a: float) -> str:
    time_s, current_a, step = recording.time_s, recording.current_a, recording.step
    resting_before, resting_after = abs(current_a[k]) <= rest_a, abs(current_a[k + 1]) <= rest_a
    if not resting_before:
        a_rest_step = resting_after and step is not None and step[k] != step[k + 1]
        return "rest" if a_rest_step and not _counter_moved(recording, k, rest_a) else "load"
    if _counter_moved(recording, k, rest_a):
        return "load"
    if not resting_after:
        lately = current_a[np.searchsorted(time_s, time_s[k] - SETTLED_S) : k + 1]
        return "wake" if np.abs(lately).max() <= rest_a else "load"
    return "rest"


def _counter_moved(recording: Recording, k: int, rest_a: float) -> bool:
    """Whether the cycler counted more than a rest and the last reading explain. A reset counts nothing."""
    length_s = recording.time_s[k + 1] - recording.time_s[k]
    explained_ah = (2 * rest_a * length_s + SHORTEST_S * np.abs(recording.current_a[k : k + 2]).max()) / 3600
    return any(abs(ah[k + 1]) - abs(ah[k]) > explained_ah for ah in recording.counters.values())


def describe_gaps(gaps: list[Gap], max_gap_s: float) -> tuple[list[str], list[str]]:
    """Notes and warnings."""

    def summary(chosen: list[Gap], what: str) -> list[str]:
        if not chosen:
            return []
        longest = max(chosen, key=lambda gap: gap.length_s)
        count = "A gap" if len(chosen) == 1 else f"{len(chosen)} gaps, the longest"
        return [f"{count} of {longest.length_s:.0f} s after {longest.start_s:.0f} s: {what}"]

    long = [gap for gap in gaps if gap.length_s > max_gap_s]
    return summary([gap for gap in gaps if gap.kind == "rest"], "at rest, and taken as a rest."), [
        *summary(
            [gap for gap in long if gap.kind == "load"],
            "under load, so the charge that flowed is unknown and an estimate starts again after it.",
        ),
        *summary(
            [gap for gap in long if gap.kind == "moved"],
            "the voltage moved more than a rest explains, so charge flowed unseen and an estimate starts "
            "again after it.",
        ),
        *summary(
            [gap for gap in gaps if gap.hides_charge and gap.length_s <= max_gap_s],
            "under load, and bridged by the next reading.",
        ),
        *summary(
            [gap for gap in long if gap.kind == "wake"],
            "taken as a rest, though the next row is under load. If the load began earlier, its charge is "
            "missing.",
        ),
    ]
