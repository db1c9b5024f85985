"""The cell model run forwards along a known SOC."""

import numpy as np

from socml.cell.model import (
    COLUMNS,
    HYSTERESIS,
    OHMIC,
    REGRESSORS,
    CellModel,
    advance,
    look_up,
    rested_hysteresis,
    temperature_axis,
)
from socml.data.dataset.runs import Run
from socml.kernel import Array, compiled, locate, scratch


@compiled
def _regressors(cell: CellModel, rates_c: Array, hysteresis: float, out: Array) -> None:
    regressors = scratch(REGRESSORS)
    regressors[HYSTERESIS] = hysteresis
    for k in range(len(rates_c)):
        advance(cell, regressors, rates_c[k])
        for n in range(REGRESSORS):
            out[k, n] = regressors[n]


@compiled
def _look_up(cell: CellModel, soc: Array, temperatures_c: Array, out: Array) -> None:
    for k in range(len(soc)):
        cold, warm, share = locate(cell.warmths, temperature_axis(temperatures_c[k]))
        look_up(cell, soc[k], cold, warm, share, out[k])


def simulate_regressors(cell: CellModel, samples: Array, first_soc: float) -> Array:
    """[rows, regressors], starting from rest."""
    regressors = np.empty((len(samples), REGRESSORS))
    _regressors(
        cell, samples[:, 0] / cell.capacity_ah, rested_hysteresis(float(np.clip(first_soc, 0, 1))), regressors
    )
    return regressors


def table_rows(cell: CellModel, samples: Array, soc: Array) -> Array:
    """[rows, columns]: the table at each row's SOC and temperature."""
    rows = np.empty((len(samples), COLUMNS))
    _look_up(cell, np.array(soc, np.float64), np.array(samples[:, 2], np.float64), rows)
    return rows


def simulate_voltage(cell: CellModel, samples: Array, soc: Array) -> Array:
    """The terminal voltage at each row's current, temperature and SOC, starting from rest."""
    return np.einsum(
        "kn,kn->k", table_rows(cell, samples, soc)[:, :REGRESSORS], simulate_regressors(cell, samples, soc[0])
    )


def loaded_regressors(cell: CellModel, runs: list[Run]) -> Array:
    """The regressors at the moments of discharge in the runs: what to expect of a start under load."""
    regressors = np.concatenate([simulate_regressors(cell, run.samples, run.soc[0]) for run in runs])
    return regressors[regressors[:, OHMIC] <= max(-0.1, np.quantile(regressors[:, OHMIC], 0.1))]
