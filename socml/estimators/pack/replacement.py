"""Telling from one log that a cell of a pack is no longer the one that was learned.

A delta filter that is sure of a cell's capacity would take many cycles to forget it. So fresh filters go
through the log as well, and their result is weighed against what was known before.
"""

import numpy as np

from socml.estimators.cdkf.algebra import packed
from socml.estimators.pack.delta import DELTA, FADE, ORDER, RESISTANCE, SHARED, start_cells
from socml.estimators.pack.series import Pack
from socml.kernel import Array

JUDGED = [FADE, RESISTANCE]
"""Not the imbalance, which balancing changes between two logs."""
SOC_SCATTER, RESISTANCE_SCATTER = 0.02, 0.1
"""How far one log's result for a cell may be off, beyond the filters' own standard deviations, as it is where
voltages are read in turns. A capacity comes from a change of SOC, so a shallow log tells less of it."""
LEAST_LOG_ODDS = np.log(100.0)


def renewed(pack: Pack, state: Array, cells: np.ndarray | slice = slice(None)) -> Array:
    """The state with nothing known of these cells."""
    state = state.copy()
    _deltas(pack, state)[cells] = start_cells(pack.thresholds.pack, 1)
    return state


def replacement_log_odds(pack: Pack, known: Array, fresh: Array, depth: float) -> Array:
    """[cells]: the log of the Bayes factor for another cell. `fresh` has seen only the new log,
    in which the SOC spans `depth`.

    The log's likelihood is the fresh filter's posterior over its prior. So a log that shows nothing of a cell
    gives 0, however weak that cell was.
    """
    prior = _gaussians(start_cells(pack.thresholds.pack, 1))[1]
    (old, old_covariance), (new, new_covariance) = (_gaussians(_deltas(pack, s)) for s in (known, fresh))
    scatter = np.diag([SOC_SCATTER / max(depth, SOC_SCATTER), RESISTANCE_SCATTER]) ** 2
    old_precision, new_precision = np.linalg.inv(old_covariance + scatter), np.linalg.inv(new_covariance)
    # Where a filter has drifted beyond its prior, the log has told nothing.
    values, axes = np.linalg.eigh(new_precision - np.linalg.inv(prior))
    told = axes * values.clip(min=0.0)[:, None] @ axes.swapaxes(1, 2)
    pull = new_precision @ new

    def evidence(mean: Array, precision: np.ndarray) -> Array:
        total, shift = precision + told, precision @ mean + pull
        exponent = (
            shift.swapaxes(1, 2) @ np.linalg.solve(total, shift) - mean.swapaxes(1, 2) @ precision @ mean
        )
        return 0.5 * (exponent[:, 0, 0] + np.log(np.linalg.det(precision) / np.linalg.det(total)))

    return evidence(np.zeros_like(old), np.linalg.inv(prior)) - evidence(old, old_precision)


def _deltas(pack: Pack, state: Array) -> Array:
    start = pack.estimator.state_size + SHARED.end
    return state[start : start + pack.cells * DELTA.end].reshape(pack.cells, DELTA.end)


def _gaussians(deltas: Array) -> tuple[Array, Array]:
    """Each cell's mean as a column, and its covariance."""
    roots = np.zeros((len(deltas), ORDER, ORDER))
    for row in range(ORDER):
        for column in range(row + 1):
            roots[:, row, column] = deltas[:, DELTA.root + packed(row, column)]
    return deltas[:, JUDGED, None], roots[:, JUDGED] @ roots[:, JUDGED].swapaxes(1, 2)
