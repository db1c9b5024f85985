"""A file's rows in socml's units, on one rising clock."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from socml.data.cleaning.clock import Clock
from socml.data.cleaning.headings import CLOCKS, SPARE
from socml.data.cleaning.quantities import Quantities
from socml.data.cleaning.resample import Array
from socml.data.cleaning.sign import signed_current
from socml.data.readers import limits, read_table
from socml.data.readers.frames import read_frame
from socml.data.readers.table import Table
from socml.errors import SocmlError
from socml.params.data import DataSettings

if TYPE_CHECKING:
    import pandas as pd

UNREADABLE_SHARE = 0.02
ABSENT = ("", "nan", "n/a", "na", "null", "none", "-")


@dataclass(frozen=True, eq=False)
class Recording:
    name: str
    time_s: Array
    current_a: Array
    voltage_v: Array
    temperature_c: Array | None
    step: Array | None
    step_time_s: Array | None
    counters: dict[str, Array]
    """The cycler's own charge counters, in Ah: `charged` and `discharged`, or one `counter`."""
    source_rows: int
    kept: NDArray[np.intp] | None
    """The source row of each row, unless they are the same."""
    format: str
    container: str
    columns: dict[str, str]
    notes: list[str]
    warnings: list[str]

    @cached_property
    def lengths_s(self) -> Array:
        return np.diff(self.time_s)


def read_recording(
    source: "Path | pd.DataFrame", settings: DataSettings, name: str | None = None
) -> Recording:
    if isinstance(source, Path):
        name = name or str(source)
        table = read_table(source, name, settings)
    elif not hasattr(source, "iloc") or source.ndim != 2:
        raise SocmlError(
            f"A log cannot be a {type(source).__name__}. Give a file's path or a pandas DataFrame."
        )
    else:
        name = name or "the DataFrame"
        table = read_frame(source, name, settings)
    limits.check_rows(name, len(table))
    if not len(table):
        raise SocmlError(f"{name}: has a header but no rows of data. Export it again.")
    read = Quantities(name, table, settings)
    voltage_v = read.voltage()
    current_a = signed_current(read.current(), table, settings.positive_current)
    clock, times, kind = _choose_clock(read)
    kept = _usable_rows(name, table, {"voltage": voltage_v, "current": current_a, clock: times})
    kept = _oldest_first(table, times, kept)

    def rows(values: Array) -> Array:
        return values if kept is None else values[kept]

    def place(row: int) -> str:
        return table.place(int(row if kept is None else kept[row]))

    step = _held(rows(read.numbers("step"))) if "step" in table.values else None
    step_time_s = dates = None
    if kind == "step_time" and "date" in table.values:
        dates = rows(read.clock("date")[0])
    if "step_time" in table.values:
        step_time_s = rows(times if clock == "step_time" else read.clock("step_time")[0])
    time_s = Clock(name, place, table.notes, table.warnings).elapsed(rows(times), kind, step, dates)
    temperature_c = read.temperature()
    if temperature_c is not None:
        temperature_c = rows(temperature_c)
        if missing := np.count_nonzero(np.isnan(temperature_c)):
            table.notes.append(f"{missing} rows have no temperature, and keep the reading before them.")
        temperature_c = _held(temperature_c)
    pair = ("charged", "discharged")
    counted = pair if all(q in table.values for q in pair) else {"counter"} & table.values.keys()
    counters = {quantity: rows(read.counter(quantity)) for quantity in counted}
    if read.assumed:
        table.warnings.append(
            f"The file does not state all its units; socml assumed {', '.join(read.assumed)}. "
            "Set data.units in params.yaml to confirm or correct that."
        )
    return Recording(
        name,
        time_s,
        rows(current_a),
        rows(voltage_v),
        temperature_c,
        step,
        step_time_s,
        counters,
        len(table),
        kept,
        table.layout.format.name,
        table.container,
        _columns_used(table, read.units),
        table.notes,
        table.warnings,
    )


def _choose_clock(read: Quantities) -> tuple[str, Array, str]:
    """The first of the file's clocks that moves. One that holds words is kept, to be refused later."""
    table = read.table
    clocks = [quantity for quantity in CLOCKS if quantity in table.values]
    for quantity in clocks:
        times, kind = read.clock(quantity)
        if quantity == clocks[-1] or np.fmax.reduce(times) > np.fmin.reduce(times):
            break
        if np.isnan(times[0]) and str(table.values[quantity][0].as_py()).strip().lower() not in ABSENT:
            break
        table.notes.append(f"The column {table.layout.columns[quantity].heading!r} is empty or stands still.")
        del read.units[quantity]
    return quantity, times, kind


def _usable_rows(name: str, table: Table, required: dict[str, Array]) -> NDArray[np.intp] | None:
    usable = None
    for quantity, values in required.items():
        if not np.isnan(values.sum()):
            continue
        absent = np.isnan(values)
        bad = np.flatnonzero(absent if usable is None else absent & usable)
        usable = ~absent if usable is None else usable & ~absent
        if not len(bad):
            continue
        cells = table.values[quantity].take(bad[:1000]).to_pylist()
        garbled = [n for n, cell in enumerate(cells) if str(cell).strip().lower() not in ABSENT]
        first = garbled[0] if garbled else 0
        where = f"{table.place(int(bad[first]))}, column {table.layout.columns[quantity].heading!r}"
        found = f"has {str(cells[first])[:50]!r}" if garbled else "is empty"
        if len(garbled) / len(cells) * len(bad) > max(UNREADABLE_SHARE * len(table), 2) or absent.all():
            raise SocmlError(
                f"{name}, {where}: {found} where a {quantity.replace('_', ' ')} belongs, and {len(bad)} of "
                f"{len(table)} rows are unreadable. Export plain numbers, or check data.columns and "
                "data.decimal in params.yaml."
            )
        table.warnings.append(
            f"{len(bad)} of {len(table)} rows have no readable {quantity.replace('_', ' ')} and were left "
            f"out; {where} {found}."
        )
    if (len(table) if usable is None else np.count_nonzero(usable)) < 2:
        raise SocmlError(f"{name}: has fewer than two rows of readable data. Export the whole test.")
    return None if usable is None else np.flatnonzero(usable)


def _oldest_first(table: Table, times: Array, kept: NDArray[np.intp] | None) -> NDArray[np.intp] | None:
    times = times if kept is None else times[kept]
    if len(times) < 4 or times[-1] >= times[0] or (np.diff(times) > 0).any():
        return kept
    table.warnings.append("The newest row comes first, so the rows were read in reverse.")
    return (np.arange(len(times)) if kept is None else kept)[::-1]


def _held(values: Array) -> Array | None:
    """Each NaN takes the value before it, or at the start the first there is."""
    known = ~np.isnan(values)
    if known.all() or not known.any():
        return values if known[0] else None
    return values[np.maximum.accumulate(np.where(known, np.arange(len(values)), known.argmax()))]


def _columns_used(table: Table, units: dict[str, str]) -> dict[str, str]:
    used = {}
    for quantity, column in table.layout.columns.items():
        if quantity in units or quantity == "state":
            unit = f" (read as {units[quantity]})" if units.get(quantity, "") not in ("", column.unit) else ""
            used["temperature" if quantity == SPARE else quantity] = (
                "".join(filter(str.isprintable, column.heading)) + unit
            )
    return used
