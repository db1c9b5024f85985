"""The capacity that a cell shows after a full charge.

A vehicle is never run empty, so the charge between two full charges says nothing by itself. But the SOC is 1
at the first, and then falls by the counted charge over the capacity: the capacity is the one at which the
cell model follows the measured voltage. Resistance is fitted with it, so that neither passes for the other.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import least_squares

from socml.cell.model import FAST_ERROR, OHMIC, REGRESSORS, SLOW_ERROR, CellModel
from socml.cell.simulate import simulate_regressors, table_rows
from socml.data.dataset.runs import CellFacts
from socml.estimators.base import Estimator
from socml.estimators.forecast import planned_change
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


def expect(cell: CellModel, samples: Array, soc: Array, regressors: Array) -> Expected:
    table = table_rows(cell, samples, soc)
    terms = table[:, :REGRESSORS] * regressors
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


LEAST_DEPTH = 0.3
ERROR_SPAN = 0.1
"""A model's voltage error persists over about this much SOC, so each such span is one observation."""
FITTED_ROWS = 1500
START_SIGMA, RESISTANCE_SIGMA = 0.01, 0.5
SHARES = np.geomspace(0.4, 1.6, 36)


class Capacity(NamedTuple):
    """As a share of the model's."""

    share: float
    sigma: float


def capacity_seen(cell: CellModel, facts: CellFacts, samples: Array, ends_full: bool) -> Capacity | None:
    """`samples` start at a full cell. None if they draw too little to tell."""
    change = planned_change(facts, samples[:, 0])
    if ends_full:
        # From full to full the charge sums to zero; what is left is the current sensor's offset.
        change -= np.linspace(0.0, change[-1], len(change))
    deepest = int(change.argmin())
    if (depth := -change[deepest]) < LEAST_DEPTH:
        return None
    # Evenly over the charge moved, so that a night at rest does not outvote a drive.
    moved = np.cumsum(np.abs(samples[: deepest + 1, 0]))
    rows = np.searchsorted(moved, np.linspace(0.0, moved[-1], FITTED_ROWS))
    regressors = simulate_regressors(cell, samples[: deepest + 1], 1.0)[rows]
    samples, change = samples[rows], change[rows]
    weight = np.sqrt(depth / ERROR_SPAN / FITTED_ROWS)

    def misfit(guess: Array, error_v: Array) -> Array:
        share, resistance, start = guess
        model = expect(cell, samples, start + change / share, regressors)
        voltage = weight * (samples[:, 1] - model.rest_v - resistance * model.drop_v) / error_v
        return np.append(voltage, [(resistance - 1) / RESISTANCE_SIGMA, (start - 1) / START_SIGMA])

    # A flat voltage curve has many local minima, so a coarse search comes first.
    even = np.full(FITTED_ROWS, np.median(expect(cell, samples, 1 + change, regressors).error_v))
    first = min((np.array([share, 1.0, 1.0]) for share in SHARES), key=lambda g: np.std(misfit(g, even)))
    error_v = expect(cell, samples, 1 + change / first[0], regressors).error_v
    bounds = ([SHARES[0] / 2, 0.0, 0.9], [SHARES[-1] * 2, 10.0, 1.1])
    fit = least_squares(misfit, first, bounds=bounds, diff_step=1e-3, args=(error_v,))
    # A fit that stays worse than the stated error is that much less certain.
    excess = max(1.0, 2 * fit.cost * ERROR_SPAN / depth)
    variance = excess * np.linalg.inv(fit.jac.T @ fit.jac + 1e-9 * np.eye(3))[0, 0]
    return Capacity(float(fit.x[0]), float(np.sqrt(variance)))
