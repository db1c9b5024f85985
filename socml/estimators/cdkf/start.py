"""The CDKF's first sample: where on the voltage curve is the cell, and how polarised?"""

import numpy as np

from socml.cell.model import (
    COLUMNS,
    FAST_ERROR,
    FAST_PAIR,
    HYSTERESIS,
    MEDIUM_PAIR,
    REGRESSORS,
    SLOW_ERROR,
    SLOW_PAIR,
    rested_hysteresis,
    saturated,
    temperature_axis,
    terminal_voltage,
    under_load,
)
from socml.estimators.base import SIGMA, SOC, UNKNOWN_SOC, is_unknown
from socml.estimators.cdkf.state import CdkfParameters, CdkfState, diagonal, order, read_regressors
from socml.kernel import Array, clamp, kernel, locate, mix, scratch, select

FLAT_SIGMA = 1.0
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
    mass, first, second, below = 1e-30, 0.0, 0.0, 0.0
    for k in range(1, len(socs) - 1):
        for n in range(COLUMNS):
            row[n] = mix(p.cell.table[cold, k, n], p.cell.table[warm, k, n], share)
        above = terminal_voltage(row, regressors) + row[HYSTERESIS] * rested * rested_hysteresis(socs[k])
        if k > 1:
            variance = (
                4.0 * (row[SLOW_ERROR] ** 2 + row[FAST_ERROR] ** 2)
                + (row[HYSTERESIS] * fresh[diagonal(at, at.hysteresis)]) ** 2
                + ((row[FAST_PAIR] + row[MEDIUM_PAIR]) * fresh[diagonal(at, at.medium_pair)]) ** 2
                + (row[SLOW_PAIR] * fresh[diagonal(at, at.slow_pair)]) ** 2
            )
            rise, length = above - below, socs[k] - socs[k - 1]
            # Within a segment the voltage is straight, so its posterior is a Kalman update of a uniform.
            total = variance + rise * rise * (1.0 / 12.0)
            innovation = voltage_v - 0.5 * (above + below)
            soc = socs[k - 1] + length * clamp(0.5 + innovation * rise * (1.0 / 12.0) / total, 0.0, 1.0)
            # Heavy tails, so that some segment has weight however wrong the voltage or the guess.
            likelihood = 1.0 / (1.0 + innovation * innovation / (7.0 * total)) ** 4
            prior = 1.0 / (1.0 + ((soc - fresh[SOC]) / fresh[SIGMA]) ** 2 * (1.0 / 3.0)) ** 2
            weight = length * likelihood * prior / np.sqrt(total)
            mass += weight
            first += weight * (soc - 0.5)
            second += weight * ((soc - 0.5) ** 2 + length * length * (1.0 / 12.0) * variance / total)
        below = above
    mean = first / mass
    return 0.5 + mean, np.maximum(second / mass - mean * mean, 0.0) + 1e-5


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
    """Fill `fresh`, which is all zero, with the state to correct by the first sample."""
    unknown = is_unknown(state)
    fresh[SOC] = select(unknown, UNKNOWN_SOC, state[SOC])
    fresh[SIGMA] = select(unknown, FLAT_SIGMA, np.maximum(state[SIGMA], 1e-4))

    loaded = under_load(rate_c)
    discharging = select(rate_c < 0.0, loaded, 0.0)
    for n in range(1, order(at)):
        fresh[at.carry + n] = discharging * p.loaded_mean[n]
        # A charging current is a charger's or a brake's, so the history may lie on either side.
        spread = p.loaded_sigma[n] + (loaded - discharging) * abs(p.loaded_mean[n])
        fresh[diagonal(at, at.carry + n)] = mix(p.rested_sigma[n], spread, loaded)
    fresh[at.fastest_pair] = loaded * saturated(p.cell, rate_c)
    fresh[at.fast_pair] = mix(fresh[at.medium_pair], rate_c, 0.5 * loaded)
    fresh[at.load] = abs(rate_c)
    fresh[at.nis] = select(p.surprise_gain > 0.0, 30.0 * loaded, 0.0)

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
