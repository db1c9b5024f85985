"""JSON with an object for each row: one to a line, or in a list."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa

from socml.data.readers import limits
from socml.data.readers.frames import named_columns
from socml.data.readers.table import Table, check_width, encodings, to_arrow
from socml.errors import SocmlError
from socml.params.data import DataSettings

MOST_DAMAGED = 1000
_START = re.compile(r'\s*(\[\s*)?\{\s*"')
_BETWEEN = re.compile(r"[\s,\[\]\0\x1a]*")
_REST_OF_LINE = re.compile(r"[^\r\n]*")


def _text(name: str, content: bytes, settings: DataSettings) -> str:
    mark, possible = encodings(name, content[: 2**16], settings.encoding)
    return content[mark:].decode(possible[0], "replace")


def is_json(name: str, start: bytes, settings: DataSettings) -> bool:
    """A table may have one line of JSON above its header, and JSON lines may follow a device's greeting."""
    text = _text(name, start, settings)
    second = next(iter(text.split("\n", 1)[1:]), "").lstrip()
    if len(re.findall(r'(?m)^\s*\{\s*"', text)) > max(text.count("\n") / 2, 1):
        return True
    return bool(_START.match(text)) and (not second or second[0] in '{}[]"' or "{" in second)


def read_json(path: Path, name: str, settings: DataSettings) -> Table:
    limits.check_unpacked(name, path.stat().st_size)
    columns: dict[str, list[Any]] = {}
    rows = damaged = 0
    for record in _records(_text(name, path.read_bytes(), settings)):
        if record is None:
            if (damaged := damaged + 1) > MOST_DAMAGED:
                raise SocmlError(f"{name}: is JSON, with over {MOST_DAMAGED} damaged lines. Export it again.")
            continue
        for heading, value in dict(_fields(record, "")).items():
            own = columns.setdefault(heading, [])
            own += [*[None] * (rows - len(own)), value]
        check_width(name, len(columns))
        limits.check_readings(name, rows := rows + 1, len(columns))
    if rows < 2:
        raise SocmlError(
            f"{name}: is JSON, but no log of an object for each row. Export it as JSON lines or CSV."
        )
    values = list(columns.values())
    table = named_columns(name, "JSON", list(columns), lambda n: _column(values[n], rows), settings)
    table.place = lambda row: f"record {row + 1}"
    table.warnings += [f"{damaged} lines are no whole JSON, and were left out."] * bool(damaged)
    return table


def _records(text: str) -> Iterator[dict[str, Any] | None]:
    """None stands for a damaged line. An object that is the whole file holds the rows as its longest list."""
    decoder, at, first = json.JSONDecoder(), 0, True
    while (at := _skip(_BETWEEN, text, at)) < len(text):
        try:
            record, at = decoder.raw_decode(text, at)
        except (ValueError, RecursionError):
            record, at = None, _skip(_REST_OF_LINE, text, at)
        if first and isinstance(record, dict) and _skip(_BETWEEN, text, at) == len(text):
            lists = (value for value in record.values() if isinstance(value, list))
            yield from (row for row in max(lists, key=len, default=[]) if isinstance(row, dict))
        else:
            yield record if isinstance(record, dict) else None
        first = False


def _skip(pattern: re.Pattern[str], text: str, at: int) -> int:
    return found.end() if (found := pattern.match(text, at)) else at


def _fields(value: Any, path: str) -> Iterator[tuple[str, Any]]:
    """Nested values are called `pack.current` and `cells[0]`."""
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _fields(inner, f"{path}.{name}" if path else name)
    elif isinstance(value, list):
        for n, inner in enumerate(value):
            yield from _fields(inner, f"{path}[{n}]")
    else:
        yield path, value


def _column(values: list[Any], rows: int) -> pa.ChunkedArray:
    return to_arrow(values + [None] * (rows - len(values)))
