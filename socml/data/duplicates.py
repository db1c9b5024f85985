"""Tells whether two runs hold the same measurement, even if one was cut short or saved in another format."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from socml.data.resample import Array

PROBE_ROWS = 300
SEARCHED_ROWS = 200_000
ROUNDING_V = 0.00055
"""A copy may be rounded to a millivolt. A repeat of the test differs by more than that, somewhere."""


class Readings(NamedTuple):
    current_a: Array
    voltage_v: Array


class Fingerprint:
    def __init__(self, readings: Readings) -> None:
        self.readings = readings

    @cached_property
    def probes(self) -> list[Readings]:
        """The liveliest rows of each third of the run."""
        voltage_v = self.readings.voltage_v[:SEARCHED_ROWS]
        size = min(PROBE_ROWS, len(voltage_v))
        blocks = voltage_v[: len(voltage_v) // size * size].reshape(-1, size)
        # A smooth charge can repeat to a millivolt; steps both ways do not.
        steps = np.diff(blocks, axis=1)
        liveliness = np.minimum(np.maximum(steps, 0).sum(axis=1), np.maximum(-steps, 0).sum(axis=1))
        thirds = [part for part in np.array_split(np.arange(len(blocks)), 3) if len(part)]
        best = [n for part in thirds if np.ptp(blocks[n := part[liveliness[part].argmax()]]) > 0.01]
        lively = [n for n in best if liveliness[n] > 0.02 and np.ptp(self._block(n, size).current_a) > 0]
        return [self._block(n, size) for n in lively] or [self.readings]

    def overlaps(self, other: "Fingerprint") -> bool:
        return any(_holds(a.readings, probe) for a, b in ((self, other), (other, self)) for probe in b.probes)

    def _block(self, n: int, size: int) -> Readings:
        return Readings(*(values[n * size : (n + 1) * size] for values in self.readings))


def _holds(run: Readings, probe: Readings) -> bool:
    size = len(probe.voltage_v)
    if size > len(run.voltage_v):
        return False
    # The probe's lowest voltage is a rare one, so few places are left to try.
    lowest = int(probe.voltage_v.argmin())
    shifted = run.voltage_v[lowest : len(run.voltage_v) - size + lowest + 1]
    starts = np.flatnonzero(
        (shifted >= probe.voltage_v[lowest] - ROUNDING_V) & (shifted <= probe.voltage_v[lowest] + ROUNDING_V)
    )
    rounding_a = 0.002 * np.abs(probe.current_a).max()
    for row in np.linspace(0, size - 1, min(size, PROBE_ROWS)).astype(int):
        if not len(starts):
            break
        starts = starts[np.abs(run.voltage_v[starts + row] - probe.voltage_v[row]) <= ROUNDING_V]
        starts = starts[np.abs(run.current_a[starts + row] - probe.current_a[row]) <= rounding_a]
    return bool(len(starts))
