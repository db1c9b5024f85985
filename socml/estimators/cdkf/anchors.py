"""The two ends of the SOC: a finished charge means full, and full to empty measures the capacity.

A Kalman filter is slow to accept either if it is sure of something else, so they overrule it.
"""

import numpy as np

from socml.cell.model import soc_change
from socml.estimators.base import SOC, is_first
from socml.estimators.cdkf.algebra import measurement_update
from socml.estimators.cdkf.parameters import CdkfParameters
from socml.estimators.cdkf.recovery import gap_sigma, long_asleep, unread_sigma
from socml.estimators.cdkf.state import AT, FURTHER, ORDER, covariance
from socml.estimators.cdkf.system import resistance_factor
from socml.kernel import Array, accumulate, clamp, kernel, mix, possibly, ramp, scratch, select

UNKNOWN, TINY = 1.0, 1e-12


@kernel
def has_finished(p: CdkfParameters, state: Array, rate_c: float, voltage_v: float) -> float:
    """From 0 to 1: the voltage is at its limit, and a charge has tapered or the cell rests."""
    t = p.thresholds.anchors
    tapered = 1.0 - ramp(np.maximum(abs(rate_c), state[AT.medium_pair]), t.tapered_c)
    held = ramp(voltage_v - p.anchors.full_v, t.near_full_v)
    charging = ramp(np.minimum(state[AT.medium_pair], state[AT.slow_pair]), t.charging_c)
    # A rest counts only once the first readings have agreed, since one of them may be a glitch.
    idle = 1.0 - ramp(np.maximum(abs(rate_c), state[AT.load]), p.thresholds.sensors.steady_noise_c)
    resting = idle * ramp(state[AT.support], p.thresholds.ensemble.settled_support_s)
    return held * tapered * np.maximum(charging, resting)


@kernel
def anchor_at_full(
    p: CdkfParameters, state: Array, rate_c: float, voltage_v: float, resistance_v: float, jumped: float
) -> None:
    """Take the end of a charge as a measurement of the SOC. `resistance_v` is the steady drop per C."""
    t = p.thresholds.anchors
    # After a jump the current sensor may have failed, or the cell been swapped, so the count is in doubt.
    state[FURTHER.drawn_sigma] += jumped * p.health.missed_c * (1.0 / 3600.0)
    finished = (1.0 - jumped) * has_finished(p, state, rate_c, voltage_v)
    if possibly(finished > 0.0):
        # The cell still lacks the charge that would raise its voltage by the drop, and up to the limit.
        lacking_v = np.maximum(p.anchors.full_v - voltage_v + resistance_v * state[AT.medium_pair], 0.0)
        lacking = lacking_v / p.anchors.full_slope_v
        variance, innovation = t.full_sigma**2 + (0.5 * lacking) ** 2, 1.0 - 0.5 * lacking - state[SOC]

        # A filter that is sure of another SOC is widened until it can believe this one.
        needed = np.sqrt(np.maximum((innovation / t.followed_sigmas) ** 2 - variance, 0.0))
        weight = t.gain * finished
        state[AT.root] += finished * np.maximum(needed - state[AT.root], 0.0)
        state[AT.support] = mix(state[AT.support], p.health.patience_s, weight)

        # Each second repeats the same evidence. So this noise leaves the filter no surer than the anchor.
        slopes, own = scratch(ORDER), state[AT.root] ** 2
        slopes[0] = state[AT.root] * select(weight > 0.0, 1.0, 0.0)
        noise = variance * own / (weight * np.maximum(own - variance, 0.0) + TINY * own)
        measurement_update(state, state[AT.root :], slopes, noise, innovation)


@kernel
def count_from_full(p: CdkfParameters, state: Array, rate_c: float, settled: float) -> None:
    """Count the charge that is drawn, and how far off that count may be. It starts again near full."""
    t, drawn, doubt = p.thresholds, FURTHER.drawn, FURTHER.drawn_sigma
    counted = soc_change(p.cell.coulombic_efficiency, rate_c) - state[AT.bias] * (1.0 / 3600.0)
    accumulate(state, drawn, FURTHER.drawn_carry, -counted)
    doubt_c = np.sqrt(covariance(state, AT.bias, AT.bias)) + t.anchors.bias_share * abs(state[AT.bias])
    grown = doubt_c * (1.0 / 3600.0) + unread_sigma(t.sensors, rate_c)
    grown += gap_sigma(t.recovery, p.health.missed_c, state) + long_asleep(t.recovery, state)
    state[doubt] = select(is_first(state), UNKNOWN, np.minimum(state[doubt] + grown, UNKNOWN))

    surer = clamp(1.0 - state[AT.root] / (state[doubt] + TINY), 0.0, 1.0)
    renewed = settled * surer * ramp(state[SOC], t.anchors.counted_from)
    state[drawn] = mix(state[drawn], (1.0 - state[SOC]) / (1.0 + state[AT.fade]), renewed)
    state[doubt] = mix(state[doubt], state[AT.root], renewed)


@kernel
def measure_capacity(p: CdkfParameters, state: Array, rate_c: float) -> None:
    """Near empty, hold the capacity within a standard deviation of what the count from full gives."""
    t, settled = p.thresholds.anchors, ramp(state[AT.support], p.thresholds.ensemble.settled_support_s)
    count_from_full(p, state, rate_c, settled)
    drawn, doubt = np.maximum(state[FURTHER.drawn], t.least_drawn), state[FURTHER.drawn_sigma]
    found = (1.0 - state[SOC]) / drawn - 1.0
    spread = np.sqrt(state[AT.root] ** 2 + doubt**2 + t.empty_sigma**2) / drawn
    known = 1.0 - ramp(doubt, t.useless_sigma)
    weight = t.gain * settled * known * (1.0 - ramp(state[SOC], t.near_empty))
    factor = resistance_factor(p.health, state)
    state[AT.fade] = mix(state[AT.fade], clamp(state[AT.fade], found - spread, found + spread), weight)
    # The count says nothing of the resistance, which the fade would otherwise take along.
    state[AT.resistance] += factor - resistance_factor(p.health, state)
