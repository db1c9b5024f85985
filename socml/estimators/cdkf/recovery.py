"""How the CDKF gets through gaps, faulty sensors and the ends of its tables.

Decisions are ramps, not thresholds, so that float32 and float64 take them alike.
"""

import numpy as np

from socml.cell.model import FAST_ERROR, KINETIC, OHMIC, PAIR, SLOW_ERROR, under_load
from socml.estimators.base import SOC
from socml.estimators.cdkf.square_root import packed
from socml.estimators.cdkf.state import (
    SOC_HIGH,
    CdkfParameters,
    CdkfState,
    is_implausible,
    order,
    ramp,
    resistive_drop,
    row_of,
)
from socml.kernel import Array, clamp, kernel, mix, possibly, select

SELF_DISCHARGE_PER_S = 0.02 / (30 * 86400)
"""The standard deviation of what a sleeping cell and its electronics lose: 2 % a month."""
LOST_SIGMA, MOST_SIGMA = 0.1, 0.3
CARRIED_ON_S = 1800.0
SAME_V, NOISE_V, MOVING_C, LEAST_SLOPE_V, FROZEN_V = 2e-6, 0.003, 0.06, 0.2, 0.02
SENSOR_V, JUMP_V, FIRST_S = 0.004, 0.05, 3.0
LAG_STEP, LEAST_LAG_S, MOST_LAG_S = 0.1, -0.5, 1.5
EMPTY = -0.1
MOST_BIAS_SIGMAS, MOST_OFFSET_SIGMAS, MOST_MODEL_SIGMAS = 8.0, 8.0, 10.0


@kernel
def gap_sigma(p: CdkfParameters, at: CdkfState, state: Array) -> float:
    """What the rejected samples and the sleep since the last step add to the SOC's standard deviation."""
    # Half of what the band showed meanwhile, as the charge of the missed seconds is then guessed at.
    return p.health.missed_c * state[at.missed] * (0.5 / 3600.0) + SELF_DISCHARGE_PER_S * state[at.asleep]


@kernel
def unseen_current(at: CdkfState, state: Array) -> float:
    """While samples were rejected, the current is taken to have gone on as in the minutes before."""
    return select(
        state[at.asleep] > 0.0, 0.0, state[at.slow_pair] / (1.0 + (state[at.missed] / CARRIED_ON_S) ** 2)
    )


@kernel
def is_lost(p: CdkfParameters, at: CdkfState, state: Array) -> float:
    """From 0 to 1: the voltage has long disagreed, the gap was too long, or no such cell exists."""
    lost = np.maximum(
        ramp(-state[at.support], 0.25, 0.5), ramp(gap_sigma(p, at, state), LOST_SIGMA, LOST_SIGMA + 0.05)
    )
    return np.maximum(lost, is_implausible(at, state))


@kernel
def is_contradicted(at: CdkfState, state: Array, fresh: Array) -> float:
    """From 0 to 1: the SOC that a start would find from this voltage is not the one that was kept."""
    return ramp((fresh[SOC] - state[SOC]) ** 2 / (fresh[at.root] ** 2 + state[at.root] ** 2), 3.0, 5.0)


@kernel
def bridge_gap(
    p: CdkfParameters, at: CdkfState, state: Array, rate_c: float, noise: Array, decay: Array
) -> None:
    """Add the rejected samples and the sleep since the last step to this one's prediction."""
    missed_s, gap_s = state[at.missed], state[at.missed] + state[at.asleep]
    if possibly(gap_s > 0.0):
        awake, unseen_c = select(state[at.asleep] > 0.0, 0.0, 1.0), unseen_current(at, state)
        state[SOC] += unseen_c * missed_s * (1.0 / 3600.0)
        noise[0] += np.minimum(gap_sigma(p, at, state), MOST_SIGMA)
        for n in range(1, len(noise)):
            noise[n] = np.sqrt(noise[n] ** 2 + np.minimum(p.drift[n] ** 2 * gap_s, p.rested_sigma[n] ** 2))

        # The pairs relax. Missed samples, or a load on this one, leave them unknown.
        loaded, kept = np.maximum(under_load(rate_c), awake), 1.0
        for n, field in enumerate((at.fastest_pair, at.fast_pair, at.known_medium_pair, at.slow_pair)):
            kept = np.exp(np.maximum(gap_s * np.log(np.maximum(1.0 - p.cell.pair_gains[n], 1e-9)), -30.0))
            state[field] += (1.0 - kept) * (unseen_c - state[field])
        slow = row_of(at, at.slow_pair)
        decay[slow] += (1.0 - kept) * (1.0 - decay[slow])
        noise[slow] += (1.0 - kept) * mix(p.rested_sigma[slow], p.loaded_sigma[slow], loaded)
        if p.surprise_gain > 0.0:
            state[at.nis] += 30.0 * loaded * gap_s / (gap_s + 30.0)
        state[at.support] -= clamp(state[at.support] - (FIRST_S + 1.0), 0.0, gap_s)
        state[at.missed], state[at.asleep] = 0.0, 0.0


@kernel
def check_voltage(
    p: CdkfParameters,
    at: CdkfState,
    state: Array,
    row: Array,
    regressors: Array,
    rate_c: float,
    voltage_v: float,
    innovation: float,
    spread: float,
    scale: float,
    resumed: float,
) -> float:
    """Weigh the reading: is it stuck, late, or beyond explanation? Returns a factor on its variance.

    `spread` is the variance that the states give the voltage, and `scale` the factor on the tables' errors.
    `resumed` is 1 on a first sample, which has no predecessor to be compared with.
    """
    step_v = (row[OHMIC] + 0.5 * (row[KINETIC] + row[PAIR])) * (state[at.last_rate] - rate_c)
    error = (row[SLOW_ERROR] ** 2 + row[FAST_ERROR] ** 2) * scale**2 + SENSOR_V**2

    # Stuck: the reading stands although the current has stepped or charge has moved.
    counted = select(abs(rate_c) > MOVING_C, abs(rate_c) * (1.0 / 3600.0), 0.0)
    owed_v = state[at.frozen] + np.maximum(abs(step_v) - NOISE_V, 0.0) + LEAST_SLOPE_V * counted
    same = abs(voltage_v - state[at.last_voltage]) < SAME_V
    live = select(same, 1.0 / (1.0 + (owed_v / FROZEN_V) ** 4), 1.0)
    state[at.frozen] = select(same, np.minimum(owed_v, 1.0), 0.4 * owed_v + 1e-9)

    # A jump: no cell's voltage moves so far unless its current does. It lasts until the voltage is back.
    jump = (innovation - state[at.last_innovation]) ** 2 / (
        JUMP_V**2 + np.minimum(4.0 * error, 4.0 * JUMP_V**2) + (2.5 * owed_v) ** 2
    )
    jumped = (1.0 - resumed) * ramp(jump, 1.0, 2.0)
    state[at.last_innovation] = mix(
        state[at.last_innovation], innovation, np.maximum(live * (1.0 - jumped), resumed)
    )

    # Late: normalised least mean squares, since a lag shows only when the current steps.
    lag_step = LAG_STEP * live * step_v * innovation / (step_v**2 + innovation**2 + 10.0 * error)
    state[at.lag] = clamp(state[at.lag] + lag_step, LEAST_LAG_S, MOST_LAG_S)

    excess = innovation**2 / (spread + 2.0 * error + (0.1 * resistive_drop(row, regressors)) ** 2 + step_v**2)
    contradicts = live * np.maximum(ramp(excess, 9.0, 16.0), jumped)
    # In the first seconds a smaller jump will do, as the voltage that was started on may have been a glitch.
    early_jump = (voltage_v - state[at.last_voltage] + step_v) ** 2 / (JUMP_V**2 + step_v**2)
    glitched = (
        (1.0 - resumed) * ramp(early_jump, 1.0, 2.0) * (1.0 - ramp(state[at.support], FIRST_S, FIRST_S + 1.0))
    )
    support = state[at.support] + live - 2.0 * contradicts - (FIRST_S + 2.0) * glitched
    state[at.support] = np.minimum(support, p.health.patience_s)
    # The fault may as well be the current sensor's, and then charge goes uncounted.
    state[at.root] += contradicts * p.health.missed_c * (2.0 / 3600.0)
    # Below the tables the voltage says nothing, and the other states would wind up on it.
    ignored = np.maximum(contradicts, ramp(p.cell.socs[0] - state[SOC], -0.01, 0.0))
    return (1.0 + (0.1 * np.minimum(excess, 1e3)) ** 2 + 1e4 * ignored**4) / live


@kernel
def constrain(p: CdkfParameters, at: CdkfState, state: Array) -> None:
    """Hold each state within what a cell or a sensor can be.

    A bare clamp on the SOC would leave the states that are correlated with it to wind up. So the whole
    estimate is projected onto the limit, along the covariance.
    """
    excess = state[SOC] - clamp(state[SOC], EMPTY, SOC_HIGH)
    sigmas = clamp(excess / state[at.root], -1.0, 1.0)
    state[SOC] -= excess
    for n in range(1, order(at)):
        state[at.carry + n] -= sigmas * state[at.root + packed(n, 0)]
    for field, most in (
        (at.bias, MOST_BIAS_SIGMAS),
        (at.voltage_offset, MOST_OFFSET_SIGMAS),
        (at.model_error, MOST_MODEL_SIGMAS),
    ):
        limit = most * p.rested_sigma[row_of(at, field)]
        state[field] = clamp(state[field], -limit, limit)
    state[at.gain] = clamp(state[at.gain], -0.3, 1.5)
    state[at.hysteresis] = clamp(state[at.hysteresis], -2.0, 2.0)
    state[at.series_resistance] = clamp(state[at.series_resistance], -0.7, 4.0)
    state[at.resistance] = clamp(state[at.resistance], -0.7, 4.0)
    state[at.root] = np.minimum(state[at.root], MOST_SIGMA)
