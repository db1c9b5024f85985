"""When a vehicle's logs were written, by the dates inside them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

import numpy as np

from socml.data.cleaning.numbers import spelling_of
from socml.data.cleaning.quantities import Quantities
from socml.data.cleaning.recording import open_table
from socml.data.readers.table import Table
from socml.data.readers.vehicles import SeveralVehiclesError, one_vehicle
from socml.errors import SocmlError
from socml.operations.logs import Source
from socml.params.data import DataSettings

Dates = dict[str, tuple[float, float]]
"""A log's first and last date in seconds, for each order of day and month in which they can be read."""
ORDERS = ("dmy", "mdy")
EARLIEST_S = 7e8
"""In 1992. A clock that shows less counts from a start, or was never set."""
T = TypeVar("T")


def read_dates(source: Source, settings: DataSettings) -> Dates:
    """Empty for a log without dates, and for one that cannot be read, which fails in its turn."""
    try:
        table = open_table(source.path, settings, source.name)[1] if source.table is None else source.table
        table, found = one_vehicle(source.name, table, settings), {}
        spelled = any(spelling_of(table.values[q]) == "date" for q in ("time", "date") if q in table.values)
        if settings.date_order or not spelled:
            span = _span(source.name, table, settings)
            return dict.fromkeys(ORDERS, span) if span else {}
        for order in ORDERS:
            if span := _span(source.name, table, settings.model_copy(update={"date_order": order})):
                found[order] = span
    except SeveralVehiclesError:
        raise
    except Exception:
        return {}
    return found


def likeliest_order(logs: Sequence[Dates]) -> str:
    """The one that reads most of the logs, and then puts them closest together."""

    def misfit(order: str) -> tuple[int, float]:
        spans = [dates[order] for dates in logs if order in dates]
        return -len(spans), float(np.ptp(spans)) if spans else 0.0

    return min(ORDERS, key=misfit)


def by_date(logs: Sequence[T], spans: Sequence[tuple[float, float] | None]) -> list[T]:
    """The logs that have dates change places among themselves. The others stay where they are."""
    dated = iter(sorted((span, n) for n, span in enumerate(spans) if span))
    return [logs[next(dated)[1]] if span else log for log, span in zip(logs, spans, strict=True)]


def _span(name: str, table: Table, settings: DataSettings) -> tuple[float, float] | None:
    layout = replace(table.layout, columns=dict(table.layout.columns))
    read = Quantities(
        name, replace(table, layout=layout, values=dict(table.values), notes=[], warnings=[]), settings
    )
    for clock in (clock for clock in ("time", "date") if clock in table.values):
        with suppress(SocmlError):
            seconds = read.dated(clock, read.clock(clock)[0])
            if len(seconds := seconds[seconds > EARLIEST_S]):
                # By the rows' order, so that one wild date in between moves neither end.
                return float(seconds[[0, -1]].min()), float(seconds[[0, -1]].max())
    return None
