"""Delimited text. Arrow reads a regular table; an irregular one is read line by line."""

import csv
import io
import os
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import islice
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from socml.data.cleaning.headings import CLOCKS, WORDS, quantity_of
from socml.data.cleaning.numbers import decimal_mark
from socml.data.readers import limits
from socml.data.readers.nested import Nesting, find_nesting
from socml.data.readers.table import (
    HEADER_ROWS,
    MISALIGNED,
    Header,
    Table,
    check_width,
    encodings,
    find_header,
    is_blank,
    require_columns,
)
from socml.errors import SocmlError
from socml.params.data import DataSettings

HEAD_BYTES = (2**14, 2**19)
"""Most headers lie within the first, and all within the second."""
LONGEST_LINE = 2**17
SAMPLE_ROWS = 100
MOST_THREADS = 4
DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
TAIL_BYTES = 2**15
_WRAPPED = re.compile(r'"((?:[^"]|"")*+)"[;,\t]*')
_LINE = re.compile(r"[^\r\n]*+(?:\r\n|\r|\n)|[^\r\n]+")
_DIGITS = re.compile(
    r"\s*([-+.,]?\d|[A-Za-z]{3,9}[-/. ]+\d\d?[-/., ]+\d|[A-Za-z]{3,9}[,. ]+([A-Za-z]{3,9} +\d|\d\d? ))"
)
_UNDECODED = re.compile("[\udc80-\udcff]")
_CONTROL = re.compile(rb"[\0-\x08\x0e-\x1f]")
_SPACED_FIELD = re.compile(r"[^\W\d][^\s(\[]* [(\[]\S*[)\]]|\S+")
"""A word, or a name with its unit in brackets."""
_NUMBER = re.compile(r"\s*([-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?)?\s*")


@dataclass(frozen=True)
class Dialect:
    encoding: str
    delimiter: str
    header: Header
    offset: int
    """The byte at which the data starts."""
    sample: list[list[str]]
    nesting: Nesting | None
    line_bytes: float
    end: int = 0
    """The byte at which the data ends."""

    @cached_property
    def width(self) -> int:
        """How many fields a line of data has."""
        widths = Counter(
            len(cells) for cells in self.sample if not self.nesting or self.nesting.is_record(cells)
        )
        return max(widths, key=lambda width: (widths[width], width), default=len(self.header.layout.headings))


def read_text(path: Path, name: str, settings: DataSettings) -> Table:
    dialect = _sniff(path, name, settings)
    # Lines grow longer as the numbers in them do, so the estimate is halved.
    limits.check_rows(name, rows := int(path.stat().st_size / dialect.line_bytes / 2))
    limits.check_readings(name, rows, len(dialect.header.layout.cells))
    end, footer, cut = _end_of_data(path, dialect)
    dialect = replace(dialect, end=end)
    values = None if dialect.nesting else _read_regular(path, dialect, settings)
    if values is None:
        values = _read_irregular(path, name, dialect)

    def place(row: int) -> str:
        return f"line {next(islice(_records(path, name, dialect), row, None), ('?',))[0]}"

    layout = dialect.nesting.layout if dialect.nesting else dialect.header.layout
    table = Table(f"text, {dialect.encoding}, {DELIMITERS[dialect.delimiter]}", layout, values, place)
    if footer:
        table.notes.append(f"What follows the data was not read: {footer[:60]!r}.")
    if cut:
        table.warnings.append("The last line is cut short, and was left out.")
    return table


def split_line(line: str, delimiter: str) -> list[str]:
    """One line is one row: a stray quote must not swallow the lines after it."""
    line = line.rstrip("\r\n")
    # A spreadsheet that is set to another delimiter sees one cell in a line, and saves it in quotes.
    wrapped = _WRAPPED.fullmatch(line) if line.startswith('"') else None
    if wrapped and wrapped[1].count(delimiter) >= 2:
        line = wrapped[1].replace('""', '"')
    if '"' in line and len(line) < LONGEST_LINE:
        return next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    if delimiter != " ":
        return line.split(delimiter)
    # A comment's mark before the header is no column.
    line = line.lstrip("#%~ ")
    return _SPACED_FIELD.findall(line) if "(" in line or "[" in line else line.split()


def _sniff(path: Path, name: str, settings: DataSettings) -> Dialect:
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES[-1])
    if len(head) < HEAD_BYTES[0]:
        return _dialect(head, name, settings)
    with suppress(SocmlError):
        dialect = _dialect(head[: HEAD_BYTES[0]], name, settings)
        if len(dialect.sample) >= SAMPLE_ROWS // 2 and not dialect.header.layout.guessed:
            return dialect
    return _dialect(head, name, settings)


def _dialect(head: bytes, name: str, settings: DataSettings) -> Dialect:
    mark, possible = encodings(name, head, settings.encoding)
    closest: tuple[Header, list[list[str]]] | None = None
    spaced: Dialect | None = None
    guessed: Dialect | None = None
    widest = 0
    for encoding in possible[:6]:
        wide = encoding.startswith(("utf-16", "utf-32"))
        errors = "replace" if wide else "surrogateescape"
        text = head[mark:].decode(encoding, errors)
        lines = _LINE.findall(text)
        line_bytes = len(head) / max(len(lines), 1)
        lines = lines[: -1 if len(head) in HEAD_BYTES else None][: HEADER_ROWS + SAMPLE_ROWS]
        readable = [line if line.isascii() else _UNDECODED.sub("\ufffd", line) for line in lines]
        # Nearly every header is near the top, and there all delimiters are tried first.
        for depth in sorted({min(20, len(lines)), min(150, len(lines)), len(lines)}):
            for delimiter in DELIMITERS:
                rows = [split_line(line, delimiter) for line in readable[:depth]]
                widest = max([widest, *map(len, rows[:20])]) if delimiter != " " else widest
                if (header := find_header(rows, settings)) is None:
                    continue
                if header.layout.missing:
                    if delimiter != " " and (closest is None or header.merit >= closest[0].merit):
                        closest = header, rows[header.first_data_row :]
                    continue
                rows = [split_line(line, delimiter) for line in readable[: header.row + SAMPLE_ROWS]]
                header = find_header(rows, settings) or header
                offset = mark + len("".join(lines[: header.first_data_row]).encode(encoding, errors))
                sample = [cells for cells in rows[header.first_data_row :] if not is_blank(cells)]
                nesting = find_nesting(rows, header, settings)
                dialect = Dialect(encoding, delimiter, header, offset, sample, nesting, line_bytes)
                # A space inside a name would move every later name to its neighbour's column.
                if delimiter == " " and dialect.width != len(header.layout.headings):
                    spaced = spaced if header.layout.guessed else dialect
                elif not header.layout.guessed:
                    return dialect
                elif guessed is None or header.merit > guessed.header.merit:
                    guessed = dialect
    if guessed and len(_CONTROL.findall(head.replace(b"\0", b""))) < len(head) / 50:
        return guessed
    check_width(name, widest)
    if spaced and (closest is None or len(closest[0].layout.missing) > 1):
        raise SocmlError(
            f"{name}, line {spaced.header.row + 1}: spaces part {len(spaced.header.layout.headings)} names "
            f"above {spaced.width} values, so the columns cannot be told apart. Export it with tabs or "
            "commas, or take the spaces out of its names and dates."
        )
    if len(_CONTROL.findall(head)) > len(head) / 20 and not wide:
        raise SocmlError(f"{name}: is a binary file of a kind that socml does not read. Export it as CSV.")
    if closest is None:
        require_columns(name, None)
    else:
        header, rows = closest
        full = [cells for cells in rows if len(cells) >= len(header.layout.headings)]
        require_columns(
            name, header.layout, f", line {header.row + 1}", lambda n: [cells[n] for cells in full]
        )
    raise AssertionError("a complete header was returned above")


def _end_of_data(path: Path, dialect: Dialect) -> tuple[int, str, bool]:
    """The byte at which the data ends, the first line of any footer, and whether the last line is cut."""
    size, wide = path.stat().st_size, dialect.encoding.startswith(("utf-16", "utf-32"))
    errors = "replace" if wide else "surrogateescape"
    with path.open("rb") as file:
        file.seek(dialect.offset + max(size - dialect.offset - TAIL_BYTES, 0) // 4 * 4)
        whole = size - (size - dialect.offset) % len("\n".encode(dialect.encoding))
        lines = _LINE.findall(file.read(whole - file.tell()).decode(dialect.encoding, errors))[-SAMPLE_ROWS:]
    rows = [split_line(_UNDECODED.sub("\ufffd", line), dialect.delimiter) for line in lines]
    stop = len(rows) if dialect.nesting else _footer_start(rows, dialect)
    footer = " ".join(rows[stop]).strip() if stop < len(rows) else ""
    filled = [cells for cells in rows if not is_blank(cells)][-20:]
    cut = (
        bool(lines)
        and not footer
        and lines[-1][-1] not in "\r\n"
        and not is_blank(rows[-1])
        and _is_cut(filled, dialect)
    )
    left_out = "".join(lines[stop - cut :]).encode(dialect.encoding, errors)
    return whole - len(left_out), footer, cut


def _footer_start(rows: list[list[str]], dialect: Dialect) -> int:
    """A footer follows the last line of data, and starts with words where no such line does."""
    columns = dialect.header.layout.columns
    clock = next(columns[quantity].index for quantity in CLOCKS if quantity in columns)

    def is_data(cells: list[str]) -> bool:
        return len(cells) > max(clock, dialect.width // 2) and bool(_DIGITS.match(cells[clock]))

    last = next((n for n in reversed(range(len(rows))) if is_data(rows[n])), len(rows))
    first = next((n for n in range(last + 1, len(rows)) if not is_blank(rows[n])), None)
    if first is None:
        return len(rows)
    opening, usual = (next(cell.strip() for cell in rows[n] if cell.strip()) for n in (first, last))
    return len(rows) if _DIGITS.match(opening) or usual.startswith(opening) else first


def _is_cut(rows: list[list[str]], dialect: Dialect) -> bool:
    """Whether the last line ends before its last field, or in the middle of a number."""
    *before, last = rows
    if not before or (dialect.nesting and not dialect.nesting.is_record(last)):
        return False
    if len(last) != dialect.width:
        return len(last) < dialect.width
    if all(column.index != len(last) - 1 for column in dialect.header.layout.columns.values()):
        return False

    def decimals(cells: list[str]) -> int:
        return len(re.sub(r"^[^.,]*[.,]?", "", cells[-1].strip()))

    usual = min((decimals(cells) for cells in before[1:] if len(cells) == len(last)), default=0)
    return len(before) > 3 and decimals(last) < usual and last[-1].strip() not in ("0", "0.0", "0,0")


def _read_regular(path: Path, dialect: Dialect, settings: DataSettings) -> dict[str, pa.ChunkedArray] | None:
    columns, width = dialect.header.layout.columns, dialect.width
    sample = [cells for cells in dialect.sample if len(cells) == width]
    beyond = len(dialect.header.layout.headings)
    if any(c.index >= width for c in columns.values()) or any(not is_blank(row[beyond:]) for row in sample):
        return None
    numeric = [
        column.index
        for quantity, column in columns.items()
        if quantity_of(quantity) not in WORDS
        and all(_NUMBER.fullmatch(cells[column.index]) for cells in sample)
    ]
    texts = [cells[n] for cells in sample[::4] for n in numeric]
    decimal = settings.decimal or decimal_mark(texts) or ("," if dialect.delimiter == ";" else ".")
    # One word in a column of numbers fails the first attempt; as text, it costs only its own row.
    for numbers in (numeric, []):
        types = {str(c.index): pa.float64() if c.index in numbers else pa.string() for c in columns.values()}
        table = _read_with_arrow(path, dialect, types, decimal)
        if table is not None:
            if all(column.null_count for column in table.columns):
                table = table.filter(reduce(pc.or_, map(pc.is_valid, table.columns)))
            return {quantity: table[str(column.index)] for quantity, column in columns.items()}
    return None


def _read_with_arrow(
    path: Path, dialect: Dialect, types: dict[str, pa.DataType], decimal: str
) -> pa.Table | None:
    def skip_if_blank(row: arrow_csv.InvalidRow) -> str:
        return "skip" if is_blank(split_line(row.text, dialect.delimiter)) else "error"

    plain = dialect.encoding in ("utf-8", "cp1252")
    # Arrow obeys OMP_NUM_THREADS, which socml sets to 1 for repeatable sums; parsing has no such need.
    pa.set_cpu_count(max(pa.cpu_count(), min(os.cpu_count() or 1, MOST_THREADS)))
    try:
        with pa.OSFile(str(path)) as file:
            return arrow_csv.read_csv(
                file.get_stream(dialect.offset, dialect.end - dialect.offset),
                arrow_csv.ReadOptions(
                    column_names=[str(n) for n in range(dialect.width)],
                    encoding="utf8" if plain else dialect.encoding,
                ),
                arrow_csv.ParseOptions(
                    delimiter=dialect.delimiter,
                    quote_char='"' if _has_quotes(path, dialect) else False,
                    invalid_row_handler=skip_if_blank if dialect.encoding != "cp1252" else None,
                ),
                arrow_csv.ConvertOptions(
                    column_types=types,
                    include_columns=list(types),
                    null_values=[""],
                    strings_can_be_null=True,
                    decimal_point=decimal,
                ),
            )
    except (pa.ArrowException, UnicodeError):
        return None


def _has_quotes(path: Path, dialect: Dialect) -> bool:
    with path.open("rb") as file:
        file.seek(dialect.offset)
        return file.read(2**14).count(b'"') > 1


def _read_irregular(path: Path, name: str, dialect: Dialect) -> dict[str, pa.ChunkedArray]:
    columns = (dialect.nesting.layout if dialect.nesting else dialect.header.layout).columns
    chunks: dict[str, list[pa.Array]] = {quantity: [] for quantity in columns}
    records, rows = _records(path, name, dialect), 0
    while batch := [cells for _, cells in islice(records, 50_000)]:
        limits.check_rows(name, rows := rows + len(batch))
        for quantity, column in columns.items():
            chunks[quantity].append(pa.array([cells[column.index] for cells in batch], pa.string()))
    return {q: pa.chunked_array(parts, pa.string()) for q, parts in chunks.items()}


def _records(path: Path, name: str, dialect: Dialect) -> Iterator[tuple[int, list[str]]]:
    """The number and the fields of each line of data."""
    headings = len(dialect.header.layout.headings)
    fewest = min(dialect.width, max((_filled(cells) for cells in dialect.sample), default=0))
    step, used = ["", ""], [column.index for column in dialect.header.layout.columns.values()]
    with pa.OSFile(str(path)) as raw:
        data = raw.get_stream(dialect.offset, dialect.end - dialect.offset)
        file = io.TextIOWrapper(data, dialect.encoding, "replace")
        lines = iter(lambda: file.readline(LONGEST_LINE), "")
        for number, line in enumerate(lines, dialect.header.first_data_row + 1):
            if len(line) == LONGEST_LINE:
                raise SocmlError(
                    f"{name}, line {number}: is longer than the limit of {LONGEST_LINE:,} characters, "
                    "so the file is damaged there. Export it again."
                )
            cells = split_line(line, dialect.delimiter)
            if is_blank(cells) or line.startswith("```"):
                continue
            if dialect.nesting and not dialect.nesting.is_record(cells):
                step = dialect.nesting.step(cells) or step
                continue
            if not any(cells[n] for n in used if n < len(cells)) and len(cells) == dialect.width:
                continue
            if len(cells) < fewest or (len(cells) > headings and _filled(cells) > headings):
                cells = [MISALIGNED] * headings
            yield number, cells[:headings] + [""] * (headings - len(cells)) + step


def _filled(cells: list[str]) -> int:
    """The number of fields, less the empty ones at the end."""
    return next((n for n in range(len(cells), 0, -1) if cells[n - 1].strip()), 0)
