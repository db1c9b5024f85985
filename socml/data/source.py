"""A file of a data set at one row a second, before it is labelled and cut into runs."""

import math
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from socml.data.duplicates import Readings
from socml.data.gaps import Gap
from socml.data.manifest import Entry
from socml.data.recording import read_recording
from socml.data.resample import Array, stretches
from socml.data.signals import Signals, examine
from socml.errors import SocmlError
from socml.params.data import DataSettings

BRIDGED_SHARE = 0.01
"""A gap under load is bridged if at most this share of the file's range of charge can have flowed in it."""
STEP_PAUSE_S = 5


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

    def __len__(self) -> int:
        return len(self.samples)

    def windows(self, entry: Entry) -> list[slice]:
        """The seconds that an entry keeps: several stretches if its steps come round more than once."""
        start = round(entry.start_s or 0)
        stop = len(self) if entry.end_s is None else min(round(entry.end_s) + 1, len(self))
        spans = self._steps(entry) if entry.steps else [(0, len(self))]
        kept = [slice(max(a, start), min(b, stop)) for a, b in spans if min(b, stop) - max(a, start) > 1]
        if not kept:
            raise SocmlError(
                f"{self.name}: lasts {len(self) - 1} s, and nothing of it is left in {entry.name}. "
                "Correct steps, start_s and end_s in runs.csv."
            )
        return kept

    def readings(self, window: slice) -> Readings:
        """The file's own rows within some seconds."""
        first, last = np.searchsorted(self.row_times_s, [window.start, window.stop - 1])
        return Readings(*(values[first : last + 1] for values in self.row_readings))

    def _steps(self, entry: Entry) -> list[tuple[int, int]]:
        if self.row_steps is None:
            raise SocmlError(
                f"{self.name}: has no step column, yet runs.csv keeps only some steps. Name the column as "
                "data.columns.step in params.yaml, or use start_s and end_s."
            )
        present = np.unique(self.row_steps)
        if absent := [step for step in entry.steps if step not in present]:
            raise SocmlError(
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
    recording = read_recording(folder / file, settings)
    signals = examine(recording, settings, capacity_ah)
    signals.refuse("use", "training")
    lead_s = signals.lead_s()
    samples = signals.series(lead_s=lead_s).samples()
    charge_ah = _counted(samples)
    bridged_ah = BRIDGED_SHARE * np.ptp(charge_ah)
    broken = [gap for gap in signals.breaks if _most_ah(signals, gap) > bridged_ah]
    summary = signals.summary()
    if len(broken) < len(signals.breaks):
        samples = signals.series(broken, lead_s).samples()
        charge_ah = _counted(samples)
        summary["warnings"].append(
            f"For the labels, {len(signals.breaks) - len(broken)} of its gaps under load were bridged, "
            f"since each hides under {BRIDGED_SHARE:.0%} of the charge."
        )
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
    )


def _counted(samples: Array) -> Array:
    charge_ah = samples[:, 0] / 3600
    charge_ah[0] = 0.0
    return np.cumsum(charge_ah, out=charge_ah)


def _most_ah(signals: Signals, gap: Gap) -> float:
    """What flowed in a gap, if the load went on as it was on either side."""
    around = np.abs(signals.recording.current_a[max(gap.row - 300, 0) : gap.row + 300])
    return float(max(around.mean(), abs(signals.recording.current_a[gap.row + 1]))) * gap.length_s / 3600
