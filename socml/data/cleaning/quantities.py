"""A table's columns as numbers in socml's units, with a word on every unit that had to be assumed."""

import numpy as np
import pyarrow as pa

from socml.data.cleaning.formats import DIMENSIONS, SCALES
from socml.data.cleaning.headings import SPARE, fold
from socml.data.cleaning.numbers import (
    AmbiguousDatesError,
    dates,
    decimal_mark,
    durations,
    marked,
    spelling_of,
    to_numbers,
)
from socml.data.cleaning.resample import Array
from socml.data.readers.table import Table
from socml.errors import SocmlError
from socml.params.data import DataSettings

CELL_MV = (1000.0, 5500.0)
PLAUSIBLE_C = (-80.0, 200.0)


class Quantities:
    def __init__(self, name: str, table: Table, settings: DataSettings) -> None:
        self.name, self.table, self.settings = name, table, settings
        self.units: dict[str, str] = {}
        """How each column that was used was read."""
        self.assumed: list[str] = []
        self._marked = {q: marked(column) for q, column in table.values.items() if q not in ("state", "date")}

    def numbers(self, quantity: str) -> Array:
        sample = self._marked.get(quantity, [])
        everywhere = (value for values in self._marked.values() for value in values)
        decimal = self.settings.decimal or decimal_mark(sample) or decimal_mark(everywhere)
        doubtful = [
            value for value in sample if "," in value and value.replace(",", "").strip("+-").isdigit()
        ]
        if decimal is None and doubtful and "semicolons" not in self.table.container:
            raise SocmlError(
                f"{self.name}, column {self._heading(quantity)}: the comma in {doubtful[0]!r} may mark "
                "decimals or thousands. Set data.decimal in params.yaml to ',' or '.'."
            )
        self.units.setdefault(quantity, "")
        return to_numbers(self.table.values[quantity], decimal or ("," if doubtful else "."))

    def voltage(self) -> Array:
        values, unit = self.numbers("voltage"), self._stated("voltage")
        if unit in (None, "V") and not self._chosen("voltage") and CELL_MV[0] < _typical(values) < CELL_MV[1]:
            self.table.warnings.append(
                f"The voltage in {self._heading('voltage')} is about {_typical(values):.0f}, so it was read "
                "as mV. Set data.units.voltage in params.yaml to confirm or correct that."
            )
            unit = "mV"
        return self._scaled("voltage", values, unit, "V")

    def current(self) -> Array:
        """Call after `voltage`: a file in millivolts is likely to be in milliamperes too."""
        usual = "mA" if self.units["voltage"] == "mV" else "A"
        return self._scaled("current", self.numbers("current"), self._stated("current"), usual)

    def temperature(self) -> Array | None:
        """From the first probe that reads anything; NaN where it does not."""
        for quantity in (q for q in ("temperature", SPARE) if q in self.table.values):
            values = self.numbers(quantity)
            unit = self._stated(quantity)
            if self.table.layout.columns[quantity].unit is None and 220 < _typical(values) < 370:
                unit = self.settings.units.temperature or "K"
                self.table.warnings.append(
                    f"The temperature in {self._heading(quantity)} was read as {unit}."
                )
            values = {"K": lambda t: t - 273.15, "F": lambda t: (t - 32) / 1.8}.get(unit or "C", np.asarray)(
                values
            )
            usable = (values > PLAUSIBLE_C[0]) & (values < PLAUSIBLE_C[1])
            if np.count_nonzero(usable) < 2:
                self.table.notes.append(f"The column {self._heading(quantity)} holds no temperatures.")
                del self.units[quantity]
                continue
            self.units[quantity] = unit or "C"
            if usable.all():
                return values
            wild = np.flatnonzero(~usable & ~np.isnan(values))
            if len(wild):
                self.table.warnings.append(
                    f"The temperature is impossible in {len(wild)} rows, first {values[wild[0]]:g} °C at "
                    f"{self.table.place(int(wild[0]))}. The reading before was used; check the probe."
                )
            return np.where(usable, values, np.nan)
        return None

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
        # Dates go before the format's usual unit: Digatron writes a bare time in seconds or in milliseconds.
        unit = self._chosen(quantity) or self.table.layout.columns[quantity].unit
        unit = unit or self._by_dates(quantity, values) or self._stated(quantity)
        unit = unit or _epoch_unit(quantity, values)
        if unit is None and quantity == "step_time" and self.units.get("time") in SCALES:
            unit = self.units["time"]
        return self._scaled(quantity, values, unit, "s"), "time" if quantity == "date" else quantity

    def _dates(self, quantity: str, column: pa.ChunkedArray) -> Array:
        try:
            return dates(column, self.settings.date_order)
        except AmbiguousDatesError:
            raise SocmlError(
                f"{self.name}, column {self._heading(quantity)}: dates such as {column[0].as_py()!r} may "
                "have the day or the month first. Set data.date_order in params.yaml to dmy or mdy."
            ) from None

    def _by_dates(self, quantity: str, values: Array) -> str | None:
        """The unit in which a bare time keeps pace with the file's dates, or with its times of day."""
        column = self.table.values.get("date")
        if quantity == "date" or column is None or (spelling := spelling_of(column)) == "number":
            return None
        first, order = column[:2000], self.settings.date_order
        try:
            by_date = np.diff(dates(first, order) if spelling == "date" else durations(first))
        except AmbiguousDatesError:
            return None
        by_time = np.diff(values[:2000])
        both = (by_date >= 0) & (by_date < 1800) & (by_time >= 0)
        if by_date[both].sum() < 10 or by_time[both].sum() <= 0:
            return None
        ratio = by_date[both].sum() / by_time[both].sum()
        unit = next((u for u in ("ms", "s", "min", "h", "d") if 0.7 < ratio / SCALES[u] < 1.4), None)
        if unit:
            self.table.notes.append(f"By the file's dates, {self._heading(quantity)} is in {unit}.")
        return unit

    def _heading(self, quantity: str) -> str:
        return repr(self.table.layout.columns[quantity].heading)

    def _chosen(self, quantity: str) -> str | None:
        """The unit in params.yaml. It overrules a heading only in a column that params.yaml names."""
        column = self.table.layout.columns[quantity]
        named = fold(getattr(self.settings.columns, quantity, None) or "") == fold(column.heading)
        unit = getattr(self.settings.units, DIMENSIONS.get(quantity, "temperature"), None)
        return unit if named or (column.unit is None and quantity != "date") else None

    def _stated(self, quantity: str) -> str | None:
        layout = self.table.layout
        fixed = (
            layout.format.units.get(DIMENSIONS.get(quantity, "temperature")) if quantity != "date" else None
        )
        return self._chosen(quantity) or layout.columns[quantity].unit or fixed

    def _scaled(self, quantity: str, values: Array, unit: str | None, usual: str) -> Array:
        if unit is None:
            self.assumed.append(f"{self._heading(quantity)} in {usual}")
        self.units[quantity] = unit = unit or usual
        scale = SCALES[unit]
        # Dividing by 1000 is exact where multiplying by 0.001 is not.
        return values if scale == 1 else values * scale if scale > 1 else values / round(1 / scale)


def _typical(values: Array) -> float:
    sample = values[:: max(len(values) // 1000, 1)]
    sample = sample[~np.isnan(sample)]
    return float(np.median(sample)) if len(sample) else np.nan


def _epoch_unit(quantity: str, values: Array) -> str | None:
    """A date as a number gives its unit away by its size: Unix time, or Excel's or MATLAB's days."""
    typical = _typical(values)
    for unit in ("s", "ms", "us", "ns"):
        if 6e8 < typical * SCALES[unit] < 4e9:
            return unit
    in_days = 3e4 < typical < 7e4 or 7.2e5 < typical < 7.7e5
    return "d" if quantity == "date" and in_days and _typical(np.diff(values[:1000])) < 0.01 else None
