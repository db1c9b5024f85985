"""The LSTM and GRU baselines: current and voltage in, SOC out, with the state carried on."""

from typing import NamedTuple

from socml.estimators.banks import Scale, grow_older, scaled
from socml.estimators.base import HEADER, SIGMA, SOC, Estimator, is_first
from socml.estimators.gated import Gated, advance
from socml.kernel import Array, kernel, scratch

AGE, MEMORY = range(HEADER, HEADER + 2)


class RecurrentParameters(NamedTuple):
    scale: Scale
    net: Gated


@kernel
def step(
    p: RecurrentParameters, state: Array, current_a: float, voltage_v: float, temperature_c: float
) -> tuple[float, float]:
    inputs = scratch(2)
    inputs[0], inputs[1] = scaled(p.scale, current_a, voltage_v)
    youth = grow_older(state, AGE)
    state[SOC], state[SIGMA] = advance(p.net, state[MEMORY:], inputs, is_first(state), temperature_c, youth)
    return state[SOC], state[SIGMA]


class Recurrent(Estimator):
    kind = "recurrent"
    Parameters = RecurrentParameters
    kernel = staticmethod(step)

    @property
    def state_size(self) -> int:
        return MEMORY + self.parameters.net.memory_size
