"""A fleet's run from its tasks to its summary, with each failure said as it happens."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from socml.compute.progress import Progress, say
from socml.errors import SocmlError
from socml.operations.fleet.attempts import EACH, LOGS, Work, doubts
from socml.operations.fleet.files import Found, Task
from socml.operations.fleet.running import Crew, run_tasks
from socml.operations.logs import workspace_at
from socml.operations.tables import Record, column_names, writing_records
from socml.params.loading import read_yaml, validate


def chosen_crew(workers: int | None, scheduler: str | None, workspace: Path | None) -> Crew:
    """What the options say, or else the workspace's `compute`."""
    from socml.params.stages import ComputeSettings

    if workers is not None and scheduler:
        raise SocmlError(
            "--workers counts local processes, and --scheduler names a cluster. Give one of them."
        )
    settings = ComputeSettings()
    if found := workspace_at(workspace):
        settings = validate(
            ComputeSettings, read_yaml(found.params).get("compute", {}), found.params, ("compute",)
        )
    if workers is not None:
        return Crew(workers)
    return Crew(
        settings.workers, scheduler or settings.scheduler, settings.timeout_s, "--scheduler" * bool(scheduler)
    )


def _ignore(steps: int) -> None:
    """One log shows no progress."""


def _joined(value: Any, task: Task) -> Any:
    """A list of messages as one text, in which the row's only file need not be named."""
    if not isinstance(value, list):
        return value
    named = f"{task.files[0]}: " * (len(task.files) == 1)
    return " | ".join(message.removeprefix(named) for message in value) or None


def _by_vehicle(done: Iterable[tuple[Task, Record]]) -> Iterator[tuple[Task, Record]]:
    """A task whose logs hold several vehicles counts as one for each."""
    for task, row in done:
        if EACH not in row or "error" in row:
            yield task, row
        for vehicle, own in row.get(EACH, {}).items():
            of = f" ({vehicle})" * bool(vehicle)
            yield (
                Task(task.label + of, tuple(file + of for file in task.files), task.stem + own["ending"]),
                own,
            )


def _by_log(done: Iterable[tuple[Task, Record]]) -> Iterator[tuple[Task, Record]]:
    for task, row in done:
        if LOGS not in row:
            yield task, row
        for label, name, stem, own in row.get(LOGS, ()):
            yield Task(label, (name,), stem), own


def complain(row: Record) -> None:
    """Say what must not wait for the summary."""
    for error in row.get("error", "").splitlines():
        say(f"error: {error}")
    for doubt in doubts(row):
        say(f"warning: {doubt}")


class Summary:
    """Iterate over it to do the work. The first of the `kinds` names the column with each task's label."""

    def __init__(
        self,
        label: str,
        work: Work,
        found: Found,
        output: Path,
        crew: Crew,
        kinds: Mapping[str, type],
        path: Path | None,
    ) -> None:
        if path and path.is_file() and column_names(path)[:2] != list(kinds)[:2]:
            raise SocmlError(
                f"{path}: is no summary of `socml {label}`, and would be lost. Move it, or choose another -o."
            )
        self.label, self.work, self.found, self.output, self.crew = label, work, found, output, crew
        self.kinds, self.path = kinds, path
        self.counts: Counter[str] = Counter()
        """The rows of each status, and those that were `warned`."""

    def __iter__(self) -> Iterator[Record]:
        tasks, passed_over = self.found
        if passed_over:
            more = f" and {len(passed_over) - 1:,} more such files" * (len(passed_over) > 1)
            say(f"Passed over {passed_over[0]}{more}, which by the name is no log.")
        with ExitStack() as stack:
            advance = stack.enter_context(Progress(self.label, len(tasks))).advance if tasks[1:] else _ignore
            add = stack.enter_context(writing_records(self.path, self.kinds)) if self.path else None
            rows = run_tasks(self.work, tasks, self.output, self.crew, advance)
            done = zip(tasks, stack.enter_context(closing(rows)), strict=True)
            for task, row in _by_log(_by_vehicle(done)):
                row = {next(iter(self.kinds)): task.label, "stem": task.stem, **row}
                self.counts.update(
                    [row["status"], *["warned"] * bool(row.get("warnings") and "error" not in row)]
                )
                if add:
                    add({name: _joined(value, task) for name, value in row.items()})
                yield row

    @property
    def rows(self) -> int:
        return self.counts.total() - self.counts["warned"]

    def outcome(self, things: str) -> str:
        doubtful = self.counts["doubtful"]
        done = f"{self.counts['ok'] + doubtful:,} of {self.rows:,} {things} went through"
        warned = f"{self.counts['warned']:,} of them with warnings" + f" and {doubtful:,} doubtful" * bool(
            doubtful
        )
        return f"{done}, {warned}." + f" The summary is in {self.path}" * bool(self.path)

    def refuse_failures(self, things: str) -> None:
        if failed := self.counts["failed"] + self.counts["partial"]:
            raise SocmlError(f"{failed:,} of {self.rows:,} {things} had an error, as shown above.")
