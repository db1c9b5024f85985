"""Workbooks (xlsx, xls, xlsb, ods), whose data may go on over several sheets."""

import datetime as dt
import re
import zipfile
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from itertools import accumulate
from pathlib import Path
from typing import Any

import pyarrow as pa
from python_calamine import CalamineWorkbook, SheetTypeEnum

from socml.data.cleaning.headings import Layout
from socml.data.cleaning.proposal import MOST_ROWS
from socml.data.readers import limits
from socml.data.readers.table import Header, Table, check_width, find_header, require_columns
from socml.errors import SocmlError
from socml.params.data import DataSettings

DAY = dt.timedelta(1)
LEAP_DAY = dt.date(1900, 2, 28)
"""Excel counts a 29 February 1900, so its days 59 and 60 both come as this date."""


@dataclass(frozen=True)
class Sheet:
    name: str
    layout: Layout
    rows: list[list[Any]]
    numbers: list[int]


def read_workbook(path: Path, name: str, settings: DataSettings) -> Table:
    tables = _join(_sheets(path, name, settings))
    # Summaries and excerpts name the same quantities; the records are the table with the most rows.
    parts = min(tables, key=lambda sheets: (sheets[0].layout.shortfall, -_length(sheets)), default=[])
    where = f", sheet {parts[0].name!r}" if parts else ""
    layout = require_columns(
        name,
        parts[0].layout if parts else None,
        where,
        lambda n: [row[n] for row in parts[0].rows[:MOST_ROWS]],
    )
    alike = [sheet for sheets in tables for sheet in sheets if _headings(sheet) == _headings(parts[0])]
    _check_one_channel(name, alike)
    limits.check_rows(name, _length(parts))
    starts = [0, *accumulate(len(sheet.rows) for sheet in parts)]

    def place(row: int) -> str:
        n = bisect_right(starts, row) - 1
        return f"sheet {parts[n].name!r}, row {parts[n].numbers[row - starts[n]]}"

    table = Table("workbook", layout, {q: _column(parts, q) for q in layout.columns}, place)
    table.notes.append(f"Data from the sheet{'s' * (len(parts) > 1)} {', '.join(s.name for s in parts)}.")
    if others := [sheet.name for sheet in alike if all(sheet is not part for part in parts)]:
        table.warnings.append(
            f"Not read: {', '.join(others)}, with the same columns but times that do not follow on. "
            "To read other sheets, set data.sheet in params.yaml."
        )
    for group in (group for group in tables if _headings(group[0]) != _headings(parts[0])):
        _add_probes(table, group)
    return table


def _add_probes(table: Table, sheets: list[Sheet]) -> None:
    """A cycler may keep its auxiliary inputs on a sheet of their own."""
    columns, known = sheets[0].layout.columns, len(table.layout.candidates("temperature"))
    probes = sheets[0].layout.candidates("temperature")
    if probes and _length(sheets) == len(table):
        for n, probe in enumerate(probes, known + 1):
            name = f"temperature {n}" if n > 1 else "temperature"
            table.layout = replace(table.layout, columns=table.layout.columns | {name: columns[probe]})
            table.values[name] = _column(sheets, probe)
        table.notes.append(f"The sheet {sheets[0].name} gives temperatures, row for row.")
    elif probes and not known and _length(sheets) > max(len(table) / 10, 10):
        table.warnings.append(
            f"Passed over the temperatures on the sheet {sheets[0].name}, whose rows are not the data's."
        )


def open_sheets(path: Path, name: str, settings: DataSettings) -> Iterator[tuple[str, list[list[Any]]]]:
    """The title and the cells of each sheet that the settings choose."""
    _check_extent(path, name)
    # From an open file, calamine goes by the content; from a path, by the extension.
    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    titles = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    chosen = [title for title in titles if fnmatchcase(title.casefold(), (settings.sheet or "").casefold())]
    if not chosen and settings.overrules("part"):
        raise SocmlError(f"{name}: has no sheet {settings.sheet!r}. Choose among {', '.join(titles)}.")
    for title in chosen or titles:
        source = book.get_sheet_by_name(title)
        limits.check_cells(name, source.total_height, source.total_width)
        yield title, source.to_python(skip_empty_area=False)


def _sheets(path: Path, name: str, settings: DataSettings) -> list[Sheet]:
    sheets: list[Sheet] = []
    for title, rows in open_sheets(path, name, settings):
        header = find_header(rows, settings)
        if rows and sheets and _continues(sheets[-1], rows[0]):
            header = Header(sheets[-1].layout, 0, 0)
        if header is None:
            check_width(name, len(rows[0]) if rows else 0)
        if header:
            kept = [n for n in range(header.first_data_row, len(rows)) if any(cell != "" for cell in rows[n])]
            sheets.append(Sheet(title, header.layout, [rows[n] for n in kept], [n + 1 for n in kept]))
    return sheets


def _continues(previous: Sheet, first_row: list[Any]) -> bool:
    """Whether a sheet has no header, and simply goes on where the one before it was full."""
    voltage = next(
        (name for name in ("voltage", *previous.layout.cells) if name in previous.layout.columns), None
    )
    if voltage is None or previous.layout.missing:
        return False
    if not previous.rows or len(first_row) != len(previous.rows[-1]):
        return False
    return all(
        type(cell) is type(above) for cell, above in zip(first_row, previous.rows[-1], strict=True)
    ) and (isinstance(first_row[previous.layout.columns[voltage].index], float | int))


def _join(sheets: list[Sheet]) -> list[list[Sheet]]:
    """Sheets are one table if their columns agree, and their times or else their names go on."""
    tables: list[list[Sheet]] = []
    for sheet in sheets:
        table = next(
            (t for t in tables if _headings(t[0]) == _headings(sheet) and _follows(t[-1], sheet)), None
        )
        if table is None:
            tables.append([sheet])
        else:
            table.append(sheet)
    return tables


def _headings(sheet: Sheet) -> list[str]:
    return [heading.casefold() for heading in sheet.layout.headings if heading]


def _follows(earlier: Sheet, later: Sheet) -> bool:
    clock = next((quantity for quantity in ("time", "date") if quantity in later.layout.columns), None)
    stems = {re.sub(r"[\W\d_]", "", sheet.name) for sheet in (earlier, later)}
    if clock is None or len(stems) == 1 or not (earlier.rows and later.rows):
        return True
    end = earlier.rows[-1][earlier.layout.columns[clock].index]
    start = later.rows[0][later.layout.columns[clock].index]
    return isinstance(end, str) or type(start) is not type(end) or bool(start >= end)


def _length(sheets: list[Sheet]) -> int:
    return sum(len(sheet.rows) for sheet in sheets)


def _check_one_channel(name: str, sheets: list[Sheet]) -> None:
    channels = {found[1] for s in sheets if (found := re.match(r"(?i)channel[_ -]?(\d+(-\d+)?)", s.name))}
    if len(channels) > 1:
        raise SocmlError(
            f"{name}: holds several channels, on the sheets {', '.join(sheet.name for sheet in sheets)}. "
            f"Choose one, such as '{sheets[0].name}*', as file_part in runs.csv or data.sheet in params.yaml."
        )


def _column(sheets: list[Sheet], quantity: str) -> pa.ChunkedArray:
    cells = [row[sheet.layout.columns[quantity].index] for sheet in sheets for row in sheet.rows]
    if set(map(type, cells)) <= {float, int}:
        return pa.chunked_array([pa.array(map(float, cells), pa.float64())])
    return pa.chunked_array([pa.array(map(_text, _with_durations(cells)), pa.string())])


def _with_durations(cells: list[Any]) -> Iterator[Any]:
    """In a cell that is formatted as a time, a duration of more than a day comes as a date."""
    before = dt.timedelta()
    for cell in cells:
        if type(cell) is dt.date:
            cell = dt.datetime.combine(cell, dt.time())
        if isinstance(cell, dt.datetime) and cell.year <= 1904:
            day = cell.date()
            cell -= dt.datetime(1904, 1, 1) if cell.year == 1904 else dt.datetime(1899, 12, 31)
            if LEAP_DAY < day < dt.date(1904, 1, 1) or (day == LEAP_DAY and before - cell > DAY / 4):
                cell += DAY
            before = cell
        yield cell


def _text(cell: Any) -> str:
    if isinstance(cell, dt.timedelta):
        return f"0:00:{cell.total_seconds():.6f}"
    # An exponent, so that 1.234 cannot be taken for a thousand in a column of text.
    return f"{cell:.15e}" if isinstance(cell, float) else str(cell)


def _check_extent(path: Path, name: str) -> None:
    """Calamine allocates the whole rectangle around a sheet's cells, however few they are."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", member):
                continue
            rows, columns = 0, 26
            with archive.open(member) as xml:
                while block := xml.read(2**22):
                    rows = max([rows, *map(int, re.findall(rb'<row r="(\d{1,9})"', block))])
                    for letters in set(re.findall(rb'<c r="([A-Z]{2,3})\d', block)):
                        columns = max(columns, sum((c - 64) * 26**n for n, c in enumerate(letters[::-1])))
                    limits.check_cells(name, rows, columns)
