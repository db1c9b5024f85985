"""What every reader returns, and how it finds a text's encoding and the header among its first rows."""

import codecs
import importlib
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from types import ModuleType

import pyarrow as pa

from socml.data.cleaning.headings import Layout, is_units_row, match_headings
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

    def __len__(self) -> int:
        return len(next(iter(self.values.values())))


@dataclass(frozen=True)
class Header:
    layout: Layout
    row: int
    first_data_row: int


def find_header(rows: Sequence[Sequence[object]], settings: DataSettings) -> Header | None:
    """The first row that names a time, a current and a voltage; else the row that comes closest."""
    best, best_score = None, (0, 0)
    tried = 0
    for n, cells in enumerate(rows[:HEADER_ROWS]):
        words = sum(isinstance(c, str) and bool(_WORD.search(c)) and not c[:1].isdigit() for c in cells)
        if words < 2 or len(cells) > WIDEST:
            continue
        layout = match_headings(cells, settings)
        score = (3 - len(layout.missing), words)
        if score > best_score:
            best, best_score = Header(layout, n, n + 1), score
        if not layout.missing:
            below = next((k for k in range(n + 1, len(rows)) if not is_blank(rows[k])), None)
            if below is not None and is_units_row(rows[below], layout):
                return Header(match_headings(cells, settings, rows[below]), n, below + 1)
            return best
        # Matching is slow, and a table of words is not going to turn into a cycler's.
        tried += len(cells)
        if tried > 5 * WIDEST:
            break
    return best


def is_blank(cells: Iterable[object]) -> bool:
    return not "".join(map(str, cells)).strip("\0\x1a \t\xa0")


def require_columns(name: str, layout: Layout | None, place: str = "") -> Layout:
    if layout is None:
        raise MissingColumnsError(
            f"{name}: has no row of column names, so it is not a table that socml can read. "
            "Export the test with a header that names its time, current and voltage."
        )
    if layout.missing:
        shown = [repr(heading[:40]) for heading in layout.headings if heading]
        settings = " and ".join(f"data.columns.{quantity}" for quantity in layout.missing)
        raise MissingColumnsError(
            f"{name}{place}: has no {' or '.join(layout.missing)} column among {', '.join(shown[:20])}"
            f"{' and more' if len(shown) > 20 else ''}. Export it too, or give its name as {settings} "
            "in params.yaml."
        )
    return layout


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
