"""A feedforward net per temperature (Zhou 2021). It has no feedback, so it makes no use of a guess."""

from typing import NamedTuple

from socml.estimators.banks import SLOTS, Banks, calibrated, choose
from socml.estimators.base import SIGMA, SOC, Estimator
from socml.estimators.history import YOUTH, History, remember
from socml.kernel import Array, dense, kernel, possibly, scratch, select, squash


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
