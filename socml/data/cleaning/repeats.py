"""Stretches in which a logger went on writing its last values after the link had dropped.

A resting cell repeats itself too, and so does a coarse sensor under a steady load. But neither starts doing
so all at once, nor ends with a leap of the voltage that the current does not explain.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from socml.data.cleaning.resample import Array, stretches

LEAST_ROWS, LEAST_S = 10, 60.0
SUDDEN, LONG_S = 10, 300.0
"""A frozen stretch is this many times as long as the stretches of equal rows before it. One that is not
long must be five times as sudden, since chance makes such ones."""
NEARBY_ROWS, RELAXING_S = 1000, 30.0
LOAD_SHARE, LEAP_SHARE, RESTLESS_SHARE = 0.02, 0.005, 0.25
"""Of the peak current; of the voltage; and of the resting rows nearby, those in which the voltage moves."""


@dataclass(frozen=True, eq=False)
class Nearby:
    """The rows around a stretch of equal ones, which runs from `first` to `last`."""

    time_s: Array
    current_a: Array
    voltage_v: Array
    first: int
    last: int
    load_a: float

    def is_frozen(self) -> bool:
        # A voltage of 0 is a dead sensor, which is dealt with as that.
        if self.voltage_v[self.first] < 0.5 * np.median(self.voltage_v[: self.first + 1]):
            return False
        lengths_s = np.diff(self.time_s[max(self.first - 4, 0) : self.last + 2])
        # Across a gap, whatever the voltage did is the gap's doing.
        unbroken = lengths_s.max() <= 3 * np.median(lengths_s) + 1
        if abs(self.current_a[self.first]) > self.load_a:
            return self._is_sudden() or (unbroken and self._leaps())
        return unbroken and (self._leaps() or (self._is_sudden() and self._should_relax()))

    def _is_sudden(self) -> bool:
        starts = np.flatnonzero(
            np.r_[True, (np.diff(self.current_a) != 0) | (np.diff(self.voltage_v) != 0), True]
        )
        n, sizes = int(np.searchsorted(starts, self.first)), np.diff(starts)
        times = SUDDEN * (1 if self.time_s[self.last] - self.time_s[self.first] > LONG_S else 5)
        if n < SUDDEN or sizes[n] < times * max(sizes[n - 3 : n].max(), np.median(sizes[n - SUDDEN : n])):
            return False
        # Under a steady load, the next step of a coarse voltage lasts about as long.
        goes_on = n + 1 < len(sizes) and self.current_a[self.last + 1] == self.current_a[self.last]
        if goes_on and 3 * sizes[n + 1] > sizes[n]:
            return False
        # A last digit that flickers may stop at any time, though under load not for long.
        long = times == SUDDEN and sizes[n] >= 5 * SUDDEN * sizes[n - SUDDEN : n].max()
        if long and abs(self.current_a[self.first]) > self.load_a:
            return True
        before = starts[n - SUDDEN : n + 1]
        levels = len(np.unique(self.voltage_v[before]))
        return bool(levels > 3 or (levels > 1 and np.ptp(self.current_a[before]) > self.load_a))

    def _should_relax(self) -> bool:
        """Whether the voltage was on the move, or a load had just ended as one does before other rests."""
        resting, steps_v = np.abs(self.current_a) <= self.load_a, np.abs(np.diff(self.voltage_v))
        lately_v = steps_v[self.first - 4 : self.first]
        levels = len(np.unique(self.voltage_v[self.first - 4 : self.first + 1]))
        if resting[self.first - 1] and lately_v.all() and levels > 2 and lately_v[-1] > 0.2 * lately_v[-3]:
            return True
        at_rest = resting[1:] & resting[:-1]
        at_rest[self.first : self.last] = False
        since = np.searchsorted(self.time_s, self.time_s[self.first] - RELAXING_S)
        restless = np.count_nonzero(steps_v[at_rest]) > max(RESTLESS_SHARE * at_rest.sum(), 2 * LEAST_ROWS)
        return bool(restless and not resting[since : self.first].all())

    def _leaps(self) -> bool:
        least_v = LEAP_SHARE * self.voltage_v[self.last]
        if np.ptp(self.voltage_v[self.last : self.last + 2]) <= abs(least_v):
            return False
        steps_a, steps_v = np.abs(np.diff(self.current_a)), np.abs(np.diff(self.voltage_v))
        change_a, leap_v = steps_a[self.last], steps_v[self.last]
        steps_a[self.last] = steps_v[self.last] = 0.0
        large = steps_a > max(0.1 * change_a, self.load_a)
        if not steps_v.any() or (change_a > self.load_a and not large.any()):
            return False
        by_load_v = 2 * change_a * np.quantile(steps_v[large] / steps_a[large], 0.75) if large.any() else 0.0
        # A voltage that is sent slowly leaps at each of its readings.
        usual_v = np.quantile(np.r_[steps_v[~large & (steps_v > 0)], steps_v[steps_v > 0].min()], 0.9)
        stays = abs(np.median(self.voltage_v[self.last + 1 :][:5]) - self.voltage_v[self.last]) > leap_v / 2
        return bool(stays and leap_v - by_load_v > max(least_v, 3 * usual_v))


def frozen_rows(
    time_s: Array, current_a: Array, voltage_v: Array, max_gap_s: float
) -> tuple[NDArray[np.bool_], float]:
    """The repeats, and the seconds that the longest stretch of them lasts."""
    still = stretches((current_a[1:] == current_a[:-1]) & (voltage_v[1:] == voltage_v[:-1]), LEAST_ROWS)
    frozen, longest_s = np.zeros(len(time_s), bool), 0.0
    load_a = LOAD_SHARE * max(current_a.max(), -current_a.min())
    for first, last in still[time_s[still[:, 1]] - time_s[still[:, 0]] > max(LEAST_S, max_gap_s)].tolist():
        rows = slice(start := max(first - NEARBY_ROWS, 0), last + NEARBY_ROWS)
        if Nearby(
            time_s[rows], current_a[rows], voltage_v[rows], first - start, last - start, load_a
        ).is_frozen():
            frozen[first + 1 : last + 1] = True
            longest_s = max(longest_s, time_s[last] - time_s[first])
    return frozen, longest_s
