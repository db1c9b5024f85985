"""From rows at any rate to one row a second.

A cycler writes a row at the end of each logging period and of each step, so a row describes the interval that
ends at it. Current and voltage always get the same treatment, which keeps their ratio, the resistance, intact.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

FAST_S = 1.5
"""Up to this interval a reading is held; beyond it, readings under a steady current are joined by a line."""
STEADY_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Grid:
    """Where each whole second lies among the rows. Interval k runs from row k to row k + 1."""

    lengths_s: Array
    interval: NDArray[np.intp]
    into_s: Array

    def means(self, values: Array, sloped: NDArray[np.intp]) -> Array:
        """The first value, then the mean over each second. The `sloped` intervals are lines, others level."""
        if not len(self.lengths_s):
            return values[:1].copy()
        # Integrating the distance from the first value keeps the running sum small, and a constant exact.
        level = values[1:] - values[0]
        within = level[self.interval] * self.into_s
        if len(sloped):
            rise = np.zeros(len(level))
            rise[sloped] = values[sloped + 1] - values[sloped]
            level -= rise / 2
            share = self.into_s / np.maximum(self.lengths_s[self.interval], FAST_S)
            within -= rise[self.interval] * self.into_s * (1 - share / 2)
        level *= self.lengths_s
        within -= level[self.interval]
        within += np.cumsum(level, out=level)[self.interval]
        within[1:] = np.diff(within)
        within[0] = 0.0
        return within + values[0]


def make_grid(time_s: Array) -> Grid:
    """`time_s` starts at 0 and never falls. What follows the last whole second is left out."""
    seconds = np.arange(int(time_s[-1] + 1e-6) + 1, dtype=np.float64)
    # On rising queries `interp` walks along, where `searchsorted` would bisect for each.
    position = np.interp(seconds, time_s, np.arange(len(time_s), dtype=np.float64))
    interval = np.minimum(position.astype(np.intp), max(len(time_s) - 2, 0))
    return Grid(np.diff(time_s), interval, seconds - time_s[interval])


def sloped_intervals(lengths_s: Array, current_a: Array, rest_a: float) -> NDArray[np.intp]:
    """The slow intervals in which no step of the current falls."""
    slow = np.flatnonzero(lengths_s > FAST_S)
    before, after = current_a[slow], current_a[slow + 1]
    larger = np.maximum(np.abs(before), np.abs(after))
    return slow[(np.abs(after - before) <= STEADY_SHARE * larger) | (larger <= rest_a)]


def stretches(flags: NDArray[np.bool_], shortest: int = 1) -> NDArray[np.intp]:
    """The start and the stop of each unbroken stretch of true flags, as [stretches, 2]."""
    found = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
    return found[found[:, 1] - found[:, 0] >= shortest]
