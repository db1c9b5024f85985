"""Judging a voltage reading: is it stuck, late, a jump, or beyond explanation?

These checks see the reading and what was expected of it, and nothing of the filter's algebra. Every verdict
is a number from 0 to 1 that changes gradually.
"""

from typing import NamedTuple

import numpy as np

from socml.estimators.cdkf.state import AT, FURTHER
from socml.estimators.thresholds import SensorThresholds
from socml.kernel import Array, clamp, hold, kernel, mix, ramp, select

NOT_SUBNORMAL_V = 1e-9
"""Added to a value that decays for ever, since subnormal numbers are slow on many processors."""


class Reading(NamedTuple):
    rate_c: float
    voltage_v: float
    temperature_c: float
    resumed: float
    """1 after a start or a gap, when there is no previous sample to compare with."""
    slept: float = 0.0
    """1 after a sleep that was long enough to hide a charge."""


class Expectation(NamedTuple):
    innovation: float
    """The reading less its prediction."""
    variance: float
    """The variance of that prediction."""
    table_variance: float
    """The variance of the cell model's own error."""
    drop_v: float
    """The resistive drop in the prediction."""
    jump_v: float
    """The least change of the innovation that is a jump."""
    step_resistance_v: float
    """The volts per C by which the voltage follows a step of the current within a second."""


class Diagnosis(NamedTuple):
    live: float
    """1 for a sensor that follows the voltage, and near 0 for one that is stuck."""
    contradicts: float
    """1 for a reading that neither the estimate nor any known error explains."""
    nis: float
    """The normalised innovation squared, against all the errors that a sound cell and sensor may show."""
    jumped: float
    """1 for a reading that has left the last sound one by more than the current explains."""


@kernel
def delayed_rate(state: Array, rate_c: float, resumed: float) -> float:
    """The current at the moment when a late voltage was read. Over time it counts the same charge."""
    state[AT.last_rate] = mix(state[AT.last_rate], rate_c, resumed)
    return mix(rate_c, state[AT.last_rate], state[AT.lag])


@kernel
def check_stuck(t: SensorThresholds, state: Array, reading: Reading, step_v: float) -> tuple[float, float]:
    """A reading is stuck if it stands although the current has stepped or charge has moved.

    Returns how live the sensor is, and how far the voltage was due to move: in this second, and in the
    earlier ones in which the reading did not follow.
    """
    soc_moved = select(abs(reading.rate_c) > t.idle_c, abs(reading.rate_c) * (1.0 / 3600.0), 0.0)
    due_v = state[AT.missed_voltage] + np.maximum(abs(step_v) - t.resolution_v, 0.0)
    due_v += t.least_slope_v * soc_moved
    moved_v = np.maximum(abs(reading.voltage_v - state[AT.last_voltage]) - t.unchanged_v, 0.0)
    charger_holds = (reading.rate_c > 0.0) & (reading.voltage_v > t.charger_v)
    missed_v = select(charger_holds, 0.0, np.maximum(due_v - t.movement_credit * moved_v, 0.0))
    kept_v = np.maximum(missed_v, t.missed_kept * due_v + NOT_SUBNORMAL_V)
    state[AT.missed_voltage] = np.minimum(kept_v, t.most_missed_v)
    return 1.0 / (1.0 + (missed_v / t.stuck_v) ** 4), due_v


@kernel
def least_jump(
    t: SensorThresholds, state: Array, reading: Reading, step_resistance_v: float, table_variance: float
) -> float:
    """The smoother the readings and the surer the cell model, the smaller a change stands out from them.

    Tracks the readings' roughness.
    """
    before = mix(state[FURTHER.roughness], t.jump_v**2, reading.resumed)
    change_v = (
        reading.voltage_v
        - state[AT.last_voltage]
        - step_resistance_v * (reading.rate_c - state[AT.last_rate])
    )
    most = t.rough_growth * before + (t.quiet_jump_v / t.rough_sigmas) ** 2
    state[FURTHER.roughness] = mix(before, np.minimum(change_v**2, most) + NOT_SUBNORMAL_V**2, t.rough_gain)
    return np.minimum(np.sqrt(t.quiet_jump_v**2 + t.rough_sigmas**2 * before + table_variance), t.jump_v)


@kernel
def check_jump(
    t: SensorThresholds,
    state: Array,
    resumed: float,
    innovation: float,
    error_variance: float,
    jump_v: float,
    due_v: float,
    live: float,
) -> float:
    """No cell's voltage moves far in a second unless its current does.

    The innovation is compared with the last sound one, so a jump lasts until the voltage is back.
    """
    allowed = jump_v**2 + t.jump_sigmas**2 * np.minimum(error_variance, jump_v**2)
    allowed += (t.jump_margin * due_v) ** 2
    jumped = (1.0 - resumed) * ramp((innovation - state[AT.last_innovation]) ** 2 / allowed, t.jump_ratio)
    sound = np.maximum(live * (1.0 - jumped), resumed)
    state[AT.last_innovation] = mix(state[AT.last_innovation], innovation, sound)
    return jumped


@kernel
def learn_lag(
    t: SensorThresholds, state: Array, innovation: float, error_variance: float, step_v: float, live: float
) -> None:
    """A voltage that is late by some share of a second lacks that share of the current's step.

    So `step_v` is the prediction's derivative by the lag, and this is normalised least mean squares.
    """
    power = step_v**2 + innovation**2 + t.lag_damping * error_variance
    state[AT.lag] = hold(state[AT.lag] + t.lag_gain * live * step_v * innovation / power, t.lag_s)


@kernel
def check_first_voltage(t: SensorThresholds, state: Array, reading: Reading, step_v: float) -> float:
    """Whether the voltage that the filter started from was a glitch.

    The filter has fitted itself to that voltage, so in its first seconds the raw readings are compared.
    """
    unexplained_v = reading.voltage_v - state[AT.last_voltage] + step_v
    jumped = ramp(unexplained_v**2 / (t.jump_v**2 + step_v**2), t.jump_ratio)
    just_started = 1.0 - clamp(state[AT.support] - t.first_s, 0.0, 1.0)
    return (1.0 - reading.resumed) * just_started * jumped


@kernel
def diagnose(
    t: SensorThresholds, patience_s: float, state: Array, reading: Reading, expected: Expectation
) -> Diagnosis:
    """Judge the reading, and count it for or against the estimate."""
    innovation, error_variance = expected.innovation, expected.table_variance + t.sensor_error_v**2
    # The voltage that the previous current would give, less the voltage that this one gives.
    step_v = expected.step_resistance_v * (state[AT.last_rate] - reading.rate_c)
    live, due_v = check_stuck(t, state, reading, step_v)
    jumped = check_jump(t, state, reading.resumed, innovation, error_variance, expected.jump_v, due_v, live)
    learn_lag(t, state, innovation, error_variance, step_v, live)

    # A sound reading may be off by the prediction's error, the table's, a share of the drop, and a whole lag.
    allowed = (
        expected.variance
        + t.error_weight * error_variance
        + (t.drop_share * expected.drop_v) ** 2
        + step_v**2
    )
    nis = innovation**2 / allowed
    contradicts = live * np.maximum(ramp(nis, t.contradiction_nis), jumped)

    # A glitch at the start takes all the support that the first seconds can have earned, and more.
    glitched = check_first_voltage(t, state, reading, step_v)
    against_s = t.contradiction_s * contradicts + (t.first_s + t.contradiction_s) * glitched
    state[AT.support] = np.minimum(state[AT.support] + live - against_s, patience_s)
    state[AT.last_rate], state[AT.last_voltage] = reading.rate_c, reading.voltage_v
    return Diagnosis(live, contradicts, nis, jumped)


@kernel
def note_correction(state: Array, corrected_v: float) -> None:
    """A correction moves the next prediction, and that change of the innovation is no jump."""
    state[AT.last_innovation] -= corrected_v
