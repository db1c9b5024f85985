"""Where rows of a run fall in the cell model's table."""

import numpy as np
from scipy import sparse

from socml.cell.model import WARMTH_PER_C, CellModel
from socml.data.dataset import Run
from socml.kernel import Array

SOCS = np.r_[
    -0.03, 0.0, 0.015, 0.03, 0.05, 0.075, np.linspace(0.1, 0.9, 17), 0.94, 0.97, 0.985, 0.995, 1.0, 1.03
]
"""Dense at both ends, where the voltage bends most."""


def warmths(temperatures_c: Array) -> Array:
    return -np.exp(-WARMTH_PER_C * temperatures_c)


def design(cell: CellModel, run: Run, drives: Array) -> sparse.csr_array:
    """The matrix that takes a flat [temperatures, socs, drives] table to one value per row of the run."""
    cold, warm, share = _bracket(cell.warmths, warmths(run.samples[:, 2]))
    low, high, up = _bracket(cell.socs, run.soc)
    knots = np.stack([t * len(cell.socs) + z for t in (cold, warm) for z in (low, high)], axis=1)
    weights = np.stack([t * z for t in (1 - share, share) for z in (1 - up, up)], axis=1)
    rows, width = drives.shape
    return sparse.csr_array(
        (
            (weights[:, :, None] * drives[:, None, :]).ravel(),
            (knots[:, :, None] * width + np.arange(width)).ravel(),
            np.arange(rows + 1) * 4 * width,
        ),
        shape=(rows, len(cell.warmths) * len(cell.socs) * width),
    )


def _bracket(grid: Array, values: Array) -> tuple[np.ndarray, np.ndarray, Array]:
    place = np.interp(values, grid, np.arange(len(grid)))
    lower = np.minimum(place.astype(int), max(len(grid) - 2, 0))
    return lower, np.minimum(lower + 1, len(grid) - 1), place - lower
