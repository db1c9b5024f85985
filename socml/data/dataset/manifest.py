"""`runs.csv`: which file is which run."""

import csv
import difflib
import io
import posixpath
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import Any, get_args

from socml.data.cleaning.labels import fold, key
from socml.data.readers import limits
from socml.data.readers.table import encodings
from socml.errors import SocmlError
from socml.params.data import DataSettings, UnitSettings
from socml.workspace.files import write_text

MANIFEST = "runs.csv"
ROLES = ("ocv", "train", "validation", "test")
REQUIRED = ("file", "role", "temperature_c")
SYNONYMS = {
    "filename": "file",
    "path": "file",
    "temperature": "temperature_c",
    "temperaturedegc": "temperature_c",
}
ROLE_SYNONYMS = {"training": "train", "val": "validation", "valid": "validation", "testing": "test"}
NOT_DATA = re.compile(
    r"(?i)(^|/)(\.|~\$|__macosx/|thumbs\.db$|desktop\.ini$|readme|licen[cs]e)|\.(md|ya?ml|dvc)$"
)
FILE_SEPARATOR = "|"
"""Windows allows this mark in no file's name."""

SourceKey = tuple[tuple[str, ...], str]
"""The files of a test, and the part of them that is read."""


@dataclass(frozen=True)
class ListedRun:
    """A line of `runs.csv`."""

    file: str
    role: str
    temperature_c: float
    start_soc: float | None = None
    steps: tuple[int, ...] = ()
    cell: str = ""
    start_s: float | None = None
    end_s: float | None = None
    capacity_ah: float | None = None
    file_part: str = ""
    positive_current: str = ""
    time_unit: str = ""
    current_unit: str = ""
    voltage_unit: str = ""
    temperature_unit: str = ""
    followed_by: tuple[str, ...] = ()
    """The files in which the test goes on, in their order."""

    @property
    def files(self) -> tuple[str, ...]:
        return self.file, *self.followed_by

    @property
    def source(self) -> SourceKey:
        return self.files, self.file_part

    def reading(self, settings: DataSettings) -> DataSettings:
        units = {quantity: getattr(self, f"{quantity}_unit") for quantity in UnitSettings.model_fields}
        return settings.for_file(self.file_part, self.positive_current, **units)

    @property
    def name(self) -> str:
        """The file, and which part of it."""
        parts = [f"and {len(self.followed_by)} more"] if self.followed_by else []
        parts += [self.file_part] if self.file_part else []
        parts += [f"steps {' '.join(map(str, self.steps))}"] if self.steps else []
        parts += [f"from {self.start_s:.0f} s"] if self.start_s else []
        parts += [f"to {self.end_s:.0f} s"] if self.end_s else []
        return f"{self.file} ({' '.join(parts)})" if parts else self.file


COLUMNS = tuple(field.name for field in fields(ListedRun))
OF_THE_FILE = ("positive_current", *(f"{quantity}_unit" for quantity in UnitSettings.model_fields))
"""Given on one line, these hold for every line of that file."""
NEAR_MISSES = {
    "start_soc": "(?<!end)(?<!final)soc(?!end|final)|stateofcharge",
    "steps": "step",
    "cell": "^(cell|battery|sample)(id|name|no|number)?$",
    "start_s": "^(start|begin|from|t0|tstart)(time|t|at)?(s|sec|seconds)?$",
    "end_s": "^(end|stop|to|until|tend)(time|t|at)?(s|sec|seconds)?$",
    "capacity_ah": "capac|^(cap|q)?m?ah$|^cap$",
    "file_part": "^(part|sheet|struct|script)s?$",
    "followed_by": "^(follow|continu|join|next|append)",
    "positive_current": "^(current)?sign|positive|polarity",
    **{
        f"{quantity}_unit": f"^{quantity[:4]}.*unit|^units?({quantity[:4]}|$)"
        for quantity in UnitSettings.model_fields
    },
}


class ManifestError(SocmlError):
    """`runs.csv` does not fit the files that it lists."""


def read_manifest(folder: Path, warnings: list[str] | None = None) -> list[ListedRun]:
    """Columns that are ignored, yet look meant for socml, are reported in `warnings`."""
    path = folder / MANIFEST
    try:
        with path.open("rb") as file:
            content = file.read(limits.MANIFEST_BYTES + 1)
    except OSError as error:
        raise SocmlError(
            f"{path}: cannot be read ({error.strerror}). It lists the runs, with the columns "
            f"{', '.join(REQUIRED)}; `socml init DIR --data FOLDER` drafts one."
        ) from error
    if len(content) > limits.MANIFEST_BYTES:
        raise SocmlError(f"{path}: is over the limit of 1 MiB. It should list the runs, not hold their data.")
    if content.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise SocmlError(f"{path}: is a workbook. Save it as CSV.")
    mark, possible = encodings(str(path), content)
    errors = []
    # The right code page is the one in which the file names exist.
    for encoding in possible:
        try:
            return _entries(
                path, content[mark:].decode(encoding, "replace"), [] if warnings is None else warnings
            )
        except SocmlError as error:
            errors.append(error)
    raise errors[0]


def manifest_text(entries: Iterable[ListedRun]) -> str:
    rows = [{name: _written(getattr(entry, name)) for name in COLUMNS} for entry in entries]
    used = [name for name in COLUMNS if name in REQUIRED or any(row[name] for row in rows)]
    text = io.StringIO()
    writer = csv.DictWriter(text, used, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    for row in rows:
        # A spreadsheet would run a name that starts like a formula.
        writer.writerow(
            row
            | {
                **{name: re.sub(r"^(?=[-=+@#\s])", "./", row[name]) for name in ("file", "followed_by")},
                "file_part": re.sub(r"^(?=[-=+@])", "*", row["file_part"]),
            }
        )
    return text.getvalue()


def write_manifest(folder: Path, entries: Iterable[ListedRun]) -> None:
    write_text(folder / MANIFEST, manifest_text(entries))


def data_files(folder: Path) -> list[str]:
    """Every file that may hold a run."""
    names = (path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())
    return sorted(name for name in names if name.lower() != MANIFEST and not NOT_DATA.search(name))


def unlisted_files(folder: Path) -> list[str]:
    listed = {file for entry in read_manifest(folder) for file in entry.files}
    return [name for name in data_files(folder) if name not in listed]


def _entries(path: Path, text: str, warnings: list[str]) -> list[ListedRun]:
    present = data_files(path.parent)
    parsers: dict[str, Callable[[str], Any]] = {
        "file": lambda value: _file(path.parent, value, present),
        "followed_by": lambda value: _files(path.parent, value, present),
        "role": _role,
        "temperature_c": parse_temperature,
        "start_soc": parse_soc,
        "steps": _steps,
        "cell": lambda value: unicodedata.normalize("NFC", value),
        "start_s": _seconds,
        "end_s": _seconds,
        "capacity_ah": _capacity,
        "file_part": str,
        "positive_current": partial(_one_of, ("charge", "discharge")),
        **{
            f"{quantity}_unit": partial(_one_of, get_args(get_args(field.annotation)[0]))
            for quantity, field in UnitSettings.model_fields.items()
        },
    }
    entries: dict[str, tuple[int, ListedRun]] = {}
    doubts: list[str] = []
    for line, row in _rows(path, text, doubts):
        values = {}
        for column, value in row.items():
            try:
                if value:
                    values[column] = parsers[column](value)
                elif column in REQUIRED:
                    raise ValueError("is empty. Fill it in")
            except ValueError as error:
                shown = f" {value[:200]!r}" * bool(value)
                raise SocmlError(f"{path}, line {line}: {column}{shown} {error}.") from None
        entry = ListedRun(**values)
        if entry.end_s is not None and entry.end_s <= (entry.start_s or 0):
            raise SocmlError(f"{path}, line {line}: end_s is not after start_s. Correct one of them.")
        if len(set(entry.files)) < len(entry.files):
            raise SocmlError(f"{path}, line {line}: followed_by repeats a file. Name each file once.")
        if entry.name in entries:
            first, other = entries[entry.name]
            raise SocmlError(
                f"{path}, line {line}: {entry.name} is listed as {entry.role}, and on line {first} as "
                f"{other.role}. The same run may have one role only: remove a line, or tell parts of the "
                "file apart by steps."
            )
        entries[entry.name] = line, entry
    if not entries:
        raise SocmlError(f"{path}: lists no runs. Add a line for each file.")
    warnings += doubts
    return _with_settings_of_files(path, list(entries.values()))


def _with_settings_of_files(path: Path, lines: list[tuple[int, ListedRun]]) -> list[ListedRun]:
    given: dict[SourceKey, dict[str, Any]] = {}
    for line, entry in lines:
        of_file = given.setdefault(entry.source, {})
        for column in OF_THE_FILE:
            if (value := getattr(entry, column)) and of_file.setdefault(column, value) != value:
                raise SocmlError(
                    f"{path}, line {line}: {column} is {value} for {entry.file}, and {of_file[column]} on an "
                    "earlier line. Correct one of them."
                )
    return [replace(entry, **given[entry.source]) for _, entry in lines]


def _rows(path: Path, text: str, warnings: list[str]) -> Iterator[tuple[int, dict[str, str]]]:
    """Each line below the header, by column."""
    tables = []
    for delimiter in ",;\t|":
        reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error as error:
            raise SocmlError(f"{path}, line {reader.line_num}: {error}. Close the quotation mark.") from error
        for n, (_, cells) in enumerate(rows[:50]):
            tables.append((len({_column(cell) for cell in cells} & set(COLUMNS)), -n, rows[n:]))
    if not tables:
        raise SocmlError(f"{path}: is empty. List the runs under the header {','.join(REQUIRED)}.")
    (header_line, header), *body = max(tables, key=lambda table: table[:2])[2]
    columns = _header(f"{path}, line {header_line}", header, warnings)
    for line, cells in body:
        if not any(cells) or cells == header or cells[0].startswith(("#", "```")):
            continue
        if any(cells[len(columns) :]):
            raise SocmlError(
                f"{path}, line {line}: has more fields than the header. Put a value that holds a comma in "
                "quotes."
            )
        cells += [""] * (len(columns) - len(cells))
        yield line, {column: cell for column, cell in zip(columns, cells, strict=False) if column in COLUMNS}


def _column(heading: str) -> str:
    plain = key(fold(heading))
    return ({key(name): name for name in COLUMNS} | SYNONYMS).get(plain, plain)


def _header(where: str, headings: list[str], warnings: list[str]) -> list[str]:
    """Other columns are the user's own, unless they look like a slip for one of socml's."""
    columns = [_column(heading) for heading in headings]
    absent = [name for name in COLUMNS if name not in columns]
    for heading, column in zip(headings, columns, strict=True):
        if column in COLUMNS and columns.count(column) > 1:
            raise SocmlError(f"{where}: has the column {column} twice. Remove one.")
        if column in COLUMNS:
            continue
        meant = difflib.get_close_matches(column, absent, 1, 0.78)
        # A stored runs.csv may have its own columns that are close to those from capacity_ah on.
        if meant and COLUMNS.index(meant[0]) < COLUMNS.index("capacity_ah"):
            raise SocmlError(
                f"{where}: has a column {heading!r}. Call it {meant[0]}, or something quite different."
            )
        meant += [name for name in absent if re.search(NEAR_MISSES.get(name, "(?!)"), column)]
        if meant:
            warnings.append(
                f"The column {heading!r} of {MANIFEST} is ignored. If it means {meant[0]}, call it so."
            )
    if missing := [name for name in REQUIRED if name in absent]:
        raise SocmlError(
            f"{where}: has no column {' or '.join(missing)}. The header needs {','.join(REQUIRED)}."
        )
    return columns


def _file(folder: Path, value: str, present: list[str]) -> str:
    name = posixpath.normpath(value.replace("\\", "/"))
    if PureWindowsPath(name).anchor or name.split("/")[0] == "..":
        raise ValueError("is outside the data folder, where DVC would not version it. Copy it in")
    if name in present:
        return name

    def loose(text: str) -> str:
        return unicodedata.normalize("NFKC", text).casefold()

    # Windows ignores letter case, and macOS spells accents its own way.
    same = [other for other in present if loose(other) == loose(name)]
    if len(same) == 1:
        return same[0]
    try:
        if (folder / name).is_file():
            return name
    except OSError as error:
        raise ValueError(f"cannot be opened ({error.strerror}). Correct the name") from None
    close = difflib.get_close_matches(name[:300], present, 1)
    hint = f" (the closest is {close[0]})" if close else ""
    raise ValueError(f"does not exist in {folder}{hint}. Add the file, or correct its name")


def _files(folder: Path, value: str, present: list[str]) -> tuple[str, ...]:
    files = []
    for name in filter(None, map(str.strip, value.split(FILE_SEPARATOR))):
        try:
            files.append(_file(folder, name, present))
        except ValueError as error:
            raise ValueError(
                f"names {name[:200]}, which {error}. Put {FILE_SEPARATOR} between names"
            ) from None
    return tuple(files)


def _role(value: str) -> str:
    role = ROLE_SYNONYMS.get(fold(value), fold(value))
    if role not in ROLES:
        raise ValueError(f"is not a role. Use one of {', '.join(ROLES)}")
    return role


def _one_of(allowed: tuple[str, ...], value: str) -> str:
    plain = re.sub(r"^(°|deg)\s?", "", fold(value).replace("μ", "u"))
    if found := [word for word in allowed if word.lower() == plain]:
        return found[0]
    raise ValueError(f"is not one of {', '.join(allowed)}. Correct it, or leave it empty")


def _number(value: str, unit: str, low: float, high: float, advice: str) -> float:
    plain = re.sub(rf"\s*({unit})$", "", fold(value)).replace("\u2212", "-").replace(",", ".")
    if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", plain) or not low <= float(plain) <= high:
        raise ValueError(f"is not a number from {low:g} to {high:g}. {advice}")
    return float(plain) + 0.0


def parse_temperature(value: str) -> float:
    return _number(value, r"(\W|deg)?\s?c", -60, 120, "Give it in °C")


def parse_soc(value: str) -> float:
    if value.endswith("%"):
        return _number(value, "%", 0, 100, "Give a fraction, such as 0.8") / 100
    return _number(value, "", 0, 1, "Give a fraction, such as 0.8")


def _capacity(value: str) -> float:
    if fold(value).endswith("mah"):
        return _number(value, "mah", 0.001, 5e6, "Give it in Ah") / 1000
    return _number(value, "ah", 1e-6, 5000, "Give it in Ah")


def _seconds(value: str) -> float:
    if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", value):
        raise ValueError("may hold decimals or thousands. Give whole seconds, with no separator")
    return _number(value, "s", 0, limits.RUN_DAYS * 86400, "Give seconds from the file's first row")


def _steps(value: str) -> tuple[int, ...]:
    steps: set[int] = set()
    for word in re.split(r"[\s,;]+", fold(value)):
        found = re.fullmatch(r"(\d{1,6})(?:\.0+)?(?:-(\d{1,4}))?", word)
        if not found or int(found[2] or found[1]) < int(found[1]):
            raise ValueError("is not a list of step numbers. Write them as 7 8")
        steps.update(range(int(found[1]), int(found[2] or found[1]) + 1))
    return tuple(sorted(steps))


def _written(value: object) -> str:
    if isinstance(value, tuple):
        between = f" {FILE_SEPARATOR} " if value and isinstance(value[0], str) else " "
        return between.join(map(str, value))
    return "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)
