"""Finds the format, and the column and unit of each quantity, from a row of headings."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import lru_cache
from itertools import product

from socml.data.cleaning import formats
from socml.data.cleaning.formats import DIMENSIONS, NAMES, Format
from socml.data.cleaning.hints import FOREIGN, GUESSED, LENIENT, WEAK, doubt_as, is_foreign, says_battery
from socml.data.cleaning.labels import fold, is_any_unit, key, readings_of, stated_unit, unit_of
from socml.data.cleaning.numbers import is_moment
from socml.data.pack import names as pack
from socml.params.data import ColumnSettings, DataSettings

CLOCKS = ("time", "step_time", "date")
CANDIDATES = {"temperature": 16, "time": 2, "date": 2, "step": 3, "state": 3}
"""Of these quantities several columns are read, for their values to decide: `step`, `step 2` and so on."""
MOST_RIVALS = 8
"""So many currents and voltages are read, and as many `clock`s, which have no known name."""
FOR_CURRENT = ("increment", "set_current", "set_value", "control_mode")
"""What BioLogic may write in place of a current."""
NAMED_ROWS = ("signal", "value", "unit")
WORDS = ("state", "signal", "unit", "vehicle")

_PLAIN_PROBE = re.compile(r"^(cell|battery|batt?|surface|aux|log)?t(emp(erature)?)?t?\d*$")
"""Such names go before the longer ones, which go by the alphabet."""
_MESSAGE = re.compile(r"(?:\w{2,}(?:\.|::))+(?=[^\W\d]\w{3})")
"""A CAN signal's bus and message, before its name."""


@dataclass(frozen=True)
class Column:
    index: int
    heading: str
    unit: str | None
    """The unit that the file states."""
    factor: float = 1.0
    """0.1 for a column in tenths of its unit."""
    unknown_unit: bool = False
    doubt: int = 0
    """Of the candidates for a quantity, the name speaks most for the one with the least."""
    title: str = ""
    """What tells it from others of its heading: with its device, or numbered as in `Current #2`."""

    def __str__(self) -> str:
        return self.title or self.heading

    @property
    def guessed(self) -> bool:
        return self.doubt % FOREIGN >= GUESSED

    def is_called(self, name: str | None) -> bool:
        return bool(name) and any(_same(own, name or "") for own in (self.heading, self.title))


@dataclass(frozen=True)
class Layout:
    format: Format
    headings: tuple[str, ...]
    columns: dict[str, Column]
    unknown_probes: tuple[str, ...] = ()
    """The headings that have a temperature's unit, and a name that says nothing."""
    warnings: tuple[str, ...] = ()

    @property
    def guessed(self) -> list[str]:
        """The quantities that a log needs, and that only a unit or a word in an unknown name points to."""
        known = {name: column for name, column in self.columns.items() if not column.guessed}
        return [q for q in replace(self, columns=known).missing if q not in self.missing]

    @property
    def shortfall(self) -> tuple[int, int]:
        """Of two tables, that with the lesser is likelier the log."""
        return len(self.missing), len(self.guessed)

    @property
    def missing(self) -> list[str]:
        found = set(self.columns)
        found |= {"time"} if found.intersection(CLOCKS) else set()
        found |= {"current", "voltage"} if "signal" in found else set()
        found |= {"voltage"} if self.cells else set()
        if self.format is formats.BIOLOGIC and (
            found & {"increment", "counter", "set_current"} or {"set_value", "control_mode"} <= found
        ):
            found.add("current")
        return [quantity for quantity in ("time", "current", "voltage") if quantity not in found]

    @property
    def cells(self) -> list[str]:
        """The columns that, by their names, hold the voltages of a pack's cells."""
        return [name for name in self.columns if quantity_of(name) in (pack.CELL, pack.LOWEST, pack.HIGHEST)]

    def candidates(self, quantity: str) -> list[str]:
        return [name for name in self.columns if quantity_of(name) == quantity]


def quantity_of(name: str) -> str:
    return name.partition(" ")[0]


def match_headings(
    cells: Sequence[object],
    settings: DataSettings,
    units: Sequence[object] = (),
    devices: Sequence[object] = (),
) -> Layout:
    """`units` is the row of units below the headings, and `devices` the row above them, if there is one."""
    headings, owners = (tuple(str(cell).strip() for cell in row) for row in (cells, devices))
    layout = _layout(headings, settings.columns, tuple(map(str, units)), owners or ("",) * len(headings))
    return replace(layout, columns=dict(layout.columns))


def with_dates(layout: Layout, first_row: Iterable[object]) -> Layout:
    """Where no heading names a clock, a column of dates or times of day is one, whatever it is called."""
    if "time" in layout.missing + layout.guessed:
        moments = [
            n for n, cell in zip(range(len(layout.headings)), first_row, strict=False) if is_moment(cell)
        ]
        for name, n in zip(("date", "date 2"), moments, strict=False):
            layout.columns.pop("time", None)
            layout.columns[name] = Column(n, layout.headings[n], None, doubt=GUESSED)
    return layout


@lru_cache(maxsize=32)
def _layout(
    headings: tuple[str, ...], settings: ColumnSettings, units: tuple[str, ...], devices: tuple[str, ...]
) -> Layout:
    """A fleet's logs share their headings."""
    labels = [fold(heading) for heading in headings]
    for n, unit in enumerate(units[: len(labels)]):
        bare = fold(unit).strip("[]() ")
        if bare not in ("", "-") and not any(is_any_unit(reading.unit) for reading in readings_of(labels[n])):
            labels[n] += f" [{bare}]"
    for n, device in enumerate(devices):
        if is_foreign(device) and probe_rank(headings[n]) and re.search("temp", labels[n]):
            labels[n] = ""
        elif re.fullmatch(NAMES["date"][0], key(fold(device))) and not n:
            labels[n] = fold(device)
    titles = _titles(headings, devices)
    layout = _match_labels(labels, headings, titles, devices, settings)
    if not (repeats := _other_readings(layout)):
        return layout
    labels = ["" if n in repeats else label for n, label in enumerate(labels)]
    current = layout.columns["current"]
    other = next(titles[n] for n in repeats if _same(headings[n], current.heading))
    warning = (
        f"The headings repeat, as for a second reading or another battery. The columns beside "
        f"{str(current)!r} were read. For the others, set data.columns.current in params.yaml to {other!r}."
    )
    layout = _match_labels(labels, headings, titles, devices, settings)
    return replace(layout, warnings=() if current.is_called(settings.current) else (warning,))


def _titles(headings: tuple[str, ...], devices: tuple[str, ...]) -> list[str]:
    titles, seen = [], Counter[str]()
    for heading, device in zip(headings, devices, strict=True):
        title = heading if _same(heading, device) else f"{device} {heading}".strip()
        seen[fold(title)] += 1
        titles.append(f"{title} #{seen[fold(title)]}" if seen[fold(title)] > 1 else title)
    return titles


def _other_readings(layout: Layout) -> list[int]:
    """Where the current repeats together with the clock or the cells: the repeats that are not beside it."""
    places: dict[str, list[int]] = {}
    for n, heading in enumerate(layout.headings):
        places.setdefault(fold(heading), []).append(n)
    current = layout.columns.get("current")
    if current is None or len(currents := places[fold(current.heading)]) == 1:
        return []
    beside = (layout.columns[name] for name in (*CLOCKS, *layout.cells) if name in layout.columns)
    if all(len(places[fold(column.heading)]) != len(currents) for column in beside):
        return []
    own = currents.index(current.index)
    return [n for same in places.values() if len(same) == len(currents) for n in same if n != same[own]]


def _match_labels(
    labels: list[str],
    headings: tuple[str, ...],
    titles: list[str],
    devices: tuple[str, ...],
    settings: ColumnSettings,
) -> Layout:
    known = _identify(labels)
    columns = _named_in_settings(headings, titles, labels, settings)
    named = set(columns)
    found: dict[str, list[Column]] = {}
    # A format's own names go first, so that a common name cannot take their columns; unknown units go last.
    for lenient, names in product((False, True), (known.names, NAMES)):
        for quantity, patterns in names.items():
            several = quantity in (*CANDIDATES, "current", "voltage")
            if quantity not in NAMED_ROWS and (several or quantity not in columns):
                matches = list(_matches(quantity, patterns, labels, headings, lenient))
                if quantity not in columns or quantity in found:
                    found.setdefault(quantity, []).extend(matches)
                _take(columns, quantity, matches)
    if "vehicle" in columns and "vehicle" not in named and not _may_hold_vehicles(columns["vehicle"], known):
        del columns["vehicle"]
    hinted = {q: _hinted(q, labels, headings) for q in ("time", "current", "voltage")}
    has_voltage = "voltage" in columns or any(column.doubt < WEAK for column in hinted["voltage"])
    columns |= (of_pack := _of_a_pack(columns, labels, headings, settings, has_voltage))
    if of_pack and "temperature" not in named:
        found.setdefault("temperature", []).extend(_pack_probes(labels, headings))
        _take(columns, "temperature", found["temperature"])
    if "current" in columns:
        columns = {name: column for name, column in columns.items() if name not in FOR_CURRENT}
    elif "voltage" not in columns:
        columns = _with_named_rows(columns, labels, headings)
    if of_pack:
        # Beside the cells, a voltage is of use only as their sum.
        hinted["voltage"] = [
            c for c in hinted["voltage"] if says_battery(c.heading) and not pack.says_cell(c.heading)
        ]
    for quantity in ("current", "voltage") if "signal" not in columns else ():
        lacking = quantity in Layout(known, headings, columns).missing
        if quantity not in named and (lacking or known is formats.PLAIN):
            guesses = [column for column in hinted[quantity] if column.doubt < WEAK]
            guesses = guesses or hinted[quantity] * lacking
            _add_rivals(columns, quantity, [*found.get(quantity, []), *guesses], devices)
    _add_own_times(columns, found.get("time", []))
    for quantity, most in CANDIDATES.items() if "signal" not in columns else ():
        most = len(set(found.get(quantity, []))) if of_pack and quantity == "temperature" else most
        # A bare T beside another clock is a temperature.
        others = [c for c in found.get(quantity, []) if quantity != "time" or fold(c.heading) != "t"]
        for n in range(2, most + 1):
            _take(columns, f"{quantity} {n}", others)
    if not columns.keys() & CLOCKS:
        _take(columns, "time", hinted["time"])
    for n in range(MOST_RIVALS) if known is formats.PLAIN and "signal" not in columns else ():
        _take(columns, f"clock {n + 1}", hinted["time"])
    used = {column.index for column in (*columns.values(), *found.get("temperature", []))}
    unknown = (headings[n] for n, label in enumerate(labels) if n not in used and _is_in_degrees(label))
    titled = {name: replace(column, title=titles[column.index]) for name, column in columns.items()}
    return Layout(known, headings, titled, tuple(unknown))


def _may_hold_vehicles(column: Column, known: Format) -> bool:
    """A cycler tests one cell to a file, and `Vin` is a voltage."""
    return known in (formats.PLAIN, formats.BDF) and not re.fullmatch(
        r"Vin|[Vv][\W_][Ii][Nn]", column.heading
    )


def _hinted(quantity: str, labels: list[str], headings: tuple[str, ...]) -> list[Column]:
    columns = [
        Column(n, headings[n], *stated_unit(quantity, label), doubt=doubt)
        for n, label in enumerate(labels)
        if (doubt := doubt_as(quantity, headings[n], label))
    ]
    return sorted(columns, key=lambda column: (column.doubt, len(column.heading), column.heading))


def _add_rivals(
    columns: dict[str, Column], quantity: str, found: list[Column], devices: tuple[str, ...]
) -> None:
    """`current`, `current 2` and so on, in the order in which their names and devices speak for them."""
    ranked: dict[int, Column] = {}
    for column in found:
        owner = f"{devices[column.index]} {column.heading}"
        doubt = column.doubt + (not says_battery(owner)) + FOREIGN * is_foreign(devices[column.index])
        ranked.setdefault(column.index, replace(column, doubt=doubt))
    rivals = sorted(ranked.values(), key=lambda column: column.doubt)
    taken = [column.index for name, column in columns.items() if name != quantity]
    # A heading such as `Voltage[1]` is both the voltage and the first cell's.
    if quantity not in columns or columns[quantity].index not in taken:
        for n, column in enumerate([c for c in rivals if c.index not in taken][:MOST_RIVALS], 1):
            columns[f"{quantity} {n}" if n > 1 else quantity] = column


def probe_rank(heading: str) -> int:
    """0 for a probe on the cell, 2 for the chamber's, and 1 where the name does not tell."""
    name = key(fold(heading))
    return 2 if re.search(formats.CHAMBER_PROBE, name) else 0 if re.search(formats.CELL_PROBE, name) else 1


def _named_in_settings(
    headings: tuple[str, ...], titles: list[str], labels: list[str], settings: ColumnSettings
) -> dict[str, Column]:
    columns = {}
    for quantity, wanted in settings:
        if wanted and quantity != "cells":
            named = (n for names in (titles, headings) for n, name in enumerate(names) if _same(name, wanted))
            if (n := next((n for n in named if labels[n]), None)) is not None:
                columns[quantity] = Column(n, headings[n], *stated_unit(quantity, labels[n]))
    return columns


def _of_a_pack(
    columns: dict[str, Column],
    labels: list[str],
    headings: tuple[str, ...],
    settings: ColumnSettings,
    has_voltage: bool,
) -> dict[str, Column]:
    wanted = fold(settings.cells or "").replace("[", "[[]")
    chosen = [
        n for n, heading in enumerate(headings) if wanted and labels[n] and fnmatchcase(fold(heading), wanted)
    ]
    taken = {column.index for name, column in columns.items() if name != "voltage"}
    found = pack.pack_columns(labels, taken, chosen, has_voltage, unit_of)
    return {name: Column(n, headings[n], unit, factor) for name, (n, unit, factor) in found.items()}


def _pack_probes(labels: list[str], headings: tuple[str, ...]) -> Iterator[Column]:
    for n, label in enumerate(labels):
        if _is_in_degrees(label) and re.search(formats.PACK_PROBE, label):
            units = (unit_of("temperature", reading.unit) for reading in readings_of(label) if reading.unit)
            yield Column(n, headings[n], *next(filter(None, units)))


def _take(columns: dict[str, Column], name: str, matches: Iterable[Column]) -> None:
    taken = {column.index for column in columns.values()}
    if name not in columns and (first := next((c for c in matches if c.index not in taken), None)):
        columns[name] = first


def _add_own_times(columns: dict[str, Column], times: list[Column]) -> None:
    """Some exports put a time column of one name before each signal."""
    if "time" not in columns:
        return
    stems = {column: re.sub(r"\d", "", key(fold(column.heading))) for column in times}
    alike = sorted((c for c in stems if stems[c] == stems.get(columns["time"])), key=lambda c: c.index)
    of_cells = (name for name in columns if quantity_of(name) in pack.QUANTITIES)
    signals = [name for name in columns if quantity_of(name) in ("current", "voltage")]
    for quantity in (*signals, "temperature", *(of_cells if len(alike) > 3 else ())):
        before = [c for c in alike if quantity in columns and c.index < columns[quantity].index]
        if before and before[-1] != columns["time"]:
            columns[f"own_time {quantity}"] = before[-1]


def _with_named_rows(
    columns: dict[str, Column], labels: list[str], headings: tuple[str, ...]
) -> dict[str, Column]:
    named = {name: column for name, column in columns.items() if name in (*CLOCKS, "vehicle")}
    for quantity in NAMED_ROWS:
        _take(named, quantity, _matches(quantity, NAMES[quantity], labels, headings, False))
    return named if {"signal", "value"} <= named.keys() else columns


def is_units_row(cells: Sequence[object], layout: Layout) -> bool:
    below = [c.index for q, c in layout.columns.items() if q in ("time", "current", "voltage")]
    texts = [fold(str(cells[n])).strip("[]() ") for n in below if n < len(cells)]
    if any(map(is_any_unit, texts)) and not any(re.search(r"\d", text) for text in texts):
        return not layout.missing or _names_units(cells)
    return any(layout.shortfall) and _names_units(cells)


def _names_units(cells: Sequence[object]) -> bool:
    texts = [fold(str(cell)).strip("[]() ") for cell in cells]
    return not any(re.match(r"[-+.]?\d", text) for text in texts) and sum(map(is_any_unit, texts)) > 1


def _same(heading: str, wanted: str) -> bool:
    return fold(heading).split() == fold(wanted).split()


def _identify(labels: list[str]) -> Format:
    if all(spellings.intersection(labels) for spellings in formats.BDF_HEADINGS):
        return formats.BDF
    for candidate in formats.FORMATS:
        marks = (any(re.fullmatch(candidate.marks, r.name) for r in readings_of(text)) for text in labels)
        if sum(marks) >= 2:
            return candidate
    return formats.PLAIN


def _matches(
    quantity: str, patterns: tuple[str, ...], labels: list[str], headings: tuple[str, ...], lenient: bool
) -> Iterator[Column]:
    """The columns with a known unit or none; if `lenient`, those with an unknown one or a prefix."""
    for rank, pattern in enumerate(patterns):
        doubt = 2 * rank + LENIENT * lenient if quantity in ("current", "voltage") else 0
        named = [
            (found[0], Column(n, headings[n], *found[1:], lenient and not found[1], doubt))
            for n, label in enumerate(labels)
            if (found := _match(quantity, pattern, label, lenient))
        ]
        # A bare T is the time only where nothing else is.
        if quantity == "time" and any(re.search("time|date|zeit", label) for label in labels):
            named = [(name, column) for name, column in named if name != "t" or column.unit]
        # By name, so that the order of the columns does not choose among them; t goes before T.
        named.sort(key=lambda pair: (len(pair[0]), pair[0], pair[1].heading == "T"))
        if quantity == "temperature":
            named.sort(key=lambda pair: (probe_rank(pair[1].heading), _PLAIN_PROBE.sub("", pair[0])))
        yield from (column for _, column in named)
    # A heading may be a bare unit: Amps, mV, Amp-hr.
    if quantity in ("time", "current", "voltage", "counter") and patterns is NAMES[quantity] and not lenient:
        for n, label in enumerate(labels):
            name = readings_of(label)[0].name
            if len(name) > 1 and name not in ("as", "us", "ns", "na", "min", "std", "ss", "sms", "seg"):
                unit = unit_of(quantity, name) if name.isascii() else None
                yield from [Column(n, headings[n], *unit, doubt=6)] if unit and unit[0] else []


@lru_cache(maxsize=2**16)
def _match(quantity: str, pattern: str, label: str, lenient: bool) -> tuple[str, str | None, float] | None:
    """The name, the unit and its factor, if the heading is one of this quantity."""
    if (
        lenient
        and (message := _MESSAGE.match(label))
        and not re.search("aux|set|lim|m[ai][xn]|req", message[0])
    ):
        return _match(quantity, pattern, label[message.end() :], False) or _match(
            quantity, pattern, label[message.end() :], True
        )
    readings = readings_of(label)
    if quantity == "temperature":
        # Its pattern is so wide that it would swallow the unit.
        apart = [reading for reading in readings if reading.set_apart]
        readings = tuple(apart or sorted(readings, key=lambda reading: not reading.unit))
        if re.search(formats.NOT_A_PROBE, readings[-1].name):
            return None
    for name, text, set_apart in readings:
        if not re.fullmatch(pattern, name):
            continue
        unit = unit_of(quantity, text) if text else ("", 1.0)
        if lenient:
            foreign = is_any_unit(text) or unit_of("counter", text) or re.fullmatch(formats.OTHER_UNITS, text)
            unit = ("", 1.0) if unit is None and set_apart and not foreign else None
        if unit and (unit[0] or quantity not in DIMENSIONS or not re.fullmatch(formats.NEEDS_UNIT, name)):
            return name, unit[0] or None, unit[1]
    return None


@lru_cache(maxsize=4096)
def _is_in_degrees(label: str) -> bool:
    """A bare C may also be coulombs or a rate."""
    return any(
        (re.search("°|deg|celsius|kelvin", text) or (set_apart and text in ("c", "k")))
        and re.search("[cfk]", text)
        and unit_of("temperature", text)
        and not re.search(f"{formats.NOT_A_PROBE}|^d?q|cap|charge|cur", name)
        for name, text, set_apart in readings_of(label)
    )
