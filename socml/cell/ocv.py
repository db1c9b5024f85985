"""Open-circuit voltage over SOC and temperature, from the mean of slow charge and discharge."""

import numpy as np
from scipy.optimize import isotonic_regression

from socml.data.dataset import Dataset, Run
from socml.kernel import Array

FLOWING_C = 0.004
COMPLETE_V = 0.02
SHORTEST_BRANCH = 0.3


def measure_ocv(data: Dataset, socs: Array, temperatures_c: Array) -> Array | None:
    """[temperatures, socs]: a line over temperature at each SOC (Ogundana 2024, equation 2), if tested."""
    curves = [(run.temperature_c, _curve(run, data, socs)) for run in data.select("ocv")]
    tests = [(temperature_c, curve) for temperature_c, curve in curves if curve is not None]
    if not tests:
        return None
    tested_c = np.array([temperature_c for temperature_c, _ in tests])
    middle = tested_c.mean()
    lines = np.linalg.pinv(np.column_stack([np.ones(len(tests)), tested_c - middle]))
    # Held at the ends of the tested range: the steep ends of the curve do not extrapolate.
    wanted = np.clip(temperatures_c, tested_c.min(), tested_c.max())
    spread = np.column_stack([np.ones(len(wanted)), wanted - middle]) @ lines
    return np.array([isotonic_regression(row).x for row in spread @ np.array([curve for _, curve in tests])])


def _curve(run: Run, data: Dataset, socs: Array) -> Array | None:
    rate = run.samples[:, 0] / data.cell.capacity_ah
    down, up = _branch(run, rate < -FLOWING_C, -1), _branch(run, rate > FLOWING_C, 1)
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


def _branch(run: Run, flowing: np.ndarray, direction: int) -> tuple[Array, Array] | None:
    """SOC, rising, and voltage along the run's widest sweep in one direction."""
    along = direction * run.soc
    end = int(np.argmax(along - np.minimum.accumulate(along)))
    start = int(np.argmin(along[: end + 1]))
    rows = start + np.flatnonzero(flowing[start : end + 1])
    if len(rows) < 2 or np.ptp(run.soc[rows]) < SHORTEST_BRANCH:
        return None
    rows = rows[np.argsort(run.soc[rows], kind="stable")]
    return run.soc[rows], run.samples[rows, 1]


def _extended(socs: Array, branch_soc: Array, branch_v: Array) -> Array:
    """The branch at `socs`, going on past its ends at a gentle slope so that it keeps rising."""
    beyond = socs - np.clip(socs, branch_soc[0], branch_soc[-1])
    return np.interp(socs, branch_soc, branch_v) + beyond * np.ptp(branch_v)
