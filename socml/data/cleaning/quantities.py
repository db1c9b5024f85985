"""A table's columns as numbers in socml's units, with a word on every unit that had to be assumed."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from socml.data.cleaning.formats import DIMENSIONS, SCALES
from socml.data.cleaning.headings import CLOCKS, WORDS, Column, quantity_of
from socml.data.cleaning.labels import fold, unit_of
from socml.data.cleaning.numbers import (
    DAY_S,
    AmbiguousDatesError,
    dates,
    decimal_mark,
    durations,
    marked,
    spelling_of,
    split_units,
    to_numbers,
    unpacked,
)
from socml.data.cleaning.resample import Array
from socml.data.readers.table import Table
from socml.errors import SocmlError
from socml.params.data import DataSettings

LOWEST_CELL_V, HIGHEST_CELL_V = 0.5, 5.5
CELL_MV = (1000.0, 5500.0)
TIME_UNITS = ("ns", "us", "ms", "s", "min", "h", "d")
PACED_ROWS, COUNTED_ROWS = 2000, 200_000
"""How much of a file's start is compared with its other clocks, and with its counters."""
COUNTERS = ("charged", "discharged", "counter")
POTENTIOSTATIC, GALVANOSTATIC = 2, 1
"""BioLogic's control modes."""


class Quantities:
    def __init__(self, name: str, table: Table, settings: DataSettings) -> None:
        self.name, self.table, self.settings = name, table, settings
        self.units: dict[str, str] = {}
        """How each column that was used was read."""
        self.assumed: list[str] = []
        self._scales: dict[str, Array] = {}
        """For values that carry their units: each row's, in the column's."""
        for column in table.values:
            self._take_units_from_values(column)
        self._marked = {
            name: marked(column)
            for name, column in table.values.items()
            if quantity_of(name) not in (*WORDS, "date")
        }

    def _take_units_from_values(self, name: str) -> None:
        quantity, table = quantity_of(name), self.table
        if quantity not in DIMENSIONS or not (split := split_units(table.values[name])):
            return
        numbers, spellings, codes = split
        units = [(unit_of(quantity, fold(text)) or ("",))[0] if text else "" for text in spellings]
        if usual := units[int(np.bincount(codes).argmax())]:
            scales = [
                1.0 if unit == usual or not text else SCALES.get(unit, np.nan) / SCALES.get(usual, np.nan)
                for unit, text in zip(units, spellings, strict=True)
            ]
            table.values[name], self._scales[name] = numbers, np.array(scales)[codes]
            table.layout.columns[name] = replace(table.layout.columns[name], unit=usual, factor=1.0)

    def put(self, name: str, column: Column, values: Array) -> None:
        self.table.values[name], self.table.layout.columns[name] = pa.chunked_array([values]), column
        self._scales.pop(name, None)

    def rename(self, old: str, new: str) -> None:
        self.table.rename(old, new)
        self._marked[new] = self._marked.pop(old, [])
        if (scales := self._scales.pop(old, None)) is None:
            self._scales.pop(new, None)
        else:
            self._scales[new] = scales

    def numbers(self, quantity: str) -> Array:
        sample = self._marked.get(quantity, [])
        everywhere = (value for values in self._marked.values() for value in values)
        decimal = self.settings.decimal or decimal_mark(sample) or decimal_mark(everywhere)
        doubtful = [
            value for value in sample if "," in value and value.replace(",", "").strip("+-").isdigit()
        ]
        if decimal is None and doubtful and "semicolons" not in self.table.container:
            raise SocmlError(
                f"{self.name}, column {self.heading(quantity)}: the comma in {doubtful[0]!r} may mark "
                "decimals or thousands. Set data.decimal in params.yaml to ',' or '.'."
            )
        values = to_numbers(self.table.values[quantity], decimal or ("," if doubtful else "."))
        values = values * self._scales[quantity] if quantity in self._scales else values
        factor = self.table.layout.columns[quantity].factor
        return values if factor == 1 or self._chosen(quantity) else values * factor

    def in_stated_unit(self, quantity: str) -> Array:
        """In socml's unit if the file or the settings state one, and otherwise as it stands."""
        return _rescaled(self.numbers(quantity), SCALES[self._stated(quantity) or "V"])

    def voltage(self, cells: int = 1) -> Array:
        values, unit = self.numbers("voltage"), self._stated("voltage")
        in_mv = CELL_MV[0] < typical(values) / cells < CELL_MV[1]
        if unit in (None, "V") and not self._chosen("voltage") and in_mv:
            self.table.warnings.append(
                f"The voltage in {self.heading('voltage')} is about {typical(values):.0f}, so it was read "
                "as mV. Set data.units.voltage in params.yaml to confirm or correct that."
            )
            unit = "mV"
        return self._less_counter_electrode(self._scaled("voltage", values, unit, "V"))

    def _less_counter_electrode(self, voltage_v: Array) -> Array:
        """With three electrodes, BioLogic's `Ewe` and `Ece` are each measured against the reference."""
        columns, other = self.table.layout.columns, "counter_electrode"
        working = "ewe" in fold(columns["voltage"].heading) and "ece" not in fold(columns["voltage"].heading)
        if other not in columns or not working or columns["voltage"].is_called(self.settings.columns.voltage):
            return voltage_v
        self.table.notes.append(f"The voltage is {self.heading('voltage')} less {self.heading(other)}.")
        return voltage_v - self.in_stated_unit(other)

    @cached_property
    def current_a(self) -> Array:
        """Read after `voltage`: a file in millivolts is likely to be in milliamperes too."""
        usual = "mA" if self.units["voltage"] == "mV" else "A"
        return self._scaled("current", self.numbers("current"), self._stated("current"), usual)

    def derived_current(self, times: Array) -> Array:
        """BioLogic may record only the charge of each interval, or the current that it was set to."""
        given, self.units["current"] = self.table.values, "mA"
        set_a = None
        mode = self.numbers("control_mode") if "control_mode" in given else None
        if "set_current" in given or ("set_value" in given and mode is not None):
            source = "set_current" if "set_current" in given else "set_value"
            set_a = self._scaled(source, self.numbers(source), self._stated(source), "mA")
            set_a = set_a if mode is None else np.where(mode == GALVANOSTATIC, set_a, 0.0)
        moved = {"increment": self.counter("increment")} if "increment" in given else {}
        if "counter" in given:
            moved["counter"] = np.diff(self.counter("counter"), prepend=np.nan)
        if moved:
            # In some techniques dQ adds up over a step, and then exceeds what the running total shows.
            source = min(
                moved, key=lambda q: np.nansum(np.abs(moved[q][1:])) * (1.05 if q == "counter" else 1)
            )
            lengths_s = np.diff(times, prepend=np.nan)
            timed = lengths_s > max(1e-3 * typical(lengths_s), 0.0)
            current_a = 3600 * moved[source] / np.where(timed, lengths_s, np.nan)
            following = np.minimum.accumulate(np.where(timed, np.arange(len(times)), len(times) - 1)[::-1])[
                ::-1
            ]
            current_a = np.where(
                timed, current_a, np.nan_to_num(current_a[following]) if set_a is None else set_a
            )
            self.table.notes.append(f"There is no current column; it follows from {self.heading(source)}.")
        elif set_a is None or (mode is not None and (mode == POTENTIOSTATIC).any()):
            raise SocmlError(
                f"{self.name}: has only the set current, which says nothing of its voltage holds. Export "
                "I/mA, <I>/mA or dq/mA.h too."
            )
        else:
            current_a = set_a
            self.table.warnings.append(
                f"There is no measured current, so the set current in {self.heading(source)} stands in. It "
                "misses any voltage hold; export I/mA or dq/mA.h too."
            )
        self.table.layout.columns["current"] = self.table.layout.columns[source]
        self.table.values["current"], self.units["current"] = given[source], self.units.pop(source)
        self.current_a = current_a
        return current_a

    def celsius(self, probe: str) -> tuple[Array, str, bool]:
        """A probe's readings, the unit in which they were read, and whether that was a guess."""
        values, unit = self.numbers(probe), self._stated(probe)
        stated = self.table.layout.columns[probe].unit or self.settings.overrules("temperature")
        guessed = not stated and 220 < typical(values) < 370
        unit = (self.settings.units.temperature or "K") if guessed else unit or "C"
        return (
            values - 273.15 if unit == "K" else (values - 32) / 1.8 if unit == "F" else values,
            unit,
            guessed,
        )

    def counter(self, quantity: str) -> Array:
        unit = self._stated(quantity) or {"mA": "mAh", "uA": "uAh"}.get(self.units["current"], "Ah")
        return self._scaled(quantity, self.numbers(quantity), unit, unit)

    def clock(self, quantity: str) -> tuple[Array, str]:
        """Seconds, and whether they are a `time`, a `step_time` or a `date`."""
        column = self.table.values[quantity]
        spelling = spelling_of(column)
        self.units[quantity] = spelling
        if spelling == "duration":
            return durations(column), "time" if quantity == "date" else quantity
        if spelling == "date":
            return self._dates(quantity, column), "date"
        values = self.numbers(quantity)
        bare = quantity != "step_time" and not (
            self._chosen(quantity) or self.table.layout.columns[quantity].unit
        )
        if bare and (seconds := unpacked(values)) is not None:
            self.table.notes.append(
                f"The digits in {self.heading(quantity)} end in hours, minutes and seconds."
            )
            self.units[quantity] = "date"
            return seconds, "date"
        unit = self._chosen(quantity) or self._time_unit(quantity, values)
        usual = "s" if unit else self._guessed_time_unit(quantity, values)
        return self._scaled(quantity, values, unit, usual), "time" if quantity == "date" else quantity

    def finer_clock(self, clock: str, seconds: Array) -> tuple[str, Array] | None:
        """Another clock that keeps pace with this one, and moves where this one repeats itself."""
        if not (others := [*self._other_clocks(clock), *self.table.layout.candidates("clock")]):
            return None
        steps_s = np.diff(seconds)
        if (moves := np.count_nonzero(steps_s > 0)) > 0.7 * np.count_nonzero(steps_s >= 0):
            return None
        tick_s = typical(steps_s[steps_s > 0]) if moves else DAY_S
        for other in others:
            theirs = self._known_seconds(other, len(seconds))
            if theirs is None and spelling_of(self.table.values[other]) == "number":
                unit = _unit_at(_pace(self.numbers(other), seconds))
                theirs = self.numbers(other) * SCALES[unit] if unit else None
            if theirs is not None and np.count_nonzero(np.diff(theirs) > 0) > 1.2 * moves:
                # By steps, as only one of the two may follow summer time.
                in_step = np.abs(np.diff(theirs - seconds)) <= tick_s + 1
                if in_step.mean() > 0.99 and other != "step_time" and 0.5 < _pace(theirs, seconds) < 2:
                    return other, theirs
        return None

    def dated(self, clock: str, seconds: Array) -> Array:
        """A time of day with the date that stands beside it, or a date with its time of day."""
        for other in self._other_clocks(clock):
            spellings = {spelling_of(self.table.values[name]): name for name in (clock, other)}
            if spellings.keys() != {"date", "duration"}:
                continue
            if (start := self._known_seconds(spellings["date"])) is None or (start % DAY_S > 0).any():
                continue
            if "step_time" in (clock, other) or (theirs := self._known_seconds(other, len(seconds))) is None:
                continue
            days, within = (seconds, theirs) if self.units[clock] == "date" else (theirs, seconds)
            whole = not (days % DAY_S > 0).any() and not (within >= DAY_S).any()
            # A test's own time runs on through midnight, or starts again where the date stays.
            turns = np.diff(within)[np.diff(days) > 0]
            if whole and (days is seconds or ((turns < 0).any() and not np.isnan(days).any())):
                self.units[other] = spelling_of(self.table.values[other])
                return days + within
        return seconds

    def _time_unit(self, quantity: str, values: Array) -> str | None:
        """What the file's own evidence says. It goes before a format's usual unit, which may be changed."""
        heading, stated = self.heading(quantity), self._stated(quantity)
        if self.table.layout.columns[quantity].unit:
            dated = "date" in self.table.values and spelling_of(self.table.values["date"]) == "date"
            unit = _unit_at(_pace(values, self._known_seconds("date"))) if dated else None
            if unit and unit != stated:
                self.table.warnings.append(
                    f"By the file's dates, {heading} is in {unit}, and it was read so. To overrule them, "
                    "name it as data.columns.time and set data.units.time in params.yaml."
                )
            return unit or stated
        for witness, unit in self._witnesses(quantity, values):
            if unit:
                self.table.notes += [f"By {self.heading(witness)}, {heading} is in {unit}."] * (
                    unit != stated
                )
                return unit
        if quantity == "step_time" and self.units.get("time") in SCALES:
            return self.units["time"]
        return stated or _epoch_unit(quantity, values) or self.settings.units.time

    def _witnesses(self, quantity: str, values: Array) -> Iterator[tuple[str, str | None]]:
        """The unit in which a bare time keeps pace with each other clock, and with each charge counter."""
        for other in self._other_clocks(quantity):
            yield other, _unit_at(_pace(values, self._known_seconds(other)))
        for counter in (q for q in COUNTERS if q in self.table.values and "current" in self.table.values):
            unit = _unit_at(_pace_of_charge(values, self.current_a, self.counter(counter)))
            # An unstated unit of current or charge could explain a factor of 1000 or 3600 as well.
            sure = self._stated(counter) and self._stated("current")
            yield (
                counter,
                unit if sure or unit in ("s", "min") or (unit == "h" and self._stated(counter)) else None,
            )

    def _other_clocks(self, quantity: str) -> list[str]:
        return [
            name
            for name in (*CLOCKS[::-1], "date 2", "time 2")
            if name in self.table.values and name != quantity
        ]

    def _known_seconds(self, clock: str, rows: int = PACED_ROWS) -> Array | None:
        """The start of a clock whose unit is beyond doubt."""
        column = self.table.values[clock][:rows]
        spelling = spelling_of(column)
        if spelling == "duration":
            return durations(column)
        if spelling == "date":
            with suppress(AmbiguousDatesError):
                return dates(column, self.settings.date_order)
            return None
        values = self.numbers(clock)[:rows]
        unit = self.table.layout.columns[clock].unit or _epoch_unit(clock, values)
        return values * SCALES[unit] if unit else None

    def _guessed_time_unit(self, quantity: str, values: Array) -> str:
        """Of two bare clocks, the finer is likely to count seconds, unless it is a thousand times finer."""
        for other in self._other_clocks(quantity):
            bare = spelling_of(self.table.values[other]) == "number" and other not in self.units
            unit = _unit_at(_pace(values, self.numbers(other))) if bare else None
            if unit in ("us", "ms", "min", "h"):
                return unit
        period = typical(np.diff(values[:PACED_ROWS]))
        if _is_unix(typical(values)) and period <= 3600 and (period + 2) % 60 <= 4:
            return "s"
        level = typical(values)
        if (7.2e5 < level < 7.7e5 and period < 0.001) or (3.6e4 < level < 5.5e4 and 0 < period < 9e-4):
            return "d"
        # A logger's timestamp that is no date counts from its boot, in whole ticks.
        ticks = quantity == "date" and not (values[:PACED_ROWS] % 1 > 0).any()
        return (
            "s"
            if not ticks or not period >= 100
            else "ms"
            if period < 20_000
            else "us"
            if period < 2e7
            else "ns"
        )

    def _dates(self, quantity: str, column: pa.ChunkedArray) -> Array:
        try:
            return dates(column, self.settings.date_order)
        except AmbiguousDatesError:
            raise SocmlError(
                f"{self.name}, column {self.heading(quantity)}: dates such as {column[0].as_py()!r} may "
                "have the day or the month first. Set data.date_order in params.yaml to dmy or mdy."
            ) from None

    def heading(self, quantity: str) -> str:
        return repr(str(self.table.layout.columns[quantity]))

    def _chosen(self, quantity: str) -> str | None:
        """The user's unit. One in params.yaml overrules a heading only in a column that is named there."""
        column, dimension = self.table.layout.columns[quantity], DIMENSIONS.get(quantity_of(quantity), "")
        named = column.is_called(getattr(self.settings.columns, quantity, None))
        beside_a_time = quantity == "date" and bool({"time", "step_time"} & self.table.values.keys())
        overruled = named or (self.settings.overrules(dimension) and not beside_a_time)
        unit = getattr(self.settings.units, dimension, None)
        return unit if overruled or (column.unit is None and quantity != "date") else None

    def _stated(self, quantity: str) -> str | None:
        layout, dimension = self.table.layout, DIMENSIONS[quantity_of(quantity)]
        column = layout.columns[quantity]
        doubtful = quantity == "date" or (column.unknown_unit and dimension != "temperature")
        return (
            self._chosen(quantity)
            or column.unit
            or (None if doubtful else layout.format.units.get(dimension))
        )

    def _scaled(self, quantity: str, values: Array, unit: str | None, usual: str) -> Array:
        if unit is None:
            self.assumed.append(f"{self.heading(quantity)} in {usual}")
        self.units[quantity] = unit = unit or usual
        return _rescaled(values, SCALES[unit])


def _rescaled(values: Array, scale: float) -> Array:
    # Dividing by 1000 is exact where multiplying by 0.001 is not.
    return values if scale == 1 else values * scale if scale > 1 else values / round(1 / scale)


def typical(values: Array) -> float:
    """The median of a sample of the numbers. Sorting takes a tenth of the time of `np.median`."""
    sample = np.sort(values[:: max(len(values) // 1000, 1)])
    count = int(sample.searchsorted(np.nan))
    return float(sample[(count - 1) // 2] + sample[count // 2]) / 2 if count else np.nan


def _pace(values: Array, seconds: Array | None) -> float:
    """The seconds that another clock counts for each unit of this one, where neither restarts."""
    if seconds is None:
        return np.nan
    theirs, ours = np.diff(seconds[:PACED_ROWS]), np.diff(values[:PACED_ROWS])
    both = (theirs >= 0) & (theirs < 1800) & (ours >= 0)
    return (
        float(theirs[both].sum() / ours[both].sum())
        if theirs[both].sum() >= 10 and ours[both].any()
        else np.nan
    )


def _pace_of_charge(values: Array, current_a: Array, counter_ah: Array) -> float:
    """The seconds in a unit of this clock, for the current to add up to each move of a counter."""
    rows = np.flatnonzero(~np.isnan(values[:COUNTED_ROWS] + current_a[:COUNTED_ROWS]))
    counted = np.r_[0.0, np.cumsum(np.abs(current_a[rows][1:]) * np.maximum(np.diff(values[rows]), 0.0))]
    read = np.flatnonzero(~np.isnan(counter_ah[rows]))
    moves = read[1:][np.diff(counter_ah[rows][read]) != 0]
    ours, theirs = np.diff(counted[moves]), np.abs(np.diff(counter_ah[rows][moves]))
    if np.count_nonzero(ours) < 5:
        return np.nan
    low, pace, high = np.quantile(3600 * theirs[ours > 0] / ours[ours > 0], [0.3, 0.5, 0.7])
    return float(pace) if high < 2.5 * low else np.nan


def _unit_at(pace: float) -> str | None:
    return next((unit for unit in TIME_UNITS if 0.7 < pace / SCALES[unit] < 1.4), None)


def _is_unix(seconds: float) -> bool:
    return 9e8 < seconds < 2.6e9


def _epoch_unit(quantity: str, values: Array) -> str | None:
    """A date as a number gives its unit away by its size: Unix time, or Excel's or MATLAB's days.

    Ticks since a logger's boot may be as large, but as seconds they would come minutes apart.
    """
    level, period = typical(values), typical(np.diff(values[:PACED_ROWS]))
    for unit in ("s", "ms", "us", "ns"):
        if _is_unix(level * SCALES[unit]) and (unit != "s" or period < 100):
            return unit
    in_days = 3e4 < level < 7e4 or 7.2e5 < level < 7.7e5
    return "d" if quantity == "date" and in_days and period < 0.01 else None
