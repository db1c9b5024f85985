"""The capacity that a cell shows after a full charge.

A vehicle is never run empty, so the charge between two full charges says nothing by itself. But the SOC is 1
at the first, and then falls by the counted charge over the capacity: the capacity is the one at which the
cell model follows the measured voltage. Resistance is fitted with it, so that neither passes for the other.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from socml.cell.model import CellModel
from socml.cell.simulate import simulate_drives
from socml.data.dataset import CellFacts
from socml.estimators.forecast import planned_change
from socml.kernel import Array
from socml.monitoring.voltage import expect

LEAST_DEPTH = 0.3
ERROR_SPAN = 0.1
"""A model's voltage error persists over about this much SOC, so each such span is one observation."""
FITTED_ROWS = 1500
START_SIGMA, RESISTANCE_SIGMA = 0.01, 0.5
SHARES = np.geomspace(0.4, 1.6, 36)


class Capacity(NamedTuple):
    """As a share of the model's."""

    share: float
    sigma: float


def capacity_seen(cell: CellModel, facts: CellFacts, samples: Array, ends_full: bool) -> Capacity | None:
    """`samples` start at a full cell. None if they draw too little to tell."""
    change = planned_change(facts, samples[:, 0])
    if ends_full:
        # From full to full the charge sums to zero; what is left is the current sensor's offset.
        change -= np.linspace(0.0, change[-1], len(change))
    deepest = int(change.argmin())
    if (depth := -change[deepest]) < LEAST_DEPTH:
        return None
    # Evenly over the charge moved, so that a night at rest does not outvote a drive.
    moved = np.cumsum(np.abs(samples[: deepest + 1, 0]))
    rows = np.searchsorted(moved, np.linspace(0.0, moved[-1], FITTED_ROWS))
    drives = simulate_drives(cell, samples[: deepest + 1], 1.0)[rows]
    samples, change = samples[rows], change[rows]
    weight = np.sqrt(depth / ERROR_SPAN / FITTED_ROWS)

    def misfit(guess: Array, error_v: Array) -> Array:
        share, resistance, start = guess
        model = expect(cell, samples, start + change / share, drives)
        voltage = weight * (samples[:, 1] - model.rest_v - resistance * model.drop_v) / error_v
        return np.append(voltage, [(resistance - 1) / RESISTANCE_SIGMA, (start - 1) / START_SIGMA])

    # A flat voltage curve has many local minima, so a coarse search comes first.
    even = np.full(FITTED_ROWS, np.median(expect(cell, samples, 1 + change, drives).error_v))
    first = min((np.array([share, 1.0, 1.0]) for share in SHARES), key=lambda g: np.std(misfit(g, even)))
    error_v = expect(cell, samples, 1 + change / first[0], drives).error_v
    bounds = ([SHARES[0] / 2, 0.0, 0.9], [SHARES[-1] * 2, 10.0, 1.1])
    fit = least_squares(misfit, first, bounds=bounds, diff_step=1e-3, args=(error_v,))
    # A fit that stays worse than the stated error is that much less certain.
    excess = max(1.0, 2 * fit.cost * ERROR_SPAN / depth)
    variance = excess * np.linalg.inv(fit.jac.T @ fit.jac + 1e-9 * np.eye(3))[0, 0]
    return Capacity(float(fit.x[0]), float(np.sqrt(variance)))
