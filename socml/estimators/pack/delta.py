"""How each cell of a pack differs from the median cell: a small Kalman filter for each, its delta filter.

All cells carry one current, so a cell's SOC is a straight line in the median cell's:

    SOC of the cell = SOC + imbalance + fade * (SOC - 1)

Both coefficients barely move. So the current sensor's bias, gaps, sleep and whatever else the whole estimator
corrects reach every cell at once, and a cell's own filter need not run every second.
"""

from typing import NamedTuple

import numpy as np

from socml.cell.model import (
    COLUMNS,
    FAST_ERROR,
    HYSTERESIS,
    OCV,
    OHMIC,
    PAIR,
    PAIRS,
    REGRESSORS,
    SLOW_ERROR,
    CellModel,
    advance,
    look_up,
    resistance,
    resistive_drop,
    rested_hysteresis,
    temperature_axis,
)
from socml.estimators.base import WIDEST
from socml.estimators.cdkf.algebra import STEP, packed, shrink_root
from socml.estimators.layout import layout
from socml.estimators.thresholds import Bounds, PackThresholds, Thresholds
from socml.kernel import Array, clamp, compiled, hold, kernel, locate, mix, ramp, scratch

ORDER = 4


@layout
class DeltaState(NamedTuple):
    """The first `ORDER` fields are the filter's states, in the covariance's order."""

    fade: int = 1
    """The cell's SOC moves by 1 + fade times the median cell's."""
    imbalance: int = 1
    """Its SOC, less 1, when the median cell is full."""
    resistance: int = 1
    """The share by which its resistances exceed the median cell's, beyond what `fade` explains."""
    model_error: int = 1
    """The persistent voltage error, in its own standard deviations."""
    nis: int = 1
    """The recent normalised innovation squared."""
    root: int = ORDER * (ORDER + 1) // 2
    """The covariance's Cholesky factor."""
    end: int = 0


@layout
class SharedState(NamedTuple):
    started: int = 1
    turn: int = 1
    regressors: int = REGRESSORS
    end: int = 0


DELTA, SHARED = DeltaState(), SharedState()
FADE, IMBALANCE, RESISTANCE, MODEL_ERROR = range(ORDER)
CURRENT, VOLTAGE, TEMPERATURE, BALANCING, SOC, SIGMA, CAPACITY, RATIO = range(8)
"""The columns that describe the median cell: its sample, and what the whole estimator made of it."""
LEAST_SPAN = 1e-6
"""Keeps the SOC of a pack with one full and one empty cell from dividing by zero."""


def start_cells(p: PackThresholds, cells: int) -> Array:
    states = np.zeros((cells, DELTA.end))
    for n, sigma in enumerate((p.fade_sigma, p.imbalance_sigma, p.resistance_sigma, 1.0)):
        states[:, DELTA.root + packed(n, n)] = sigma
    return states


@kernel
def add_noise(root: Array, row: int, sigma: float) -> None:
    """Add `sigma` squared to one state's variance: a rank-one update of the factor, by Givens rotations."""
    column = scratch(ORDER)
    column[row] = sigma
    for j in range(row, ORDER):
        length = np.sqrt(root[packed(j, j)] ** 2 + column[j] ** 2)
        cosine, sine = root[packed(j, j)] / length, column[j] / length
        root[packed(j, j)] = length
        for i in range(j + 1, ORDER):
            entry = root[packed(i, j)]
            root[packed(i, j)] = cosine * entry + sine * column[i]
            column[i] = cosine * column[i] - sine * entry


@compiled
def wake(thresholds: Thresholds, cell: CellModel, shared: Array, states: Array, asleep_s: float) -> None:
    """The pairs relax, and each cell has lost charge at its own rate."""
    for n in range(PAIRS):
        shared[SHARED.regressors + PAIR + n] /= 1.0 + cell.pair_gains[n] * asleep_s
    sigma = min(thresholds.recovery.self_discharge_per_s * asleep_s, thresholds.pack.imbalance_sigma)
    for own in states:
        add_noise(own[DELTA.root :], IMBALANCE, sigma)


@kernel
def cell_soc(own: Array, soc: float) -> float:
    return soc + own[DELTA.imbalance] + own[DELTA.fade] * (soc - 1.0)


@kernel
def delta_variance(own: Array, soc: float) -> float:
    """Of `cell_soc`, given the median cell's SOC."""
    root = own[DELTA.root :]
    return (root[packed(1, 0)] + (soc - 1.0) * root[0]) ** 2 + root[packed(1, 1)] ** 2


@kernel
def predict(p: PackThresholds, own: Array, rate_c: float) -> None:
    root = own[DELTA.root :]
    forgotten = np.minimum(
        p.error_per_soc * abs(rate_c) * (p.turns / 3600.0) + p.error_per_turn, p.most_forgotten
    )
    own[DELTA.model_error] *= 1.0 - forgotten
    for j in range(ORDER):
        root[packed(MODEL_ERROR, j)] *= 1.0 - forgotten
    add_noise(root, FADE, p.fade_drift)
    add_noise(root, IMBALANCE, p.imbalance_drift)
    add_noise(root, RESISTANCE, p.resistance_drift)
    add_noise(root, MODEL_ERROR, np.sqrt(forgotten * (2.0 - forgotten)))


@kernel
def expected_voltage(row: Array, regressors: Array, factor: float) -> float:
    return row[OCV] + row[HYSTERESIS] * regressors[HYSTERESIS] + factor * resistive_drop(row, regressors)


@kernel
def correct(
    p: PackThresholds,
    bounds: Bounds,
    cell: CellModel,
    own: Array,
    regressors: Array,
    median: Array,
    median_row: Array,
    voltage_v: float,
    temperature_c: float,
    balancing_c: float,
) -> None:
    """The measurement is the cell's voltage less the median's, in which the errors that they share cancel."""
    root, row, other = own[DELTA.root :], scratch(COLUMNS), scratch(COLUMNS)
    jacobian, slopes, kalman_gain, ends = scratch(ORDER), scratch(ORDER), scratch(ORDER), scratch(2)
    cold, warm, share = locate(cell.warmths, temperature_axis(temperature_c))
    soc, growth = cell_soc(own, median[SOC]), own[DELTA.fade] + own[DELTA.resistance]
    factor = median[RATIO] * (1.0 + growth)
    look_up(cell, soc, cold, warm, share, row)

    # The slope is taken over all the SOCs that the cell may have, the median cell's uncertainty included.
    interval = STEP * np.sqrt(delta_variance(own, median[SOC]) + median[SIGMA] ** 2)
    for n in range(2):
        look_up(cell, np.minimum(soc + (1 - 2 * n) * interval, 1.0), cold, warm, share, other)
        ends[n] = expected_voltage(other, regressors, factor)
    slope = np.maximum((ends[0] - ends[1]) / (2.0 * interval), p.least_slope_v)

    drop_v = median[RATIO] * resistive_drop(row, regressors)
    expected_v = expected_voltage(row, regressors, factor) + factor * resistance(row) * balancing_c
    expected_v -= expected_voltage(median_row, regressors, median[RATIO])
    polarisation_v = drop_v - median[RATIO] * row[OHMIC] * regressors[OHMIC]
    error_v = np.sqrt(
        p.channel_v**2
        + (p.table_share * row[SLOW_ERROR]) ** 2
        + (p.polarisation_share * growth * polarisation_v) ** 2
    )
    innovation = voltage_v - median[VOLTAGE] - expected_v - error_v * own[DELTA.model_error]
    noise = p.noise_v**2 + (p.noise_share * error_v) ** 2 + (p.fast_share * row[FAST_ERROR]) ** 2
    noise += (p.median_share * slope * median[SIGMA]) ** 2
    if own[DELTA.nis] > p.surprise_nis.low:
        unexplained = np.minimum(abs(innovation) / slope, p.imbalance_sigma)
        add_noise(root, IMBALANCE, p.surprise_share * ramp(own[DELTA.nis], p.surprise_nis) * unexplained)

    jacobian[FADE], jacobian[IMBALANCE] = slope * (median[SOC] - 1.0) + drop_v, slope
    jacobian[RESISTANCE], jacobian[MODEL_ERROR] = drop_v, error_v
    spread = 0.0
    for j in range(ORDER):
        for i in range(j, ORDER):
            slopes[j] += jacobian[i] * root[packed(i, j)]
        spread += slopes[j] ** 2
    # The noise grows with this very innovation, so a voltage spike discounts itself.
    nis = innovation**2 / (noise + spread)
    own[DELTA.nis] = mix(own[DELTA.nis], np.minimum(nis, p.most_nis), p.nis_gain)
    shrink_root(root, slopes, noise + (noise + spread) * (nis / p.outlier_nis) ** 2, kalman_gain)

    own[DELTA.fade] = hold(own[DELTA.fade] + kalman_gain[FADE] * innovation, p.fade)
    own[DELTA.imbalance] += kalman_gain[IMBALANCE] * innovation
    # Past the table's ends the voltage says nothing that could bring the cell back.
    soc = cell_soc(own, median[SOC])
    own[DELTA.imbalance] += hold(soc, bounds.table_soc) - soc
    own[DELTA.resistance] = hold(own[DELTA.resistance] + kalman_gain[RESISTANCE] * innovation, p.resistance)
    most = bounds.model_error_sigmas
    own[DELTA.model_error] = clamp(
        own[DELTA.model_error] + kalman_gain[MODEL_ERROR] * innovation, -most, most
    )


@kernel
def step_cells(
    p: PackThresholds,
    bounds: Bounds,
    cell: CellModel,
    shared: Array,
    states: Array,
    median: Array,
    voltages_v: Array,
    temperatures_c: Array,
    balancing_a: Array,
) -> None:
    """A voltage that must not be used is NaN."""
    regressors, median_row = shared[SHARED.regressors : SHARED.end], scratch(COLUMNS)
    rate_c = median[CURRENT] / cell.capacity_ah
    if shared[SHARED.started] < 0.5:
        regressors[HYSTERESIS], shared[SHARED.started] = rested_hysteresis(median[SOC]), 1.0
    advance(cell, regressors, rate_c)
    cold, warm, share = locate(cell.warmths, temperature_axis(median[TEMPERATURE]))
    look_up(cell, median[SOC], cold, warm, share, median_row)
    turn = int(shared[SHARED.turn])
    for n in range(len(states)):
        own, own_a = states[n], balancing_a[n] - median[BALANCING]
        own[DELTA.imbalance] += own_a * (1.0 + own[DELTA.fade]) / (3600.0 * median[CAPACITY])
        if n % p.turns == turn:
            predict(p, own, rate_c)
            if voltages_v[n] > 0.0:
                own_c = own_a / cell.capacity_ah
                correct(
                    p,
                    bounds,
                    cell,
                    own,
                    regressors,
                    median,
                    median_row,
                    voltages_v[n],
                    temperatures_c[n],
                    own_c,
                )
    shared[SHARED.turn] = (turn + 1) % p.turns


@kernel
def read_pack(states: Array, soc: float, sigma: float, out: Array) -> None:
    """Fill in the pack's SOC, its standard deviation, the lowest and highest SOC, and the weakest cell.

    Charges are shares of the median cell's capacity. A cell that may run out first widens the band too.
    """
    drawable = room = least_drawable = least_room = lowest = np.inf
    highest, weakest = -np.inf, 0
    for n in range(len(states)):
        own = states[n]
        own_soc, capacity = cell_soc(own, soc), 1.0 / (1.0 + own[DELTA.fade])
        own_drawable, own_room = own_soc * capacity, (1.0 - own_soc) * capacity
        if own_drawable < drawable:
            drawable, weakest = own_drawable, n
        room, lowest, highest = min(room, own_room), min(lowest, own_soc), max(highest, own_soc)
        band = 3.0 * capacity
        least_drawable = min(
            least_drawable, own_drawable - band * np.sqrt(delta_variance(own, soc - own_drawable))
        )
        least_room = min(least_room, own_room - band * np.sqrt(delta_variance(own, soc + own_room)))
    span = max(drawable + room, LEAST_SPAN)
    out[0] = usable = clamp(drawable / span, 0.0, 1.0)
    from_cells = ((1.0 - usable) * (drawable - least_drawable) + usable * (room - least_room)) * (1.0 / 3.0)
    out[1] = min(np.sqrt(sigma**2 + from_cells**2) / span, WIDEST)
    out[2], out[3], out[4] = clamp(lowest, 0.0, 1.0), clamp(highest, 0.0, 1.0), weakest + 1


@compiled
def run_cells(
    p: PackThresholds,
    bounds: Bounds,
    cell: CellModel,
    shared: Array,
    states: Array,
    medians: Array,
    usable: Array,
    voltages_v: Array,
    temperatures_c: Array,
    balancing_a: Array,
    outputs: Array,
    socs: Array,
    history: Array,
) -> None:
    """`socs`, and `history` with the `states`, are filled in if they have any rows."""
    for k in range(len(medians)):
        if usable[k]:
            step_cells(
                p, bounds, cell, shared, states, medians[k], voltages_v[k], temperatures_c[k], balancing_a[k]
            )
        read_pack(states, medians[k, SOC], medians[k, SIGMA], outputs[k])
        for n in range(len(states) if len(socs) else 0):
            socs[k, n] = clamp(cell_soc(states[n], medians[k, SOC]), 0.0, 1.0)
        for n in range(len(states) if len(history) else 0):
            for field in range(DELTA.end):
                history[k, n, field] = states[n, field]
