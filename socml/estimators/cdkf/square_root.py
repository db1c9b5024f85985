"""Kalman algebra on a covariance's Cholesky factor, which stays positive definite in float32.

A factor is lower triangular, packed row after row.
"""

import numpy as np

from socml.kernel import Array, kernel, select

TINY = 1e-30


@kernel
def packed(row: int, column: int) -> int:
    return row * (row + 1) // 2 + column


@kernel
def triangularise(compound: Array, size: int, root: Array) -> None:
    """Store the factor of W W', where `compound` holds the rows of W = [A | diagonal noise] and is used up.

    Householder reflections clear one row at a time. Row i can be non-zero only in columns i to size + i.
    """
    width = 2 * size
    for i in range(size):
        pivot = i * width + i
        norm = TINY
        for k in range(size + 1):
            norm += compound[pivot + k] ** 2
        norm = np.sqrt(norm)
        # The sign that avoids cancellation; the column is turned back below, to keep the diagonal positive.
        sign = select(compound[pivot] < 0.0, -1.0, 1.0)
        compound[pivot] += sign * norm
        scale = 1.0 / (norm * abs(compound[pivot]))
        root[packed(i, i)] = norm
        for j in range(i + 1, size):
            below = j * width + i
            projection = 0.0
            for k in range(size + 1):
                projection += compound[below + k] * compound[pivot + k]
            projection *= scale
            for k in range(size + 1):
                compound[below + k] -= projection * compound[pivot + k]
            root[packed(j, i)] = -sign * compound[below]


@kernel
def measurement_update(root: Array, slopes: Array, noise: float, gain: Array) -> None:
    """Shrink the factor by one measurement, and fill in the Kalman gain, which starts as zeros.

    `slopes[j]` is the measurement's change along column j of the factor, `noise` its other variance.
    Givens rotations from the last column to the first keep the factor triangular (Carlson 1973).
    """
    size = len(slopes)
    variance, spread = noise, np.sqrt(noise)
    for j in range(size - 1, -1, -1):
        variance += slopes[j] ** 2
        widened = np.sqrt(variance)
        inverse = 1.0 / widened
        cosine, sine = spread * inverse, slopes[j] * inverse
        for i in range(j, size):
            entry = root[packed(i, j)]
            root[packed(i, j)] = cosine * entry - sine * gain[i]
            gain[i] = sine * entry + cosine * gain[i]
        spread = widened
    for i in range(size):
        gain[i] *= 1.0 / spread
