"""What a net without feedback knows of the past: a window and running averages of current and voltage."""

from typing import NamedTuple

import numpy as np

from socml.estimators.banks import Scale, grow_older, scaled
from socml.estimators.base import HEADER, is_first
from socml.kernel import Array, kernel, select

AGE, YOUTH, LATEST = range(HEADER, HEADER + 3)
"""From YOUTH on, the state is the net's inputs: the youth, then pairs of current and voltage."""


class History(NamedTuple):
    scale: Scale
    window: int
    gains: Array
    """One over each running average's time constant."""

    @property
    def state_size(self) -> int:
        return LATEST + 2 * (self.window + len(self.gains))


@kernel
def remember(p: History, state: Array, current_a: float, voltage_v: float) -> None:
    first = is_first(state)
    state[YOUTH] = grow_older(state, AGE)
    rate, level = scaled(p.scale, current_a, voltage_v)
    _remember_one(p, state, LATEST, rate, first)
    _remember_one(p, state, LATEST + 1, level, first)


@kernel
def _remember_one(p: History, state: Array, latest: int, value: float, first: bool) -> None:
    change = select(first, 0.0, value - state[latest])
    for n in range(p.window - 1, 0, -1):
        state[latest + 2 * n] = select(first, value, state[latest + 2 * (n - 1)])
    state[latest] = value
    for n in range(len(p.gains)):
        # Until it is as old as its time constant, an average is the plain mean of all samples. It is kept
        # as its distance from the latest one, which float32 can follow all the way to zero.
        gain, at = np.maximum(p.gains[n], 1.0 / state[AGE]), latest + 2 * (p.window + n)
        state[at] = (1.0 - gain) * (state[at] - change)
