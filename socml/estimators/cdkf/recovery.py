"""How the CDKF gets across gaps, notices that it has lost the SOC, and stays within its bounds."""

import numpy as np

from socml.cell.model import REGRESSORS, SLOW_PAIR, relax, under_load
from socml.estimators.base import SOC
from socml.estimators.cdkf.algebra import project
from socml.estimators.cdkf.parameters import CdkfParameters
from socml.estimators.cdkf.state import AT, ORDER, row_of
from socml.estimators.cdkf.system import read_regressors, write_regressors
from socml.estimators.thresholds import Bounds, RecoveryThresholds, SensorThresholds
from socml.kernel import Array, clamp, hold, kernel, mix, ramp, scratch, select

ZERO_C = 1e-7


@kernel
def gap_sigma(t: RecoveryThresholds, missed_c: float, state: Array) -> float:
    """What the rejected samples and the sleep since the last step add to the SOC's standard deviation."""
    missed = t.missed_share * missed_c * state[AT.missed] * (1.0 / 3600.0)
    return missed + t.self_discharge_per_s * state[AT.asleep]


@kernel
def unseen_current(t: RecoveryThresholds, state: Array) -> float:
    """While samples were rejected, the current is taken to have gone on as in the minutes before."""
    carried_on_c = state[AT.slow_pair] / (1.0 + (state[AT.missed] / t.carried_on_s) ** 2)
    return select(state[AT.asleep] > 0.0, 0.0, carried_on_c)


@kernel
def is_implausible(t: RecoveryThresholds, state: Array) -> float:
    """1 if the learned capacity is too large for any cell of this type."""
    return select(state[AT.fade] < t.restart_fade, 1.0, 0.0)


@kernel
def is_lost(t: RecoveryThresholds, missed_c: float, state: Array) -> float:
    """From 0 to 1: the voltage has long disagreed, the gap was too long, or no such cell exists."""
    unsupported = ramp(-state[AT.support], t.lost_support_s)
    too_long = ramp(gap_sigma(t, missed_c, state), t.lost_sigma)
    return np.maximum(np.maximum(unsupported, too_long), is_implausible(t, state))


@kernel
def has_moved(t: RecoveryThresholds, state: Array, fresh: Array) -> float:
    """From 0 to 1: the SOC that a start finds from the first voltage after a sleep is not the one kept."""
    return ramp((fresh[SOC] - state[SOC]) ** 2 / (fresh[AT.root] ** 2 + state[AT.root] ** 2), t.woken_nis)


@kernel
def long_asleep(t: RecoveryThresholds, state: Array) -> float:
    """From 0 to 1: the sleep since the last step was long enough to hide a charge."""
    return ramp(state[AT.asleep], t.hiding_s)


@kernel
def woke_loaded(t: RecoveryThresholds, rate_c: float) -> float:
    """From 0 to 1: the first current after such a sleep is too large for its voltage to rule a charge out."""
    return ramp(abs(rate_c), t.woken_load_c)


@kernel
def doubt_sleep(t: RecoveryThresholds, state: Array, slept: float, nis: float, error_share: float) -> None:
    """A first voltage after such a sleep that is not the expected one restarts the filter at its next step.

    Later readings cannot be waited for, as a load would hide the difference. It also restarts if the cell
    model could not show a charge here: `error_share` is its error over the voltage that one would add.
    """
    moved = slept * np.maximum(ramp(nis, t.hidden_nis), ramp(error_share, t.hiding_error))
    state[AT.support] = mix(state[AT.support], -t.lost_support_s.high, moved)
    state[AT.root] = np.maximum(state[AT.root], moved * t.lost_sigma.high)


@kernel
def unread_sigma(t: SensorThresholds, rate_c: float) -> float:
    """What a second adds to the SOC's standard deviation if the current reads as zero. Any current within the
    dead band may flow, and such currents have a standard deviation of about half of it."""
    return select(abs(rate_c) < ZERO_C, t.dead_band_c * (0.5 / 3600.0), 0.0)


@kernel
def bridge_gap(p: CdkfParameters, state: Array, rate_c: float, decay: Array, noise: Array) -> None:
    """Add the rejected samples and the sleep since the last step to this step's prediction."""
    t, gap_s = p.thresholds.recovery, state[AT.missed] + state[AT.asleep]
    unseen_c = unseen_current(t, state)
    state[SOC] += unseen_c * state[AT.missed] * (1.0 / 3600.0)
    noise[0] += np.minimum(gap_sigma(t, p.health.missed_c, state), p.thresholds.bounds.soc_sigma)
    # Every other state has wandered meanwhile, by no more than its prior.
    for n in range(1, ORDER):
        noise[n] = np.sqrt(noise[n] ** 2 + np.minimum(p.drift[n] ** 2 * gap_s, p.rested_sigma[n] ** 2))

    regressors, shares = scratch(REGRESSORS), scratch(REGRESSORS)
    read_regressors(p.cell, AT, state, rate_c, regressors)
    relax(p.cell, regressors, gap_s, unseen_c, shares)
    write_regressors(AT, state, regressors)
    # The RC pairs are as unknown as at a start under load, unless the cell has slept and is still at rest.
    loaded = select(state[AT.asleep] > 0.0, under_load(p.cell, rate_c), 1.0)
    slow = row_of(AT.slow_pair)
    decay[slow] = mix(decay[slow], 1.0, shares[SLOW_PAIR])
    noise[slow] += shares[SLOW_PAIR] * mix(p.rested_sigma[slow], p.loaded_sigma[slow], loaded)
    if p.surprise_gain > 0.0:
        state[AT.nis] += p.thresholds.start.loaded_nis * loaded * gap_s / (gap_s + t.unsettled_s)

    # Each second of the gap costs one of support, down to just above the first seconds after a start.
    state[AT.support] -= clamp(state[AT.support] - (p.thresholds.sensors.first_s + 1.0), 0.0, gap_s)
    state[AT.missed], state[AT.asleep] = 0.0, 0.0


@kernel
def constrain(bounds: Bounds, prior_sigmas: Array, state: Array) -> None:
    """Hold each state within what a cell or a sensor can be."""
    project(state, state[AT.root :], ORDER, hold(state[SOC], bounds.soc), bounds.projection_sigmas)
    for field, sigmas in (
        (AT.bias, bounds.sensor_sigmas),
        (AT.voltage_offset, bounds.sensor_sigmas),
        (AT.model_error, bounds.model_error_sigmas),
    ):
        limit = sigmas * prior_sigmas[row_of(field)]
        state[field] = clamp(state[field], -limit, limit)
    state[AT.fade] = hold(state[AT.fade], bounds.fade)
    state[AT.hysteresis] = hold(state[AT.hysteresis], bounds.hysteresis)
    state[AT.series_resistance] = hold(state[AT.series_resistance], bounds.resistance)
    state[AT.resistance] = hold(state[AT.resistance], bounds.resistance)
    state[AT.root] = np.minimum(state[AT.root], bounds.soc_sigma)
