"""Gives the current socml's sign: positive charges the cell."""

import re

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from socml.data.cleaning.formats import CHARGING, DISCHARGING
from socml.data.cleaning.numbers import floats, is_text
from socml.data.cleaning.resample import Array
from socml.data.readers.table import Table


def signed_current(current_a: Array, table: Table, positive: str | None) -> Array:
    """A state column that says charge or discharge decides; without one, `positive` does."""
    state = table.values.get("state")
    if state is not None and is_text(state):
        direction, flow = _directions(state), np.nan_to_num(current_a)
        discharging, charging = _lean(flow[direction < 0]), _lean(flow[direction > 0])
        heading = table.layout.columns["state"].heading
        unexplained = np.abs(flow[direction == 0]).sum() > 0.1 * np.abs(flow).sum()
        if unexplained and flow.min() >= 0 and direction.any():
            table.warnings.append(
                f"The current is never negative, and under load {heading!r} does not always say charge or "
                "discharge. Those rows were taken as charging; export a signed current if they are not."
            )
        if discharging > 0 and charging >= 0:
            table.notes.append(f"The current has no sign; it is negative where {heading!r} says discharge.")
            return np.where(direction < 0, -np.abs(current_a), current_a) + 0.0
        if charging < 0 <= discharging:
            table.warnings.append(
                f"By {heading!r}, charging is negative in this file. The sign was reversed."
            )
            return 0.0 - current_a
        if discharging < 0 or charging > 0:
            return current_a
    if positive == "discharge":
        table.notes.append("The current's sign was reversed, as data.positive_current says.")
        return 0.0 - current_a
    return current_a


def _directions(state: pa.ChunkedArray) -> NDArray[np.int8]:
    coded = state.cast(pa.string()).combine_chunks().dictionary_encode()
    words = (word.strip().casefold() for word in coded.dictionary.to_pylist())
    known = [-1 if re.search(DISCHARGING, w) else 1 if re.search(CHARGING, w) else 0 for w in words]
    codes = np.nan_to_num(floats(pa.chunked_array([coded.indices])), nan=-1).astype(np.intp)
    return np.array([*known, 0], np.int8)[codes]


def _lean(current_a: Array) -> int:
    """The sign that nearly all of this current has, or 0."""
    net = current_a.sum()
    return int(np.sign(net)) if abs(net) > 0.9 * np.abs(current_a).sum() else 0
