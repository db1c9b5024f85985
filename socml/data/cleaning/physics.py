"""Checks that a recording could have come from one cell. Nothing here changes it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from socml.data.cleaning.gaps import Gap
from socml.data.cleaning.quantities import HIGHEST_CELL_V
from socml.data.cleaning.recording import Recording
from socml.data.cleaning.resample import Array, stretches
from socml.data.cleaning.response import SAMPLED_ROWS, voltage_response

LOWEST_C_RATE, HIGHEST_C_RATE = 0.005, 100.0
HIGHEST_A = 2000.0
COUNTER_TOLERANCE = 0.03
RATIOS = {1000: "mA and A", 3600: "hours and seconds", 60: "minutes and seconds"}


@dataclass(frozen=True)
class Finding:
    message: str
    bars: str = ""
    """`training` if no model may be fitted to the file, `use` if none may be run on it either."""


def check_physics(
    recording: Recording, gaps: list[Gap], peak_a: float, capacity_ah: float | None
) -> list[Finding]:
    return [
        *_voltage_level(recording.voltage_v),
        *_current_level(recording, peak_a, capacity_ah),
        *_sign(recording),
        *_stuck_voltage(recording, peak_a),
        *_stuck_current(recording),
        *_stuck_temperature(recording, peak_a),
        *_lost_currents(recording, peak_a),
        *_mixed_rows(recording),
        *_counter(recording, gaps),
    ]


def _voltage_level(voltage_v: Array) -> Iterator[Finding]:
    typical = float(np.median(voltage_v[:: max(len(voltage_v) // 1000, 1)]))
    if typical > HIGHEST_CELL_V:
        yield Finding(
            f"The voltage is about {typical:.4g} V, which is a pack's (some {typical / 3.7:.0f} cells in "
            "series) or in another unit. To estimate a pack, give --series. Otherwise name a single cell's "
            "column as data.columns.voltage, or set data.units.voltage, in params.yaml.",
            "use",
        )
    elif typical < 0.02:
        yield Finding(
            f"The voltage is about {typical:.3g} V, which is no cell's. Check the leads, and "
            "data.columns.voltage and data.units.voltage in params.yaml.",
            "use",
        )
    elif voltage_v.max() > HIGHEST_CELL_V or (typical > 2 and voltage_v.min() < 0.5):
        yield Finding(
            f"The voltage is mostly near {typical:.3g} V but spans {voltage_v.min():.3g} to "
            f"{voltage_v.max():.3g} V. A lead may have come loose; remove those rows."
        )


def _current_level(recording: Recording, peak_a: float, capacity_ah: float | None) -> Iterator[Finding]:
    advice = (
        "If it is in mA, name its column as data.columns.current and set data.units.current in params.yaml."
    )
    if recording.cells:
        advice = f"If the pack's cells are larger, give --parallel or --capacity. {advice}"
    if capacity_ah and peak_a > HIGHEST_C_RATE * capacity_ah:
        yield Finding(
            f"The current reaches {peak_a:.4g} A, which is {peak_a / capacity_ah:.0f} C for a cell of "
            f"{capacity_ah:.4g} Ah. {advice}",
            "training",
        )
    elif capacity_ah and 0 < peak_a < LOWEST_C_RATE * capacity_ah and np.ptp(recording.voltage_v) > 0.4:
        yield Finding(
            f"The voltage sweeps while the current peaks at only {peak_a:.4g} A, for a cell of "
            f"{capacity_ah:.4g} Ah. Check the current's unit, and that this is the right cell."
        )
    elif not (capacity_ah or recording.cells) and (
        peak_a > HIGHEST_A or _swing_ah(recording) > HIGHEST_A / 2.5
    ):
        yield Finding(
            f"The current reaches {peak_a:.4g} A and moves {_swing_ah(recording):.4g} Ah, which is too much "
            f"for one cell. {advice}"
        )


def _swing_ah(recording: Recording) -> float:
    """The range of the counted charge at the start of a file, where a long one cannot have drifted."""
    lengths_s = np.minimum(np.diff(recording.time_s[:SAMPLED_ROWS]), 600.0)
    return float(np.ptp(np.cumsum(recording.current_a[1:SAMPLED_ROWS] * lengths_s))) / 3600


def _sign(recording: Recording) -> Iterator[Finding]:
    """Across its resistance, a cell's voltage steps the same way as its current."""
    advice = (
        "If a positive current discharges here, set data.positive_current: discharge in params.yaml, or "
        "positive_current in runs.csv for this file alone."
    )
    if recording.current_a.min() >= 0:
        advice += " If it has no sign, name the column that says charge or discharge as data.columns.state."
    response = voltage_response(recording.time_s, recording.voltage_v, recording.current_a)
    if response.steps_are_reversed:
        yield Finding(f"The current's sign is reversed: {response.describe_steps()}. {advice}", "training")
    elif response.wrong_trends:
        yield Finding(
            f"The {response.wrong_trends[0]}, so the current's sign is reversed or missing. {advice}"
        )
    elif len(response.steps) >= 20 and response.steps.mean() < 0.3 and recording.current_a.min() >= 0:
        yield Finding(
            "The current is never negative, yet the voltage often falls when it rises: it seems to have no "
            "sign. Name the column that says charge or discharge as data.columns.state in params.yaml."
        )


def _frozen(recording: Recording, values: Array, rows: int, seconds: float) -> NDArray[np.intp]:
    """The first and the last row of the longest stretches in which a reading does not change at all."""
    found = stretches(values[1:] == values[:-1], rows)
    lengths_s = recording.time_s[found[:, 1]] - recording.time_s[found[:, 0]]
    longest = np.argsort(-lengths_s, kind="stable")[:50]
    return found[longest[lengths_s[longest] >= seconds]]


def _stuck(recording: Recording, what: str, first: int, last: int, meanwhile: str) -> Finding:
    return Finding(
        f"The {what} from {recording.time_s[first]:.0f} to {recording.time_s[last]:.0f} s{meanwhile}. "
        "The sensor may be stuck; check it, and leave that part out."
    )


def _stuck_voltage(recording: Recording, peak_a: float) -> Iterator[Finding]:
    for first, last in _frozen(recording, recording.voltage_v, 20, 60.0):
        current_a = recording.current_a[first + 1 : last + 1]
        spread_a = np.ptp(current_a)
        # At a constant-voltage limit the current changes too, but it only tapers.
        size_a = np.abs(current_a)
        swings = (size_a - np.minimum.accumulate(size_a)).max() > 0.2 * peak_a
        passed_ah = size_a.mean() * (recording.time_s[last] - recording.time_s[first]) / 3600
        steady = spread_a < 0.05 * size_a.mean() and size_a.mean() > 0.05 * peak_a and last - first > 100
        if swings or (steady and passed_ah > 0.25 * _swing_ah(recording) and passed_ah > peak_a / 12):
            what = f"voltage stays at {recording.voltage_v[first]:g} V"
            yield _stuck(recording, what, first, last, " under load")
            return


def _stuck_current(recording: Recording) -> Iterator[Finding]:
    for first, last in _frozen(recording, recording.current_a, 60, 60.0):
        steps_v = np.diff(recording.voltage_v[first : last + 1][:SAMPLED_ROWS])
        jump_v = max(0.02, 8 * float(np.median(np.abs(steps_v))))
        if min(np.count_nonzero(steps_v > jump_v), np.count_nonzero(steps_v < -jump_v)) >= 3:
            what = f"current stays at {recording.current_a[first]:g} A"
            yield _stuck(recording, what, first, last, " while the voltage jumps up and down")
            return


def _stuck_temperature(recording: Recording, peak_a: float) -> Iterator[Finding]:
    values = recording.temperature_c
    if values is None:
        return
    for first, last in _frozen(recording, values, 300, 1800.0)[:1]:
        whole = last - first == len(values) - 1
        # A round constant is a set point, and a coarse probe may sit still; a lively one may not.
        outside = np.r_[values[max(first - 300, 0) : first], values[last : last + 300]]
        suspect = (
            values[first] % 0.5 != 0 if whole else np.count_nonzero(np.diff(outside)) > 0.5 * len(outside)
        )
        if suspect and np.abs(recording.current_a[first:last]).max() > 0.5 * peak_a:
            yield _stuck(recording, f"temperature stays at {values[first]:g} °C", first, last, "")


def _lost_currents(recording: Recording, peak_a: float) -> Iterator[Finding]:
    """What is left where the log shows no resistance, by which false zeros could be told from true ones."""
    current_a, voltage_v = recording.current_a[:SAMPLED_ROWS], recording.voltage_v[:SAMPLED_ROWS]
    first, stop = stretches(current_a == 0).T
    inner = (first > 0) & (stop < len(current_a))
    first, stop = first[inner], stop[inner]
    loaded = current_a[first - 1] * current_a[stop] > (0.05 * peak_a) ** 2
    before, after = first[loaded] - 1, stop[loaded]
    if len(before) < 20 or not np.ptp(voltage_v):
        return
    dips = np.sign(((voltage_v[before] + voltage_v[after]) / 2 - voltage_v[(before + after) // 2]).round(9))
    share = (zeros := (after - before - 1).sum()) / (zeros + np.count_nonzero(current_a))
    if share > 0.05 and abs(np.mean(dips * np.sign(current_a[before]))) < 0.4:
        yield Finding(
            f"The current drops to exactly 0 in {share:.0%} of the rows under load, and the voltage does not "
            "follow. If those readings were lost, the charge and the capacity come out that much too low; "
            "leave their cells empty."
        )


def _mixed_rows(recording: Recording) -> Iterator[Finding]:
    """Rows of several batteries in turn: each is far from the last, and near to one a few rows before."""
    voltage_v = recording.voltage_v[:2000]
    if len(voltage_v) < 100 or (step_v := np.median(np.abs(np.diff(voltage_v)))) < 0.03:
        return
    if any(10 * np.median(np.abs(voltage_v[n:] - voltage_v[:-n])) < step_v for n in range(2, 11)):
        yield Finding(
            f"The voltage jumps to and fro by {step_v:.2g} V from row to row. If the table holds several "
            "vehicles, name the column that tells them apart as data.columns.vehicle in params.yaml."
        )


def _counter(recording: Recording, gaps: list[Gap]) -> Iterator[Finding]:
    """Compares the charge moved either way, since counters differ in sign and in when they reset."""
    if not recording.counters:
        return
    rows = slice(0, SAMPLED_ROWS)
    ours = np.abs(recording.current_a[rows][1:]) * np.diff(recording.time_s[rows]) / 3600
    theirs, compared = np.zeros(len(ours)), np.ones(len(ours), bool)
    for counter in recording.counters.values():
        ah = counter[rows]
        theirs += np.abs(np.diff(ah))
        compared &= np.abs(ah[1:]) >= 0.5 * np.abs(ah[:-1])
    if recording.step is not None:
        compared &= np.diff(recording.step[rows]) == 0
    compared[[gap.row for gap in gaps if gap.row < len(ours)]] = False
    ours, theirs = ours[compared], theirs[compared]
    # A column that never moves, or only in a few jumps, is a rating or a total per cycle.
    if np.count_nonzero(theirs) < 20 or not ours.any():
        return
    ratio = ours.sum() / theirs.sum()
    if abs(ours.sum() - theirs.sum()) > COUNTER_TOLERANCE * theirs.sum() + 2 * np.median(theirs[theirs > 0]):
        mixed = [units for factor, units in RATIOS.items() if abs(max(ratio, 1 / ratio) / factor - 1) < 0.1]
        cause = (
            f"That is the ratio of {mixed[0]}: check data.units in params.yaml."
            if mixed
            else ("The log may be too slow for its load, or a unit may be wrong.")
        )
        yield Finding(
            f"The current adds up to {ours.sum():.4g} Ah where the cycler's own counter has "
            f"{theirs.sum():.4g} Ah. " + cause
        )
