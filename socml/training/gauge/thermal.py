"""A lumped thermal model: the cell's heat raises its temperature, which follows with one time constant."""

from collections.abc import Sequence

import numpy as np
from scipy.signal import lfilter

from socml.data.dataset.runs import Run
from socml.kernel import Array

TIME_CONSTANTS_S = np.geomspace(60.0, 6000.0, 15)
EVERY_S, CHANGE_S = 20, 300
LEAST_EXPLAINED = 0.02
"""A model that explains less than this share of the changes has found the chamber's, not the cell's."""


def fit_thermal(runs: Sequence[Run], heats: Sequence[Array]) -> tuple[float, float]:
    """The lasting rise for each unit of heat, and the inverse of the time constant.

    Changes over some minutes are fitted, so the temperature of the surroundings need not be known, and may
    drift. Runs without a measured temperature give no rise.
    """
    measured = [
        (run.samples[:, 2], heat)
        for run, heat in zip(runs, heats, strict=True)
        if np.ptp(run.samples[:, 2]) > 0.0 and len(run) > CHANGE_S
    ]
    best = (1.0 - LEAST_EXPLAINED, 0.0, 1.0 / TIME_CONSTANTS_S[-1])
    for gain in 1.0 / TIME_CONSTANTS_S if measured else ():
        found = np.concatenate([_changes(temperatures_c) for temperatures_c, _ in measured])
        unit = np.concatenate([_changes(lfilter([gain], [1.0, gain - 1.0], heat)) for _, heat in measured])
        # Least absolute values, since a cell that is still on its way to the chamber's temperature is common.
        if not (moved := unit != 0.0).any():
            continue
        ratios, weights = found[moved] / unit[moved], np.abs(unit[moved])
        heating_k = np.quantile(ratios, 0.5, weights=weights, method="inverted_cdf")
        if heating_k > 0.0:
            best = min(best, (np.abs(found - heating_k * unit).sum() / np.abs(found).sum(), heating_k, gain))
    return float(best[1]), float(best[2])


def _changes(values: Array) -> Array:
    return (values[CHANGE_S:] - values[:-CHANGE_S])[::EVERY_S]
