"""The CDKF's first sample: where on the voltage curve is the cell, and how polarised?"""

import numpy as np

from socml.cell.model import (
    COLUMNS,
    FAST_ERROR,
    FAST_PAIR,
    HYSTERESIS,
    MEDIUM_PAIR,
    OHMIC,
    REGRESSORS,
    SLOW_ERROR,
    SLOW_PAIR,
    rested_hysteresis,
    saturated,
    temperature_axis,
    terminal_voltage,
    under_load,
)
from socml.estimators.base import SIGMA, SOC, STARTED, UNKNOWN_SOC, is_first, is_unknown
from socml.estimators.cdkf.state import (
    CdkfParameters,
    CdkfState,
    covariance,
    diagonal,
    is_implausible,
    medium_pair,
    order,
    ramp,
    read_regressors,
    resistance_factor,
    resistive_drop,
    row_of,
    tracks_health,
)
from socml.kernel import Array, clamp, kernel, locate, mix, scratch, select

FLAT_SIGMA = 1.0
RESTART_SHARE, MOST_ERROR_V, MOST_KNEE_SOC = 0.3, 0.04, 0.02
TRUSTED_SIGMA = 0.03
"""A guess much surer than this needs no search."""


@kernel
def search(
    p: CdkfParameters,
    at: CdkfState,
    fresh: Array,
    regressors: Array,
    rested: float,
    voltage_v: float,
    temperature_c: float,
) -> tuple[float, float]:
    """The mean and variance of the SOC given one voltage, with each segment of the table as a hypothesis.

    Sigma points cannot describe a wide guess on a curve that is flat in the middle and steep at the ends.
    """
    socs, row = p.cell.socs, scratch(COLUMNS)
    cold, warm, share = locate(p.cell.warmths, temperature_axis(temperature_c))
    sensor_variance = resistance_variance = history_variance = 0.0
    if tracks_health(at):
        series_v = p.health.pulse_resistance_v * regressors[OHMIC]
        voltage_v -= fresh[at.voltage_offset] + fresh[at.series_resistance] * series_v
        sensor_variance = fresh[diagonal(at, at.voltage_offset)] ** 2
        sensor_variance += (fresh[diagonal(at, at.series_resistance)] * series_v) ** 2
        # A cell at rest may have been charged last.
        history_variance = (0.7 * p.health.charged_shift_v) ** 2
        resistance_variance = fresh[diagonal(at, at.resistance)] ** 2
        for n in range(OHMIC, REGRESSORS):
            regressors[n] *= resistance_factor(p, at, fresh)
    medium_sigma = fresh[diagonal(at, at.slow_pair if tracks_health(at) else at.medium_pair)]
    mass, first, second, below = 1e-30, 0.0, 0.0, 0.0
    for k in range(1, len(socs) - 1):
        for n in range(COLUMNS):
            row[n] = mix(p.cell.table[cold, k, n], p.cell.table[warm, k, n], share)
        above = terminal_voltage(row, regressors) + row[HYSTERESIS] * rested * rested_hysteresis(socs[k])
        if k > 1:
            knee_v = 0.0
            if tracks_health(at):
                # A larger error means that the knee lies elsewhere, not that any voltage fits it.
                knee_v = np.maximum(row[SLOW_ERROR] - MOST_ERROR_V, 0.0)
                row[SLOW_ERROR] -= knee_v
            variance = (
                4.0 * (row[SLOW_ERROR] ** 2 + row[FAST_ERROR] ** 2)
                + (row[HYSTERESIS] * fresh[diagonal(at, at.hysteresis)]) ** 2
                + ((row[FAST_PAIR] + row[MEDIUM_PAIR]) * medium_sigma) ** 2
                + (row[SLOW_PAIR] * fresh[diagonal(at, at.slow_pair)]) ** 2
            )
            if tracks_health(at):
                variance += sensor_variance + resistance_variance * resistive_drop(row, regressors) ** 2
                variance += (rested * ramp(socs[k], 0.995, 0.97)) ** 2 * history_variance
            rise, length = above - below, socs[k] - socs[k - 1]
            # Within a segment the voltage is straight, so its posterior is a Kalman update of a uniform.
            total = variance + rise * rise * (1.0 / 12.0)
            innovation = voltage_v - 0.5 * (above + below)
            if tracks_health(at) and k == len(socs) - 2:
                # A cell that has only just been charged lies above the whole curve.
                innovation = np.minimum(innovation, 0.5 * abs(rise))
            soc = socs[k - 1] + length * clamp(0.5 + innovation * rise * (1.0 / 12.0) / total, 0.0, 1.0)
            # Heavy tails, so that some segment has weight however wrong the voltage or the guess.
            likelihood = 1.0 / (1.0 + innovation * innovation / (7.0 * total)) ** 4
            prior = 1.0 / (1.0 + ((soc - fresh[SOC]) / fresh[SIGMA]) ** 2 * (1.0 / 3.0)) ** 2
            weight = length * likelihood * prior / np.sqrt(total)
            mass += weight
            first += weight * (soc - 0.5)
            second += weight * ((soc - 0.5) ** 2 + length * length * (1.0 / 12.0) * variance / total)
            second += weight * np.minimum(knee_v * length / (abs(rise) + 1e-6), MOST_KNEE_SOC) ** 2
        below = above
    mean = first / mass
    return 0.5 + mean, np.maximum(second / mass - mean * mean, 0.0) + 1e-5


@kernel
def keep_health(p: CdkfParameters, at: CdkfState, state: Array, fresh: Array) -> None:
    """Starting again keeps what was learned of the cell and its sensors, but is less sure of it."""
    kept = select(is_first(state) | (is_implausible(at, state) > 0.0), 0.0, 1.0)
    for field in (at.bias, at.gain, at.series_resistance, at.resistance, at.voltage_offset):
        learned = covariance(at, state, field, field) + RESTART_SHARE**2 * (
            p.rested_sigma[row_of(at, field)] ** 2 + state[field] ** 2
        )
        fresh[field], own = kept * state[field], diagonal(at, field)
        fresh[own] = mix(fresh[own], np.minimum(np.sqrt(learned), fresh[own]), kept)
    for field in (at.lag, at.last_rate, at.last_voltage):
        fresh[field] = state[field]


@kernel
def start(
    p: CdkfParameters,
    at: CdkfState,
    state: Array,
    fresh: Array,
    rate_c: float,
    voltage_v: float,
    temperature_c: float,
) -> None:
    """Fill `fresh`, which holds only the guess, with the state to correct by the first sample.

    A filter that starts again, having lost the SOC, has no guess.
    """
    unknown = is_unknown(fresh) | (state[STARTED] > 0.5)
    fresh[SOC] = select(unknown, UNKNOWN_SOC, fresh[SOC])
    fresh[SIGMA] = select(unknown, FLAT_SIGMA, np.maximum(fresh[SIGMA], 1e-4))

    loaded = under_load(rate_c)
    discharging = select(rate_c < 0.0, loaded, 0.0)
    for n in range(1, order(at)):
        fresh[at.carry + n] = discharging * p.loaded_mean[n]
        # A charging current is a charger's or a brake's, so the history may lie on either side.
        spread = p.loaded_sigma[n] + (loaded - discharging) * abs(p.loaded_mean[n])
        fresh[diagonal(at, at.carry + n)] = mix(p.rested_sigma[n], spread, loaded)
    fresh[at.fastest_pair] = loaded * saturated(p.cell, rate_c)
    if tracks_health(at):
        fresh[at.known_medium_pair] = mix(fresh[at.slow_pair], rate_c, 0.2 * loaded)
    fresh[at.fast_pair] = mix(fresh[medium_pair(at)], rate_c, 0.5 * loaded)
    fresh[at.load] = abs(rate_c)
    fresh[at.nis] = select(p.surprise_gain > 0.0, 30.0 * loaded, 0.0)

    if tracks_health(at):
        keep_health(p, at, state, fresh)

    regressors = scratch(REGRESSORS)
    read_regressors(p.cell, at, fresh, rate_c, regressors)
    soc, variance = search(p, at, fresh, regressors, 1.0 - loaded, voltage_v, temperature_c)

    vagueness = fresh[SIGMA] ** 4 / (fresh[SIGMA] ** 4 + TRUSTED_SIGMA**4)
    if p.search_widening > 0.0:
        found = np.minimum(p.search_widening * np.sqrt(variance), 0.3)
        fresh[SOC] = mix(fresh[SOC], soc, vagueness)
        fresh[SIGMA] = mix(fresh[SIGMA], np.minimum(found, fresh[SIGMA]), vagueness)
    else:
        fresh[SOC] = select(unknown, soc, fresh[SOC])
        fresh[SIGMA] = np.minimum(fresh[SIGMA], 0.3)
    fresh[at.root] = fresh[SIGMA]
    fresh[at.hysteresis] += (1.0 - loaded) * rested_hysteresis(fresh[SOC])
