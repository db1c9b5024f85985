"""A feedforward net per temperature (Zhou 2021). It has no feedback, so it makes no use of a guess."""

from typing import NamedTuple

import numpy as np

from socml.estimators.base import HEADER, SIGMA, SOC, Estimator, is_first
from socml.estimators.nets.banks import SLOTS, Banks, Scale, calibrated, choose, grow_older, scaled
from socml.kernel import Array, dense, kernel, possibly, scratch, select, squash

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


class FnnParameters(NamedTuple):
    """Each layer is [nets, outputs, inputs + 1]. The first includes the whitening of its inputs."""

    history: History
    banks: Banks
    first: Array
    second: Array
    head: Array


@kernel
def step(
    p: FnnParameters, state: Array, current_a: float, voltage_v: float, temperature_c: float
) -> tuple[float, float]:
    remember(p.history, state, current_a, voltage_v)
    first, second, output = scratch(p.first.shape[1]), scratch(p.second.shape[1]), scratch(1)
    soc = sigma = 0.0
    for slot in range(SLOTS):
        bank, _, share = choose(p.banks, temperature_c, slot)
        if possibly(share > 0.0):
            dense(p.first, bank, state[YOUTH:], first)
            squash(first)
            dense(p.second, bank, first, second)
            squash(second)
            dense(p.head, bank, second, output)
        soc += select(share > 0.0, share * output[0], 0.0)
        sigma += share * calibrated(p.banks, bank, state[YOUTH])
    state[SOC], state[SIGMA] = soc, sigma
    return soc, sigma


class Fnn(Estimator):
    kind = "fnn"
    Parameters = FnnParameters
    kernel = staticmethod(step)

    @property
    def state_size(self) -> int:
        return self.parameters.history.state_size
