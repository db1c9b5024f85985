"""The CDKF's first sample: where on the voltage curve is the cell, and how polarised?"""

import numpy as np

from socml.cell.model import (
    COLUMNS,
    DRIVES,
    FAST_ERROR,
    KINETIC,
    OHMIC,
    PAIR,
    SLOW_ERROR,
    rested_hysteresis,
    saturated,
    terminal_voltage,
)
from socml.estimators.base import SIGMA, SOC, UNKNOWN_SOC, is_unknown
from socml.estimators.cdkf.square_root import packed
from socml.estimators.cdkf.state import (
    FAST_PAIRS,
    HELD,
    HELD_DRIVE,
    LOAD,
    MEAN,
    MEDIUM,
    MEDIUM_DRIVE,
    ROOT,
    SIZE,
    SLOW,
    SLOW_DRIVE,
    SURPRISE,
    CdkfParameters,
)
from socml.kernel import Array, clamp, kernel, mix, scratch, select

LOADED_C = 0.1
"""Above about this current the cell is taken to have been in use before the first sample."""
FLAT_SIGMA = 1.0
TRUSTED_SIGMA = 0.03
"""A guess much surer than this needs no search."""


@kernel
def search(
    p: CdkfParameters,
    fresh: Array,
    drives: Array,
    rested: float,
    voltage_v: float,
    cold: int,
    warm: int,
    share: float,
) -> tuple[float, float]:
    """The mean and variance of the SOC given one voltage, with each segment of the table as a hypothesis.

    Sigma points cannot describe a wide guess on a curve that is flat in the middle and steep at the ends.
    """
    socs, row = p.cell.socs, scratch(COLUMNS)
    mass, first, second, below = 1e-30, 0.0, 0.0, 0.0
    for k in range(1, len(socs) - 1):
        for n in range(COLUMNS):
            row[n] = mix(p.cell.table[cold, k, n], p.cell.table[warm, k, n], share)
        above = terminal_voltage(row, drives) + row[HELD_DRIVE] * rested * rested_hysteresis(socs[k])
        if k > 1:
            variance = (
                4.0 * (row[SLOW_ERROR] ** 2 + row[FAST_ERROR] ** 2)
                + (row[HELD_DRIVE] * fresh[ROOT + packed(HELD, HELD)]) ** 2
                + ((row[PAIR + 1] + row[MEDIUM_DRIVE]) * fresh[ROOT + packed(MEDIUM, MEDIUM)]) ** 2
                + (row[SLOW_DRIVE] * fresh[ROOT + packed(SLOW, SLOW)]) ** 2
            )
            rise, length = above - below, socs[k] - socs[k - 1]
            # Within a segment the voltage is straight, so its posterior is a Kalman update of a uniform.
            total = variance + rise * rise * (1.0 / 12.0)
            miss = voltage_v - 0.5 * (above + below)
            soc = socs[k - 1] + length * clamp(0.5 + miss * rise * (1.0 / 12.0) / total, 0.0, 1.0)
            # Heavy tails, so that some segment has weight however wrong the voltage or the guess.
            likelihood = 1.0 / (1.0 + miss * miss / (7.0 * total)) ** 4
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
    state: Array,
    fresh: Array,
    rate_c: float,
    voltage_v: float,
    cold: int,
    warm: int,
    share: float,
) -> None:
    """Fill `fresh`, which is all zero, with the state to correct by the first sample."""
    unknown = is_unknown(state)
    fresh[SOC] = select(unknown, UNKNOWN_SOC, state[SOC])
    fresh[SIGMA] = select(unknown, FLAT_SIGMA, np.maximum(state[SIGMA], 1e-4))

    loaded = rate_c**2 / (rate_c**2 + LOADED_C**2)
    discharging = select(rate_c < 0.0, loaded, 0.0)
    for n in range(1, SIZE):
        fresh[MEAN + n] = discharging * p.loaded_mean[n]
        # A charging current is a charger's or a brake's, so the history may lie on either side.
        spread = p.loaded_sigma[n] + (loaded - discharging) * abs(p.loaded_mean[n])
        fresh[ROOT + packed(n, n)] = mix(p.rested_sigma[n], spread, loaded)
    fresh[FAST_PAIRS] = loaded * saturated(p.cell, rate_c)
    fresh[FAST_PAIRS + 1] = mix(fresh[MEAN + MEDIUM], rate_c, 0.5 * loaded)
    fresh[LOAD] = abs(rate_c)
    fresh[SURPRISE] = select(p.surprise_gain > 0.0, 30.0 * loaded, 0.0)

    drives = scratch(DRIVES)
    drives[OHMIC], drives[KINETIC] = rate_c, saturated(p.cell, rate_c)
    drives[PAIR], drives[PAIR + 1] = fresh[FAST_PAIRS], fresh[FAST_PAIRS + 1]
    drives[MEDIUM_DRIVE], drives[SLOW_DRIVE] = fresh[MEAN + MEDIUM], fresh[MEAN + SLOW]
    drives[HELD_DRIVE] = fresh[MEAN + HELD]
    soc, variance = search(p, fresh, drives, 1.0 - loaded, voltage_v, cold, warm, share)

    doubt = fresh[SIGMA] ** 4 / (fresh[SIGMA] ** 4 + TRUSTED_SIGMA**4)
    if p.search_widening > 0.0:
        found = np.minimum(p.search_widening * np.sqrt(variance), 0.3)
        fresh[SOC] = mix(fresh[SOC], soc, doubt)
        fresh[SIGMA] = mix(fresh[SIGMA], np.minimum(found, fresh[SIGMA]), doubt)
    else:
        fresh[SOC] = select(unknown, soc, fresh[SOC])
        fresh[SIGMA] = np.minimum(fresh[SIGMA], 0.3)
    fresh[ROOT] = fresh[SIGMA]
    fresh[MEAN + HELD] += (1.0 - loaded) * rested_hysteresis(fresh[SOC])
