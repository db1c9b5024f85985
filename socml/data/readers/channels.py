"""Logs in which each signal has its own times: MDF files, CAN logs, and tables that are laid out by signal.

All become one table, in which a row is empty but for its time and its signal.
"""

import re
from collections import Counter
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from socml.data.cleaning.headings import CLOCKS, Layout, match_headings, quantity_of
from socml.data.cleaning.numbers import texts
from socml.data.readers import limits
from socml.data.readers.table import WIDEST, Table, require_columns
from socml.params.data import DataSettings

Channel = tuple[pa.ChunkedArray, pa.ChunkedArray]
"""Times and values."""
_NO_READING = re.compile(
    r"(?i)\bs?n[/._]?[av]\b|not|avail|invalid|error|fault|fail|init|unknown|undef|fehler"
)


def is_code(text: str, value: float) -> bool:
    """Whether a value that a DBC file gives a name stands for no reading. A zero may well have a name."""
    return bool(_NO_READING.search(text.replace("_", " ")) or (value and re.match(r"\s*[^\W\d]", text)))


def report_codes(heading: str, codes: Counter[str]) -> list[str]:
    if not codes:
        return []
    return [f"{codes.total()} readings of {heading!r} are a code such as {max(codes)!r}, and were left out."]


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
        table,
        layout=layout,
        values=stacked(channels),
        place=lambda row: table.place(row % len(table)),
    )


def _from_named_rows(name: str, table: Table, settings: DataSettings) -> Table:
    signal = texts(table.values["signal"])
    names = [each for each in pc.unique(signal).to_pylist() if each][:WIDEST]
    units = [""] * len(names)
    if "unit" in table.values:
        first_rows = pc.index_in(pa.array(names, pa.string()), signal.combine_chunks())
        units = [unit or "" for unit in texts(table.values["unit"].take(first_rows)).to_pylist()]
    clocks = {q: column for q, column in table.layout.columns.items() if q in CLOCKS}
    layout = require_columns(name, signal_layout("time", names, units, settings))
    signals = {q: column for q, column in layout.columns.items() if column.index}
    limits.check_readings(name, len(table), len(layout.cells))
    nothing = pa.scalar(None, table.values["value"].type)
    values = {q: table.values[q] for q in clocks}
    for quantity, column in signals.items():
        values[quantity] = pc.if_else(
            pc.equal(signal, names[column.index - 1]), table.values["value"], nothing
        )
    return replace(table, layout=replace(layout, columns=clocks | signals), values=values, interleaved=True)


def signal_layout(clock: str, names: list[str], units: list[str], settings: DataSettings) -> Layout:
    """Column 0 is the clock, and the signals follow. A signal that is itself a time is not used."""
    layout = match_headings([clock, *names], settings, ["", *units])
    timing = (*CLOCKS, "clock", "vehicle", "own_time", "signal", "value", "unit")
    columns = {q: c for q, c in layout.columns.items() if quantity_of(q) not in timing}
    return replace(layout, columns=match_headings([clock], DataSettings()).columns | columns)


def stacked(channels: dict[str, Channel]) -> dict[str, pa.ChunkedArray]:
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
