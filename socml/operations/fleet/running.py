"""Many logs side by side, in bounded memory, so that one that fails costs no other its result."""

import os
import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, closing
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from socml.errors import SocmlError
from socml.operations.fleet.attempts import Advance, Work, attempt, with_errors
from socml.operations.fleet.files import Task
from socml.operations.logs import Source
from socml.operations.tables import Record

if TYPE_CHECKING:
    from socml.compute.pools import Pool

Rows = Generator[Record, None, None]

WORTH_A_POOL_S = 1.5
"""Less work than this is done before the workers would have started."""
TIMED_SHARE = 0.05
"""What a task costs is known after this share of that time."""
JOB_S, MOST_IN_A_JOB = 0.25, 64
JOBS_A_WORKER = 64
"""How many are handed out at once. The next round starts when all of them are back."""
MOST_WORKERS = 256


class Crew(NamedTuple):
    """Who does the work: a Dask scheduler's workers, or else this many processes; 0 is one for each core."""

    workers: int = 0
    scheduler: str | None = None
    timeout_s: float = 30.0
    option: str = ""
    """The option that named the scheduler, unless params.yaml did."""


def run_tasks(work: Work, tasks: Sequence[Task], output: Path, crew: Crew, advance: Advance) -> Rows:
    """Each task's row, in order.

    The first are done here. That compiles the kernels once for all workers, and shows what a task costs.
    """
    if crew.scheduler:
        from socml.compute.cluster import ClusterPool
        from socml.compute.pools import run_job
        from socml.operations.fleet.remote import on_cluster

        with closing(ClusterPool(crew.scheduler, crew.timeout_s, run_job, crew.option)) as pool:
            yield from on_cluster(pool, work, tasks, output, advance)
        return
    spent_s = 0.0
    for done, task in enumerate(tasks):
        # The very first is not timed, as it pays for imports and compiling.
        each_s, left = spent_s / max(done - 1, 1), len(tasks) - done
        workers = min(crew.workers or _cores(), left, MOST_WORKERS)
        if workers > 1 and spent_s > TIMED_SHARE * WORTH_A_POOL_S and each_s * left > WORTH_A_POOL_S:
            size = min(int(JOB_S / each_s) + 1, MOST_IN_A_JOB, left // workers)
            yield from _in_processes(work, tasks[done:], output, workers, size, advance)
            return
        started = time.perf_counter()
        (row,) = _do(work, [task], output)
        spent_s += (time.perf_counter() - started) * (done > 0)
        advance(1)
        yield row


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _do(work: Work, tasks: Sequence[Task], output: Path) -> list[Record]:
    return [
        attempt(work, [Source(Path(file), file, task=t.label) for file in t.files], output / t.stem)
        for t in tasks
    ]


def _reopen(stack: ExitStack, workers: int) -> "Pool":
    from socml.compute.pools import open_pool
    from socml.params.stages import ComputeSettings

    stack.close()
    return stack.enter_context(open_pool(ComputeSettings(workers=workers)))


def _in_processes(
    work: Work, tasks: Sequence[Task], output: Path, workers: int, size: int, advance: Advance
) -> Iterator[Record]:
    batches = (tasks[start : start + size] for start in range(0, len(tasks), size))
    with ExitStack() as stack:
        pool = _reopen(stack, workers)
        while handed := list(islice(batches, JOBS_A_WORKER * workers)):
            rows: dict[int, list[Record]] = {}
            while waiting := [n for n in range(len(handed)) if n not in rows]:
                try:
                    for place, result in pool.completed([(_do, (work, handed[n], output)) for n in waiting]):
                        rows[waiting[place]] = result
                        advance(len(result))
                except SocmlError:
                    # A worker was killed, and took the pool with it. Any job that had begun may be the cause.
                    stack.close()
                    suspects = [n for n in waiting if n not in rows][:workers]
                    alone = iter(_one_by_one(work, [t for n in suspects for t in handed[n]], output, advance))
                    rows |= {n: list(islice(alone, len(handed[n]))) for n in suspects}
                    pool = _reopen(stack, workers)
            for n in range(len(handed)):
                yield from rows.pop(n)


def _one_by_one(work: Work, tasks: Sequence[Task], output: Path, advance: Advance) -> list[Record]:
    """In a pool of two, since one of one is this process."""
    rows = []
    with ExitStack() as stack:
        pool = _reopen(stack, 2)
        for task in tasks:
            try:
                rows += next(pool.completed([(_do, (work, [task], output))]))[1]
            except SocmlError:
                cause = "its process died, most often for lack of memory. Split the log."
                rows.append(with_errors(None, [f"{task.files[0]}: {cause}"]))
                pool = _reopen(stack, 2)
            advance(1)
    return rows
