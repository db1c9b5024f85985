"""Gives the current socml's sign: positive charges the cell."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from socml.data.cleaning.formats import CHARGING, DISCHARGING
from socml.data.cleaning.numbers import floats, is_text
from socml.data.cleaning.quantities import Quantities
from socml.data.cleaning.resample import Array
from socml.data.cleaning.response import voltage_response
from socml.data.cleaning.rows import Selection, held

OFFSET_SHARE = 0.02
"""A current that goes no further below zero than this share of its peak has no sign."""
FEW_RISES = 20


def signed_current(
    current_a: Array,
    read: Quantities,
    rows: Selection,
    counters: dict[str, Array],
    time_s: Array,
    voltage_v: Array | None,
) -> Array:
    """A state column decides, or else the counters, or else the voltage's response, or else the setting."""
    table, positive = read.table, read.settings.positive_current
    witnesses = () if read.settings.overrules("sign") else _witnesses(current_a, read, rows, counters, time_s)
    for name, direction in witnesses:
        heading, counted = repr(table.layout.columns[name].heading), name == "discharged"
        discharging, charging = _lean(current_a[direction < 0]), _lean(current_a[direction > 0])
        told_a = current_a if counted else current_a[direction != 0]
        unsigned = told_a.min(initial=0.0) >= -OFFSET_SHARE * np.abs(current_a).max()
        direction = _spread(direction, current_a) if counted and unsigned else direction
        untold = current_a[direction == 0].sum() > 0.1 * current_a.sum()
        if untold and not counted and current_a.min() >= 0:
            table.warnings.append(
                f"The current is never negative, and under load {heading} does not always say charge or "
                "discharge. Those rows were taken as charging; export a signed current if they are not."
            )
        if discharging > 0 and (charging > 0 or (charging == 0 and unsigned and (untold or not counted))):
            how = "rises" if counted else "says discharge"
            table.notes.append(f"The current has no sign; it is negative where {heading} {how}.")
            return np.where(direction < 0, -np.abs(current_a), current_a) + 0.0
        if discharging > 0 or charging < 0 == discharging:
            (table.notes if positive == "discharge" else table.warnings).append(
                f"By {heading}, a positive current discharges in this file. The sign was reversed."
            )
            return 0.0 - current_a
        if discharging < 0 or charging > 0:
            if positive == "discharge":
                table.notes.append(
                    f"By {heading}, a positive current charges in this file, so its sign was kept."
                )
            return current_a
        agreeing_a = direction * current_a
        if len(counters) == 2 and counted and agreeing_a.sum() < 0.6 * np.abs(agreeing_a).sum():
            table.warnings.append(
                f"The current's sign agrees with {heading} in only a part of the file. Read its parts one by "
                "one, or export it again."
            )
    if voltage_v is not None and not read.settings.overrules("sign"):
        expected_a = 0.0 - current_a if positive == "discharge" else current_a
        if proof := voltage_response(time_s, voltage_v, expected_a).proof_of_reversal():
            does = "charge" if positive == "discharge" else "discharge"
            table.warnings.append(
                f"A positive current was taken to {does} the cell, since otherwise {proof}. To confirm that, "
                f"give {does} as data.positive_current in params.yaml, or as positive_current in runs.csv."
                + " If the current has no sign, name the column that says charge or discharge as "
                "data.columns.state." * bool(current_a.min() >= 0)
            )
            return 0.0 - expected_a
    if positive == "discharge":
        table.notes.append("The current's sign was reversed, as positive_current says.")
        return 0.0 - current_a
    return current_a


def _witnesses(
    current_a: Array, read: Quantities, rows: Selection, counters: dict[str, Array], time_s: Array
) -> Iterator[tuple[str, Array]]:
    """Each column that tells the direction, with 1 where it says charge and -1 where discharge."""
    for name in read.table.layout.candidates("state"):
        if is_text(read.table.values[name]):
            direction = np.nan_to_num(rows.take(_directions(read.table.values[name])))
            if direction.any():
                read.units[name] = ""
                yield name, direction
    if counters:
        rises = {name: np.diff(np.abs(ah), prepend=np.nan) > 0 for name, ah in counters.items()}
        direction = rises.get("charged", 0) - rises["discharged"].astype(np.float64)
        if not _counts(
            counters["discharged"], current_a, time_s, _spread(direction, current_a) < 0, bool(read.assumed)
        ):
            direction = np.where(rises.get("charged", False), np.ones(len(current_a)), 0.0)
        # Where the current turns, the counters speak of the interval before it.
        direction[1:][current_a[1:] * current_a[:-1] < 0] = 0.0
        # A total that is written once a cycle, or a counter's noise at rest, tells nothing.
        if np.count_nonzero(direction[np.abs(current_a) > OFFSET_SHARE * np.abs(current_a).max()]) >= 3:
            yield "discharged", direction


def _counts(counter_ah: Array, current_a: Array, time_s: Array, told: np.ndarray, any_unit: bool) -> bool:
    """Whether a counter that rises only a few times accounts for the charge of the rows that it tells of."""
    rise_ah = np.diff(np.abs(counter_ah), prepend=np.nan)
    if np.count_nonzero(rise_ah > 0) > FEW_RISES:
        return True
    # A counter starts again when the load changes. What it takes back under a steady one was a glitch.
    steady = np.abs(np.diff(current_a, prepend=np.nan)) <= OFFSET_SHARE * np.abs(current_a).max()
    lasting = rise_ah > 0
    for row in np.flatnonzero((rise_ah < 0) & steady)[:FEW_RISES]:
        lasting[max(row - 5, 0) : row] = False
    moved_ah = np.abs(current_a) * np.diff(time_s, prepend=0.0).clip(max=600.0) / 3600
    ratio = rise_ah[lasting].sum() / (moved_ah[told].sum() or np.inf)
    return bool(ratio > 0 if any_unit else 0.2 < ratio < 5)


def _directions(state: pa.ChunkedArray) -> Array:
    """NaN where the cell is empty."""
    coded = state.cast(pa.string()).combine_chunks().dictionary_encode()
    words = (word.strip().casefold() for word in coded.dictionary.to_pylist())
    known = [
        -1 if re.search(DISCHARGING, w) else 1 if re.search(CHARGING, w) else 0 if w else np.nan
        for w in words
    ]
    codes = np.nan_to_num(floats(pa.chunked_array([coded.indices])), nan=-1).astype(np.intp)
    return np.array([*known, np.nan])[codes]


def _spread(direction: Array, current_a: Array) -> Array:
    """A coarse counter moves only now and then; its next move tells of the load since the last rest."""
    resting = np.abs(current_a) <= OFFSET_SHARE * np.abs(current_a).max()
    known = np.where((direction != 0) | resting, direction, np.nan)
    following, earlier = held(known[::-1]), held(known)
    if following is None or earlier is None:
        return direction
    return np.where(following[::-1] != 0, following[::-1], earlier)


def _lean(current_a: Array) -> int:
    """The sign that nearly all of this current has, or 0."""
    net = current_a.sum()
    return int(np.sign(net)) if abs(net) > 0.9 * np.abs(current_a).sum() else 0
