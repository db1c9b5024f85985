"""The capacity that an OCV table's SOC is a share of, where no slow test has measured it."""

import numpy as np

from socml.data.cleaning.resample import Array
from socml.data.dataset.labels import Capacity, Piece, deepest_discharge
from socml.data.dataset.runs import OcvCurve

LARGEST_SHARE = 2.0
"""The capacity is looked for up to this multiple of the deepest discharge."""
SETTLING_S = (20.0, 300.0)
MOST_ROWS = 4000


def capacity_by_table(pieces: list[Piece], curves: list[OcvCurve]) -> Capacity:
    """The capacity at which the table best explains the voltage of the deepest discharge, taken from full."""
    from scipy.signal import lfilter

    found = ((piece, *deepest_discharge(piece.source.charge_ah[piece.rows])) for piece in pieces)
    piece, depth_ah, rows = max(found, key=lambda each: each[1])
    curve = min(curves, key=lambda curve: abs(curve.temperature_c - piece.temperature_c))
    current_a, voltage_v, _ = piece.samples[rows].T
    charge_ah = piece.source.charge_ah[piece.rows][rows]
    keeps = np.exp(-1.0 / np.array(SETTLING_S))
    drops = [
        current_a,
        *(lfilter([1 - keep], [1, -keep], current_a) for keep in keeps),
        np.ones(len(current_a)),
    ]
    every = slice(None, None, max(len(current_a) // MOST_ROWS, 1))
    capacities_ah = depth_ah * np.geomspace(1.0, LARGEST_SHARE, 350)
    soc = 1.0 - (charge_ah[0] - charge_ah[every, None]) / capacities_ah
    errors_v = _unexplained(np.column_stack(drops)[every], voltage_v[every, None] - curve.at(soc))
    capacity_ah = float(capacities_ah[np.abs(errors_v).mean(axis=0).argmin()])
    source = f"the OCV table {curve.name}, fitted to the deepest discharge, in {piece.source.file}"
    warning = (
        f"An OCV table gives no capacity, so {capacity_ah:.4g} Ah was found by fitting {curve.name} to "
        f"{piece.source.file}, which draws {depth_ah:.4g} Ah. Set cell.capacity_ah in params.yaml to the "
        "capacity that the table's SOC is a share of."
    )
    return Capacity(capacity_ah, source, (warning,))


def _unexplained(regressors: Array, values: Array) -> Array:
    return values - regressors @ np.linalg.lstsq(regressors, values)[0]
