"""What loggers call a pack's cells.

A stem is a heading in lower case, less its unit and its punctuation, with `#` for each number. The columns of
one stem are a family: `Cell 1 Voltage / V` and `Cell 2 Voltage / V` are both `cell#voltage`.
"""

import re
from collections.abc import Callable, Collection, Sequence
from functools import lru_cache
from typing import NamedTuple

CELL, BALANCING, LOWEST, HIGHEST = "cell", "balancing", "lowest", "highest"
RIVAL = "rival"
"""The cells of a second family, whose name is as good."""
QUANTITIES = (CELL, RIVAL, BALANCING, LOWEST, HIGHEST)

_VOLT = "(voltages?|volts?|vol|vlt|spannung|tension|电压|電[圧壓]|전압|[uv])"
_CELL = "(cells?|zellen?|zell|cellule|celda|cella|single|brick|group|block|单体(电池)?|电芯|單體|セル|셀)"
_MODULE = "(m|mod|module|modul)"
_NUMBER = rf"(no|nr)?#(({_MODULE}|c|cell)?#)*"
_OWNER = "(bms|batt?|battery|aux|pack|hv|电池)*"
_ENDING = "(measured|meas|value|actual|act|值)?"
_NAMED_CELLS = (
    f".*({_CELL}{_NUMBER}{_VOLT}|{_CELL}{_VOLT}{_MODULE}?{_NUMBER}|{_VOLT}(of)?({_MODULE}#)?{_CELL}{_NUMBER}"
    f"|#号?{_CELL}{_VOLT}){_ENDING}"
)
_LIKELY_CELLS = (
    f".*{_CELL}{_NUMBER}|{_OWNER}(ch)?({_VOLT}{_MODULE}?|c|cp|cv|[uv]c|{_MODULE}#c){_NUMBER}{_VOLT}?"
    f"|(batt?|battery){_NUMBER}{_VOLT}"
)
_OTHER = (
    r"m[ai][xn](?!g)|high|low|bal|temp|ntc|resist|so[ch]|ocv|limit|delta|diff|avg|mean|wire|cap|target|set"
    r"|cur|alarm|fault|flag|stat|over|under|estim|pred|open|^[tiqr]cell"
)
_HARMLESS = "terminal|manage(ment|r)|station|global|status(?=.*volt(age)?#$)"
"""These hold one of the words above by chance."""
_BALANCING = re.compile(r"(?<!im)(?<!glo)bal|bleed|均衡")
_CURRENT = re.compile(r"cur|(?<!st)amp|strom|电流|^i(#|cell|bal|bleed)|#i$")
_ENDS = {LOWEST: "(min|minimum|lowest|low|lo|最低|最小)", HIGHEST: "(max|maximum|highest|high|hi|最高|最大)"}
_OF_A_CELL = (
    ".*({end}{cell}{volt}|{cell}{end}{volt}|{cell}{volt}{end}|{volt}{cell}{end}|{end}{volt}{cell}"
    "|{volt}{end}{cell}|{end}电池单体{volt}){ending}|{owner}({end}({cell}|cp|[uv])|({cell}|[uv]){end})"
)
_OF_ANYTHING = "{owner}({end}{volt}|{volt}{end})"
_UNIT = re.compile(
    r"(?P<a>.+?)[(\[](?P<x>[^()\[\]]*)[)\]](?P<b>[\s_#]*\d*)|(?P<c>.+)/(?P<y>[^/]+)"
    r"|(?P<d>.+?)(?:(?:[\s_]in)?[\s_,.-]+|(?<=\d))(?P<z>[^\s\d_,.-]+)"
)
_DIGITS = re.compile(r"[0-9]{1,9}")

UnitOf = Callable[[str, str], tuple[str, float] | None]
"""The symbol and the factor of a text that is a unit of a quantity."""


class Named(NamedTuple):
    column: int
    unit: str | None
    factor: float


class _Heading(NamedTuple):
    stem: str
    numbers: tuple[int, ...]
    unit: str | None
    factor: float


def pack_columns(
    labels: Sequence[str], taken: Collection[int], chosen: Sequence[int], has_voltage: bool, unit_of: UnitOf
) -> dict[str, Named]:
    """`cell 1`, `cell 2`... and `balancing 1`...; or else `lowest` and `highest`.

    `taken` are the columns of other quantities, and `chosen` those that the settings name as the cells'.
    """
    free = [n for n in range(len(labels)) if n not in taken]
    voltages = {n: _parse(labels[n], "voltage", unit_of) for n in (*free, *chosen)}
    cells = {n: voltages[n] for n in chosen} or _family(voltages, _rank_as_cell)
    if len(cells) < 2:
        ends = {end: _end(voltages, word, has_voltage) for end, word in _ENDS.items()}
        found = {end: Named(n, *voltages[n][2:]) for end, n in ends.items() if n is not None}
        return found if len(found) == 2 else {}
    currents = {n: _parse(labels[n], "current", unit_of) for n in free if n not in cells}
    balancing = _family(currents, _rank_as_balancing, 1)
    numbers = _numbered(cells)
    # A balancing current belongs to the cell with the same numbers in its name, or else in its place.
    by_name = {cells[n].numbers: number for n, number in numbers.items()}
    if len(by_name) == len(cells) and all(heading.numbers in by_name for heading in balancing.values()):
        owners = {n: by_name[heading.numbers] for n, heading in balancing.items()}
    else:
        owners = dict(zip(_numbered(balancing), numbers.values(), strict=False))
        owners = owners if len(balancing) == len(cells) else {}
    rivals = {} if chosen else _family({n: voltages[n] for n in free if n not in cells}, _rank_as_cell)
    alike = len(rivals) == len(cells) and _merit(rivals) == _merit(cells)
    families = (
        (CELL, cells, numbers),
        (BALANCING, balancing, owners),
        (RIVAL, rivals, _numbered(rivals) if alike else {}),
    )
    return {
        f"{quantity} {number}": Named(n, *family[n][2:])
        for quantity, family, numbered in families
        for n, number in numbered.items()
    }


def _merit(family: dict[int, _Heading]) -> int:
    first = next(iter(family.values()))
    return _rank_as_cell(first.stem, first.unit is not None)


def says_cell(heading: str) -> bool:
    """`V1` and `Aux_Voltage_1` do not, and may as well be one cell's electrodes."""
    return bool(re.search(_CELL, heading.casefold()))


def natural_order(text: str) -> list[str]:
    """A key by which `cell 2` sorts before `cell 10`."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"([0-9]+)", text.casefold())]


@lru_cache(maxsize=2**14)
def _parse(label: str, quantity: str, unit_of: UnitOf) -> _Heading:
    name, unit = label, None
    if found := _UNIT.fullmatch(label):
        text = (found["x"] or found["y"] or found["z"] or "").strip()
        if text and (unit := unit_of(quantity, text)):
            name = "".join(found[part] or "" for part in "abcd")
    # A CAN signal's bus and message come before it, and may differ from cell to cell.
    signal = re.split(r"(?<=\w\w)(?:\.|::)(?=[^\W\d]\w*\W*\d)", name)[-1]
    stem = re.sub(r"[^\w%\0]|_", "", _DIGITS.sub("\0", signal)).replace("\0", "#")
    return _Heading(stem, tuple(map(int, _DIGITS.findall(name))), *(unit or (None, 1.0)))


@lru_cache(maxsize=2**12)
def _rank_as_cell(stem: str, has_unit: bool) -> int:
    stem = re.sub(_HARMLESS, "", stem)
    if "#" not in stem or re.search(_OTHER, stem):
        return 0
    return 3 if re.fullmatch(_NAMED_CELLS, stem) else (1 + has_unit) * bool(re.fullmatch(_LIKELY_CELLS, stem))


@lru_cache(maxsize=2**12)
def _rank_as_balancing(stem: str, has_unit: bool) -> int:
    """Without a unit or the word for a current, it is a flag."""
    is_current = has_unit or _CURRENT.search(stem)
    return int(bool("#" in stem and _BALANCING.search(stem) and is_current and "lim" not in stem))


def _family(
    headings: dict[int, _Heading], rank: Callable[[str, bool], int], least: int = 2
) -> dict[int, _Heading]:
    """The family that is named most plainly, and of those the largest, and then the shortest name."""
    families: dict[tuple[int, str], dict[int, _Heading]] = {}
    for n, heading in headings.items():
        if merit := rank(heading.stem, heading.unit is not None):
            families.setdefault((merit, heading.stem), {})[n] = heading
    several = (key for key, members in families.items() if len(members) >= least)
    best = max(several, key=lambda key: (key[0], len(families[key]), -len(key[1]), key[1]), default=None)
    return families[best] if best else {}


def _numbered(headings: dict[int, _Heading]) -> dict[int, int]:
    """Each column's cell, in order: the logger's own number if it counts the whole string, and from 1."""
    own = {n: heading.numbers[-1] for n, heading in headings.items() if heading.numbers}
    if own and len(set(own.values())) == len(headings):
        from_zero = min(own.values()) == 0
        return {n: own[n] + from_zero for n in sorted(own, key=own.__getitem__)}
    distinct = len({heading.numbers for heading in headings.values()}) == len(headings)
    order = sorted(headings, key=lambda n: headings[n].numbers) if distinct else headings
    return {n: number for number, n in enumerate(order, 1)}


def _end(headings: dict[int, _Heading], word: str, has_voltage: bool) -> int | None:
    """A bare `Max Voltage` also heads a cycler's summary, so it counts only beside a voltage."""
    stems = {n: heading.stem for n, heading in headings.items() if re.search(word, heading.stem)}
    for pattern in (_OF_A_CELL, _OF_ANYTHING)[: 1 + has_voltage]:
        names = pattern.format(end=word, cell=_CELL, volt=_VOLT, owner=_OWNER, ending=_ENDING)
        found = (n for n, stem in stems.items() if re.fullmatch(names, stem))
        if (first := min(found, key=lambda n: _doubt_as_end(headings[n]), default=None)) is not None:
            return first
    return None


def _doubt_as_end(heading: _Heading) -> tuple[bool, int]:
    """`Min Cell` and `min_voltage_cell` often hold that cell's number."""
    return heading.unit is None and bool(re.search(f"{_CELL}$", heading.stem)), len(heading.stem)
