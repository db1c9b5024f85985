"""A log as an estimator takes it: one sample a second, and where the estimate must start again."""

import math
from dataclasses import dataclass
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from socml.data.cleaning.quantities import PLAUSIBLE_C
from socml.data.cleaning.recording import Recording, read_recording
from socml.data.cleaning.resample import Array, stretches
from socml.data.cleaning.signals import Signals, examine
from socml.errors import SocmlError
from socml.params.data import DataSettings

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Log:
    name: str
    samples: Array
    """Current, voltage and temperature. Row 0 is the first reading, row k the mean over second k."""
    restarts: tuple[int, ...]
    """The rows that follow a gap under load, where the SOC is unknown again."""
    row_seconds: NDArray[np.intp]
    """For each row of the input, the row of `samples` that holds it."""
    warnings: list[str]

    def segments(self) -> list[slice]:
        return [slice(start, stop) for start, stop in pairwise((0, *self.restarts, len(self.samples)))]


def read_log(
    source: "str | PathLike[str] | pd.DataFrame",
    settings: DataSettings | None = None,
    *,
    temperature_c: float | None = None,
    capacity_ah: float | None = None,
    accepted: Array | None = None,
) -> Log:
    """Read a file or a DataFrame at any rate. `temperature_c` replaces the log's own temperature.

    An estimator skips the samples outside its `accepted` range, so to it a long stretch of them is a gap.
    """
    settings = settings or DataSettings()
    if temperature_c is not None and not PLAUSIBLE_C[0] < temperature_c < PLAUSIBLE_C[1]:
        raise SocmlError(f"--temperature: {temperature_c:g} is no cell's temperature. Give it in °C.")
    recording = read_recording(Path(source) if isinstance(source, str | PathLike) else source, settings)
    signals = examine(recording, settings, capacity_ah)
    signals.refuse("use")
    if temperature_c is None and recording.temperature_c is None:
        raise SocmlError(
            f"{recording.name}: has no temperature readings. Give the cell's temperature with --temperature "
            "(temperature_c in Python), or name the column as data.columns.temperature in params.yaml."
        )
    samples = signals.series().samples()
    if temperature_c is not None:
        samples[:, 2] = temperature_c
    last = len(samples) - 1
    restarts = {min(math.ceil(gap.start_s + gap.length_s - 1e-6), last) for gap in signals.breaks}
    warnings = [f"{recording.name}: {warning}" for warning in signals.warnings]
    if accepted is not None and (resumed := _after_skips(samples, accepted, signals, settings.max_gap_s)):
        restarts.update(resumed)
        more = f" and {len(resumed) - 1} more times" * (len(resumed) > 1)
        warnings.append(
            f"{recording.name}: the estimate starts again at {resumed[0]} s{more}, after more than "
            f"{settings.max_gap_s:g} s of skipped samples under load."
        )
    return Log(recording.name, samples, tuple(sorted(restarts)), _row_seconds(recording, last), warnings)


def _after_skips(samples: Array, accepted: Array, signals: Signals, max_gap_s: float) -> list[int]:
    """The first sound row after each long stretch of skipped samples in which charge flowed."""
    skipped, time_s = (
        ((samples < accepted[0]) | (samples > accepted[1])).any(axis=1),
        signals.recording.time_s,
    )
    # Up to the next reading, a second's mean may mix sound and wild values. No estimate should start on that.
    resumed = (
        math.ceil(time_s.take(np.searchsorted(time_s, stop), mode="clip")) + 1
        for start, stop in stretches(skipped, int(max_gap_s) + 1).tolist()
        if np.abs(samples[start:stop, 0]).max() > signals.rest_a
    )
    return [row for row in resumed if row < len(samples)]


def _row_seconds(recording: Recording, last: int) -> NDArray[np.intp]:
    seconds = np.minimum(np.ceil(recording.time_s - 1e-6), last).astype(np.intp)
    if recording.kept is None:
        return seconds
    # A row that was left out takes the second of the usable row before it.
    order = np.argsort(recording.kept)
    before = np.searchsorted(recording.kept[order], np.arange(recording.source_rows), side="right") - 1
    return seconds[order][np.maximum(before, 0)]
