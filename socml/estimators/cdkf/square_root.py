"""Kalman algebra on a covariance's Cholesky factor, which stays positive definite in float32.

A factor is lower triangular, packed row after row into the state from some offset.
"""

import numpy as np

from socml.kernel import Array, kernel, select

TINY = 1e-30


@kernel
def packed(row: int, column: int) -> int:
    return row * (row + 1) // 2 + column


@kernel
def triangularise(wide: Array, size: int, state: Array, root: int) -> None:
    """Store the factor of W W', where `wide` holds the rows of W = [A | diagonal noise] and is used up.

    Householder reflections clear one row at a time. Row i can be non-zero only in columns i to size + i.
    """
    width = 2 * size
    for i in range(size):
        pivot = i * width + i
        norm = TINY
        for k in range(size + 1):
            norm += wide[pivot + k] ** 2
        norm = np.sqrt(norm)
        # The sign that avoids cancellation; the column is turned back below, to keep the diagonal positive.
        sign = select(wide[pivot] < 0.0, -1.0, 1.0)
        wide[pivot] += sign * norm
        scale = 1.0 / (norm * abs(wide[pivot]))
        state[root + packed(i, i)] = norm
        for j in range(i + 1, size):
            below = j * width + i
            along = 0.0
            for k in range(size + 1):
                along += wide[below + k] * wide[pivot + k]
            along *= scale
            for k in range(size + 1):
                wide[below + k] -= along * wide[pivot + k]
            state[root + packed(j, i)] = -sign * wide[below]


@kernel
def absorb(state: Array, root: int, slopes: Array, noise: float, gain: Array) -> None:
    """Shrink the factor by one measurement, and fill in the Kalman gain, which starts as zeros.

    `slopes[j]` is the measurement's change along column j of the factor, `noise` the rest of its variance.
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
            entry = state[root + packed(i, j)]
            state[root + packed(i, j)] = cosine * entry - sine * gain[i]
            gain[i] = sine * entry + cosine * gain[i]
        spread = widened
    for i in range(size):
        gain[i] *= 1.0 / spread
