"""The record of the estimators that the export stage could not prove, for the stages that come after it."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from socml.workspace.files import check_format, read_json, write_json

FORMAT = 1
FAILURES_FILE = "failures.json"


class Failure(NamedTuple):
    key: str
    cause: str
    remedy: str

    def __str__(self) -> str:
        return f"`{self.key}` is NOT exported, and gets no version. {self.cause} {self.remedy}"


def save_failures(failures: Sequence[Failure], exports: Path) -> None:
    if failures:
        listed = [failure._asdict() for failure in sorted(failures)]
        write_json(exports / FAILURES_FILE, {"format": FORMAT, "failures": listed})


def load_failures(exports: Path) -> list[Failure]:
    if not (path := exports / FAILURES_FILE).is_file():
        return []
    content = read_json(path)
    check_format(path, content.get("format"), FORMAT)
    return [Failure(entry["key"], entry["cause"], entry["remedy"]) for entry in content["failures"]]
