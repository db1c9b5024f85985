"""Least squares with unknowns that may not be negative."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from socml.kernel import Array

MOST_ROUNDS = 25


def solve_bounded(normal: Array, right: Array, bounded: np.ndarray) -> Array:
    """Minimise x'Nx/2 - r'x with x >= 0 where `bounded`, by exchanging whole blocks of active bounds.

    SciPy's solvers move one bound at a time, which takes seconds at a thousand unknowns.
    """
    held = np.zeros(len(right), bool)
    solution = np.zeros(len(right))
    for _ in range(MOST_ROUNDS):
        free = ~held
        solution[:] = 0.0
        factor = cho_factor(normal[np.ix_(free, free)], overwrite_a=True, check_finite=False)
        solution[free] = cho_solve(factor, right[free], check_finite=False)
        wanted = bounded & np.where(held, normal @ solution > right, solution < 0.0)
        if (wanted == held).all():
            break
        held = wanted
    return np.where(bounded, np.maximum(solution, 0.0), solution)
