"""Workbooks (xlsx, xls, xlsb, ods), whose data may go on over several sheets."""

import datetime as dt
import re
import zipfile
from bisect import bisect_right
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from itertools import accumulate
from pathlib import Path
from typing import Any

import pyarrow as pa
from python_calamine import CalamineWorkbook, SheetTypeEnum

from socml.data.cleaning.headings import Layout
from socml.data.readers import limits
from socml.data.readers.table import Header, Table, find_header, require_columns
from socml.errors import SocmlError
from socml.params.data import DataSettings

EXCEL_EPOCH = dt.datetime(1899, 12, 31)


@dataclass(frozen=True)
class Sheet:
    name: str
    layout: Layout
    rows: list[list[Any]]
    numbers: list[int]


def read_workbook(path: Path, name: str, settings: DataSettings) -> Table:
    _check_extent(path, name)
    tables = _join(_sheets(path, name, settings))
    # Summaries and excerpts name the same quantities; the records are the table with the most rows.
    parts = max(tables, key=lambda sheets: (-len(sheets[0].layout.missing), _length(sheets)), default=[])
    where = f", sheet {parts[0].name!r}" if parts else ""
    layout = require_columns(name, parts[0].layout if parts else None, where)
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
    for group in tables:
        probe = group[0].layout.columns.get("temperature")
        if probe and "temperature" not in table.values and _length(group) == len(table):
            table.layout = replace(layout, columns=layout.columns | {"temperature": probe})
            table.values["temperature"] = _column(group, "temperature")
            table.notes.append(f"Temperature from the sheet {group[0].name}, row for row.")
    return table


def _sheets(path: Path, name: str, settings: DataSettings) -> list[Sheet]:
    # From an open file, calamine goes by the content; from a path, by the extension.
    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    titles = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    chosen = [title for title in titles if fnmatchcase(title.casefold(), (settings.sheet or "").casefold())]
    sheets: list[Sheet] = []
    for title in chosen or titles:
        source = book.get_sheet_by_name(title)
        limits.check_cells(name, source.total_height, source.total_width)
        rows = source.to_python(skip_empty_area=False)
        header = find_header(rows, settings)
        if rows and sheets and _continues(sheets[-1], rows[0]):
            header = Header(sheets[-1].layout, 0, 0)
        if header:
            kept = [n for n in range(header.first_data_row, len(rows)) if any(cell != "" for cell in rows[n])]
            sheets.append(Sheet(title, header.layout, [rows[n] for n in kept], [n + 1 for n in kept]))
    return sheets


def _continues(previous: Sheet, first_row: list[Any]) -> bool:
    """Whether a sheet has no header, and simply goes on where the one before it was full."""
    if previous.layout.missing or not previous.rows or len(first_row) != len(previous.rows[-1]):
        return False
    return all(
        type(cell) is type(above) for cell, above in zip(first_row, previous.rows[-1], strict=True)
    ) and (isinstance(first_row[previous.layout.columns["voltage"].index], float | int))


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
            f"Choose one with data.sheet in params.yaml, such as '{sheets[0].name}*', or save each apart."
        )


def _column(sheets: list[Sheet], quantity: str) -> pa.ChunkedArray:
    cells = [row[sheet.layout.columns[quantity].index] for sheet in sheets for row in sheet.rows]
    if set(map(type, cells)) <= {float, int}:
        return pa.chunked_array([pa.array(map(float, cells), pa.float64())])
    return pa.chunked_array([pa.array(map(_text, cells), pa.string())])


def _text(cell: Any) -> str:
    if type(cell) is dt.date:
        cell = dt.datetime.combine(cell, dt.time())
    if isinstance(cell, dt.datetime) and cell.year <= 1900:
        # A duration of more than a day, in a cell formatted as a time.
        cell -= EXCEL_EPOCH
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
