"""Holes in a log. A steady logging period, however long, is not one."""

from dataclasses import dataclass

import numpy as np

from socml.data.cleaning.recording import Recording
from socml.data.cleaning.resample import FAST_S, Array, Rows

SHORTEST_S = 5.0
LONGEST_PERIOD_S = 1800.0
PERIODS = 3.0
SETTLED_S = 60.0
UNRELAXED_V = 0.05


@dataclass(frozen=True)
class Gap:
    row: int
    """The last row before it."""
    start_s: float
    length_s: float
    kind: str
    """`rest`; `wake`, a rest whose next row is under load; or `load`."""


def find_gaps(recording: Recording, rest_a: float) -> list[Gap]:
    lengths_s = recording.lengths_s
    return [
        Gap(k, float(recording.time_s[k]), float(lengths_s[k]), _kind(recording, k, rest_a))
        for k in _holes(recording, lengths_s).tolist()
    ]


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
    regular &= length <= LONGEST_PERIOD_S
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
    # A drive cycle idles too. A true rest can only undo what the load before it did to the voltage.
    load = current_a[np.searchsorted(time_s, time_s[k] - 10 * SETTLED_S) : k + 1]
    change = recording.voltage_v[k + 1] - recording.voltage_v[k]
    loaded = np.abs(load).max() > rest_a
    return "load" if loaded and change * np.sign(load.sum()) > UNRELAXED_V else "rest"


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

    loaded = [gap for gap in gaps if gap.kind == "load"]
    return summary([gap for gap in gaps if gap.kind == "rest"], "at rest, and taken as a rest."), [
        *summary(
            [gap for gap in loaded if gap.length_s > max_gap_s],
            "under load, so the charge that flowed is unknown and an estimate starts again after it.",
        ),
        *summary(
            [gap for gap in loaded if gap.length_s <= max_gap_s],
            "under load, and bridged by the next reading.",
        ),
        *summary(
            [gap for gap in gaps if gap.kind == "wake" and gap.length_s > max_gap_s],
            "taken as a rest, though the next row is under load. If the load began earlier, its charge is "
            "missing.",
        ),
    ]
