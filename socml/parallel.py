"""Running independent jobs side by side."""

import multiprocessing
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from typing import Any, Protocol

from socml.params.compute import ComputeSettings

Job = tuple[Callable[..., Any], tuple[Any, ...]]
"""A module-level function and its arguments. It may run on another machine, so it takes values, not paths."""


class Pool(Protocol):
    def completed(self, jobs: Sequence[Job]) -> Iterator[tuple[int, Any]]:
        """Yield each job's position and result as it finishes."""


class SerialPool:
    def completed(self, jobs: Sequence[Job]) -> Iterator[tuple[int, Any]]:
        for position, (function, arguments) in enumerate(jobs):
            yield position, function(*arguments)


class ProcessPool:
    def __init__(self, executor: ProcessPoolExecutor) -> None:
        self.executor = executor

    def completed(self, jobs: Sequence[Job]) -> Iterator[tuple[int, Any]]:
        futures = {self.executor.submit(function, *args): n for n, (function, args) in enumerate(jobs)}
        for future in as_completed(futures):
            yield futures[future], future.result()


def _exit_with_parent() -> None:
    def wait() -> None:
        parent = multiprocessing.parent_process()
        if parent is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


@contextmanager
def open_pool(settings: ComputeSettings) -> Iterator[Pool]:
    workers = settings.workers or min(os.cpu_count() or 1, 8)
    if workers == 1:
        yield SerialPool()
        return
    executor = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _exit_with_parent)
    try:
        yield ProcessPool(executor)
    finally:
        executor.shutdown(cancel_futures=True)
