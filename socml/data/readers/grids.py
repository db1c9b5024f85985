"""A small file as rows of cells, for tables that are no logs and have no usual header."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from socml.data.readers import read_start
from socml.data.readers.table import encodings
from socml.data.readers.text import DELIMITERS, split_line
from socml.data.readers.workbook import open_sheets
from socml.params.data import DataSettings

MOST_BYTES = 2**23


class Grid(NamedTuple):
    sheet: str
    rows: list[list[Any]]


def read_grids(path: Path, name: str, settings: DataSettings) -> Iterator[list[Grid]]:
    """Each way to read the file: a workbook's sheets, or a text split at each delimiter in turn."""
    content = read_start(path, name, MOST_BYTES + 1)
    if len(content) > MOST_BYTES:
        return
    if content.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        yield [Grid(title, rows) for title, rows in open_sheets(path, name, settings)]
        return
    mark, possible = encodings(name, content, settings.encoding)
    text = content[mark:].decode(possible[0], "replace").rstrip("\0\x1a")
    lines = [] if "\0" in text else text.splitlines()
    for delimiter in DELIMITERS:
        yield [Grid("", [split_line(line, delimiter) for line in lines])]
