"""Where the measured runs that the nets train on have been."""

import numpy as np

from socml.cell.model import SLOW_PAIR, CellModel
from socml.cell.simulate import simulate_regressors
from socml.data.dataset.runs import Dataset
from socml.estimators.ensemble.coverage import Coverage
from socml.kernel import Array

SOCS = np.linspace(0.0, 1.0, 6)
CHARGING_C = np.array([0.03, 0.1, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0])
RATES_C = np.r_[-CHARGING_C[::-1], CHARGING_C]
ENOUGH_S = 200.0
"""The seconds near a point of the grid from which it counts as seen."""


def nearness(grid: Array, values: Array) -> Array:
    """[points, values]: the weights of a straight line between the grid's points."""
    return np.array([np.interp(values, grid, point) for point in np.eye(len(grid))])


def measure_coverage(cell: CellModel, data: Dataset) -> Coverage:
    """Simulated runs do not count, as they show only what the cell model believes."""
    runs = data.select("train") + data.select("ocv")
    seconds = np.zeros((len(SOCS), len(RATES_C)))
    for run in runs:
        sustained_c = simulate_regressors(cell, run.samples, run.soc[0])[:, SLOW_PAIR]
        seconds += nearness(SOCS, run.soc) @ nearness(RATES_C, sustained_c).T
    temperatures_c = np.concatenate([run.samples[:, 2] for run in data.select("train")])
    coldest_c, warmest_c = np.percentile(temperatures_c, [1, 99])
    return Coverage(SOCS, RATES_C, np.minimum(seconds / ENOUGH_S, 1.0), coldest_c, warmest_c)
