"""Whether a pack's cells are about as large as the estimate takes them to be.

The filters follow a cell that has aged, but not one of several times the capacity, and nothing in a log says
how many cells share its current.
"""

from typing import NamedTuple

import numpy as np

from socml.cell.model import open_circuit_voltage
from socml.data.log import Doubt
from socml.data.pack.log import PackLog
from socml.data.pack.wiring import Wiring
from socml.estimators.pack.series import cell_model
from socml.estimators.store import Model
from socml.kernel import Array

SHARES = (0.55, 1.75)
"""A capacity within these shares of the assumed one goes unremarked."""
FITTED_ROWS, LEAST_ROWS = 3000, 30
LATELY_S, BRIDGED_S = (30.0, 200.0), 120
LEAST_SWING, CLEAR, LEAST_SLOPE_V = 0.2, 5.0, 0.3
"""The SOC must swing by this much, by so many times its scatter, and on a curve this steep."""
SOCS = np.linspace(0.0, 1.0, 21)


class Seen(NamedTuple):
    capacity_ah: float
    how: str
    """`roughly` or `at least`."""


def size_warnings(model: Model, wiring: Wiring, log: PackLog) -> list[str]:
    assumed_ah, seen = wiring.group_ah(model.cell.capacity_ah), seen_capacity(model, log)
    if seen is None or SHARES[0] < seen.capacity_ah / assumed_ah < SHARES[1]:
        return []
    cells = seen.capacity_ah / assumed_ah * wiring.parallel
    count = f"{cells:.0f}" if seen.how == "roughly" else "N"
    in_parallel = f"--parallel {count} for such cells in parallel, or " * (cells > 1.5)
    message = (
        f"{log.name}: each series group seems to hold {seen.how} {float(f'{seen.capacity_ah:.2g}'):g} Ah, "
        f"but {assumed_ah:.4g} Ah was assumed, so do not trust this estimate. Say how the pack is built: "
        f"{in_parallel}--capacity with the Ah of one cell."
    )
    return [Doubt(message)]


class Thinned(NamedTuple):
    """Some of a log's rows."""

    part: np.ndarray
    """The charge has a new level in each: after a gap that hid some, and each day, as an offset adds up."""
    charge_ah: Array
    loads_a: Array
    """[rows, 3]: the current and its recent means, which stand for the resistance and the polarisation."""
    voltage_v: Array


def thinned(log: PackLog) -> Thinned | None:
    series = log.series
    starts_s = [s.start_s for s in log.stretches if s.unseen_s > BRIDGED_S and not s.rested]
    rows = np.arange(0, len(series.time_s), len(series.time_s) // FITTED_ROWS + 1)
    if len(rows) < LEAST_ROWS:
        return None
    time_s, counted_ah = series.time_s[rows], np.r_[0.0, np.cumsum(series.moved_as())] / 3600
    # The row that is put in at the end of a gap belongs to what follows.
    _, part = np.unique(np.searchsorted(starts_s, time_s + 2) + time_s // 86400, return_inverse=True)
    lately_a = [
        (counted_ah[rows] - np.interp(time_s - s, series.time_s, counted_ah)) * 3600 / s for s in LATELY_S
    ]
    loads_a = np.column_stack([series.columns[0][rows], *lately_a])
    return Thinned(part, counted_ah[rows], loads_a, series.columns[1][rows])


def seen_capacity(model: Model, log: PackLog) -> Seen | None:
    """From the slope of the SOC that the voltage suggests against the charge, between the gaps.

    Where the voltage says too little, as on a plateau, it is the charge that passed if that is too much.
    """
    if (seen := thinned(log)) is None:
        return None
    part, loads_a, voltage_v = seen.part, seen.loads_a, seen.voltage_v

    def centred(values: Array) -> Array:
        return values - (np.bincount(part, values) / np.bincount(part))[part]

    charge_ah = centred(seen.charge_ah)
    if (cell := cell_model(model.estimator)) is not None:
        inputs = np.column_stack([charge_ah, *map(centred, loads_a.T)])
        ohms = np.linalg.lstsq(inputs, centred(voltage_v))[0][1:].clip(min=0.0)
        curve_v = np.maximum.accumulate([open_circuit_voltage(cell, soc, 25.0) for soc in SOCS])
        rest_v = voltage_v - loads_a @ ohms
        soc = centred(np.interp(rest_v, curve_v, SOCS))
        slope, *others = np.linalg.lstsq(inputs, soc)[0]
        # Only that part of the charge tells which the loads cannot stand in for.
        own_ah = charge_ah - inputs[:, 1:] @ np.linalg.lstsq(inputs[:, 1:], charge_ah)[0]
        swing, unexplained = np.ptp(slope * own_ah), np.std(soc - inputs @ [slope, *others])
        steep = np.ptp(np.quantile(rest_v, [0.1, 0.9])) > LEAST_SLOPE_V * swing
        if slope > 0 and swing > max(LEAST_SWING, CLEAR * unexplained) and steep:
            return Seen(float(1 / slope), "roughly")
    passed_ah = float(np.ptp(charge_ah[part == part[np.abs(charge_ah).argmax()]]))
    return Seen(passed_ah, "at least") if passed_ah > log.size * model.cell.capacity_ah else None
