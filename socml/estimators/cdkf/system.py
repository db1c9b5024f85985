"""The system that the CDKF estimates: the cell model, aged, behind imperfect sensors.

This and `lookup` are the only places that map the filter's states to the cell model's. The functions that
take a layout serve the filter without health too.
"""

import numpy as np

from socml.cell import model
from socml.cell.error import (
    forgotten_share,
)
from socml.cell.loop import branch_change, charged_share, next_branch
from socml.cell.model import (
    FAST_PAIR,
    HYSTERESIS,
    KINETIC,
    MEDIUM_PAIR,
    OHMIC,
    PAIR,
    REGRESSORS,
    SLOW_PAIR,
    CellModel,
    resistance,
    resistive_drop,
    saturated,
    terminal_voltage,
)
from socml.cell.rules import unseen_discharge
from socml.estimators.base import SOC
from socml.estimators.cdkf.parameters import CdkfParameters, HealthParameters
from socml.estimators.cdkf.state import AT, FURTHER, Layout, row_of
from socml.estimators.thresholds import SensorThresholds
from socml.kernel import Array, accumulate, kernel, mix, ramp, scratch

COUPLED = 3
"""The SOC's change depends on the first three states: itself, the bias and the fade."""


@kernel
def read_regressors(cell: CellModel, at: Layout, state: Array, rate_c: float, regressors: Array) -> None:
    regressors[HYSTERESIS] = state[at.hysteresis]
    regressors[OHMIC], regressors[KINETIC] = rate_c, saturated(cell, rate_c)
    regressors[PAIR], regressors[FAST_PAIR] = state[at.fastest_pair], state[at.fast_pair]
    regressors[MEDIUM_PAIR], regressors[SLOW_PAIR] = state[at.medium_pair], state[at.slow_pair]


@kernel
def write_regressors(at: Layout, state: Array, regressors: Array) -> None:
    state[at.hysteresis] = regressors[HYSTERESIS]
    state[at.fastest_pair], state[at.fast_pair] = regressors[PAIR], regressors[FAST_PAIR]
    state[at.medium_pair], state[at.slow_pair] = regressors[MEDIUM_PAIR], regressors[SLOW_PAIR]


@kernel
def process(
    p: CdkfParameters, at: Layout, state: Array, rate_c: float, decay: Array, coupling: Array, noise: Array
) -> None:
    """Move the means on by one second, and fill in the arguments of `time_update`."""
    regressors, shares = scratch(REGRESSORS), scratch(REGRESSORS)
    read_regressors(p.cell, at, state, rate_c, regressors)
    model.advance(p.cell, regressors, rate_c)
    write_regressors(at, state, regressors)
    model.decay(p.cell, rate_c, shares)
    decay[row_of(at.slow_pair)], decay[row_of(at.hysteresis)] = shares[SLOW_PAIR], shares[HYSTERESIS]
    state[at.load] = mix(state[at.load], abs(rate_c), p.thresholds.error.load_gain)

    counted = model.soc_change(p.cell.coulombic_efficiency, rate_c)
    accumulate(state, SOC, at.carry, counted * (1.0 + state[at.fade]) - state[at.bias] * (1.0 / 3600.0))
    # The charge of the sensor's noise never reaches the cell, so it is no evidence of the capacity.
    t, steady_c = p.thresholds.sensors, state[at.medium_pair] - state[at.bias]
    real = np.maximum(ramp(abs(rate_c), t.noise_c), ramp(abs(steady_c), t.counted_c))
    coupling[row_of(at.bias)], coupling[row_of(at.fade)] = -1.0 / 3600.0, real * counted

    for n in range(len(noise)):
        noise[n] = p.drift[n]
    # Under a longer or harder discharge than the table was fitted to, the slow pair is uncertain. This noise
    # gives it that standard deviation, which then fades with the pair itself as the cell relaxes.
    slow, unseen_c = row_of(at.slow_pair), p.error.novelty_scale * unseen_discharge(p.error, regressors)
    noise[slow] = np.sqrt(noise[slow] ** 2 + 2.0 * shares[SLOW_PAIR] * unseen_c**2)
    # The lasting error is a first-order Markov process whose noise keeps its variance at 1.
    forgotten = forgotten_share(p.error, counted)
    state[at.model_error] *= 1.0 - forgotten
    decay[row_of(at.model_error)] = forgotten
    noise[row_of(at.model_error)] = np.sqrt(forgotten * (2.0 - forgotten))


@kernel
def advance_branch(p: CdkfParameters, state: Array, rate_c: float) -> None:
    """Move the major loop on. Its doubt grows between the branches, where no slow test has been. It falls as
    the state is pushed against a branch, since every history ends there."""
    t, flowing_c, before = p.thresholds.error, rate_c - state[AT.bias], state[FURTHER.branch]
    after, doubt = next_branch(p.cell, before, flowing_c), state[FURTHER.branch_doubt]
    crossed = abs(charged_share(after) - charged_share(before))
    stopped = abs(before + branch_change(p.cell, flowing_c) - after)
    doubt += t.crossing_gain * crossed * np.maximum(t.crossing_sigma - doubt, 0.0)
    state[FURTHER.branch], state[FURTHER.branch_doubt] = (
        after,
        np.maximum(doubt - t.stopped_gain * stopped, 0.0),
    )


@kernel
def tested_measurement(
    at: Layout, state: Array, regressors: Array, row: Array, lasting_v: float, jacobian: Array
) -> float:
    """The voltage of the cell as it was tested, at one row of the table. Fills in its derivatives.

    A bias is a current that the cell does not carry, so its steady drop is taken out again.
    """
    jacobian[row_of(at.bias)] = -resistance(row)
    jacobian[row_of(at.slow_pair)] = row[SLOW_PAIR]
    jacobian[row_of(at.hysteresis)] = row[HYSTERESIS]
    jacobian[row_of(at.model_error)] = lasting_v
    error_v = lasting_v * state[at.model_error] + jacobian[row_of(at.bias)] * state[at.bias]
    return terminal_voltage(row, regressors) + error_v


@kernel
def coupled_share(health: HealthParameters, state: Array) -> float:
    """The share of the fade that shows in the resistance: 1 for a cell that has lost capacity.

    It falls as the capacity rises above the tested one. A resistance below the table's is far more often a
    warm cell or a load beyond the table's than a larger cell, and must not drive the capacity up.
    """
    return 1.0 / np.sqrt(1.0 + (health.uncoupling * np.minimum(state[AT.fade], 0.0)) ** 2)


@kernel
def resistance_factor(health: HealthParameters, state: Array) -> float:
    """The factor by which all the resistances of the table have grown."""
    return (
        1.0 + health.capacity_coupling * coupled_share(health, state) * state[AT.fade] + state[AT.resistance]
    )


@kernel
def remove_noise(cell: CellModel, t: SensorThresholds, regressors: Array, sure: Array) -> None:
    """Fill `sure` with the regressors, less any part of the currents that may be the sensor's noise.

    The voltage does not follow that noise. To a filter that took it for a real current, each second of a
    steady load or a rest would prove that the cell has no resistance.
    """
    steady_c, sure[HYSTERESIS] = regressors[SLOW_PAIR], regressors[HYSTERESIS]
    real = ramp(abs(steady_c), t.steady_noise_c)
    for n in range(OHMIC, REGRESSORS):
        level = saturated(cell, steady_c) if n in (KINETIC, PAIR) else steady_c
        change = regressors[n] - level
        sure[n] = real * level + ramp(abs(change), t.noise_c) * change


@kernel
def measurement(
    health: HealthParameters, state: Array, regressors: Array, row: Array, lasting_v: float, jacobian: Array
) -> float:
    """The reading expected at one row of the table. Fills in its derivative by each state but the SOC."""
    tested_v = tested_measurement(AT, state, regressors, row, lasting_v, jacobian)
    factor, drop_v = resistance_factor(health, state), resistive_drop(row, regressors)
    series_v = health.pulse_resistance_v * regressors[OHMIC]
    jacobian[row_of(AT.slow_pair)] *= factor
    # The derivative of `coupled_share` times the fade is that share cubed.
    jacobian[row_of(AT.fade)] = health.capacity_coupling * coupled_share(health, state) ** 3 * drop_v
    jacobian[row_of(AT.resistance)] = drop_v
    jacobian[row_of(AT.series_resistance)] = series_v
    jacobian[row_of(AT.voltage_offset)] = 1.0
    aged_v = (factor - 1.0) * drop_v + state[AT.series_resistance] * series_v
    return tested_v + aged_v + state[AT.voltage_offset]
