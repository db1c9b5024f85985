"""An LSTM per temperature over the closed-loop NARX (Wei 2020). Its output is a correction to the NARX's."""

from typing import NamedTuple

import numpy as np

from socml.estimators.base import HEADER, SIGMA, SOC, STARTED, Estimator, is_first
from socml.estimators.coulomb import Counting, counted
from socml.estimators.narx import net as narx
from socml.estimators.narx.net import Narx, NarxParameters
from socml.estimators.nets.banks import SLOTS, Scale, scaled
from socml.estimators.nets.recurrent import HIDDEN, MEANS, Gated, advance
from socml.kernel import Array, clamp, kernel, scratch, select

RATE, LEVEL, NARX_SOC, NARX_SIGMA, PULL, INPUTS = range(6)
"""The pull is how fast the NARX departs from counted charge, as a C-rate held within -1 to 1."""


class NarxLstmParameters(NamedTuple):
    narx: NarxParameters
    counting: Counting
    scale: Scale
    net: Gated


@kernel
def narx_offset(p: NarxLstmParameters) -> int:
    """The state is the header, the LSTM's memory, and then the NARX's whole state."""
    return HEADER + MEANS + INPUTS + SLOTS * (HIDDEN + 2 * (p.net.head.shape[2] - 1))


@kernel
def step(
    p: NarxLstmParameters, state: Array, current_a: float, voltage_v: float, temperature_c: float
) -> tuple[float, float]:
    first, inner = is_first(state), state[narx_offset(p) :]
    inner[SOC] = select(first, state[SOC], inner[SOC])
    inner[SIGMA] = select(first, state[SIGMA], inner[SIGMA])
    expected = clamp(inner[SOC], 0.0, 1.0) + counted(p.counting, current_a)
    soc, sigma = narx.step(p.narx, inner, current_a, voltage_v, temperature_c)
    inner[STARTED] = 1.0
    soc = clamp(soc, 0.0, 1.0)

    inputs = scratch(INPUTS)
    inputs[RATE], inputs[LEVEL] = scaled(p.scale, current_a, voltage_v)
    inputs[NARX_SOC], inputs[NARX_SIGMA] = soc, np.sqrt(sigma)
    inputs[PULL] = select(first, 0.0, np.tanh(3600.0 * (soc - expected)))
    correction, state[SIGMA] = advance(p.net, state[HEADER:], inputs, first, temperature_c, sigma)
    state[SOC] = soc + correction
    return state[SOC], state[SIGMA]


class NarxLstm(Estimator):
    kind = "narx_lstm"
    Parameters = NarxLstmParameters
    kernel = staticmethod(step)

    @property
    def state_size(self) -> int:
        return narx_offset(self.parameters) + Narx(self.parameters.narx).state_size

    @property
    def feedback(self) -> tuple[int, ...]:
        return (SOC, *(narx_offset(self.parameters) + place for place in Narx(self.parameters.narx).feedback))
