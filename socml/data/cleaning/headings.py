"""Finds the format, and the column and unit of each quantity, from a row of headings."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

from socml.data.cleaning.formats import BDF, BDF_HEADINGS, DIMENSIONS, FORMATS, NAMES, PLAIN, UNITS, Format
from socml.params.data import DataSettings

CLOCKS = ("time", "step_time", "date")
SPARE = "spare_temperature"
"""A second probe, for when the first is not connected."""

_BRACKETED = re.compile(r"(.+?)[(\[]([^()\[\]]*)[)\]]([\s_#]*\d*)")
_AFTER_SLASH = re.compile(r"(.+?)[/#]([^/#]+)")
_LAST_WORD = re.compile(r"(.+?)(?:[\s_]in)?[\s_,.-]+([^\s_,.-]+)")
_JOINED = re.compile(r"(.*(?:current|voltage|time|temperature|temp))(\w{1,7})")
_CLOCK_FACE = re.compile(r".*:.*|hh?_?m(m|in)_?ss?.*|utc|local")


@dataclass(frozen=True)
class Column:
    index: int
    heading: str
    unit: str | None
    """The unit that the file states."""


@dataclass(frozen=True)
class Layout:
    format: Format
    headings: tuple[str, ...]
    columns: dict[str, Column]

    @property
    def missing(self) -> list[str]:
        timed = any(clock in self.columns for clock in CLOCKS)
        return ["time"] * (not timed) + [q for q in ("current", "voltage") if q not in self.columns]


def match_headings(cells: Sequence[object], settings: DataSettings, units: Sequence[object] = ()) -> Layout:
    """`units` is the row of units below the headings, if there is one."""
    headings = tuple(str(cell).strip() for cell in cells)
    labels = [fold(heading) for heading in headings]
    for n, unit in enumerate(units[: len(labels)]):
        bare = fold(str(unit)).strip("[]() ")
        if bare and not any(stated for _, stated in _readings(labels[n]) if _is_any_unit(stated)):
            labels[n] += f" [{bare}]"
    layout = Layout(_identify(labels), headings, {})
    for quantity, wanted in settings.columns:
        named = [n for n, heading in enumerate(headings) if wanted and _same(heading, wanted)]
        if named:
            stated = (_unit(quantity, text) for _, text in _readings(labels[named[0]]) if text)
            layout.columns[quantity] = Column(named[0], headings[named[0]], next(filter(None, stated), None))
    # A format's own names go first, so that a common name cannot take their columns.
    for names in (layout.format.names, NAMES):
        for quantity, patterns in names.items():
            taken = {column.index for column in layout.columns.values()}
            found = (c for c in _matches(quantity, patterns, labels, headings) if c.index not in taken)
            if quantity not in layout.columns and (first := next(found, None)):
                layout.columns[quantity] = first
                others = (column for column in found if column.index != first.index)
                if quantity == "temperature" and (spare := next(others, None)):
                    layout.columns[SPARE] = spare
    return layout


def is_units_row(cells: Sequence[object], layout: Layout) -> bool:
    below = [c.index for q, c in layout.columns.items() if q in ("time", "current", "voltage")]
    texts = [fold(str(cells[n])).strip("[]() ") for n in below if n < len(cells)]
    return any(map(_is_any_unit, texts)) and not any(re.search(r"\d", text) for text in texts)


def fold(text: str) -> str:
    # UTF-8's replacement character, read in turn as a Windows code page, would gain the digits of its half.
    text = text[:200].replace("ï¿½", "\ufffd")
    return unicodedata.normalize("NFKC", text).casefold().strip("\ufeff\0~#\"' \t")


@lru_cache(maxsize=4096)
def key(text: str) -> str:
    return re.sub(r"[\W_]", "", text)


def _same(heading: str, wanted: str) -> bool:
    return fold(heading).split() == fold(wanted).split()


def _identify(labels: list[str]) -> Format:
    if all(spellings.intersection(labels) for spellings in BDF_HEADINGS):
        return BDF
    for candidate in FORMATS:
        marks = (any(re.fullmatch(candidate.marks, name) for name, _ in _readings(text)) for text in labels)
        if sum(marks) >= 2:
            return candidate
    return PLAIN


@lru_cache(maxsize=4096)
def _readings(label: str) -> tuple[tuple[str, str], ...]:
    """Each way to take a heading as a name and a unit; the first has no unit."""
    readings = [(key(label), "")]
    if found := _BRACKETED.fullmatch(label):
        return (key(found[1] + found[3]), found[2].strip()), *readings
    splits = (pattern.fullmatch(label) for pattern in (_AFTER_SLASH, _LAST_WORD, _JOINED))
    return *readings, *((key(found[1]), found[2].strip()) for found in splits if found)


def _matches(
    quantity: str, patterns: tuple[str, ...], labels: list[str], headings: tuple[str, ...]
) -> Iterator[Column]:
    for pattern in patterns:
        named = []
        for n, label in enumerate(labels):
            for name, text in _readings(label):
                unit = _unit(quantity, text) if text else ""
                if unit is not None and re.fullmatch(pattern, name) and _fits(quantity, name, unit, labels):
                    named.append((name, Column(n, headings[n], unit or None)))
                    break
        # By name, so that the order of the columns does not choose among probes.
        yield from (column for _, column in sorted(named, key=lambda pair: (len(pair[0]), pair[0])))
    # A heading may be a bare unit: Amps, mV, Amp-hr.
    if quantity in ("time", "current", "voltage", "counter") and patterns is NAMES[quantity]:
        for n, label in enumerate(labels):
            name = _readings(label)[0][0]
            if len(name) > 1 and name not in ("as", "us", "min") and (unit := _unit(quantity, name)):
                yield Column(n, headings[n], unit)


def _fits(quantity: str, name: str, unit: str, labels: list[str]) -> bool:
    """`Step` and `Test` are times only with a unit, and a bare `T` only where nothing else is.

    An `Aux` input may measure anything, so it too needs a unit.
    """
    if re.fullmatch(r"aux\d+", name):
        return bool(unit)
    if unit or quantity not in CLOCKS:
        return True
    if name == "t":
        return not any(re.search("time|date|zeit", label) for label in labels)
    return name not in ("step", "test")


@lru_cache(maxsize=4096)
def _unit(quantity: str, text: str) -> str | None:
    """The unit's symbol; empty if the text fits the quantity but gives no scale; None if it does not fit."""
    dimension = DIMENSIONS.get(quantity)
    if dimension is None:
        return None
    if dimension == "time" and _CLOCK_FACE.fullmatch(text):
        return ""
    # The only signs outside ASCII in a unit are micro and degree, and code pages garble both.
    plain = key(re.sub(r"[^ -~]+|\?+", "" if dimension == "temperature" else "u", text.replace("μ", "u")))
    if dimension == "temperature" and not plain:
        return None if re.search("[%ω]", text) else "C"
    return next((unit for unit, names in UNITS[dimension].items() if re.fullmatch(names, plain)), None)


def _is_any_unit(text: str) -> bool:
    return bool(text) and any(
        _unit(q, text) is not None for q in ("time", "current", "voltage", "temperature")
    )
