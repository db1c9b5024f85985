"""One second of the CDKF: predict, restart if the SOC is lost, and correct by the voltage."""

from typing import NamedTuple

import numpy as np

from socml.cell.loop import has_loop
from socml.cell.model import COLUMNS, REGRESSORS, Span, bracket, resistance, resistive_drop, step_resistance
from socml.cell.nets import MOST_UNITS
from socml.estimators.base import SIGMA, SOC, is_first
from socml.estimators.cdkf.algebra import (
    STEP,
    central_differences,
    measurement_update,
    slope,
    squared_length,
    time_update,
)
from socml.estimators.cdkf.anchors import anchor_at_full, measure_capacity
from socml.estimators.cdkf.diagnostics import (
    Diagnosis,
    Expectation,
    Reading,
    delayed_rate,
    diagnose,
    least_jump,
    note_correction,
)
from socml.estimators.cdkf.lookup import look_up_at, look_up_now, measurement_error
from socml.estimators.cdkf.parameters import CdkfParameters, has_anchors
from socml.estimators.cdkf.recovery import (
    bridge_gap,
    constrain,
    doubt_sleep,
    has_moved,
    is_lost,
    long_asleep,
    unread_sigma,
    woke_loaded,
)
from socml.estimators.cdkf.start import start
from socml.estimators.cdkf.state import AT, FURTHER, ORDER, covariance, row_of
from socml.estimators.cdkf.system import (
    COUPLED,
    advance_branch,
    measurement,
    process,
    read_regressors,
    remove_noise,
    resistance_factor,
)
from socml.estimators.thresholds import CorrectionThresholds
from socml.kernel import Array, clamp, kernel, mix, possibly, scratch, select


class Prediction(NamedTuple):
    voltage_v: float
    variance: float
    """The variance that the states give the voltage, including `curvature_variance`."""
    curvature_variance: float
    falling_v: float
    """How far the table's voltage falls as the SOC rises by a standard deviation. 0 in a sound table."""


@kernel
def predict(p: CdkfParameters, state: Array, rate_c: float) -> None:
    decay, coupling, noise = scratch(ORDER), scratch(COUPLED), scratch(ORDER)
    process(p, AT, state, rate_c, decay, coupling, noise)
    if has_loop(p.cell):
        advance_branch(p, state, rate_c)
    unread = unread_sigma(p.thresholds.sensors, rate_c)
    noise[0] = np.sqrt(noise[0] ** 2 + unread * (2.0 * state[AT.root] + unread))
    if possibly(state[AT.missed] + state[AT.asleep] > 0.0):
        bridge_gap(p, state, rate_c, decay, noise)
    time_update(state[AT.root :], decay, coupling, noise)


@kernel
def predict_voltage(
    p: CdkfParameters,
    state: Array,
    regressors: Array,
    row: Array,
    span: Span,
    units: Array,
    lasting_v: float,
    slopes: Array,
) -> Prediction:
    """Take the sigma points through the measurement, and fill in its slope along each column of the factor.

    The SOC comes first in a triangular factor, so only the first column moves it. Along the other columns
    the measurement is linear but for a small product of two states, so its Jacobian stands in for their
    points.
    """
    root, jacobian, other_row = state[AT.root :], scratch(ORDER), scratch(COLUMNS)
    expected_v = measurement(p.health, state, regressors, row, lasting_v, jacobian)
    # The slopes are taken without the current's noise, which is in the innovation too and would bias the
    # update.
    sure = scratch(REGRESSORS)
    remove_noise(p.cell, p.thresholds.sensors, regressors, sure)
    centre_v = measurement(p.health, state, sure, row, lasting_v, jacobian)
    for column in range(1, ORDER):
        slopes[column] = slope(root, jacobian, column)

    # At the first column's two sigma points: the change by the SOC alone, and with the states that follow it.
    by_soc, by_all = scratch(2), scratch(2)
    for side in range(2):
        sigmas = STEP * (1 - 2 * side)
        look_up_at(p.cell, state, state[SOC] + sigmas * root[0], span, units, other_row)
        by_soc[side] = measurement(p.health, state, sure, other_row, lasting_v, jacobian) - centre_v
        by_all[side] = by_soc[side] + sigmas * slope(root, jacobian, 0)
    soc_slope, bend_v, curvature_variance = central_differences(by_all[0], by_all[1])

    # No cell's voltage falls as its SOC rises. Where the table's does, as at a knee under charge, it is flat.
    falling_v = np.maximum(-central_differences(by_soc[0], by_soc[1])[0], 0.0)
    slopes[0] = soc_slope + falling_v
    return Prediction(
        expected_v + bend_v, squared_length(slopes) + curvature_variance, curvature_variance, falling_v
    )


@kernel
def discount(t: CorrectionThresholds, diagnosis: Diagnosis, above_table_end: float) -> float:
    """The factor on the variance of a reading: about 1 for a sound one, and huge for one to be ignored.

    The fourth power keeps that huge factor out of the first part of each ramp, where a reading is barely in
    doubt.
    """
    outlier = (np.minimum(diagnosis.nis, t.most_outlier_nis) / t.outlier_nis) ** 2
    ignored = np.maximum(diagnosis.contradicts, clamp(1.0 - above_table_end / t.table_end_soc, 0.0, 1.0))
    return (1.0 + outlier + t.ignored_factor * ignored**4) / diagnosis.live


@kernel
def bend_noise(t: CorrectionThresholds, state: Array, curvature_variance: float) -> float:
    """What the curve's bend adds to the noise. It is not white, but the same until the SOC has moved on."""
    span_soc = t.curvature_span * np.maximum(state[AT.root] - t.straight_sigma, 0.0)
    repeats = span_soc * 3600.0 / (state[AT.load] + t.slowest_c)
    return curvature_variance + repeats * np.minimum(curvature_variance, t.knee_v**2)


@kernel
def correct(p: CdkfParameters, state: Array, rate_c: float, span: Span, reading: Reading) -> None:
    """Correct the states by the voltage. `rate_c` is the current at the moment when the voltage was read."""
    t = p.thresholds.correction
    regressors, row, slopes = scratch(REGRESSORS), scratch(COLUMNS), scratch(ORDER)
    units = scratch(MOST_UNITS)
    read_regressors(p.cell, AT, state, rate_c, regressors)
    look_up_now(p.cell, state, regressors, span, reading.temperature_c, units, row)

    # The cell model says what voltage to expect, and how far off that may be.
    shift_v, error = measurement_error(p, state, regressors, row, span, reading.temperature_c)
    predicted = predict_voltage(p, state, regressors, row, span, units, error.lasting_v, slopes)
    innovation = reading.voltage_v - shift_v - predicted.voltage_v
    noise = error.variance + (t.falling_scale * predicted.falling_v) ** 2

    # The noise adapts to the recent innovations. They include this one, so a spike discounts itself. The
    # tuned
    # noise is far above a sound innovation, to allow for errors that last, so the NIS is usually near 0.
    nis = np.minimum(innovation**2 / (noise + predicted.variance), t.most_nis)
    state[AT.nis] = mix(state[AT.nis], nis, p.surprise_gain)
    noise *= 1.0 + state[AT.nis]

    # The diagnostics judge the reading by the cell model's untuned errors, and discount a doubtful one
    # further.
    sensors, step_v = p.thresholds.sensors, step_resistance(row)
    jump_v = sensors.jump_v
    if has_anchors(p):
        jump_v = least_jump(sensors, state, reading, step_v, error.table_variance)
    expected = Expectation(
        innovation=innovation,
        variance=predicted.variance + error.unseen_v**2,
        table_variance=error.table_variance,
        drop_v=resistive_drop(row, regressors),
        jump_v=jump_v,
        step_resistance_v=step_v,
    )
    diagnosis = diagnose(sensors, p.health.patience_s, state, reading, expected)
    noise *= discount(t, diagnosis, state[SOC] - p.cell.socs[0])
    # If it is the current that is wrong, charge is lost. Such a reading is ignored, so its slopes may stand.
    state[AT.root] += diagnosis.contradicts * t.uncounted_factor * p.health.missed_c * (1.0 / 3600.0)

    bend_variance = bend_noise(t, state, predicted.curvature_variance)
    measurement_update(state, state[AT.root :], slopes, noise + bend_variance, innovation)
    note_correction(state, innovation * predicted.variance / (predicted.variance + noise))
    if has_anchors(p):
        error_share = np.sqrt(error.table_variance) / p.anchors.hidden_v
        doubt_sleep(p.thresholds.recovery, state, reading.slept, diagnosis.nis, error_share)
        anchor_at_full(p, state, rate_c, reading.voltage_v, resistance(row), diagnosis.jumped)
    constrain(p.thresholds.bounds, p.rested_sigma, state)


@kernel
def step(
    p: CdkfParameters, state: Array, current_a: float, voltage_v: float, temperature_c: float
) -> tuple[float, float]:
    measured_c, span = current_a / p.cell.capacity_ah, bracket(p.cell, temperature_c)
    woken = select(state[AT.asleep] > 0.0, 1.0, 0.0)
    resumed = select(is_first(state) | (state[AT.missed] + state[AT.asleep] > 0.0), 1.0, 0.0)
    restart = select(is_first(state), 1.0, is_lost(p.thresholds.recovery, p.health.missed_c, state))
    slept = long_asleep(p.thresholds.recovery, state)
    restart = np.maximum(restart, slept * woke_loaded(p.thresholds.recovery, measured_c))
    rate_c = delayed_rate(state, measured_c, resumed)

    fresh = scratch(FURTHER.end)
    fresh[SOC], fresh[SIGMA] = state[SOC], state[SIGMA]
    if has_anchors(p):
        measure_capacity(p, state, rate_c)
    predict(p, state, rate_c)
    if possibly(restart + woken > 0.0):
        # The predicted state moves to a fresh one by the share `restart`.
        start(p, state, fresh, rate_c, voltage_v, span, slept)
        restart = np.maximum(restart, woken * has_moved(p.thresholds.recovery, state, fresh))
        for n in range(SOC, FURTHER.roughness if has_loop(p.cell) else AT.end):
            state[n] = select(restart < 1.0, mix(state[n], fresh[n], restart), fresh[n])
    reading = Reading(measured_c, voltage_v, temperature_c, np.maximum(resumed, restart), slept)
    correct(p, state, rate_c, span, reading)

    variance = state[AT.root] ** 2 + (p.health.ageing_sigma * state[AT.fade]) ** 2
    state[SIGMA] = np.sqrt(p.sigma_scale**2 * variance + p.sigma_floor**2)
    return state[SOC], state[SIGMA]


@kernel
def read_health(p: CdkfParameters, state: Array) -> tuple[float, float, float]:
    """The capacity, its standard deviation, and the resistance over the tested cell's."""
    t, fade = p.thresholds.bounds, state[AT.fade]
    capacity_ah = p.cell.capacity_ah / (1.0 + fade)
    variance = select(
        is_first(state), p.rested_sigma[row_of(AT.fade)] ** 2, covariance(state, AT.fade, AT.fade)
    )
    sigma = np.sqrt(variance + t.capacity_sigma**2 + (t.fade_sigma * fade) ** 2)
    ratio = resistance_factor(p.health, state) + state[AT.series_resistance]
    return capacity_ah, capacity_ah * sigma / (1.0 + fade), ratio
