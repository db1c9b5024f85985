"""What every reader returns, and how it finds a text's encoding and the header among its first rows."""

import codecs
import importlib
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import pyarrow as pa

from socml.data.cleaning.headings import Layout, is_units_row, match_headings, with_dates
from socml.data.cleaning.numbers import is_moment
from socml.data.cleaning.proposal import propose_columns
from socml.errors import SocmlError
from socml.params.data import DataSettings

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
CODE_PAGES = ("cp1252", "gb18030", "cp1250", "cp1251", "cp932", "cp949", "cp850", "mac-roman")
MISALIGNED = "a line with the wrong number of fields"
HEADER_ROWS = 2000
WIDEST = 2000
_VALUE = re.compile(r"\s*[-+]?\.?\d(?!.{0,40}[^\W\d_]{4})")
_WORD = re.compile(r"[^\W\d_]")


def encodings(name: str, head: bytes, chosen: str | None = None) -> tuple[int, tuple[str, ...]]:
    """The length of the byte-order mark, and the encodings that are possible, the likeliest first."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return len(mark), (encoding,)
    start = head[:400]
    for zeros, letters, encoding in ((start[1::2], start[::2], "le"), (start[::2], start[1::2], "be")):
        if zeros.count(0) > len(zeros) / 2 and letters.count(0) < len(letters) / 10:
            return 0, (f"utf-16-{encoding}",)
    if chosen:
        try:
            if b"a,1\n".decode(chosen) == "a,1\n":
                return 0, (codecs.lookup(chosen).name.removesuffix("-sig"),)
        except (LookupError, ValueError):
            pass
        raise SocmlError(
            f"{name}: cannot be read as {chosen!r}. Set data.encoding in params.yaml to a code page "
            "such as cp1252, or to null."
        )
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return 0, CODE_PAGES
    return 0, ("utf-8",)


class MissingColumnsError(SocmlError):
    """A file is no log, as it lacks a time, a current or a voltage."""


class SeveralPartsError(SocmlError):
    """A file holds several tests, of which the user must choose."""

    def __init__(self, message: str, parts: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.parts = parts


@dataclass
class Table:
    """The columns that socml uses, by quantity, as the file holds them."""

    container: str
    layout: Layout
    values: dict[str, pa.ChunkedArray]
    place: Callable[[int], str] = lambda row: f"row {row + 1}"
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    interleaved: bool = False
    """Whether the signals are known to have rows of their own."""

    def __len__(self) -> int:
        return len(next(iter(self.values.values())))

    def rename(self, old: str, new: str) -> None:
        if old != new:
            self.values[new], self.layout.columns[new] = self.values.pop(old), self.layout.columns.pop(old)

    def drop(self, *names: str) -> None:
        for name in names:
            del self.values[name], self.layout.columns[name]


@dataclass(frozen=True)
class Header:
    layout: Layout
    row: int
    first_data_row: int
    merit: tuple[int, ...] = ()
    """Among rows of which none names all that a log needs, the header has the most."""


def find_header(rows: Sequence[Sequence[object]], settings: DataSettings) -> Header | None:
    """The first row that names a time, a current and a voltage; else the row that comes closest."""
    best: Header | None = None
    tried = of_values = 0
    for n, cells in enumerate(rows[:HEADER_ROWS]):
        words = sum(map(_is_word, cells)) if len(cells) <= WIDEST else 0
        if words < 2:
            continue
        # A header may have many numbers for names, but so many such rows are data.
        if (is_data := _holds_values(cells)) and (of_values := of_values + 1) > 3:
            continue
        header = _header_at(rows, n, settings, words)
        if not any(header.layout.shortfall):
            return header
        if not is_data and (best is None or header.merit > best.merit):
            best = header
        # Matching is slow, and a table of words is not going to turn into a cycler's.
        tried += len(cells)
        if tried > 5 * WIDEST:
            break
    return best


def _header_at(rows: Sequence[Sequence[object]], n: int, settings: DataSettings, words: int) -> Header:
    devices = _devices(rows[n - 1], rows[n]) if n else []
    layout, first = match_headings(rows[n], settings, (), devices), n + 1
    below = (k for k in range(n + 1, len(rows)) if not is_blank(rows[k]))
    k = next(below, None)
    if k is not None and is_units_row(rows[k], layout):
        layout, first = match_headings(rows[n], settings, rows[k], devices), k + 1
        k = next(below, None)
    values = rows[k] if k is not None and any(layout.shortfall) else ()
    layout = with_dates(layout, values)
    return Header(
        layout, n, first, (-len(layout.missing), _holds_values(values), -len(layout.guessed), words)
    )


def _is_word(cell: object) -> bool:
    return isinstance(cell, str) and not cell[:1].isdigit() and bool(_WORD.search(cell))


def _holds_values(cells: Sequence[object]) -> bool:
    numbers = sum(bool(_VALUE.match(str(cell))) for cell in cells)
    return numbers > 1 and (
        3 * numbers >= len(cells) or bool(_VALUE.match(str(cells[0]))) or is_moment(cells[0])
    )


def _devices(above: Sequence[object], cells: Sequence[object]) -> list[str]:
    """The row above the headings, if it says whose each column is. A name holds until the next."""
    named, headings = ([str(c).strip() for c in row if str(c).strip()] for row in (above, cells))
    repeats = len(set(headings)) < len(headings) or (
        len(above) == len(cells) and len(set(named)) < len(named)
    )
    if not repeats or len(above) > len(cells) or len(named) < 2 or not all(map(_is_word, named)):
        return []
    names = [str(cell).strip() for cell in above] + [""] * (len(cells) - len(above))
    return [next(filter(None, names[n::-1]), "") for n in range(len(names))]


def is_blank(cells: Iterable[object]) -> bool:
    return not "".join(map(str, cells)).strip("\0\x1a \t\xa0")


def require_columns(
    name: str, layout: Layout | None, place: str = "", column: Callable[[int], Any] | None = None
) -> Layout:
    """`column` gives the values under the nth heading, from which those that are missing are proposed."""
    if layout is None:
        raise MissingColumnsError(
            f"{name}: has no row of column names, so it is not a table that socml can read. "
            "Add a header line that names its time, current and voltage, or export it with one."
        )
    if layout.missing:
        shown = [repr(heading[:40]) for heading in layout.headings if heading]
        settings = " and ".join(f"data.columns.{quantity}" for quantity in layout.missing)
        proposal = propose_columns(layout, lambda n: to_arrow(column(n))) if column else ""
        raise MissingColumnsError(
            f"{name}{place}: has no {' or '.join(layout.missing)} column among {', '.join(shown[:20])}"
            f"{' and more' if len(shown) > 20 else ''}. Export it too, or give its name as {settings} "
            f"in params.yaml.{proposal}"
        )
    return layout


def check_width(name: str, columns: int) -> None:
    if columns > WIDEST:
        raise SocmlError(
            f"{name}: has {columns:,} columns, and the limit is {WIDEST:,}. Export one string of cells at a "
            "time, or only the lowest and the highest cell's voltage."
        )


def to_arrow(values: Any) -> pa.ChunkedArray:
    if not isinstance(values, pa.ChunkedArray):
        try:
            values = values if isinstance(values, pa.Array) else pa.array(values)
        except (pa.ArrowException, OverflowError):
            values = pa.array([str(value) for value in values], pa.string())
    return values if isinstance(values, pa.ChunkedArray) else pa.chunked_array([values])


def require_library(name: str, module: str, kind: str, otherwise: str) -> ModuleType:
    """One of the readers that are extras."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        library = module.partition(".")[0]
        raise SocmlError(
            f"{name}: is {kind}, which socml reads with {library}. {otherwise}, or run "
            f"`pip install {library}`."
        ) from error
