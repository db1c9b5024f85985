"""Whether `--series` is right, for a log that has only the pack's voltage.

Divided by the right count, the voltage runs along the OCV curve as the charge is counted. One cell more
or less moves it off the curve, or onto a part of another slope.
"""

import numpy as np

from socml.cell.model import open_circuit_voltage
from socml.data.log import Doubt
from socml.data.pack.log import PackLog
from socml.estimators.pack.series import cell_model
from socml.estimators.store import Model
from socml.kernel import Array
from socml.operations.pack.size import LEAST_ROWS, thinned

FITTED_ROWS, NEAR = 300, 3
SOCS = np.linspace(0.0, 1.0, 101)
CAPACITY_SHARES = np.geomspace(0.6, 1.1, 13)
"""The capacities that are tried, of the assumed one."""
FLOOR_V, DROP_SHARE, DROP_V = 0.015, 0.4, 0.03
"""How far a cell may lie off its curve: by hysteresis, by this share of its drop, and by so much at 1 C."""
FITS = 0.75
"""A count whose misfit is below this share of that goes unremarked."""


def count_warnings(model: Model, log: PackLog) -> list[str]:
    given = log.cells.series or 1
    if log.cells.kind != "mean" or given == 1 or not (misfits := count_misfits(model, log, given)):
        return []
    # A count that is far from the given one must really fit, and not just be the least bad.
    best = min((n for n in misfits if abs(n - given) <= NEAR or misfits[n] < FITS), key=misfits.__getitem__)
    # The worse the best count fits, the less the model can be trusted to tell.
    if misfits[given] < max(FITS, 2 * misfits[best] * (1 + misfits[best])):
        return []
    alike = [count for count, misfit in misfits.items() if misfit < min(FITS, 2 * misfits[best])] or [best]
    others = f" ({min(alike)} to {max(alike)} would fit)" * (len(alike) > 1)
    return [
        Doubt(
            f"{log.name}: the voltage does not fit {given} of this model's cells in series, so do not trust "
            f"this estimate. It fits {best}{others}: check the pack, and give --series {best}."
        )
    ]


def count_misfits(model: Model, log: PackLog, given: int) -> dict[int, float]:
    """For the counts near the given one: the mean distance from the OCV curve, in what is allowed."""
    if (cell := cell_model(model.estimator)) is None or (seen := thinned(log)) is None:
        return {}
    rows = np.flatnonzero(seen.part == np.bincount(seen.part).argmax())
    if len(rows) < LEAST_ROWS:
        return {}
    capacity_ah = log.size * model.cell.capacity_ah
    charge, loads_a = seen.charge_ah[rows] / capacity_ah, seen.loads_a[rows]
    charge -= charge.min()
    drop_v = loads_a @ _resistances(charge, loads_a, seen.voltage_v[rows])
    allowed_v = FLOOR_V + DROP_SHARE * np.abs(drop_v) + DROP_V * np.abs(loads_a).max(axis=1) / capacity_ah
    few = slice(None, None, len(rows) // FITTED_ROWS + 1)
    rest_v, charge, allowed_v = (seen.voltage_v[rows] - drop_v)[few], charge[few], allowed_v[few]

    temperature_c = log.temperature_c if log.temperature_c is not None else np.median(log.series.columns[2])
    curve_v = [open_circuit_voltage(cell, soc, float(temperature_c)) for soc in SOCS]
    swings = [charge / share for share in CAPACITY_SHARES if charge.max() / share < 1.02]
    if not swings:
        return {}
    courses = [swing + np.linspace(-0.01, 1.01 - swing.max(), 60)[:, None] for swing in swings]
    courses_v = np.interp(np.concatenate(courses), SOCS, curve_v)
    counts = np.unique(
        np.r_[given + np.arange(-NEAR, NEAR + 1), np.rint(given * np.linspace(0.7, 1.4, 36))].clip(min=1)
    )
    return {
        int(count): float((np.abs(rest_v * given / count - courses_v) / allowed_v).mean(axis=1).min())
        for count in counts
    }


def _resistances(charge: Array, loads_a: Array, voltage_v: Array) -> Array:
    """From how the voltage moves with the loads, apart from any smooth curve over the charge."""
    curves = np.polynomial.legendre.legvander(2 * charge / (charge.max() or 1.0) - 1, 5)
    inputs = np.column_stack([loads_a, curves])
    # The penalty holds at 0 what a steady load cannot tell.
    penalty = np.eye(loads_a.shape[1], inputs.shape[1]) * 0.01 * np.linalg.norm(loads_a[:, 0])
    fitted = np.linalg.lstsq(np.vstack([inputs, penalty]), np.r_[voltage_v, np.zeros(len(penalty))])[0]
    return np.asarray(fitted[: loads_a.shape[1]].clip(min=0.0))
