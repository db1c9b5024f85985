"""The measured voltage against what the cell model expects."""

from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from socml.cell.model import DRIVES, FAST_ERROR, OHMIC, SLOW_ERROR, CellModel
from socml.cell.simulate import table_rows
from socml.estimators.base import Estimator
from socml.kernel import Array

SENSOR_V = 0.005
"""A BMS reads a cell about this well, however well the cycler did."""
SWING_S, LEAST_SWING_V = 60, 0.004
NORMAL_MEDIAN = 0.6745
"""The median size of a standard normal error."""


class Expected(NamedTuple):
    """The voltage is `rest_v + drop_v`; `error_v` is the RMS error that the model states there."""

    rest_v: Array
    drop_v: Array
    error_v: Array


def cell_model_of(estimator: Estimator) -> CellModel | None:
    """The cell model among its parameters or those of its members. Not every estimator has one."""

    def search(value: Any) -> CellModel | None:
        if isinstance(value, CellModel):
            return value
        return next(filter(None, map(search, value)), None) if isinstance(value, tuple) else None

    return search(tuple(part.parameters for part in (estimator, *estimator.parts)))


def expect(cell: CellModel, samples: Array, soc: Array, drives: Array) -> Expected:
    table = table_rows(cell, samples, soc)
    terms = table[:, :DRIVES] * drives
    error_v = np.sqrt(table[:, SLOW_ERROR] ** 2 + table[:, FAST_ERROR] ** 2 + SENSOR_V**2)
    return Expected(terms[:, :OHMIC].sum(axis=1), terms[:, OHMIC:].sum(axis=1), error_v)


def residual_figures(voltage_v: Array, model: Expected, judged: np.ndarray) -> dict[str, float]:
    """The ratio is from the median, so the last minutes of an empty cell do not decide it."""
    residual = (voltage_v - model.rest_v - model.drop_v)[judged]
    return {
        "residual_mv": float(1000 * np.sqrt(np.mean(residual**2))),
        "residual_ratio": float(np.median(np.abs(residual) / model.error_v[judged]) / NORMAL_MEDIAN),
    }


def resistance_share(voltage_v: Array, model: Expected, judged: np.ndarray) -> float | None:
    """How large the voltage's quick swings are beside the model's; a wrong SOC does not move them.

    None under a steady current, which has no swings.
    """
    measured, expected = (
        (volts - uniform_filter1d(volts, SWING_S, mode="nearest"))[judged]
        for volts in (voltage_v - model.rest_v, model.drop_v)
    )
    swinging = np.abs(expected) > LEAST_SWING_V
    if np.count_nonzero(swinging) < 2 * SWING_S:
        return None
    # The median slope, weighted by the size of the swing.
    slopes, weights = measured[swinging] / expected[swinging], np.abs(expected[swinging])
    return float(np.quantile(slopes, 0.5, weights=weights, method="inverted_cdf"))
