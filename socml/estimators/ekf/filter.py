"""One extended Kalman filter, whose options make it Zhou 2021's or any of ElMenshawy 2024's three.

Its states are the SOC and the voltage of each RC pair.
"""

from typing import NamedTuple

import numpy as np

from socml.estimators.base import (
    HEADER,
    SIGMA,
    SOC,
    UNKNOWN_SIGMA,
    UNKNOWN_SOC,
    Band,
    Estimator,
    is_first,
    is_unknown,
    reported_sigma,
)
from socml.estimators.coulomb import Counting, counted
from socml.estimators.ekf.adaptation import FIXED, NOISE, Adaptation, NoiseState, adapt, third_factor
from socml.estimators.ekf.rls import RLS, Identification, identify
from socml.estimators.ekf.thevenin import OCV, PAIRS, SERIES, SLOPE, Thevenin, decay, look_up, soc_at_rest
from socml.estimators.layout import layout
from socml.kernel import Array, accumulate, clamp, kernel, mix, possibly, scratch, select

MOST_STATES = 3


@layout
class EkfState(NamedTuple):
    header: int = HEADER
    carry: int = 1
    polarisation: int = MOST_STATES - 1
    """The voltage of each RC pair."""
    covariance: int = MOST_STATES**2
    """Row by row; only the upper triangle is kept."""
    adaptive: int = 0
    """An `RlsState` for the online identification, or else a `NoiseState`."""
    end: int = 0


STATE = EkfState()
LOWEST_SOC, HIGHEST_SOC = -0.05, 1.05
LOOSE_SIGMA = 0.05
"""A guess vaguer than this says less than the first voltage."""
WIDEST_POLARISATION_V = 0.1


class EkfParameters(NamedTuple):
    counting: Counting
    circuit: Thevenin
    soc_noise: float
    polarisation_noise_v: float
    voltage_noise_v: float
    online: bool = False
    identification: Identification = Identification(1.0, 1.0)
    adaptation: Adaptation = Adaptation()
    band: Band = Band()


@kernel
def at(i: int, j: int, size: int) -> int:
    return STATE.covariance + min(i, j) * size + max(i, j)


@kernel
def begin(p: EkfParameters, state: Array, current_a: float, voltage_v: float, temperature_c: float) -> float:
    """On the first step, set the prior and return the SOC to linearise at; later, return the SOC.

    Linearised at a wrong guess, the first correction would land far off and be sure of itself.
    """
    first, unknown, size = is_first(state), is_unknown(state), p.circuit.decays.shape[1] + 1
    guess = select(unknown, UNKNOWN_SOC, state[SOC])
    sigma = select(unknown, UNKNOWN_SIGMA, state[SIGMA])
    # A cell met under load has probably been under load for a while.
    past_a = clamp(current_a, -0.5 * p.circuit.typical_current_a, 0.5 * p.circuit.typical_current_a)
    sigma_a = abs(past_a) + 0.05 * p.circuit.typical_current_a
    row, anchor = scratch(PAIRS + MOST_STATES - 1), guess
    for _ in range(2):
        look_up(p.circuit, anchor, temperature_c, current_a, row)
        rest_v = voltage_v - row[SERIES] * current_a
        for n in range(size - 1):
            rest_v -= row[PAIRS + n] * past_a
        seen = soc_at_rest(p.circuit, rest_v, temperature_c)
        anchor = mix(guess, seen, 1.0 / (1.0 + (LOOSE_SIGMA / sigma) ** 4))
    state[SOC] = guess
    state[STATE.covariance] = select(first, sigma * sigma, state[STATE.covariance])
    for n in range(1, size):
        ohm = row[PAIRS + n - 1]
        state[STATE.polarisation + n - 1] = select(first, ohm * past_a, state[STATE.polarisation + n - 1])
        state[at(n, n, size)] = select(first, (ohm * sigma_a) ** 2, state[at(n, n, size)])
    return select(first, anchor, guess)


@kernel
def predict(p: EkfParameters, state: Array, row: Array, decays: Array, current_a: float) -> None:
    """The pairs' voltages and the covariance. `decays` is the diagonal of the transition matrix."""
    size = len(decays)
    for n in range(1, size):
        state[STATE.polarisation + n - 1] = mix(
            row[PAIRS + n - 1] * current_a, state[STATE.polarisation + n - 1], decays[n]
        )
    for i in range(size):
        for j in range(i, size):
            state[at(i, j, size)] *= decays[i] * decays[j]
            if p.adaptation.method != FIXED:
                state[at(i, j, size)] += state[STATE.adaptive + NOISE.process_covariance + i * size + j]
        state[at(i, i, size)] += (p.soc_noise if i == 0 else p.polarisation_noise_v) ** 2


@kernel
def correct(state: Array, slope: float, innovation_v: float, noise_v2: float, gain: Array) -> float:
    """Fill `gain`, and return the variance of the predicted voltage. The output matrix is [slope, 1, ...]."""
    size = len(gain)
    cross, kept = scratch(MOST_STATES), scratch(MOST_STATES)
    for i in range(size):
        cross[i] = slope * state[at(i, 0, size)]
        for j in range(1, size):
            cross[i] += state[at(i, j, size)]
    spread_v2 = slope * cross[0]
    for i in range(1, size):
        spread_v2 += cross[i]
    for i in range(size):
        gain[i] = cross[i] / (spread_v2 + noise_v2)

    # Joseph's form, a row at a time: the short form cancels to a negative variance in float32.
    updated = scratch(MOST_STATES * MOST_STATES)
    for i in range(size):
        for j in range(size):
            kept[j] = state[at(i, j, size)] - gain[i] * cross[j]
        seen = slope * kept[0]
        for j in range(1, size):
            seen += kept[j]
        for j in range(i, size):
            updated[i * size + j] = kept[j] + (gain[i] * noise_v2 - seen) * gain[j]
    for i in range(size):
        for j in range(i, size):
            state[at(i, j, size)] = updated[i * size + j]

    accumulate(state, SOC, STATE.carry, gain[0] * innovation_v)
    state[SOC] = clamp(state[SOC], LOWEST_SOC, HIGHEST_SOC)
    for n in range(1, size):
        state[STATE.polarisation + n - 1] += gain[n] * innovation_v
    return spread_v2


@kernel
def inflate(state: Array, size: int, factor: float) -> None:
    """Divide the covariance by `factor`, ever less as it nears that of knowing nothing."""
    used = state[STATE.covariance] / UNKNOWN_SIGMA**2
    for n in range(1, size):
        used += state[at(n, n, size)] / WIDEST_POLARISATION_V**2
    growth = 1.0 / mix(factor, 1.0, np.minimum(used, 1.0))
    for i in range(size):
        for j in range(i, size):
            state[at(i, j, size)] *= growth


@kernel
def step(
    p: EkfParameters, state: Array, current_a: float, voltage_v: float, temperature_c: float
) -> tuple[float, float]:
    first, size = is_first(state), p.circuit.decays.shape[1] + 1
    row, decays, gain = scratch(PAIRS + MOST_STATES - 1), scratch(size), scratch(size)
    accumulate(state, SOC, STATE.carry, select(first, 0.0, counted(p.counting, current_a)))
    anchor = state[SOC]
    if possibly(first):
        anchor = begin(p, state, current_a, voltage_v, temperature_c)

    look_up(p.circuit, anchor, temperature_c, current_a, row)
    decays[0] = 1.0
    for n in range(1, size):
        decays[n] = decay(p.circuit, n - 1, temperature_c)
    if p.online:
        decays[1] = identify(
            p.identification,
            state[STATE.adaptive : STATE.adaptive + RLS.end],
            row,
            decays[1],
            voltage_v - row[OCV] - row[SERIES] * current_a,
            current_a,
            p.circuit.typical_current_a,
            select(first, 0.0, 1.0),
        )
    for n in range(1, size):
        decays[n] = select(first, 1.0, decays[n])
    predict(p, state, row, decays, current_a)

    innovation_v = voltage_v - row[OCV] - row[SLOPE] * (state[SOC] - anchor) - row[SERIES] * current_a
    for n in range(size - 1):
        innovation_v -= state[STATE.polarisation + n]
    noise_v2 = p.voltage_noise_v**2
    if p.adaptation.method != FIXED:
        noise_v2 += state[STATE.adaptive + NOISE.voltage_variance]
    spread_v2 = correct(state, row[SLOPE], innovation_v, noise_v2, gain)

    if p.online:
        # A correction moves the OCV between two samples; the identification must not see that as dynamics.
        state[STATE.adaptive + RLS.last_drop] -= row[SLOPE] * (state[SOC] - anchor)
    if p.adaptation.method != FIXED:
        # The first innovation measures the guess, not the noise.
        innovation_v, spread_v2 = select(first, 0.0, innovation_v), select(first, 0.0, spread_v2)
        residual_v = innovation_v * noise_v2 / (spread_v2 + noise_v2)
        adapt(p.adaptation, state[STATE.adaptive : len(state)], gain, innovation_v, residual_v, spread_v2)
        if p.adaptation.least_forgetting < 1.0:
            inflate(state, size, third_factor(p.adaptation, residual_v))
    state[SIGMA] = reported_sigma(p.band, state[STATE.covariance])
    return state[SOC], state[SIGMA]


class Ekf(Estimator):
    kind = "ekf"
    Parameters = EkfParameters
    kernel = staticmethod(step)

    @property
    def state_size(self) -> int:
        p = self.parameters
        noise = NoiseState(process_covariance=MOST_STATES**2, window=p.adaptation.window).end
        return EkfState(adaptive=RLS.end if p.online else noise * (p.adaptation.method != FIXED)).end
