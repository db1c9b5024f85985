"""One task's work, whose failure is a result like any other."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

from socml.data.log import Doubt
from socml.errors import SocmlError
from socml.operations.logs import Reading, Source
from socml.operations.tables import Record

Work = Callable[[Sequence[Source], Path], Record]
"""From one task's logs, and the start of its outputs' names, to its row. It must pickle."""
Advance = Callable[[int], None]
EACH, LONGEST_NAME = "each_vehicle", 60
LOGS = "each_log"
"""In place of a row: the label, name, stem and row of each of the task's logs."""


def attempt(work: Work, sources: Sequence[Source], stem: Path) -> Record:
    """The row, with a `status` and, if a log failed, an `error`."""
    try:
        row = work(sources, stem)
    except Exception as error:
        return with_errors(None, [describe(error, sources[0].name)])
    return {"status": "doubtful" if doubts(row) else "ok"} | row


def for_each_vehicle(work: Work, reading: Reading, sources: Sequence[Source], stem: Path) -> Record:
    """In place of a row, the rows of the vehicles that the logs hold, under `EACH`."""
    rows, taken = {}, set()
    for vehicle, own in reading.vehicles(sources).items():
        ending = "." + re.sub(r"[^\w-]", "_", vehicle)[:LONGEST_NAME] if vehicle else ""
        # Some file systems ignore case.
        while ending.casefold() in taken:
            ending += "_"
        taken.add(ending.casefold())
        own = [source._replace(ending=ending) for source in own]
        rows[vehicle] = attempt(work, own, Path(f"{stem}{ending}")) | {"ending": ending}
    return {EACH: rows}


def doubts(row: Record) -> list[str]:
    return [warning for warning in row.get("warnings", ()) if isinstance(warning, Doubt)]


def with_errors(row: Record | None, errors: list[str]) -> Record:
    """The row of a task of which some logs failed; all of them, if it has no row."""
    if not errors and row is not None:
        return row
    row = row or {"status": "failed"}
    status = "failed" if row.get("status") == "failed" else "partial"
    return row | {"status": status, "error": "\n".join([*errors, *filter(None, [row.get("error")])])}


def describe(error: Exception, name: str) -> str:
    if isinstance(error, SocmlError):
        return str(error)
    if isinstance(error, MemoryError):
        return f"{name}: does not fit in memory. Split it, or give fewer --workers."
    if isinstance(error, OSError):
        return f"{name}: {error.strerror or error}. Check the path, its permissions and the free space."
    return f"{name}: socml failed on it ({type(error).__name__}: {error}). Look at it with `socml inspect`."
