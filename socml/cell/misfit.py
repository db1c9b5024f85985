"""Where a run's rows fall in the cell model's table, and the model's own voltage error there."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from socml.cell.model import (
    FAST_ERROR,
    OCV,
    OHMIC,
    REGRESSORS,
    SLOW_ERROR,
    CellModel,
    temperature_axis,
)
from socml.cell.simulate import simulate_voltage
from socml.data.dataset.runs import Run
from socml.kernel import Array


def design(cell: CellModel, run: Run, regressors: Array) -> sparse.csr_array:
    """The matrix that takes a flat [temperatures, socs, regressors] table to one value per row of the run."""
    cold, warm, share = _bracket(cell.warmths, temperature_axis(run.samples[:, 2]))
    low, high, up = _bracket(cell.socs, run.soc)
    knots = np.stack([t * len(cell.socs) + z for t in (cold, warm) for z in (low, high)], axis=1)
    weights = np.stack([t * z for t in (1 - share, share) for z in (1 - up, up)], axis=1)
    rows, width = regressors.shape
    return sparse.csr_array(
        (
            (weights[:, :, None] * regressors[:, None, :]).ravel(),
            (knots[:, :, None] * width + np.arange(width)).ravel(),
            np.arange(rows + 1) * 4 * width,
        ),
        shape=(rows, len(cell.warmths) * len(cell.socs) * width),
    )


def _bracket(grid: Array, values: Array) -> tuple[np.ndarray, np.ndarray, Array]:
    place = np.interp(values, grid, np.arange(len(grid)))
    lower = np.minimum(place.astype(int), max(len(grid) - 2, 0))
    return lower, np.minimum(lower + 1, len(grid) - 1), place - lower


SLOW_S = 120
KNEE_SOC, TOP_SOC, TOP_FAST_SOC = 0.033, 0.004, 0.001
FLOOR_V = 0.0005
VALIDATED_SHARE = 0.05
"""A temperature with less than this share of the best validated one's seconds has only a neighbour's heat."""
UNSEEN_V = 0.05
"""The error assumed where no run has been."""


def voltage_residual(cell: CellModel, run: Run) -> Array:
    return run.samples[:, 1] - simulate_voltage(cell, run.samples, run.soc)


def voltage_error(cell: CellModel, run: Run) -> dict[str, Any]:
    error_mv = 1000 * np.abs(voltage_residual(cell, run))
    return {
        "run": run.name,
        "role": run.role,
        "temperature_c": run.temperature_c,
        "rmse_mv": float(np.sqrt(np.mean(error_mv**2))),
        "mae_mv": float(error_mv.mean()),
        "max_mv": float(error_mv.max()),
    }


def ocv_slope(cell: CellModel, soc: Array) -> Array:
    """Volts per unit of SOC at each SOC, as the mean over the temperatures."""
    return np.interp(soc, cell.socs, np.gradient(cell.table[:, :, OCV].mean(axis=0), cell.socs))


def split_error(residual: Array) -> tuple[Array, Array]:
    """The part of a voltage error that persists for minutes, and the rest."""
    slow = uniform_filter1d(residual, SLOW_S, mode="reflect")
    return slow, residual - slow


def with_errors(cell: CellModel, train: list[Run], validation: list[Run]) -> CellModel:
    """Fill the error columns of a model that has no nets yet.

    Errors on training runs flatter the model, so they count for little where a validation run has been.
    """
    totals = np.zeros((cell.table.shape[0] * cell.table.shape[1], 3))
    validated_s = np.zeros(len(totals))
    for runs, weight in ((train, 0.2), (validation, 1.0)):
        for run in runs:
            slow, fast = split_error(voltage_residual(cell, run))
            moments = np.column_stack([np.ones(len(run)), slow**2, fast**2])
            sums = design(cell, run, moments[:, :1]).T @ moments
            totals += weight * sums
            validated_s += sums[:, 0] * (runs is validation)
    seconds, *squares = totals.T.reshape(3, *cell.table.shape[:2])
    # A long rest at one SOC is one observation of the error there, not thousands.
    trust = seconds / (seconds + 30.0)
    table = cell.table.copy()
    for column, square in zip((SLOW_ERROR, FAST_ERROR), squares, strict=True):
        local = np.log(square / np.maximum(seconds, 1e-9) + FLOOR_V**2)
        typical = (trust * local).sum(axis=1, keepdims=True) / np.maximum(
            trust.sum(axis=1, keepdims=True), 1e-9
        )
        # One run that happens to fit well at some SOC says little about the next run there.
        local = np.log(np.exp(local) + np.exp(typical))
        smooth = gaussian_filter1d(trust * local, 1.0, axis=1) + 0.01 * np.log(UNSEEN_V**2)
        table[:, :, column] = np.exp(0.5 * smooth / (gaussian_filter1d(trust, 1.0, axis=1) + 0.01))
    _borrow_errors(table, cell.warmths, validated_s.reshape(table.shape[:2]).sum(axis=1))
    return cell._replace(table=table)


def _borrow_errors(table: Array, warmths: Array, validated_s: Array) -> None:
    """At a temperature with no validation run, raise the errors to those of its validated neighbours.

    Its own are those of the runs that it was fitted to, which can be a tenth of a new run's. Errors grow with
    the resistance, so they are borrowed as a share of it.
    """
    validated = validated_s >= VALIDATED_SHARE * validated_s.max()
    size = np.maximum(np.median(table[:, :, OHMIC:REGRESSORS].sum(axis=2), axis=1), FLOOR_V)
    for column in (SLOW_ERROR, FAST_ERROR):
        for errors in table[:, :, column].T:
            borrowed = size * np.interp(warmths, warmths[validated], (errors / size)[validated])
            errors[~validated] = np.maximum(errors, borrowed)[~validated]


def with_uncertain_knee(cell: CellModel, train: list[Run]) -> CellModel:
    """Where the curve is steep, a small error in its place is a large one in volts.

    Below the training runs, the knee at empty is a slow test's alone, and may lie `KNEE_SOC` elsewhere. The
    rise to full depends on the load, and a filter that trusted it would blame its sensors.
    """
    table = cell.table.copy()
    for rows, temperature_c in zip(table, cell.temperatures_c, strict=True):
        lowest = min((run.soc.min() for run in train if run.temperature_c == temperature_c), default=1.0)
        unseen = np.interp(cell.socs, [lowest - 0.03, lowest], [1, 0]) * np.interp(
            cell.socs, [0.05, 0.2], [1, 0]
        )
        slope_v, top = np.gradient(rows[:, OCV], cell.socs), np.interp(cell.socs, [0.94, 0.98], [0, 1])
        rows[:, SLOW_ERROR] = np.hypot(rows[:, SLOW_ERROR], (KNEE_SOC * unseen + TOP_SOC * top) * slope_v)
        rows[:, FAST_ERROR] = np.hypot(rows[:, FAST_ERROR], TOP_FAST_SOC * top * slope_v)
    return cell._replace(table=table)
