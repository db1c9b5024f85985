"""The columns that by their readings alone look like the missing ones, as settings to paste."""

import json
from collections.abc import Callable, Mapping
from itertools import product

import numpy as np
import pyarrow as pa

from socml.data.cleaning.headings import Layout
from socml.data.cleaning.numbers import spelling_of, to_numbers
from socml.data.cleaning.resample import Array
from socml.data.cleaning.response import CLEAR_AGREEMENT, agreement, could_be_voltage

MOST_COLUMNS, MOST_ROWS = 60, 5000


def to_paste(columns: Mapping[str, object]) -> str:
    named = (f"{quantity}: {json.dumps(str(name), ensure_ascii=False)}" for quantity, name in columns.items())
    return f"data: {{columns: {{{', '.join(named)}}}}}"


def rises(values: Array) -> bool:
    """As a clock does, which may start again now and then."""
    steps = np.diff(values[~np.isnan(values)])
    return bool(steps.any() and (steps < 0).sum() <= 0.1 * (steps > 0).sum())


def propose_columns(layout: Layout, column: Callable[[int], pa.ChunkedArray]) -> str:
    """A sentence, or nothing. A power steps as a current does, so the user must confirm it."""
    known = {name: layout.columns[name].index for name in ("current", "voltage") if name in layout.columns}
    known |= {"voltage": layout.columns[layout.cells[0]].index} if layout.cells else {}
    taken = {each.index for each in layout.columns.values()}
    free = [n for n, heading in enumerate(layout.headings) if heading and n not in taken][:MOST_COLUMNS]
    columns = {n: column(n)[:MOST_ROWS] for n in (*free, *known.values())}
    values = {n: to_numbers(each) for n, each in columns.items()}
    clocks = [n for n in free if spelling_of(columns[n]) != "number" or rises(values[n])]
    voltages = [n for n in free if could_be_voltage(values[n])]
    options = {"current": [n for n in free if n not in (*voltages, *clocks)], "voltage": voltages}
    pairs = product(*([known[q]] if q in known else options[q] for q in options))
    scores = {pair: abs(agreement(values[pair[0]], values[pair[1]])) for pair in pairs}
    found = {"time": clocks[0]} if clocks else {}
    if scores and scores[best := max(scores, key=scores.__getitem__)] > CLEAR_AGREEMENT:
        found |= zip(options, best, strict=True)
    if not found.keys() >= set(layout.missing):
        return ""
    proposed = {quantity: layout.headings[found[quantity]] for quantity in layout.missing}
    return f" By the readings it may be this; check the units too: {to_paste(proposed)}"
