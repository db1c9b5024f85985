"""The cell model run forwards along a known SOC."""

import numpy as np

from socml.cell.error import ErrorThresholds
from socml.cell.loop import CHARGED, DISCHARGED, branch_gap, has_loop, next_branch
from socml.cell.model import (
    COLUMNS,
    HYSTERESIS,
    OCV,
    OHMIC,
    REGRESSORS,
    CellModel,
    CellNet,
    advance,
    bracket,
    look_up,
    rested_hysteresis,
)
from socml.cell.nets import CHARGED_SHARE, INPUTS, MOST_UNITS, correct_row, fill_inputs
from socml.data.dataset.runs import Run
from socml.kernel import Array, compiled, mix, scratch

LOAD_GAIN = ErrorThresholds().load_gain
CHARGED_SOC = 0.9


@compiled
def _regressors(cell: CellModel, rates_c: Array, hysteresis: float, out: Array) -> None:
    regressors = scratch(REGRESSORS)
    regressors[HYSTERESIS] = hysteresis
    for k in range(len(rates_c)):
        advance(cell, regressors, rates_c[k])
        for n in range(REGRESSORS):
            out[k, n] = regressors[n]


@compiled
def _inputs(cell: CellModel, regressors: Array, temperatures_c: Array, branch: float, out: Array) -> None:
    load_c = 0.0
    for k in range(len(regressors)):
        load_c = mix(load_c, abs(regressors[k, OHMIC]), LOAD_GAIN)
        branch = next_branch(cell, branch, regressors[k, OHMIC])
        fill_inputs(regressors[k], load_c, branch, temperatures_c[k], out[k])


@compiled
def _look_up(cell: CellModel, soc: Array, temperatures_c: Array, inputs: Array, out: Array) -> None:
    units = scratch(MOST_UNITS)
    for k in range(len(soc)):
        span = bracket(cell, temperatures_c[k])
        look_up(cell, soc[k], span.cold, span.warm, span.share, out[k])
        if len(inputs):
            out[k, OCV] += inputs[k, CHARGED_SHARE] * branch_gap(cell, soc[k], span)
            correct_row(cell, inputs[k], soc[k], span, units, out[k])


def simulate_regressors(cell: CellModel, samples: Array, first_soc: float) -> Array:
    """[rows, regressors], starting from rest."""
    regressors = np.empty((len(samples), REGRESSORS))
    _regressors(
        cell, samples[:, 0] / cell.capacity_ah, rested_hysteresis(float(np.clip(first_soc, 0, 1))), regressors
    )
    return regressors


def net_inputs(cell: CellModel, regressors: Array, temperatures_c: Array, first_soc: float) -> Array:
    """[rows, inputs]: what the nets see along a run that starts from rest, and was charged if it is near
    full."""
    inputs, branch = np.empty((len(regressors), INPUTS)), CHARGED if first_soc > CHARGED_SOC else DISCHARGED
    _inputs(cell, regressors, np.array(temperatures_c, np.float64), branch, inputs)
    return inputs


def rows_at(cell: CellModel, soc: Array, temperatures_c: Array, inputs: Array | None = None) -> Array:
    """[rows, columns]: the table at each SOC and temperature. Given `net_inputs`, the major loop and the
    nets correct it."""
    rows = np.empty((len(soc), COLUMNS))
    given = np.empty((0, INPUTS)) if inputs is None else np.ascontiguousarray(inputs)
    _look_up(cell, np.array(soc, np.float64), np.array(temperatures_c, np.float64), given, rows)
    return rows


def table_rows(cell: CellModel, samples: Array, soc: Array) -> Array:
    """[rows, columns]: the table along a run that starts from rest, as the major loop and the nets correct
    it."""
    if not has_loop(cell):
        return rows_at(cell, soc, samples[:, 2])
    inputs = net_inputs(cell, simulate_regressors(cell, samples, soc[0]), samples[:, 2], soc[0])
    return rows_at(cell, soc, samples[:, 2], inputs)


def ocv_on_branch(cell: CellModel, soc: Array, temperatures_c: Array, charged: float = 0.5) -> Array:
    """The OCV at this share of the way up to the charge branch. Halfway is what a plain OCV table gives."""
    inputs = np.zeros((len(soc), INPUTS))
    inputs[:, CHARGED_SHARE] = charged
    plain = cell._replace(voltage_net=CellNet(), error_net=CellNet())
    return rows_at(plain, soc, temperatures_c, inputs if has_loop(cell) else None)[:, OCV]


def simulate_voltage(cell: CellModel, samples: Array, soc: Array) -> Array:
    """The terminal voltage at each row's current, temperature and SOC, starting from rest."""
    return np.einsum(
        "kn,kn->k", table_rows(cell, samples, soc)[:, :REGRESSORS], simulate_regressors(cell, samples, soc[0])
    )


def loaded_regressors(cell: CellModel, runs: list[Run]) -> Array:
    """The regressors at the moments of discharge in the runs: what to expect of a start under load."""
    regressors = np.concatenate([simulate_regressors(cell, run.samples, run.soc[0]) for run in runs])
    return regressors[regressors[:, OHMIC] <= max(-0.1, np.quantile(regressors[:, OHMIC], 0.1))]
