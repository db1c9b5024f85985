"""A file's rows in socml's units, on one rising clock."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from socml.data.cleaning.choice import choose_columns
from socml.data.cleaning.clock import Clock
from socml.data.cleaning.dropouts import Readings
from socml.data.cleaning.formats import BDF
from socml.data.cleaning.headings import CLOCKS, quantity_of
from socml.data.cleaning.probes import cell_temperature
from socml.data.cleaning.quantities import COUNTED_ROWS, Quantities
from socml.data.cleaning.resample import Array
from socml.data.cleaning.rows import ABSENT, Selection, held, select_rows
from socml.data.cleaning.sign import signed_current
from socml.data.pack.columns import CellColumns, find_cells, span
from socml.data.pack.readings import CellReadings, read_cells
from socml.data.pack.wiring import Wiring
from socml.data.readers import limits, read_table
from socml.data.readers.channels import by_signal
from socml.data.readers.frames import read_frame
from socml.data.readers.table import Table
from socml.data.readers.vehicles import one_vehicle
from socml.errors import SocmlError
from socml.params.data import DataSettings

if TYPE_CHECKING:
    import pandas as pd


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
    cells: CellReadings | None = None
    """In a pack's log. Its voltage and its temperature are then the median cell's."""
    clock_start_s: float = 0.0
    """What the file's own clock or date shows at the first row, where `time_s` is 0."""

    @cached_property
    def lengths_s(self) -> Array:
        return np.diff(self.time_s)


def read_recording(
    source: "Path | pd.DataFrame | Table",
    settings: DataSettings,
    name: str | None = None,
    wiring: Wiring | None = None,
    keep_repeats: bool = False,
) -> Recording:
    """With a `wiring`, even an empty one, the log may be a pack's. `keep_repeats` keeps frozen rows."""
    name, table = (name or "", source) if isinstance(source, Table) else open_table(source, settings, name)
    return _clean(name, one_vehicle(name, table, settings), settings, wiring, keep_repeats)


def open_table(source: "Path | pd.DataFrame", settings: DataSettings, name: str | None) -> tuple[str, Table]:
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
    return name, table


def _clean(
    name: str, table: Table, settings: DataSettings, wiring: Wiring | None, keep_repeats: bool
) -> Recording:
    table = by_signal(name, table, settings)
    read = Quantities(name, table, settings)
    choose_columns(read)
    found = find_cells(read, wiring) if wiring else None
    voltage_v = _voltage(read, found)
    current_a = read.current_a if "current" in table.values else None
    clock, times, kind = _choose_clock(read)
    if current_a is None:
        current_a = read.derived_current(times)
    rows, current_a, voltage_v = select_rows(
        name, table, clock, times, current_a, voltage_v, settings.max_gap_s
    )
    telling_v = held(rows.take(found.telling_v())) if found else None
    readings = Readings(
        rows, rows.take(times), current_a, voltage_v, voltage_v if telling_v is None else telling_v
    )
    readings.mend(settings.max_gap_s, keep_repeats)
    rows, current_a, voltage_v = readings.rows, readings.current_a, readings.voltage_v
    step = _choose_step(read, rows)
    step_time_s = dates = None
    if kind == "step_time" and "date" in table.values:
        dates = rows.take(read.clock("date")[0])
    if "step_time" in table.values:
        step_time_s = rows.take(times if clock == "step_time" else read.clock("step_time")[0])
    mender = Clock(name, rows.place, table.notes, table.warnings, limits.PACK_DAYS if found else None)
    time_s = mender.elapsed(rows.take(times), kind, step, dates)
    # Alone, a counter of charge put in may as well count both ways.
    pair = [q for q in ("charged", "discharged") if q in table.values and "discharged" in table.values]
    counters: dict[str, Array] = {quantity: rows.take(read.counter(quantity)) for quantity in pair}
    # A pack's voltages are often too stale to overrule its sign.
    current_a = signed_current(current_a, read, rows, counters, time_s, None if found else voltage_v)
    if len(pair) < 2:
        counters = {"counter": rows.take(read.counter("counter"))} if "counter" in table.values else {}
    cells = None
    if found:
        cells, voltage_v, temperature_c = read_cells(read, found, rows, time_s, current_a)
    if not found or found.series == 1:
        temperature_c = cell_temperature(read, rows, time_s, current_a)
    if read.assumed:
        table.warnings.append(
            f"The file does not state all its units; socml assumed {', '.join(read.assumed)}. "
            "Set data.units in params.yaml to confirm or correct that."
        )
    return Recording(
        name,
        time_s,
        current_a,
        voltage_v,
        temperature_c,
        step,
        step_time_s,
        counters,
        len(table),
        rows.kept,
        table.layout.format.name,
        table.container,
        _columns_used(table, read.units) | (cells.columns if cells else {}),
        table.notes,
        table.warnings,
        cells,
        0.0 if kind == "step_time" else float(np.nan_to_num(rows.take(times)[0])),
    )


def _voltage(read: Quantities, found: CellColumns | None) -> Array:
    """The voltage by which the rows are chosen."""
    table = read.table
    if found:
        name, voltage_v = found.presence_v(read.numbers("current") if "current" in table.values else None)
        table.values["voltage"], table.layout.columns["voltage"] = (
            table.values[name],
            table.layout.columns[name],
        )
        return voltage_v
    if "voltage" not in table.values:
        raise SocmlError(
            f"{read.name}: is a pack's log, with {span(read, table.layout.cells)}, and one cell's is needed "
            "here. Name that cell's column as data.columns.voltage in params.yaml."
        )
    return read.voltage()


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
    if kind == "step_time":
        return quantity, times, kind
    if (dated := read.dated(quantity, times)) is not times:
        times, kind = dated, "date"
    if finer := read.finer_clock(quantity, times):
        table.notes.append(
            f"The time is that of {read.heading(finer[0])}, which is finer than {read.heading(quantity)}."
        )
        read.rename(finer[0], quantity)
        times, read.units[quantity] = finer[1], ""
    return quantity, times, kind


def _choose_step(read: Quantities, rows: Selection) -> Array | None:
    """The first column that numbers steps. BDF's `Step Index` may number the rows within a step instead."""
    for name in read.table.layout.candidates("step"):
        step = held(rows.take(read.numbers(name)))
        if step is None:
            continue
        moves = np.diff(step[:COUNTED_ROWS])
        if read.table.layout.format is not BDF or len(moves) < 10 or np.mean(moves == 1) < 0.7:
            read.units[name] = ""
            return step
    return None


def _columns_used(table: Table, units: dict[str, str]) -> dict[str, str]:
    used = {}
    for name, column in table.layout.columns.items():
        if name in units:
            unit = f" (read as {units[name]})" if units[name] not in ("", column.unit) else ""
            used[quantity_of(name)] = "".join(filter(str.isprintable, str(column))) + unit
    return used
