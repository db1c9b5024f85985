"""A feedforward net per temperature (Zhou 2021). It has no feedback, so it makes no use of a guess."""

from typing import NamedTuple

import numpy as np

from socml.estimators.base import HEADER, SIGMA, SOC, Estimator, is_first
from socml.estimators.layout import layout
from socml.estimators.nets.banks import SLOTS, Banks, Scale, calibrated, choose, count_age, scaled
from socml.kernel import Array, dense, kernel, possibly, scratch, select, squash


@layout
class FnnState(NamedTuple):
    """From `startup` on, the state is the net's inputs."""

    header: int = HEADER
    age: int = 1
    startup: int = 1
    """Near 1 at power-on, then fading to 0."""
    window: int = 0
    """Pairs of current and voltage, newest first."""
    averages: int = 0
    """A pair for each running average."""
    end: int = 0


STATE = FnnState()


class History(NamedTuple):
    scale: Scale
    window: int
    gains: Array
    """One over each running average's time constant."""


@kernel
def state_layout(p: History) -> FnnState:
    return FnnState(window=2 * p.window, averages=2 * len(p.gains))


@kernel
def update_history(p: History, state: Array, current_a: float, voltage_v: float) -> None:
    at, first = state_layout(p), is_first(state)
    state[at.startup] = count_age(state, at.age)
    sample = scaled(p.scale, current_a, voltage_v)
    for signal in range(2):
        window, averages = state[at.window + signal :], state[at.averages + signal :]
        change = select(first, 0.0, sample[signal] - window[0])
        for n in range(p.window - 1, 0, -1):
            window[2 * n] = select(first, sample[signal], window[2 * (n - 1)])
        window[0] = sample[signal]
        for n in range(len(p.gains)):
            # Until it is as old as its time constant, an average is the plain mean of all samples. It is kept
            # as its distance from the latest one, which float32 can follow all the way to zero.
            gain = np.maximum(p.gains[n], 1.0 / state[at.age])
            averages[2 * n] = (1.0 - gain) * (averages[2 * n] - change)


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
    update_history(p.history, state, current_a, voltage_v)
    first, second, output = scratch(p.first.shape[1]), scratch(p.second.shape[1]), scratch(1)
    soc = sigma = 0.0
    for slot in range(SLOTS):
        bank, _, share = choose(p.banks, temperature_c, slot)
        if possibly(share > 0.0):
            dense(p.first, bank, state[STATE.startup :], first)
            squash(first)
            dense(p.second, bank, first, second)
            squash(second)
            dense(p.head, bank, second, output)
        soc += select(share > 0.0, share * output[0], 0.0)
        sigma += share * calibrated(p.banks, bank, state[STATE.startup])
    state[SOC], state[SIGMA] = soc, sigma
    return soc, sigma


class Fnn(Estimator):
    kind = "fnn"
    Parameters = FnnParameters
    kernel = staticmethod(step)

    @property
    def state_size(self) -> int:
        return state_layout(self.parameters.history).end
