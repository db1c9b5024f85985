"""The time that a piece of work takes when nothing disturbs it."""

import time
from collections.abc import Callable


def best_s(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)
