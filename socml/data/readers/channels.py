"""Logs in which each signal has its own times: MDF files, and tables that are laid out by signal.

All become one table, in which a row is empty but for its time and its signal.
"""

import gc
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from socml.data.cleaning.headings import CLOCKS, WORDS, Layout, match_headings, quantity_of
from socml.data.cleaning.numbers import texts
from socml.data.readers import limits
from socml.data.readers.frames import to_arrow
from socml.data.readers.table import WIDEST, Table, require_columns, require_library
from socml.errors import SocmlError, silenced
from socml.params.data import DataSettings

Channel = tuple[pa.ChunkedArray, pa.ChunkedArray]
"""Times and values."""


def read_mdf(path: Path, name: str, settings: DataSettings) -> Table:
    library = require_library(name, "asammdf", "an MDF file", "Export it as CSV")
    with silenced("asammdf"), _open_mdf(library, path) as file:
        places = [
            (g, n)
            for g, group in enumerate(file.groups)
            for n in range(len(group.channels))
            if n != file.masters_db.get(g) and group.channel_group.cycles_nr
        ]
        names = [file.groups[g].channels[n].name for g, n in places]
        units = [file.get_channel_unit(group=g, index=n) for g, n in places]
        layout = _signals("time [s]", names, units, settings)
        if layout.missing and any(name.startswith("CAN_DataFrame") for name in names):
            raise SocmlError(
                f"{name}: holds raw CAN frames. Decode them with their DBC file, and save it again."
            )
        require_columns(name, layout)
        wanted = {q: places[column.index - 1] for q, column in layout.columns.items() if column.index}
        rows = sum(file.groups[g].channel_group.cycles_nr for g in {g for g, _ in wanted.values()})
        limits.check_rows(name, rows)
        limits.check_readings(name, rows, len(layout.cells))
        channels = {}
        for quantity, (g, n) in wanted.items():
            signal = file.get(group=g, index=n, raw=True)
            words = quantity_of(quantity) in WORDS
            values = signal.physical(ignore_value2text_conversions=not words).samples
            if values.dtype.kind == "S":
                values = np.char.decode(values, "utf-8", "replace")
            values = values.astype(values.dtype.newbyteorder("="))
            channels[quantity] = to_arrow(signal.timestamps), to_arrow(values)
        return Table(f"MDF {file.version}", layout, _stacked(channels))


def _open_mdf(library: Any, path: Path) -> Any:
    # A file that fails to open leaves an object whose destructor fails too, with a traceback.
    hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
    try:
        try:
            return library.MDF(path)
        except Exception as error:
            cause = str(error)
        gc.collect()
    finally:
        sys.unraisablehook = hook
    raise ValueError(cause)


def by_signal(name: str, table: Table, settings: DataSettings) -> Table:
    """The table with one clock and a column for each signal, if it is not so already."""
    if "signal" in table.values:
        return _from_named_rows(name, table, settings)
    own = {q.partition(" ")[2]: table.values.pop(q) for q in table.layout.candidates("own_time")}
    layout = replace(table.layout, columns={q: table.layout.columns[q] for q in table.values})
    if all(times.equals(table.values["time"]) for times in own.values()):
        return replace(table, layout=layout)
    # The other columns cannot be told to belong to one of the clocks.
    signals = [q for q in dict.fromkeys(("current", "voltage", "temperature", *own)) if q in table.values]
    channels: dict[str, Channel] = {q: (own.get(q, table.values["time"]), table.values[q]) for q in signals}
    layout = replace(layout, columns={q: layout.columns[q] for q in ("time", *signals)})
    return replace(
        table, layout=layout, values=_stacked(channels), place=lambda row: table.place(row % len(table))
    )


def _from_named_rows(name: str, table: Table, settings: DataSettings) -> Table:
    signal = texts(table.values["signal"])
    names = [each for each in pc.unique(signal).to_pylist() if each][:WIDEST]
    units = [""] * len(names)
    if "unit" in table.values:
        first_rows = pc.index_in(pa.array(names, pa.string()), signal.combine_chunks())
        units = [unit or "" for unit in texts(table.values["unit"].take(first_rows)).to_pylist()]
    clocks = {q: column for q, column in table.layout.columns.items() if q in CLOCKS}
    layout = require_columns(name, _signals("time", names, units, settings))
    signals = {q: column for q, column in layout.columns.items() if column.index}
    limits.check_readings(name, len(table), len(layout.cells))
    nothing = pa.scalar(None, table.values["value"].type)
    values = {q: table.values[q] for q in clocks}
    for quantity, column in signals.items():
        values[quantity] = pc.if_else(
            pc.equal(signal, names[column.index - 1]), table.values["value"], nothing
        )
    return replace(table, layout=replace(layout, columns=clocks | signals), values=values)


def _signals(clock: str, names: list[str], units: list[str], settings: DataSettings) -> Layout:
    """Column 0 is the clock, and the signals follow. A signal that is itself a time is not used."""
    layout = match_headings([clock, *names], settings, ["", *units])
    timing = (*CLOCKS, "own_time", "signal", "value", "unit")
    columns = {q: c for q, c in layout.columns.items() if quantity_of(q) not in timing}
    return replace(layout, columns=match_headings([clock], DataSettings()).columns | columns)


def _stacked(channels: dict[str, Channel]) -> dict[str, pa.ChunkedArray]:
    """One block of rows for each set of times."""
    blocks: list[dict[str, pa.ChunkedArray]] = []
    for quantity, (times, values) in channels.items():
        block = next((block for block in blocks if block["time"].equals(times)), None)
        if block is None:
            blocks.append(block := {"time": times})
        block[quantity] = values
    if len({block["time"].type for block in blocks}) > 1:
        blocks = [block | {"time": block["time"].cast(pa.string())} for block in blocks]
    joined = pa.concat_tables(map(pa.table, blocks), promote_options="default")
    return {quantity: joined[quantity] for quantity in joined.column_names}
