"""A file of a data set at one row a second, before it is labelled and cut into runs.

Its fingerprint tells whether two runs hold the same measurement, even if one was cut short or resaved.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from socml.data.cleaning.gaps import Gap
from socml.data.cleaning.probes import MAYBE_OPEN
from socml.data.cleaning.recording import read_recording
from socml.data.cleaning.resample import Array, stretches
from socml.data.cleaning.signals import Signals, examine
from socml.data.dataset.manifest import ListedRun, ManifestError
from socml.data.dataset.runs import counted_soc
from socml.params.data import DataSettings

EXCERPT_ROWS = 300
SEARCHED_ROWS = 200_000
ROUNDING_V = 0.00055
"""A copy may be rounded to a millivolt. A repeat of the test differs by more than that, somewhere."""
BRIDGED_SHARE = 0.01
"""A gap under load is bridged if at most this share of the file's range of charge can have flowed in it."""
STEP_PAUSE_S = 5


class Readings(NamedTuple):
    current_a: Array
    voltage_v: Array


class Fingerprint:
    def __init__(self, readings: Readings) -> None:
        self.readings = readings

    @cached_property
    def excerpts(self) -> list[Readings]:
        """The rows of each third of the run in which the voltage varies most."""
        voltage_v = self.readings.voltage_v[:SEARCHED_ROWS]
        size = min(EXCERPT_ROWS, len(voltage_v))
        blocks = voltage_v[: len(voltage_v) // size * size].reshape(-1, size)
        # A smooth charge can repeat to a millivolt; steps both ways do not.
        steps = np.diff(blocks, axis=1)
        variation = np.minimum(np.maximum(steps, 0).sum(axis=1), np.maximum(-steps, 0).sum(axis=1))
        thirds = [part for part in np.array_split(np.arange(len(blocks)), 3) if len(part)]
        best = [n for part in thirds if np.ptp(blocks[n := part[variation[part].argmax()]]) > 0.01]
        varied = [n for n in best if variation[n] > 0.02 and np.ptp(self._block(n, size).current_a) > 0]
        return [self._block(n, size) for n in varied] or [self.readings]

    def overlaps(self, other: "Fingerprint") -> bool:
        return any(
            _holds(a.readings, excerpt) for a, b in ((self, other), (other, self)) for excerpt in b.excerpts
        )

    def _block(self, n: int, size: int) -> Readings:
        return Readings(*(values[n * size : (n + 1) * size] for values in self.readings))


def _holds(run: Readings, excerpt: Readings) -> bool:
    size = len(excerpt.voltage_v)
    if size > len(run.voltage_v):
        return False
    # The excerpt's lowest voltage is a rare one, so few places are left to try.
    lowest = int(excerpt.voltage_v.argmin())
    shifted = run.voltage_v[lowest : len(run.voltage_v) - size + lowest + 1]
    starts = np.flatnonzero(
        (shifted >= excerpt.voltage_v[lowest] - ROUNDING_V)
        & (shifted <= excerpt.voltage_v[lowest] + ROUNDING_V)
    )
    rounding_a = 0.002 * np.abs(excerpt.current_a).max()
    for row in np.linspace(0, size - 1, min(size, EXCERPT_ROWS)).astype(int):
        if not len(starts):
            break
        starts = starts[np.abs(run.voltage_v[starts + row] - excerpt.voltage_v[row]) <= ROUNDING_V]
        starts = starts[np.abs(run.current_a[starts + row] - excerpt.current_a[row]) <= rounding_a]
    return bool(len(starts))


@dataclass(frozen=True, eq=False)
class Source:
    file: str
    name: str
    """Its whole path, for errors."""
    samples: Array
    """The temperature is NaN if the file has none."""
    charge_ah: Array
    """The net charge since the first row."""
    unbroken: list[slice]
    """The parts between gaps across which no charge can be counted."""
    summary: dict[str, Any]
    row_times_s: Array
    row_steps: Array | None
    row_readings: Readings
    part: str = ""
    clock_start_s: float = 0.0
    """What the file's own clock or date shows at its first row."""
    followed_by: tuple[str, ...] = ()
    seams: tuple[int, ...] = ()
    """The row at which each of the files that follow begins."""

    @property
    def title(self) -> str:
        return ListedRun(self.file, "", 0.0, file_part=self.part, followed_by=self.followed_by).name

    def __len__(self) -> int:
        return len(self.samples)

    def windows(self, entry: ListedRun) -> list[slice]:
        """The seconds that an entry keeps: several stretches if its steps come round more than once."""
        start = round(entry.start_s or 0)
        stop = len(self) if entry.end_s is None else min(round(entry.end_s) + 1, len(self))
        spans = self._steps(entry) if entry.steps else [(0, len(self))]
        kept = [slice(max(a, start), min(b, stop)) for a, b in spans if min(b, stop) - max(a, start) > 1]
        if not kept:
            raise ManifestError(
                f"{self.name}: lasts {len(self) - 1} s, and nothing of it is left in {entry.name}. "
                "Correct steps, start_s and end_s in runs.csv."
            )
        return kept

    def readings(self, window: slice) -> Readings:
        """The file's own rows within some seconds."""
        first, last = np.searchsorted(self.row_times_s, [window.start, window.stop - 1])
        return Readings(*(values[first : last + 1] for values in self.row_readings))

    def _steps(self, entry: ListedRun) -> list[tuple[int, int]]:
        if self.row_steps is None:
            raise ManifestError(
                f"{self.name}: has no step column, yet runs.csv keeps only some steps. Name the column as "
                "data.columns.step in params.yaml, or use start_s and end_s."
            )
        present = np.unique(self.row_steps)
        if absent := [step for step in entry.steps if step not in present]:
            raise ManifestError(
                f"{self.name}: has no step {absent[0]}; its steps are "
                f"{' '.join(f'{s:g}' for s in present[:40])}. Correct steps in runs.csv."
            )
        spans: list[tuple[int, int]] = []
        for first, after in stretches(np.isin(self.row_steps, entry.steps)):
            # A step's first row describes the interval before it.
            start = math.floor(self.row_times_s[first - 1]) + 2 if first else 0
            start = min(start, math.ceil(self.row_times_s[first]))
            stop = math.floor(self.row_times_s[after - 1]) + 1
            # A schedule's loop passes through a step of no length.
            if spans and start - spans[-1][1] <= STEP_PAUSE_S:
                start = spans.pop()[0]
            spans.append((start, stop))
        return spans


def load_source(folder: Path, file: str, settings: DataSettings, capacity_ah: float | None) -> Source:
    part = settings.part or "" if settings.overrules("part") else ""
    # A gap would cost the rest of the run its labels, which is for the user to decide.
    name = f"{folder / file} ({part})" if part else None
    recording = read_recording(folder / file, settings, name, keep_repeats=True)
    signals = examine(recording, settings, capacity_ah)
    signals.refuse("use", "training")
    lead_s = signals.lead_s()
    samples = signals.series(lead_s=lead_s).samples()
    charge_ah = net_charge_ah(samples)
    bridged_ah = BRIDGED_SHARE * np.ptp(charge_ah)
    broken = [gap for gap in signals.breaks if _most_ah(signals, gap) > bridged_ah]
    summary = signals.summary()
    if len(broken) < len(signals.breaks):
        samples = signals.series(broken, lead_s).samples()
        charge_ah = net_charge_ah(samples)
        summary["warnings"].append(
            f"For the labels, {len(signals.breaks) - len(broken)} of its gaps under load were bridged, "
            f"since each hides under {BRIDGED_SHARE:.0%} of the charge."
        )
    if MAYBE_OPEN in summary["warnings"]:
        # The temperature in runs.csv is right whether the probe was dead or the chamber that cold.
        samples[:, 2] = np.nan
        summary["warnings"].remove(MAYBE_OPEN)
        summary["notes"].append("The temperature is 0 or -40 °C throughout, so that in runs.csv was used.")
    edges = [(math.floor(g.start_s + lead_s) + 1, math.ceil(g.start_s + g.length_s + lead_s)) for g in broken]
    unbroken = [slice(a, b) for (_, a), (b, _) in pairwise([(0, 0), *edges, (len(samples), 0)]) if b > a]
    return Source(
        file,
        recording.name,
        samples,
        charge_ah,
        unbroken,
        summary,
        recording.time_s + lead_s if lead_s else recording.time_s,
        recording.step,
        Readings(recording.current_a, recording.voltage_v),
        part,
        recording.clock_start_s - lead_s,
    )


def net_charge_ah(samples: Array, coulombic_efficiency: float = 1.0) -> Array:
    """The charge stored since row 0, which is a reading and lasts no time."""
    charge_ah = counted_soc(samples[:, 0], 1.0, coulombic_efficiency)
    charge_ah[0] = 0.0
    return np.cumsum(charge_ah, out=charge_ah)


def _most_ah(signals: Signals, gap: Gap) -> float:
    """What flowed in a gap, if the load went on as it was on either side. An unseen load may be any."""
    if gap.kind == "moved":
        return float(np.abs(signals.recording.current_a).max()) * gap.length_s / 3600
    around = np.abs(signals.recording.current_a[max(gap.row - 300, 0) : gap.row + 300])
    return float(max(around.mean(), abs(signals.recording.current_a[gap.row + 1]))) * gap.length_s / 3600
