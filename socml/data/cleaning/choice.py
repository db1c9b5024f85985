"""Chooses among the columns that may be the current, the voltage or the cells, by names and readings."""

import re
from contextlib import suppress
from itertools import product

import numpy as np

from socml.data.cleaning.formats import CHARGING, DISCHARGING
from socml.data.cleaning.headings import CLOCKS, Column
from socml.data.cleaning.hints import FOREIGN, LENIENT, WEAK
from socml.data.cleaning.numbers import AmbiguousDatesError, dates, durations, spelling_of
from socml.data.cleaning.proposal import rises, to_paste
from socml.data.cleaning.quantities import Quantities
from socml.data.cleaning.resample import Array
from socml.data.cleaning.response import CLEAR_AGREEMENT, agreement, could_be_voltage
from socml.data.pack.names import CELL, RIVAL
from socml.data.readers.table import MissingColumnsError, require_columns
from socml.errors import SocmlError

CONFIRM = "To confirm or correct that, put this in params.yaml:"
OVERRULING = 0.3
"""By this much better must a column agree with the other signal, to go before one with a better name."""


def choose_columns(read: Quantities) -> None:
    """Leaves the table with one current and one voltage, and says what was in doubt."""
    table, columns = read.table, read.table.layout.columns
    table.warnings += table.layout.warnings
    _join_directions(read)
    guessed = [q for q in table.layout.guessed if q != "time" or _confirm_clock(read)]
    rivals = {quantity: table.layout.candidates(quantity) for quantity in ("current", "voltage")}
    if rivals["current"] and (guessed or max(map(len, rivals.values())) > 1):
        chosen, score = _best_pair(read, rivals["current"], rivals["voltage"] or table.layout.cells[:1])
        for quantity, name in zip(rivals, chosen, strict=True):
            if quantity in guessed and columns[name].doubt % FOREIGN >= WEAK and score < CLEAR_AGREEMENT:
                table.drop(*rivals[quantity])
                require_columns(read.name, table.layout)
            if rivals[quantity]:
                _keep(read, quantity, name, rivals[quantity])
    for quantity in rivals:
        if quantity in columns and columns[quantity].doubt >= FOREIGN:
            table.warnings.append(
                f"The {quantity} is that of {read.heading(quantity)}, which may not be the battery's own."
            )
    if guessed:
        taken = {quantity: columns[quantity] for quantity in guessed}
        shown = ", ".join(f"{str(column)!r} for the {quantity}" for quantity, column in taken.items())
        table.warnings.append(
            f"Some names are unknown. By their units, words and readings, socml took {shown}. "
            f"{CONFIRM} {to_paste(taken)}"
        )
    _choose_cells(read)


def _join_directions(read: Quantities) -> None:
    """Some loggers have no net current, but a column for the charge and another for the discharge."""
    table, columns, ways = read.table, read.table.layout.columns, dict[int, str]()
    names = table.layout.candidates("current")
    for name in names if "current" in table.layout.guessed else ():
        heading = columns[name].heading.casefold()
        if columns[name].doubt <= columns[names[0]].doubt + 1:
            ways.setdefault(
                -1 if re.search(DISCHARGING, heading) else int(bool(re.search(CHARGING, heading))), name
            )
    if ways.keys() != {1, -1}:
        return
    net = np.subtract(*(np.abs(read.in_stated_unit(ways[way])) for way in (1, -1)))
    if np.isnan(net).all():
        raise SocmlError(
            f"{read.name}: has {read.heading(ways[1])} and {read.heading(ways[-1])} in rows of their own, "
            "and no net current. Export that, or both in the same rows."
        )
    title = f"{columns[ways[1]]} less {columns[ways[-1]]}"
    unit = columns[ways[1]].unit or read.settings.units.current
    column = Column(columns[ways[1]].index, title, unit and "A")
    table.warnings.append(f"There is no net current, so it was taken as {title!r}.")
    table.drop(*names)
    # The setting reverses whatever is read.
    net = -net if read.settings.positive_current == "discharge" else net
    read.put("current", column, net)


def _confirm_clock(read: Quantities) -> bool:
    """Makes the first guess that rises the time. False for dates, which leave no doubt."""
    table = read.table
    if "time" not in table.values:
        return False
    for name in ("time", *table.layout.candidates("clock")):
        if rises(_ticks(read, name)):
            read.rename(name, "time")
            return True
    raise MissingColumnsError(
        f"{read.name}: has no time column, since {read.heading('time')} does not rise. Export one, or "
        "give its name as data.columns.time in params.yaml."
    )


def _ticks(read: Quantities, clock: str) -> Array:
    """A clock in any unit."""
    spelling = spelling_of(column := read.table.values[clock])
    with suppress(AmbiguousDatesError):
        if spelling != "number":
            return dates(column, read.settings.date_order) if spelling == "date" else durations(column)
        return read.numbers(clock)
    return np.arange(len(column), dtype=np.float64)


def _agreement(read: Quantities, current: Array, voltage: Array) -> float:
    """Signals with rows of their own are compared at the times of the slower."""
    if np.count_nonzero(~np.isnan(current + voltage)) < 0.5 * np.count_nonzero(~np.isnan(current)):
        ticks = _ticks(read, next(name for name in CLOCKS if name in read.table.values))
        order = np.argsort(ticks, kind="stable")
        own = [order[~np.isnan(ticks + values)[order]] for values in (current, voltage)]
        if not len(at := ticks[min(own, key=len)]):
            return 0.0
        current, voltage = (
            np.interp(at, ticks[r], v[r]) for r, v in zip(own, (current, voltage), strict=True)
        )
    return abs(agreement(current, voltage))


def _is_live(quantity: str, values: Array) -> bool:
    return could_be_voltage(values) if quantity == "voltage" else bool((np.abs(values) > 0).any())


def _best_pair(read: Quantities, currents: list[str], voltages: list[str]) -> tuple[tuple[str, str], float]:
    columns = read.table.layout.columns
    values = {name: read.numbers(name) for name in (*currents, *voltages)}
    currents = [name for name in currents if _is_live("current", values[name])] or currents
    voltages = [name for name in voltages if _is_live("voltage", values[name])] or voltages
    # Another device's current may well move the battery's voltage, and still is only a part of its current.
    currents, voltages = (
        [n for n in names if columns[n].doubt < FOREIGN] or names for names in (currents, voltages)
    )
    scores = {
        pair: _agreement(read, values[pair[0]], values[pair[1]]) for pair in product(currents, voltages)
    }
    best = max(scores.values())
    close = [pair for pair, score in scores.items() if best < CLEAR_AGREEMENT or score > best - OVERRULING]
    # Coarsely, so that chance does not go before the order of the names.
    chosen = min(close, key=lambda pair: (sum(columns[n].doubt for n in pair), (best - scores[pair]) // 0.05))
    return chosen, scores[chosen]


def _keep(read: Quantities, quantity: str, name: str, rivals: list[str]) -> None:
    """It is a warning if a column with other readings has a name as good, or a known one too."""
    table, columns = read.table, read.table.layout.columns

    def is_equal(other: str) -> bool:
        as_good = columns[other].doubt <= columns[name].doubt
        known = columns[other].doubt < LENIENT and columns[other].doubt % 2 <= columns[name].doubt % 2
        theirs = read.in_stated_unit(other)
        if (
            columns[other].guessed
            and columns[other].doubt >= columns[name].doubt
            and not _is_live(quantity, theirs)
        ):
            return False
        return (as_good or known) and not np.allclose(
            read.in_stated_unit(name), theirs, rtol=1e-3, equal_nan=True
        )

    if others := [other for other in rivals if other != name]:
        shown = ", ".join(map(read.heading, others))
        said = f"The {quantity} is that of {read.heading(name)}, and not of {shown}."
        if any(map(is_equal, others)):
            table.warnings.append(f"{said} {CONFIRM} {to_paste({quantity: columns[name]})}")
        else:
            table.notes.append(said)
    table.drop(*others)
    read.rename(name, quantity)


def _choose_cells(read: Quantities) -> None:
    """Of two families, the measured one steps with the current, and one that the BMS computes does not."""
    table = read.table
    cells, rivals = table.layout.candidates(CELL), table.layout.candidates(RIVAL)
    if not rivals:
        return
    if "current" in table.values:
        current = read.numbers("current")
        own, other = (_agreement(read, current, read.numbers(names[0])) for names in (cells, rivals))
        cells, rivals = (rivals, cells) if other > max(own + OVERRULING, CLEAR_AGREEMENT) else (cells, rivals)
    table.warnings.append(
        f"The cells' voltages are those from {read.heading(cells[0])} on, and not from "
        f"{read.heading(rivals[0])} on. To confirm or correct that, name them as data.columns.cells in "
        "params.yaml."
    )
    table.drop(*rivals)
    for name in cells:
        read.rename(name, name.replace(RIVAL, CELL))
