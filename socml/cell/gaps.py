"""Fitting the gap between the two branches of the major hysteresis loop, once the tables are known."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.linalg import solve

from socml.cell.evidence import SLOW_STRIDE_S, history
from socml.cell.misfit import design, ocv_slope
from socml.cell.model import REGRESSORS, CellModel
from socml.cell.nets import CHARGED_SHARE
from socml.cell.simulate import rows_at
from socml.data.dataset.runs import Run
from socml.kernel import Array

OVER_SOC, OVER_TEMPERATURE, RIDGE = 3.0, 3.0, 0.01
"""How smooth the gap is, and how near zero, each in rows of a slow test that would say otherwise."""
LABEL_SOC, PLATEAU_V = 0.01, 0.01
"""Two runs' labels may be this far apart. A row counts less where that is worth more than this voltage."""


def fit_gaps(cell: CellModel, train: Sequence[Run], slow: Sequence[Run]) -> None:
    """Fill in `cell.branch_gaps_v`.

    What the tables miss on both branches of a slow test is no gap, so those tests get an offset of their own.
    """
    temperatures, socs = cell.table.shape[:2]
    along, across = (np.diff(np.eye(size), axis=0) for size in (socs, temperatures))
    smooth = OVER_SOC * np.kron(np.eye(temperatures), along.T @ along)
    smooth += OVER_TEMPERATURE * np.kron(across.T @ across, np.eye(socs))
    normal = np.kron(smooth + RIDGE * np.eye(len(smooth)), np.eye(2))
    right = np.zeros(len(normal))
    for runs, stride_s in ((train, 1), (slow, SLOW_STRIDE_S)):
        for run in runs:
            regressors, inputs = history(cell, run, stride_s)
            table = rows_at(cell, run.soc, run.samples[:, 2])[:, :REGRESSORS]
            residual = run.samples[:, 1] - np.einsum("kn,kn->k", table, regressors)
            terms = np.column_stack([inputs[:, CHARGED_SHARE], np.full(len(run), float(stride_s > 1))])
            weights = 1.0 / np.hypot(1.0, ocv_slope(cell, run.soc) * (LABEL_SOC / PLATEAU_V))
            matrix = sparse.diags_array(weights) @ design(cell, run, terms)
            normal += (matrix.T @ matrix).toarray()
            right += matrix.T @ (weights * residual)
    cell.branch_gaps_v[:, :, 0] = (
        solve(normal, right, assume_a="pos")[::2].reshape(temperatures, socs).clip(0.0)
    )


def without_gap(cell: CellModel, run: Run, stride_s: int = 1) -> tuple[Run, Array]:
    """The run with the loop's voltage taken out, and its regressors."""
    regressors, inputs = history(cell, run, stride_s)
    gap_v = design(cell, run, inputs[:, [CHARGED_SHARE]]) @ cell.branch_gaps_v.ravel()
    return replace(run, samples=run.samples - np.outer(gap_v, [0, 1, 0])), regressors
