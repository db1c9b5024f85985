"""The frames in a raw CAN log. python-can and cantools read all but the tables."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from socml.data.cleaning.labels import fold, key, stated_unit
from socml.data.pack.names import natural_order
from socml.data.readers.table import encodings
from socml.data.readers.text import split_line

_MARKS = {
    "asc": r"(?im)^base\s+(hex|dec)\s+timestamps",
    "trc": r"(?m)^;\$FILEVERSION|^ *\d+\)\s+\d+(\.\d+)?\s+([RT]x\s+)?[0-9A-F]{3,8}\s+\d\s",
    "csv": r"^timestamp,arbitration_id,extended,remote,error,dlc,data\s",
    "candump": r"(?m)^ *(\([\d.: -]+\) +)?\w+ +[0-9A-F]{3,8}( +\[\d+\] +[0-9A-F]{2} |#[0-9A-F#]{2})",
}
_READERS = {
    "asc": "ASCReader",
    "trc": "TRCReader",
    "csv": "CSVReader",
    "blf": "BLFReader",
    "mf4": "MF4Reader",
}
_BYTES = re.compile(r"(?i)\b[0-9a-f]{3,8}h?\b.*(?:[ ,;\t]+(?:0x)?[0-9a-f]{2}\b){8}")
_HEADINGS = {
    "time": "time.*|.*time(stamp)?(ms|us|s)?|ts|t|millis|micros",
    "id": "(can|arbitration|message|msg|frame)?id(entifier)?(hex|h)?",
    "data": r"(can|frame)?(data(bytes)?|payload|bytes)(hex)?|(d|b|db|byte|data(byte)?)\d+",
}
HEAD_BYTES, HEAD_LINES = 2**13, 30


class Frame(NamedTuple):
    time: float | str | None
    """In seconds, or as a table spells it."""
    identifier: int
    data: bytes


class FrameTable(NamedTuple):
    header: int
    delimiter: str
    headings: list[str]
    columns: dict[str, list[int]]

    @property
    def clock(self) -> str:
        """The time's heading. SavvyCAN counts microseconds, and does not say so."""
        heading = self.headings[self.columns["time"][0]] if self.columns["time"] else ""
        savvy = [key(fold(h)) for h in self.headings[:3]] == ["timestamp", "id", "extended"]
        unit = "us" if savvy else stated_unit("time", fold(heading))[0]
        return f"time [{unit}]" if unit else "timestamp"


def _lines(path: Path) -> Iterator[str]:
    with path.open("rb") as file:
        _, possible = encodings(str(path), file.read(HEAD_BYTES))
    with path.open(encoding=possible[0], errors="replace") as text:
        yield from (line.strip("\ufeff\r\n ") for line in iter(lambda: text.readline(HEAD_BYTES), ""))


def known_format(start: str) -> str | None:
    return next((kind for kind, mark in _MARKS.items() if re.search(mark, start)), None)


def kind_of_frames(path: Path) -> str | None:
    """Of a text file: a format of raw CAN frames, `table`, `unknown` for other lines of bytes, or None."""
    lines = list(islice(_lines(path), HEAD_LINES))
    if kind := known_format("\n".join(lines)):
        return kind
    if find_table(path):
        return "table"
    in_hex = [
        line
        for line in lines
        if (found := _BYTES.search(line[:200])) and re.search("(?i)[a-f]", found[0][-24:])
    ]
    return "unknown" if len(in_hex) > len(lines) / 3 else None


def find_table(path: Path) -> FrameTable | None:
    for n, line in enumerate(islice(_lines(path), HEAD_LINES)):
        for delimiter in ",;\t|":
            headings = split_line(line, delimiter)
            names = [key(re.sub(r"[(\[].*", "", fold(heading))) for heading in headings]
            columns = {
                what: [k for k, name in enumerate(names) if re.fullmatch(pattern, name)]
                for what, pattern in _HEADINGS.items()
            }
            columns["data"].sort(key=lambda k: natural_order(names[k]))
            framed = len(columns["data"]) > 3 or any(re.search("dlc|len|can|bus", name) for name in names)
            if columns["id"] and columns["data"] and (framed or len(names) == 3):
                return FrameTable(n, delimiter, headings, columns)
    return None


def read_frames(path: Path, kind: str, known: set[int]) -> Iterator[Frame]:
    """`known` are the DBC file's identifiers, which show whether a table's are in hexadecimal."""
    import can
    from cantools.logreader import Parser

    if table := find_table(path) if kind == "table" else None:
        yield from _table_frames(path, table, known)
    elif kind == "candump":
        parser = Parser()
        for frame in filter(None, map(parser.parse, _lines(path))):
            moment = frame.timestamp
            seconds = getattr(moment, "total_seconds", getattr(moment, "timestamp", None))
            yield Frame(seconds() if seconds else None, frame.frame_id, frame.data)
    else:
        binary = kind in ("blf", "mf4")
        with path.open("rb") if binary else path.open(encoding="latin-1") as file:
            for message in getattr(can, _READERS[kind])(file):
                if not (message.is_error_frame or message.is_remote_frame):
                    yield Frame(message.timestamp, message.arbitration_id, bytes(message.data))


def _table_frames(path: Path, table: FrameTable, known: set[int]) -> Iterator[Frame]:
    def rows() -> Iterator[tuple[str | None, str, list[str]]]:
        for line in islice(_lines(path), table.header + 1, None):
            cells = [cell.strip() for cell in split_line(line, table.delimiter)]
            time, identifier, data = (
                [cells[n] for n in own if n < len(cells)] for own in table.columns.values()
            )
            if identifier and any(data):
                yield next(iter(time), None), identifier[0], " ".join(data).split()

    sample = list(islice(rows(), 2000))
    id_base = max((16, 10), key=lambda base: sum(_integer(row[1], base) in known for row in sample))
    # Among some hundred bytes in hexadecimal there is a letter, or a leading zero.
    decimal = all(re.fullmatch(r"0|[1-9]\d{0,2}", byte) for row in sample for byte in row[2])
    for time, identifier, data in rows():
        pairs = re.findall("..", data[0].removeprefix("0x")) if len(data) == 1 and not decimal else data
        numbers = [_integer(byte, 10 if decimal else 16) for byte in pairs]
        whole = all(0 <= number < 256 for number in numbers)
        yield Frame(time, _integer(identifier, id_base), bytes(numbers) if whole else b"")


def _integer(text: str, base: int) -> int:
    try:
        return int(text.lower().rstrip("hx"), 16 if text.lower().startswith("0x") else base)
    except ValueError:
        return -1
