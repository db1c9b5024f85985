"""From rows at any rate to one row a second.

A cycler writes a row at the end of each logging period and of each step, so a row describes the interval
that ends at it. Current and voltage get the same treatment, which keeps their ratio, the resistance, intact.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Rows = NDArray[np.intp]

FAST_S = 1.5
"""Up to this interval a reading is held; beyond it, readings under a steady current are joined by a line."""
STEADY_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Series:
    """Interval k runs from row k to row k + 1."""

    time_s: Array
    """Starts at 0 and never falls."""
    lengths_s: Array
    columns: list[Array]
    """Current, voltage and, if there is one, temperature."""
    rest_a: float

    def samples(self) -> Array:
        """[seconds, 3]: the first reading, then the mean over each whole second. No temperature is NaN."""
        samples = np.empty((int(self.time_s[-1] + 1e-6) + 1, 3))
        if len(self.columns) == 2:
            samples[:, 2] = np.nan
        if self.lengths_s.min() == 1 == self.lengths_s.max():
            for n, values in enumerate(self.columns):
                samples[:, n] = values
            return samples
        seconds = np.arange(len(samples), dtype=np.float64)
        # On rising queries `interp` walks along, where `searchsorted` would bisect for each.
        position = np.interp(seconds, self.time_s, np.arange(len(self.time_s), dtype=np.float64))
        interval = np.minimum(position.astype(np.intp), len(self.lengths_s) - 1)
        seconds -= self.time_s[interval]
        for n, values in enumerate(self.columns):
            samples[:, n] = self._means(values, self._sloped(n == 0), interval, seconds)
        return samples

    def moved_as(self) -> Array:
        """The charge of each interval."""
        current_a, sloped = self.columns[0], self._sloped(True)
        moved = current_a[1:] * self.lengths_s
        moved[sloped] = (current_a[sloped] + current_a[sloped + 1]) / 2 * self.lengths_s[sloped]
        return moved

    def _sloped(self, of_current: bool) -> Rows:
        """The slow intervals in which no step of the current falls."""
        slow = np.flatnonzero(self.lengths_s > FAST_S)
        before, after = self.columns[0][slow], self.columns[0][slow + 1]
        larger = np.maximum(np.abs(before), np.abs(after))
        steady = np.abs(after - before) <= STEADY_SHARE * larger
        # The voltage relaxes along a rest, but a sensor's offset must not be drawn out across one.
        return slow[steady if of_current else steady | (larger <= self.rest_a)]

    def _means(self, values: Array, sloped: Rows, interval: Rows, into_s: Array) -> Array:
        """Differences of the exact integral at each second, which lies `into_s` into an `interval`."""
        # Integrating the distance from the first value keeps the running sum small, and a constant exact.
        level = values[1:] - values[0]
        integral = level[interval] * into_s
        if len(sloped):
            rise = np.zeros(len(level))
            rise[sloped] = values[sloped + 1] - values[sloped]
            level -= rise / 2
            share = into_s / np.maximum(self.lengths_s[interval], FAST_S)
            integral -= rise[interval] * into_s * (1 - share / 2)
        level *= self.lengths_s
        integral -= level[interval]
        integral += np.cumsum(level, out=level)[interval]
        return np.diff(integral, prepend=integral[0]) + values[0]


def stretches(flags: NDArray[np.bool_], shortest: int = 1) -> NDArray[np.intp]:
    """The start and the stop of each unbroken stretch of true flags, as [stretches, 2]."""
    found = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
    return found[found[:, 1] - found[:, 0] >= shortest]
