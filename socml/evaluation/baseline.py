"""Setting up the counter with resets, from the same runs and the same OCV that the estimators get."""

import numpy as np

from socml.cell.model import CellModel
from socml.cell.simulate import ocv_on_branch
from socml.data.dataset.labels import LOW_CURRENT_C, NEAR_UPPER_V, SUSTAINED_S
from socml.data.dataset.runs import Dataset, Run
from socml.estimators.coulomb import Counting
from socml.estimators.coulomb_reset import CoulombReset, Resetting
from socml.kernel import Array

SOCS = np.linspace(0.0, 1.0, 101)
LEAST_RISE_V = 1e-6


def resetting_counter(cell: CellModel, data: Dataset) -> CoulombReset:
    """It takes a charge for full by the same rule as the labels do."""
    data = data.as_tested()
    curves_v = [_rising_ocv(cell, t) for t in data.temperatures_c]
    voltages_v = np.unique(np.round(curves_v, 4))
    return CoulombReset(
        Resetting(
            Counting.of(data.cell),
            np.array(data.temperatures_c),
            np.array([_resistance_ohm(cell, data.select("train", t)) for t in data.temperatures_c]),
            voltages_v,
            np.array([np.interp(voltages_v, curve_v, SOCS) for curve_v in curves_v]),
            data.cell.voltage_max_v - NEAR_UPPER_V,
            LOW_CURRENT_C,
            float(SUSTAINED_S),
        )
    )


def _rising_ocv(cell: CellModel, temperature_c: float) -> Array:
    ocv_v = ocv_on_branch(cell, SOCS, np.full(len(SOCS), temperature_c))
    return np.maximum.accumulate(ocv_v) + LEAST_RISE_V * np.arange(len(SOCS))


def _resistance_ohm(cell: CellModel, runs: list[Run]) -> float:
    """The one resistance that best explains the voltage's distance from the OCV, by least squares."""
    samples, soc = np.vstack([run.samples for run in runs]), np.concatenate([run.soc for run in runs])
    drop_v = samples[:, 1] - ocv_on_branch(cell, soc, samples[:, 2])
    return max(float(np.linalg.lstsq(samples[:, :1], drop_v)[0][0]), 0.0)
