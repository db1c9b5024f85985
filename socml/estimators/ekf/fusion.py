"""The EKF, fused at low SOC with a feedforward net that was trained there (Zhou 2021).

The paper takes whichever of the two is nearer the reference SOC, which no BMS has. Here the EKF's own
uncertainty bounds the net, and the counted charge carries the fused SOC from one second to the next.
"""

from typing import NamedTuple

from socml.estimators.base import (
    HEADER,
    SIGMA,
    SOC,
    STARTED,
    Band,
    Estimator,
    hand_down_guess,
    is_first,
    reported_sigma,
)
from socml.estimators.coulomb import counted
from socml.estimators.ekf import filter as ekf
from socml.estimators.ekf.rls import RLS
from socml.estimators.layout import layout
from socml.estimators.nets import fnn
from socml.kernel import Array, clamp, kernel, mix, select


@layout
class FusionState(NamedTuple):
    header: int = HEADER
    filter: int = ekf.EkfState(adaptive=RLS.end).end
    net: int = 0
    end: int = 0


STATE = FusionState()
LOW_SOC, FADE = 0.2, 0.05
"""The net has its full share below the first, and none from the second above it."""


class Fusion(NamedTuple):
    net_share: float
    bound_sigmas: float
    smoothing_s: float


class EkfFnnParameters(NamedTuple):
    filter: ekf.EkfParameters
    net: fnn.FnnParameters
    fusion: Fusion
    band: Band = Band()


@kernel
def step(
    p: EkfFnnParameters, state: Array, current_a: float, voltage_v: float, temperature_c: float
) -> tuple[float, float]:
    first = is_first(state)
    hand_down_guess(state, state[STATE.filter :])
    lead = select(first, 0.0, state[SOC] - state[STATE.filter + SOC])
    carried = state[SOC] + counted(p.filter.counting, current_a)
    filtered, sigma = ekf.step(p.filter, state[STATE.filter : STATE.net], current_a, voltage_v, temperature_c)
    seen, _ = fnn.step(p.net, state[STATE.net :], current_a, voltage_v, temperature_c)
    state[STATE.filter + STARTED] = state[STATE.net + STARTED] = 1.0

    # Just after power-on the net's running averages say little, and the EKF may still be converging.
    low = clamp((LOW_SOC + FADE - filtered) / FADE, 0.0, 1.0) * (1.0 - state[STATE.net + fnn.STATE.startup])
    bound = p.fusion.bound_sigmas * sigma
    wanted = low * p.fusion.net_share * clamp(seen - filtered, -bound, bound)
    lead = clamp(mix(lead, select(first, 0.0, carried - filtered), low), -bound, bound)
    lead = mix(lead, wanted, 1.0 / p.fusion.smoothing_s)
    state[SOC], state[SIGMA] = filtered + lead, reported_sigma(p.band, sigma * sigma)
    return state[SOC], state[SIGMA]


class EkfFnn(Estimator):
    kind = "ekf_fnn"
    Parameters = EkfFnnParameters
    kernel = staticmethod(step)

    @property
    def state_size(self) -> int:
        return FusionState(net=fnn.state_layout(self.parameters.net.history).end).end

    @property
    def feedback(self) -> tuple[int, ...]:
        return SOC, STATE.filter + SOC
