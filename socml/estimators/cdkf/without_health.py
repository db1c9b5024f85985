"""The CDKF with `health: false`, which is also that of every model of format 1.

It takes the cell's resistance and the voltage sensor as tested, checks no reading, and never restarts.
"""

from typing import NamedTuple

import numpy as np

from socml.cell.error import voltage_error
from socml.cell.model import COLUMNS, MEDIUM_PAIR, PAIR, REGRESSORS, Span, bracket, look_up, under_load
from socml.cell.rules import condition_factor, unseen_error
from socml.estimators.base import HEADER, SIGMA, SOC, is_first, is_unknown
from socml.estimators.cdkf.algebra import (
    STEP,
    central_differences,
    measurement_update,
    slope,
    squared_length,
    time_update,
)
from socml.estimators.cdkf.parameters import CdkfParameters
from socml.estimators.cdkf.search import FirstVoltage
from socml.estimators.cdkf.start import set_known_states, set_priors, set_soc
from socml.estimators.cdkf.state import diagonal, row_of
from socml.estimators.cdkf.system import COUPLED, process, read_regressors, tested_measurement
from socml.estimators.layout import layout
from socml.kernel import Array, hold, kernel, mix, possibly, scratch, select

ORDER = 7
ANY_ERROR_V = 1e6


@layout
class StateWithoutHealth(NamedTuple):
    """The fields mean what they do in `CdkfState`. Here the medium RC pair is estimated too."""

    header: int = HEADER
    carry: int = 1
    bias: int = 1
    fade: int = 1
    medium_pair: int = 1
    slow_pair: int = 1
    hysteresis: int = 1
    model_error: int = 1
    fastest_pair: int = 1
    fast_pair: int = 1
    load: int = 1
    nis: int = 1
    root: int = ORDER * (ORDER + 1) // 2
    end: int = 0


AT = StateWithoutHealth()


@kernel
def start(p: CdkfParameters, fresh: Array, rate_c: float, voltage_v: float, span: Span) -> None:
    set_priors(p, AT, fresh, rate_c)
    set_known_states(p, AT, fresh, rate_c)
    regressors = scratch(REGRESSORS)
    read_regressors(p.cell, AT, fresh, rate_c, regressors)
    first = FirstVoltage(
        voltage_v=voltage_v,
        rested=1.0 - under_load(p.cell, rate_c),
        hysteresis_sigma=fresh[diagonal(AT, AT.hysteresis)],
        medium_sigma_c=fresh[diagonal(AT, AT.medium_pair)],
        slow_sigma_c=fresh[diagonal(AT, AT.slow_pair)],
        resistance_sigma=0.0,
        sensor_sigma_v=0.0,
        charged_sigma_v=0.0,
        top_soc=p.thresholds.error.top_soc,
        most_error_v=ANY_ERROR_V,
        above_full=False,
        charged=0.0,
        charged_sigma=0.0,
    )
    set_soc(p, AT, fresh, is_unknown(fresh), regressors, span, first)


@kernel
def measurement(state: Array, regressors: Array, row: Array, lasting_v: float, jacobian: Array) -> float:
    jacobian[row_of(AT.medium_pair)] = row[MEDIUM_PAIR]
    return tested_measurement(AT, state, regressors, row, lasting_v, jacobian)


@kernel
def correct(
    p: CdkfParameters, state: Array, rate_c: float, span: Span, voltage_v: float, temperature_c: float
) -> None:
    regressors, row, root = scratch(REGRESSORS), scratch(COLUMNS), state[AT.root :]
    read_regressors(p.cell, AT, state, rate_c, regressors)
    look_up(p.cell, state[SOC], span.cold, span.warm, span.share, row)
    factor = condition_factor(p.error, p.thresholds.error, p.cell, span, temperature_c, state[AT.load])
    error = voltage_error(p.error, row, factor, 0.0, unseen_error(p.error, row, regressors), 0.0)

    jacobian, slopes, ends = scratch(ORDER), scratch(ORDER), scratch(2)
    centre_v = measurement(state, regressors, row, error.lasting_v, jacobian)
    for column in range(1, ORDER):
        slopes[column] = slope(root, jacobian, column)
    for side in range(2):
        sigmas = STEP * (1 - 2 * side)
        look_up(p.cell, state[SOC] + sigmas * root[0], span.cold, span.warm, span.share, row)
        ends[side] = measurement(state, regressors, row, error.lasting_v, jacobian) - centre_v
        ends[side] += sigmas * slope(root, jacobian, 0)
    slopes[0], bend_v, curvature_variance = central_differences(ends[0], ends[1])

    innovation = voltage_v - centre_v - bend_v
    nis = innovation**2 / (error.variance + squared_length(slopes) + curvature_variance)
    state[AT.nis] = mix(state[AT.nis], np.minimum(nis, p.thresholds.correction.most_nis), p.surprise_gain)
    noise = error.variance * (1.0 + state[AT.nis])
    measurement_update(state, root, slopes, noise + curvature_variance, innovation)
    state[SOC] = hold(state[SOC], p.thresholds.bounds.table_soc)


@kernel
def step(
    p: CdkfParameters, state: Array, current_a: float, voltage_v: float, temperature_c: float
) -> tuple[float, float]:
    rate_c, span = current_a / p.cell.capacity_ah, bracket(p.cell, temperature_c)
    fresh = scratch(AT.end)
    fresh[SOC], fresh[SIGMA] = state[SOC], state[SIGMA]
    decay, coupling, noise = scratch(ORDER), scratch(COUPLED), scratch(ORDER)
    process(p, AT, state, rate_c, decay, coupling, noise)
    decay[row_of(AT.medium_pair)] = p.cell.pair_gains[MEDIUM_PAIR - PAIR]
    time_update(state[AT.root :], decay, coupling, noise)
    if possibly(is_first(state)):
        start(p, fresh, rate_c, voltage_v, span)
        for n in range(SOC, AT.end):
            state[n] = select(is_first(state), fresh[n], state[n])
    correct(p, state, rate_c, span, voltage_v, temperature_c)
    state[SIGMA] = np.sqrt((p.sigma_scale * state[AT.root]) ** 2 + p.sigma_floor**2)
    return state[SOC], state[SIGMA]
