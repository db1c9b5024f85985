"""Tables that come with named, typed columns: Parquet, DataFrames, and cyclers' binary files."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from socml.data.cleaning.formats import BIOLOGIC, NEWARE
from socml.data.cleaning.headings import match_headings, with_dates
from socml.data.readers import limits
from socml.data.readers.table import Table, require_columns, require_library, to_arrow
from socml.errors import SocmlError, silenced
from socml.params.data import DataSettings

if TYPE_CHECKING:
    import pandas as pd

DATED_COLUMNS = 10
"""Dates under an unknown name are looked for in the first so many columns."""
NEWARE_HEADINGS = {"Time": "Step Time (s)", "Voltage": "Voltage (V)"}


def named_columns(
    name: str,
    container: str,
    headings: Sequence[object],
    column: Callable[[int], Any],
    settings: DataSettings,
    rows: int = 0,
) -> Table:
    """`column` gives the values under the nth heading, and is asked only for those that are used."""
    layout = match_headings(headings, settings)
    firsts = (
        next(iter(to_arrow(column(n)[:1]).to_pylist()), "") for n in range(min(len(headings), DATED_COLUMNS))
    )
    layout = require_columns(name, with_dates(layout, firsts), "", column)
    limits.check_readings(name, rows, len(layout.cells))
    return Table(container, layout, {q: to_arrow(column(c.index)) for q, c in layout.columns.items()})


def read_parquet(path: Path, name: str, settings: DataSettings) -> Table:
    import pyarrow.parquet as pq

    with pq.ParquetFile(path) as file:
        limits.check_rows(name, file.metadata.num_rows)
        groups = (file.metadata.row_group(n) for n in range(file.metadata.num_row_groups))
        limits.check_unpacked(name, sum(group.total_byte_size for group in groups))
        headings, rows = file.schema_arrow.names, file.metadata.num_rows
        return named_columns(name, "Parquet", headings, lambda n: file.read([headings[n]])[0], settings, rows)


def read_frame(frame: "pd.DataFrame", name: str, settings: DataSettings) -> Table:
    limits.check_rows(name, len(frame))
    headings = list(frame.columns)
    # The index may be the clock, which a column of that name overrules.
    if frame.index.name is not None or frame.index.dtype.kind in "mM":
        headings.append(frame.index.name or "time")

    def column(n: int) -> Any:
        return frame.iloc[:, n] if n < frame.shape[1] else frame.index

    return named_columns(name, "DataFrame", headings, column, settings)


def read_neware(path: Path, name: str, settings: DataSettings) -> Table:
    from NewareNDA.NewareNDA import read_nda
    from NewareNDA.NewareNDAx import read_ndax

    with path.open("rb") as file:
        zipped = file.read(2) == b"PK"
    with silenced("newarenda"):
        frame = (read_ndax if zipped else read_nda)(str(path), software_cycle_number=False)
    table = read_frame(frame.rename(columns=NEWARE_HEADINGS), name, settings)
    return replace(table, container="ndax" if zipped else "nda", layout=replace(table.layout, format=NEWARE))


def read_biologic(path: Path, name: str, settings: DataSettings) -> Table:
    library = require_library(
        name,
        "galvani.BioLogic",
        "BioLogic's binary mpr file",
        "Export it from EC-Lab or BT-Lab as text (mpt)",
    )
    with path.open("rb") as file:
        try:
            recorded = library.MPRfile(file)
        except (NotImplementedError, ValueError) as error:
            if not re.search("is unknown|Unrecognised version", str(error)):
                raise
            raise SocmlError(
                f"{name}: has a column or a layout that galvani, which reads mpr files, does not know "
                f"({error}). Export it from EC-Lab or BT-Lab as text (mpt), or upgrade galvani."
            ) from error
    columns = {heading: recorded.data[heading] for heading in recorded.data.dtype.names}
    columns |= {flag: recorded.get_flag(flag) for flag in recorded.flags_dict}
    table = named_columns(name, "mpr", list(columns), lambda n: list(columns.values())[n].copy(), settings)
    return replace(table, layout=replace(table.layout, format=BIOLOGIC))
