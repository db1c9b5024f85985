"""The folder of `--state`: for each vehicle, what was learned and which logs it was learned from.

A vehicle's file is replaced whole after each log, so a kill repeats at most that log and counts none twice.
"""

import hashlib
import json
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from socml.compute.progress import say
from socml.errors import SocmlError
from socml.estimators.store import Model, load_model, save_model
from socml.operations.fleet.dates import Dates, by_date, likeliest_order, read_dates
from socml.operations.fleet.kept import Kept
from socml.operations.logs import Reading, Source
from socml.operations.tables import Record
from socml.workspace.files import check_format, write_text
from socml.workspace.locks import holding

FORMAT = 1
MODELS = "models"
LONGEST_NAME, CHUNK_BYTES = 60, 2**20


class NewLog(NamedTuple):
    source: Source
    digest: str
    dates: Dates


@dataclass(frozen=True, eq=False)
class StateFolder:
    path: Path
    command: str
    """`estimate` and `monitor` each read a log once, so each has its own files."""
    model: Model
    model_hash: str
    vehicle: str | None
    """The name of the vehicle whose files were given without a folder."""

    def file_of(self, source: Source) -> Path:
        if self.vehicle is None:
            name = source.task + f" ({source.vehicle})" * bool(source.vehicle)
        else:
            name = source.vehicle or self.vehicle
        # The hash tells apart names that differ only in case, or in what a file's name cannot hold.
        readable = re.sub(r"[^A-Za-z0-9-]", "_", name)[:LONGEST_NAME]
        mark = hashlib.sha256(name.encode(errors="backslashreplace")).hexdigest()[:12]
        return self.path / self.command / f"{readable}-{mark}.json"


@contextmanager
def remembering(
    path: Path, command: str, model: Model, files: Sequence[Path], reading: Reading
) -> Iterator[StateFolder]:
    """Hold the folder for one run. It keeps a copy of the model, without which a state cannot be read."""
    if path.exists() and not path.is_dir():
        raise SocmlError(f"{path}: is a file. Give --state a folder.")
    with holding(path / command / ".lock", f"Another `socml {command}` is using this state.", wait_s=0):
        model_hash = model.sha256[:16]
        save_model(model, path / MODELS / model_hash)
        vehicle = None if any(file.is_dir() for file in files) else _vehicle(files[-1], reading)
        yield StateFolder(path, command, model, model_hash, vehicle)


def _vehicle(file: Path, reading: Reading) -> str:
    """As the log names it, or else as its folder is called, which is how a fleet's run would know it."""
    named = list(reading.vehicles([Source(file, str(file))]))
    return named[0] if len(named) == 1 and named[0] else file.parent.resolve().name


class Memory:
    """One vehicle's. Without a folder it begins empty, takes every log and stores nothing."""

    def __init__(
        self, reading: Reading, folder: StateFolder | None = None, source: Source | None = None
    ) -> None:
        self.reading, self.folder, self.path = (
            reading,
            folder,
            folder.file_of(source) if folder and source else None,
        )
        self.kept, self.before = Kept(), Kept()
        """Now, and before the last log, which may yet grow."""
        self.last: Record = {}
        self.rows: dict[str, Record | None] = {}
        """By the hash of its content, each log that was read, with its row while its file is still given."""
        self.files: dict[str, list[int | str]] = {}
        """The size, time and hash of each file, so that an old one is not even opened."""
        self.order = "dmy"
        self.warnings: list[str] = []
        if folder and self.path and self.path.exists():
            self._load(folder, self.path)
        elif folder and source and folder.vehicle is not None:
            say(f"{folder.path} holds nothing of the vehicle {source.vehicle or folder.vehicle!r} yet.")

    def new_logs(self, sources: Sequence[Source]) -> list[NewLog]:
        """Those that were not read before, by their dates."""
        fresh = [(source, "") for source in sources]
        if self.path:
            self.files = {source.name: self._facts(source) for source in sources}
            firsts: dict[str, Source] = {}
            for source in sources:
                firsts.setdefault(self.digest(source), source)
            fresh = [(source, digest) for digest, source in firsts.items() if digest not in self.rows]
            self.rows = {digest: row if digest in firsts else None for digest, row in self.rows.items()}
        dated = self.path or len(fresh) > 1
        logs = [
            NewLog(s, digest, read_dates(s, self.reading.settings) if dated else {}) for s, digest in fresh
        ]
        self.order = likeliest_order([self.kept.dates, *(log.dates for log in logs)])
        return by_date(logs, [log.dates.get(self.order) for log in logs])

    def digest(self, source: Source) -> str:
        return str(self.files[source.name][2])

    def gap_s(self, log: NewLog) -> float | None:
        """From the end of the latest dated log to the start of this one, if both have dates."""
        if self.order in log.dates and self.order in self.kept.dates:
            return log.dates[self.order][0] - self.kept.dates[self.order][1]
        return None

    @contextmanager
    def taking(self, log: NewLog) -> Iterator[bool]:
        """Yields whether the log is to be learned from. If it fails, all is as it was."""
        now = self.kept
        self.kept = (self.before if self._has_grown(log) else now).copy()
        before, late = self.kept.copy(), self._is_late(log)
        try:
            yield not late
        except BaseException:
            self.kept = now
            raise
        if late:
            self.kept = now
        elif self.path:
            self.kept.dates = log.dates or self.kept.dates
            self.before = before
            self.last = {"bytes": self.files[log.source.name][0], "hash": log.digest, "dates": log.dates}
        if self.folder and self.path:
            self.rows.setdefault(log.digest, None)
            self._save(self.folder, self.path)

    def _has_grown(self, log: NewLog) -> bool:
        """Whether this is the last log again, with more rows at its end."""
        if not self.last:
            return False
        old, new = self.last["dates"].get(self.order), log.dates.get(self.order)
        if old and new and old[0] == new[0] and old[0] < old[1] < new[1]:
            return True
        return _hash(log.source, self.last["bytes"]) == self.last["hash"]

    def _is_late(self, log: NewLog) -> bool:
        """A date in the future is a wrong clock's, and must not shut out the logs that follow."""
        if (gap_s := self.gap_s(log)) is None:
            return False
        ended_s = self.kept.dates[self.order][1]
        return gap_s < 0 and log.dates[self.order][1] <= ended_s < time.time() + 86400

    def _facts(self, source: Source) -> list[int | str]:
        try:
            stat = source.path.stat()
        except OSError:
            return [0, 0, source.name]
        known = self.files.get(source.name, [])
        if known[:2] == [stat.st_size, stat.st_mtime_ns] and known[2] in self.rows:
            return known
        return [stat.st_size, stat.st_mtime_ns, _hash(source, stat.st_size)]

    def _save(self, folder: StateFolder, path: Path) -> None:
        content = {
            "model": folder.model_hash,
            "kept": self.kept.stored(),
            "before": self.before.stored(),
            "last": self.last,
            "rows": self.rows,
            "files": self.files,
        }
        write_text(path, json.dumps({"format": FORMAT, "sha256": _seal(content), **content}) + "\n")

    def _load(self, folder: StateFolder, path: Path) -> None:
        remedy = "Restore it, or delete it to learn that vehicle anew."
        try:
            content = json.loads(path.read_bytes())
            check_format(path, content.pop("format"), FORMAT)
            if content.pop("sha256") != _seal(content):
                raise ValueError
        except OSError as error:
            raise SocmlError(f"{path}: cannot be read ({error.strerror}). Check its permissions.") from error
        except (ValueError, KeyError, TypeError, AttributeError):
            raise SocmlError(f"{path}: is damaged. {remedy}") from None
        model = earlier = folder.model
        try:
            if content["model"] != folder.model_hash:
                earlier = _earlier_model(folder.path / MODELS / content["model"])
            self.kept, self.before = (
                Kept.restore(content[key], earlier, model, self.reading.wiring) for key in ("kept", "before")
            )
        except SocmlError as error:
            raise SocmlError(f"{path}: cannot go on with this model. {error}") from error
        self.last, self.rows, self.files = content["last"], content["rows"], content["files"]
        if earlier.estimator.tracks_health and not model.estimator.tracks_health:
            self.warnings.append(f"{path}: this model tracks no health, so it keeps only the SOC.")


_earlier_model = lru_cache(8)(load_model)


def _seal(content: Record) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def _hash(source: Source, size: int) -> str:
    """Of the file's first bytes. One that cannot be read has its name instead, and fails in its turn."""
    digest = hashlib.sha256()
    try:
        with source.path.open("rb") as file:
            for start in range(0, size, CHUNK_BYTES):
                digest.update(file.read(min(CHUNK_BYTES, size - start)))
    except OSError:
        return source.name
    return digest.hexdigest()[:16]
