"""What an estimator costs: its size, and its time per step on this machine."""

import time
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from socml.estimators.base import Estimator
from socml.kernel import Array

FLOAT32_BYTES = 4
TIMED_STEPS, REPEATS = 2000, 3


class Cost(NamedTuple):
    """Sizes count every stored number as a float32. The time is of the Numba rendering."""

    parameter_bytes: int
    state_bytes: int
    step_us: float


def measure_cost(estimator: Estimator, samples: Array) -> Cost:
    rows, times = samples[:TIMED_STEPS], []
    for _ in range(REPEATS):
        started = time.perf_counter()
        estimator.run(rows)
        times.append(time.perf_counter() - started)
    return Cost(
        FLOAT32_BYTES * _numbers(estimator.stored()),
        FLOAT32_BYTES * estimator.state_size,
        1e6 * min(times) / len(rows),
    )


def _numbers(value: Any) -> int:
    if isinstance(value, np.ndarray):
        return value.size
    if isinstance(value, Mapping):
        return sum(map(_numbers, value.values()))
    if isinstance(value, list | tuple):
        return sum(map(_numbers, value))
    return int(isinstance(value, int | float))
