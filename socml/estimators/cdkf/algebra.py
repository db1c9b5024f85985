"""The algebra of a square-root central difference Kalman filter. It knows no cell and no sensor.

The covariance P is carried as its Cholesky factor S, with P = S S', which stays positive definite in float32.
S is lower triangular, and packed row after row. The mean of the first state lies in the header, and `carry`
and the means of the other states follow the header.
"""

import numpy as np

from socml.estimators.base import HEADER, SOC
from socml.kernel import Array, accumulate, clamp, kernel, scratch, select

STEP = 3.0**0.5
"""The sigma points lie this many standard deviations from the mean, which matches a Gaussian's kurtosis."""
TINY = 1e-30


@kernel
def packed(row: int, column: int) -> int:
    return row * (row + 1) // 2 + column


@kernel
def time_update(root: Array, decay: Array, coupling: Array, noise: Array) -> None:
    """Replace S by the factor of F P F' + diag(noise)².

    F has 1 - decay on its diagonal. Only the first state depends on others: `coupling` holds its derivatives
    by the first few. The process is linear, so F S is exactly what central differences would give.
    """
    size = len(decay)
    compound = scratch(2 * size * size)
    for i in range(size):
        for j in range(i + 1):
            compound[2 * size * i + j] = (1.0 - decay[i]) * root[packed(i, j)]
        compound[2 * size * i + size + i] = noise[i]
    for i in range(1, len(coupling)):
        for j in range(i + 1):
            compound[j] += coupling[i] * root[packed(i, j)]
    triangularise(compound, size, root)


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
def slope(root: Array, jacobian: Array, column: int) -> float:
    """A measurement's change along one column of S, by way of every state but the first.

    The measurement must be linear in those states, with the derivatives `jacobian`.
    """
    change = 0.0
    for i in range(max(column, 1), len(jacobian)):
        change += jacobian[i] * root[packed(i, column)]
    return change


@kernel
def central_differences(above: float, below: float) -> tuple[float, float, float]:
    """From a measurement's changes at a pair of sigma points: its slope along their column of S, how far its
    curvature moves its mean, and the variance that the curvature adds (Norgaard, Poulsen and Ravn 2000)."""
    bend = (above + below) * (0.5 / STEP**2)
    return (above - below) * (0.5 / STEP), bend, (STEP**2 - 1.0) * bend**2


@kernel
def squared_length(slopes: Array) -> float:
    """H P H', the variance that the states give a measurement whose slopes along S are these."""
    total = 0.0
    for j in range(len(slopes)):
        total += slopes[j] ** 2
    return total


@kernel
def shrink_root(root: Array, slopes: Array, noise: float, kalman_gain: Array) -> None:
    """Shrink S by one measurement, and fill in the Kalman gain, which starts as zeros.

    `slopes[j]` is the measurement's change along column j of S, and `noise` is the rest of its variance.
    Givens rotations from the last column to the first keep S triangular (Carlson 1973).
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
            root[packed(i, j)] = cosine * entry - sine * kalman_gain[i]
            kalman_gain[i] = sine * entry + cosine * kalman_gain[i]
        spread = widened
    for i in range(size):
        kalman_gain[i] *= 1.0 / spread


@kernel
def measurement_update(state: Array, root: Array, slopes: Array, noise: float, innovation: float) -> None:
    """Shrink S, and move each mean by its Kalman gain times the innovation."""
    kalman_gain = scratch(len(slopes))
    shrink_root(root, slopes, noise, kalman_gain)
    accumulate(state, SOC, HEADER, kalman_gain[0] * innovation)
    for n in range(1, len(slopes)):
        state[HEADER + n] += kalman_gain[n] * innovation


@kernel
def project(state: Array, root: Array, size: int, allowed: float, most_sigmas: float) -> None:
    """Move the first state to the value `allowed`, and the others along their covariance with it.

    A bare clamp would leave the states that are correlated with the first to wind up.
    """
    excess = state[SOC] - allowed
    sigmas = clamp(excess / root[0], -most_sigmas, most_sigmas)
    state[SOC] -= excess
    for n in range(1, size):
        state[HEADER + n] -= sigmas * root[packed(n, 0)]
