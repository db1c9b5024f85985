"""Open-circuit voltage over SOC and temperature, from slow charges and discharges or from a team's table."""

import numpy as np
from scipy.optimize import isotonic_regression

from socml.data.dataset.runs import Dataset, OcvCurve, Run
from socml.kernel import Array

FLOWING_C, SLOW_C = 0.004, 0.25
BREAK_SOC = 0.005
COMPLETE_V = 0.02
SHORTEST_BRANCH = 0.3


def measure_ocv(data: Dataset, socs: Array, temperatures_c: Array) -> Array | None:
    """[temperatures, socs]: a line over temperature at each SOC (Ogundana 2024, equation 2), if tested."""
    curves = {table.temperature_c: _tabulated(table, socs) for table in data.ocv_curves}
    for temperature_c in {run.temperature_c for run in data.select("ocv")}:
        if (measured := _curve(data, temperature_c, socs)) is not None:
            curves[temperature_c] = measured
    tests = sorted(curves.items())
    if not tests:
        return None
    tested_c = np.array([temperature_c for temperature_c, _ in tests])
    middle = tested_c.mean()
    lines = np.linalg.pinv(np.column_stack([np.ones(len(tests)), tested_c - middle]))
    # Held at the ends of the tested range: the steep ends of the curve do not extrapolate.
    wanted = np.clip(temperatures_c, tested_c.min(), tested_c.max())
    spread = np.column_stack([np.ones(len(wanted)), wanted - middle]) @ lines
    return np.array([isotonic_regression(row).x for row in spread @ np.array([curve for _, curve in tests])])


def _tabulated(table: OcvCurve, socs: Array) -> Array:
    inside = np.union1d(table.soc, np.clip(socs, table.soc[0], table.soc[-1]))
    return _extended(socs, inside, table.at(inside))


def _curve(data: Dataset, temperature_c: float, socs: Array) -> Array | None:
    runs = data.select("ocv", temperature_c)
    down, up = (_branch(runs, direction, data.cell.capacity_ah) for direction in (-1, 1))
    if down is None or up is None:
        only = down or up
        return None if only is None else _extended(socs, *only)
    (down_soc, down_v), (up_soc, up_v) = down, up
    if up_v.max() >= data.cell.voltage_max_v - COMPLETE_V and np.ptp(up_soc) > 0.8 * np.ptp(down_soc):
        # A cycler's small offset makes a slow charge return more or less than was drawn.
        up_soc = np.interp(up_soc, up_soc[[0, -1]], down_soc[[0, -1]])
    # Near either end one branch runs into its voltage limit, and the gap there is not hysteresis.
    low, high = max(down_soc[0], up_soc[0]) + 0.05, min(down_soc[-1], up_soc[-1]) - 0.05
    inner = np.clip(socs, low, high)
    half_gap = (np.interp(inner, up_soc, up_v) - np.interp(inner, down_soc, down_v)) / 2
    discharging = _extended(socs, down_soc, down_v)
    both = (socs >= up_soc[0]) & (socs <= up_soc[-1] + 1e-3)
    return np.where(both, (discharging + np.interp(socs, up_soc, up_v)) / 2, discharging + half_gap)


def _branch(runs: list[Run], direction: int, capacity_ah: float) -> tuple[Array, Array] | None:
    """SOC, rising, and voltage along the widest sweep in one direction; a fast one only if none is slow."""
    for fastest_c in (SLOW_C, np.inf):
        sweeps = []
        for run in runs:
            rate_c = direction * run.samples[:, 0] / capacity_ah
            rows = np.flatnonzero((rate_c > FLOWING_C) & (rate_c < fastest_c))
            pieces = np.split(rows, np.flatnonzero(np.abs(np.diff(run.soc[rows])) > BREAK_SOC) + 1)
            sweeps += [(run.soc[piece], run.samples[piece, 1]) for piece in pieces if len(piece)]
        sweeps = [sweep for sweep in sweeps if np.ptp(sweep[0]) >= SHORTEST_BRANCH]
        if sweeps:
            soc, voltage = max(sweeps, key=lambda sweep: np.ptp(sweep[0]))
            order = np.argsort(soc, kind="stable")
            return soc[order], voltage[order]
    return None


def _extended(socs: Array, branch_soc: Array, branch_v: Array) -> Array:
    """The branch at `socs`, going on past its ends at a gentle slope so that it keeps rising."""
    beyond = socs - np.clip(socs, branch_soc[0], branch_soc[-1])
    return np.interp(socs, branch_soc, branch_v) + beyond * np.ptp(branch_v)
