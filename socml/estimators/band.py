"""A filter's own standard deviation, widened to what its errors on validation runs showed."""

from typing import NamedTuple

import numpy as np

from socml.kernel import kernel

WIDEST = 0.5


class Band(NamedTuple):
    """A Kalman filter takes its errors for white noise; a model's errors last, so it is too sure."""

    scale: float = 1.0
    floor: float = 0.0


@kernel
def reported_sigma(band: Band, variance: float) -> float:
    return np.minimum(np.sqrt(band.scale * band.scale * variance + band.floor * band.floor), WIDEST)
