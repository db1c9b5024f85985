"""A team's own table of open-circuit voltage against SOC, which stands in for a slow test.

It may be long or wide, by temperature, with a branch for each direction, and in percent or millivolts.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from socml.data.cleaning.labels import fold
from socml.data.cleaning.numbers import decimal_mark, to_numbers
from socml.data.cleaning.resample import Array
from socml.data.dataset.names import named_temperatures
from socml.data.dataset.runs import OcvCurve
from socml.data.readers import reading
from socml.data.readers.grids import Grid, read_grids
from socml.data.readers.table import MissingColumnsError, is_blank
from socml.errors import SocmlError
from socml.params.data import DataSettings

HEADER_ROWS = 50
FEWEST_POINTS = 5
NARROWEST_SOC = 0.5
CELL_V = (0.8, 5.5)
FALL_V = 0.02
"""A measured curve may dip by this much as the SOC rises."""
_SOC = re.compile(r"(?<![a-z])(soc|dod)|state.?of.?charge|depth.?of.?discharge|ladezustand|荷电")
_DEPTH = re.compile(r"(?<![a-z])dod|depth")
_VOLTAGE = re.compile(r"ocv|ocp|volt|spannung|tension|电压|emf|(?<![a-z])([uv]_?oc|m?v|[ue]0?)(?![a-z])")
_NOT_A_LEVEL = re.compile(r"hyst|delta|diff|slope|std|err|sigma|gap|(?<![a-z])d[uv]|docv|ohm|resist")
_TEMPERATURE = re.compile(
    r"(cell|chamber|ambient)?[\W_]*(t|temp[a-zé]*|温度)([\W_]+(deg)?[\W_]*[ckf]?|degc)?\W*"
)
_OF_A_LOG = re.compile(r"(?<![a-z])(time|current|zeit|strom)|^[it][\W_]+(m?a|s)\W*$")
_DISCHARGE = re.compile(r"disch|dchg?|dsg|entlad|放电|(?<![a-z])(dis|down|d)(?![a-z])")
_CHARGE = re.compile(r"charg|chg|chrg|lade[nk]|ladung|充电|(?<![a-z])(cha?|up)(?![a-z])|^c$")
_MEAN = re.compile(r"mean|avg|average|mid|ocv")

Branch = tuple[float | None, int]
"""A temperature, if the table gives one, and a direction: 1 for charge, -1 for discharge, or else 0."""


class Column(NamedTuple):
    heading: str
    cells: list[Any]
    numbers: Array


@dataclass(frozen=True)
class OcvTable:
    name: str
    branches: dict[Branch, tuple[Array, Array]]
    """The SOC, rising, and the voltage."""

    @property
    def temperatures_c(self) -> list[float]:
        return sorted({at for at, _ in self.branches if at is not None})


def ocv_curves(tables: list[tuple[OcvTable, float]]) -> list[OcvCurve]:
    """A curve for each temperature. Each table comes with the temperature that holds if it names none."""
    branches: dict[float, dict[int, tuple[Array, Array]]] = defaultdict(dict)
    names: dict[tuple[float, int], str] = {}
    for table, listed_c in tables:
        for (named_c, direction), points in table.branches.items():
            at = listed_c if named_c is None else named_c
            if names.setdefault((at, direction), table.name) != table.name:
                raise SocmlError(
                    f"{table.name}: gives the OCV at {at:g} °C, and so does {names[at, direction]}. Remove "
                    "one from runs.csv, or correct its temperature_c."
                )
            branches[at][direction] = points
    return [
        OcvCurve(names[at, min(own, key=abs)], at, *(tuple(values.tolist()) for values in _middle(own)))
        for at, own in sorted(branches.items())
    ]


def _middle(branches: dict[int, tuple[Array, Array]]) -> tuple[Array, Array]:
    """The table's own mean curve, or else the mean of its branches."""
    if 0 in branches or len(branches) == 1:
        return branches[min(branches, key=abs)]
    down, up = branches[-1], branches[1]
    # Beyond the end of one branch, the other goes on at the same distance from the middle.
    soc = np.union1d(down[0], up[0])
    both = np.clip(soc, max(down[0][0], up[0][0]), min(down[0][-1], up[0][-1]))
    beyond_v = sum(np.interp(soc, *branch) - np.interp(both, *branch) for branch in (down, up))
    return soc, (np.interp(both, *down) + np.interp(both, *up)) / 2 + beyond_v


def read_ocv_table(folder: Path, file: str, settings: DataSettings, as_log: SocmlError) -> OcvTable | None:
    """Reads a file that was refused as a log, for the reason `as_log`.

    The result is None if the file does not look like an OCV table. One that does, but is unsound, is refused.
    """
    name = str(folder / file)
    if not isinstance(as_log, MissingColumnsError):
        return None
    with reading(name, "a table"):
        for grids in read_grids(folder / file, name, settings):
            branches: dict[Branch, tuple[Array, Array]] = {}
            for grid in grids:
                where = f"{name}, sheet {grid.sheet!r}" if grid.sheet else name
                for (at, direction), soc, voltage in _branches(grid, settings, where):
                    branch = at, direction or _direction(fold(Path(file).stem))
                    if branch in branches:
                        raise SocmlError(
                            f"{where}: has several voltages for one SOC, temperature and direction. Name the "
                            "temperature or the direction of each, as in 25C or discharge, or keep only one."
                        )
                    branches[branch] = _checked(soc, voltage, where)
            if branches:
                return OcvTable(file, branches)
    return None


def _branches(grid: Grid, settings: DataSettings, where: str) -> Iterator[tuple[Branch, Array, Array]]:
    rows = [row for row in grid.rows if not is_blank(row)]
    texts = [cell for row in rows[:200] for cell in row if isinstance(cell, str)]
    decimal = settings.decimal or decimal_mark(texts) or "."
    named = [n for n, row in enumerate(rows[:HEADER_ROWS]) if any(_SOC.search(fold(str(c))) for c in row)]
    for top in reversed(named):
        first = next(n for n, cell in enumerate(rows[top]) if _SOC.search(fold(str(cell))))
        width = max(map(len, rows[top:]))
        below = [[*row, *[""] * (width - len(row))] for row in rows[top:]]
        above = [*rows[top - 1], *[""] * width][:width] if top else []
        # The SOC runs down the table, or else along it.
        for table, over in (
            (below, above),
            ([list(cells) for cells in zip(*below, strict=True)][first:], []),
        ):
            if found := list(_of_columns(_columns(table, over, decimal, where), grid.sheet, where)):
                yield from found
                return


def _columns(rows: list[list[Any]], above: list[Any], decimal: str, where: str) -> list[Column]:
    """The header is the first row, any rows of units or temperatures below it, and any group names above."""
    cells = [list(column) for column in zip(*rows, strict=True)]
    numbers = [_numbers(column, decimal) for column in cells]
    soc = next((n for n, column in enumerate(cells) if _SOC.search(fold(str(column[0])))), None)
    if soc is None or np.isfinite(numbers[soc]).sum() < FEWEST_POINTS:
        return []
    start, stop = np.flatnonzero(np.isfinite(numbers[soc]))[[0, -1]] + [0, 1]
    while start > 1 and any(_holds_voltage(values, start - 1) for values in numbers):
        start -= 1
    # Of the row above, which may be a title, only temperatures and directions count.
    groups = [_group_name(_heading(cell, decimal)) for cell in above]
    # A merged cell names all the columns up to the next.
    header = [_filled_right(row) for row in (groups, *rows[: start - 1]) if row] + [rows[start - 1]]
    columns = []
    for n, (own, values) in enumerate(zip(cells, numbers, strict=True)):
        heading = " ".join(filter(None, (_heading(row[n], decimal) for row in header)))
        columns.append(Column(heading, own[start:stop], values[start:stop]))
    if any(_OF_A_LOG.search(column.heading) for column in columns):
        return []
    for column in columns:
        _refuse_words(column, where)
    return columns


def _holds_voltage(numbers: Array, row: int) -> bool:
    """Whether a row above the first SOC is data all the same, as its voltage goes on in the row below."""
    above, below = numbers[row : row + 2] / (1000.0 if numbers[row + 1] > 100 else 1.0)
    return bool(CELL_V[0] < above < CELL_V[1] and above % 1 and abs(above - below) < 0.3 * below)


def _refuse_words(column: Column, where: str) -> None:
    """A cell that is empty or says n/a is passed over, but a number that cannot be read is not."""
    unread = (str(cell) for cell, x in zip(column.cells, column.numbers, strict=True) if np.isnan(x))
    word = next((text for text in unread if re.search(r"\d", text)), None)
    if word and np.isfinite(column.numbers).mean() > 0.5 and (_is_soc(column) or _is_voltage(column)):
        raise SocmlError(f"{where}: has {word[:40]!r} under {column.heading!r}. Write it as a number.")


def _numbers(cells: list[Any], decimal: str) -> Array:
    written = [repr(cell).replace(".", decimal) if isinstance(cell, float) else str(cell) for cell in cells]
    bare = [re.sub(r"\s*(%|m?v|(°|deg)?\s?c)$", "", text.strip(), flags=re.I) for text in written]
    return to_numbers(pa.chunked_array([bare], pa.string()), decimal)


def _group_name(text: str) -> str:
    temperature = "".join(f"{at:.1f}°c" for at in named_temperatures(text)[:1])
    return f"{temperature} {('', 'charge', 'discharge')[_direction(text)]}".strip()


def _filled_right(row: list[Any]) -> list[Any]:
    filled: list[Any] = []
    for cell in row:
        filled.append(
            filled[-1] if filled and cell == "" and not _SOC.search(fold(str(filled[-1]))) else cell
        )
    return filled


def _heading(cell: Any, decimal: str) -> str:
    """A heading that is a number, or ends in one as `OCV_25` does, names a temperature."""
    (number,) = _numbers([cell], decimal)
    if np.isfinite(number):
        return f"{number - 273.15 if number > 200 else number:.1f}°c"
    return fold(str(cell))


def _is_soc(column: Column) -> bool:
    """`OCV(SOC)` is a voltage."""
    soc, voltage = _SOC.search(column.heading), _VOLTAGE.search(column.heading)
    return bool(soc and (not voltage or soc.start() < voltage.start()) and np.isfinite(column.numbers).any())


def _is_voltage(column: Column) -> bool:
    heading, known = column.heading, column.numbers[np.isfinite(column.numbers)]
    named = _VOLTAGE.search(heading) or _temperature(heading) is not None or _direction(heading)
    if not named or _NOT_A_LEVEL.search(heading) or re.search(r"capac|(?<![a-z])m?[aw]h", heading):
        return False
    return len(known) >= FEWEST_POINTS and any(
        CELL_V[0] < np.median(known) / k < CELL_V[1] for k in (1, 1000)
    )


def _temperature(heading: str) -> float | None:
    if named := named_temperatures(heading):
        return named[0] if "@" in heading or not re.search(r"[ _=]-\d", heading) else named[-1]
    found = re.search(r"(?:^|[ _=@(])(-?\d\d?)(?:c|\)|$| )", heading)
    return float(found[1]) if found else None


def _direction(text: str) -> int:
    text = _SOC.sub("", text)
    return -1 if _DISCHARGE.search(text) else 1 if _CHARGE.search(text) else 0


def _of_columns(columns: list[Column], sheet: str, where: str) -> Iterator[tuple[Branch, Array, Array]]:
    """A voltage goes with the nearest SOC column on its left. Other columns may part it into branches."""
    socs = [n for n, column in enumerate(columns) if _is_soc(column)]
    if not socs or not any(map(_is_voltage, columns)):
        return
    temperatures = next((_in_celsius(c, where) for c in columns if _TEMPERATURE.fullmatch(c.heading)), None)
    worded = (
        c for c in columns if np.isnan(c.numbers).all() and any(_direction(fold(str(x))) for x in c.cells)
    )
    directions = next((_directions(column, where) for column in worded), None)
    for n, column in enumerate(columns):
        if n in socs or not _is_voltage(column):
            continue
        axis = columns[max((k for k in socs if k < n), default=socs[0])]
        soc = axis.numbers / (100.0 if np.nanmax(axis.numbers) > 2 else 1.0)
        soc = 1.0 - soc if _DEPTH.search(axis.heading) else soc
        named = (_temperature(text) for text in (column.heading, fold(sheet)))
        named_c = next((at for at in named if at is not None), None)
        rows = defaultdict(list)
        for row in np.flatnonzero(np.isfinite(soc) & np.isfinite(column.numbers)):
            at = named_c if temperatures is None else temperatures[row]
            way = directions[row] if directions else _direction(column.heading) or _direction(fold(sheet))
            rows[at, way].append(row)
        yield from ((branch, soc[own], column.numbers[own]) for branch, own in rows.items())


def _in_celsius(column: Column, where: str) -> list[float]:
    """Measured temperatures count as the nearest 5 °C."""
    values = column.numbers - (273.15 if np.fmax.reduce(column.numbers) > 200 else 0.0)
    values = (values - 32) / 1.8 if re.search(r"[\W_g]f\W*$", column.heading) else values
    measured = len(np.unique(values[np.isfinite(values)])) > len(values) / FEWEST_POINTS
    values = 5 * np.round(values / 5) if measured else np.round(values, 1)
    return _filled_down(column, values + 0.0, where, "a temperature in °C")


def _directions(column: Column, where: str) -> list[int]:
    words = [fold(str(cell)) for cell in column.cells]
    values = np.array([_direction(word) or (0 if _MEAN.search(word) else np.nan) for word in words])
    return [int(value) for value in _filled_down(column, values, where, "charge, discharge or mean")]


def _filled_down(column: Column, values: Array, where: str, wanted: str) -> list[float]:
    """An empty cell repeats the one above it, as merged cells do."""
    filled: list[float] = []
    for cell, value in zip(column.cells, values.tolist(), strict=True):
        if np.isnan(value) and (not filled or str(cell).strip()):
            raise SocmlError(
                f"{where}: has {str(cell)[:40]!r} under {column.heading!r}. Write {wanted} there."
            )
        filled.append(filled[-1] if np.isnan(value) else value)
    return filled


def _checked(soc: Array, voltage: Array, where: str) -> tuple[Array, Array]:
    """One branch in volts, by rising SOC. A sweep down and up again gives the mean at each SOC."""
    soc, which = np.unique(soc.round(6), return_inverse=True)
    voltage_v = (
        np.bincount(which, voltage) / np.bincount(which) / (1000.0 if np.median(voltage) > 100 else 1.0)
    )
    if len(soc) < FEWEST_POINTS or np.ptp(soc) < NARROWEST_SOC or soc[0] < -0.25 or soc[-1] > 1.25:
        raise SocmlError(
            f"{where}: has an OCV curve of {len(soc)} points from an SOC of {soc[0]:.3g} to {soc[-1]:.3g}. "
            f"Give at least {FEWEST_POINTS} points over half the range, from 0 to 1 or in percent."
        )
    fallen_v = np.maximum.accumulate(voltage_v) - voltage_v
    if fallen_v.max() > FALL_V or not CELL_V[0] < voltage_v[0] < voltage_v[-1] < CELL_V[1]:
        raise SocmlError(
            f"{where}: its voltage does not rise with the SOC, as an OCV does: it is "
            f"{voltage_v[fallen_v.argmax()]:.4g} V at {soc[fallen_v.argmax()]:.3g}. Correct that, name the "
            "column DOD if it counts from full, or give each temperature and direction a column of its own."
        )
    return soc, voltage_v
