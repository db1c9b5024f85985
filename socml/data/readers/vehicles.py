"""Tables that hold several vehicles, told apart by a column."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from socml.data.cleaning.numbers import floats, texts, to_numbers
from socml.data.cleaning.resample import Rows
from socml.data.cleaning.rows import ABSENT, held
from socml.data.readers.table import Table
from socml.errors import SocmlError
from socml.params.data import DataSettings

LEAST_ROWS = 10
"""A column whose values change more often than this counts rows, and names no vehicles."""


class SeveralVehiclesError(SocmlError):
    """A table holds several vehicles, and one log is needed."""


def one_vehicle(name: str, table: Table, settings: DataSettings) -> Table:
    vehicles = split_vehicles(table, settings)
    if len(vehicles) == 1 and settings.vehicle in (None, "*", *vehicles):
        return next(iter(vehicles.values()))
    if "" in vehicles or settings.vehicle in vehicles:
        return vehicles.get("") or vehicles[settings.vehicle or ""]
    column, shown = (
        table.layout.columns["vehicle"].heading,
        ", ".join(repr(v[:40]) for v in list(vehicles)[:5]),
    )
    shown += " and more" * (len(vehicles) > 5)
    if settings.vehicle:
        raise SocmlError(
            f"{name}: has no vehicle {settings.vehicle!r} in the column {column!r}, only {shown}."
        )
    raise SeveralVehiclesError(
        f"{name}: holds {len(vehicles)} vehicles, told apart by the column {column!r}: {shown}. Give the "
        "rows of one, or choose it as data.vehicle in params.yaml. The commands `estimate` and `monitor` "
        "take them all."
    )


def split_vehicles(table: Table, settings: DataSettings) -> dict[str, Table]:
    """Each vehicle's rows, in the order of first appearance. A table that names none is that of ''."""
    if (
        "vehicle" not in table.values
        or settings.vehicle == "*"
        or pa.types.is_nested(table.values["vehicle"].type)
    ):
        return {"": table}
    coded = pc.fill_null(texts(table.values["vehicle"]), "").combine_chunks().dictionary_encode()
    names = coded.dictionary.to_pylist()
    # A logger may write the name only once it has read it.
    own = np.array([np.nan if name.lower() in ABSENT else n for n, name in enumerate(names)])
    codes = held(own[floats(pa.chunked_array([coded.indices])).astype(np.intp)])
    named = table.layout.columns["vehicle"].is_called(settings.columns.vehicle)
    if codes is None or not (named or _are_names(table, names)):
        return {"": table}
    if not np.ptp(codes):
        return {names[int(codes[0])]: table}
    order = np.argsort(codes, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
    whole = {
        quantity: pa.chunked_array([column.combine_chunks()]) for quantity, column in table.values.items()
    }
    vehicles = {names[int(codes[rows[0]])]: _rows_of(table, whole, rows) for rows in groups}
    return vehicles if named or not _share_the_signals(list(vehicles.values())) else {"": table}


def _are_names(table: Table, names: list[str]) -> bool:
    """`vin` also heads an input voltage, in volts or millivolts."""
    numbers = to_numbers(pa.chunked_array([names], pa.string()))
    in_mv = table.layout.columns["vehicle"].heading.lower() == "vin" and (np.abs(numbers - 5e4) < 4.9e4).all()
    return LEAST_ROWS * len(names) <= len(table) and not (numbers % 1 > 0).any() and not in_mv


def _share_the_signals(tables: list[Table]) -> bool:
    """Whether these are the devices of one battery, of which at most one gives a current."""

    def has_current(table: Table) -> bool:
        if "signal" in table.values:
            signals = pc.unique(texts(table.values["signal"])).to_pylist()
            return any(re.search(r"(?i)cur|amp|strom|^i", signal or "") for signal in signals)
        return any(
            not np.isnan(to_numbers(table.values[q])).all() for q in table.layout.candidates("current")
        )

    return sum(map(has_current, tables)) == 1


def _rows_of(table: Table, values: dict[str, pa.ChunkedArray], rows: Rows) -> Table:
    return replace(
        table,
        layout=replace(table.layout, columns=dict(table.layout.columns)),
        values={quantity: column.take(rows) for quantity, column in values.items()},
        place=lambda row: table.place(int(rows[row])),
        notes=list(table.notes),
        warnings=list(table.warnings),
    )
