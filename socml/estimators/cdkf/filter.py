"""The square-root central difference Kalman filter on the cell model."""

import numpy as np

from socml.cell.model import (
    COLUMNS,
    FAST_ERROR,
    FAST_PAIR,
    HYSTERESIS,
    MEDIUM_PAIR,
    OHMIC,
    PAIR,
    REGRESSORS,
    SLOW_ERROR,
    SLOW_PAIR,
    advance,
    hysteresis_gain,
    look_up,
    soc_change,
    temperature_axis,
    terminal_voltage,
)
from socml.estimators.base import SIGMA, SOC, Estimator, is_first
from socml.estimators.cdkf.square_root import measurement_update, packed, triangularise
from socml.estimators.cdkf.start import start
from socml.estimators.cdkf.state import (
    SOC_HIGH,
    SOC_LOW,
    CdkfParameters,
    CdkfState,
    order,
    read_regressors,
    row_of,
    state_layout,
)
from socml.kernel import Array, accumulate, clamp, kernel, locate, mix, possibly, scratch, select

STEP = 3.0**0.5
"""The central difference's interval, in standard deviations; this one suits a Gaussian."""
LOAD_GAIN, USUAL_C = 0.05, 0.5
MOST_NIS, MOST_EXTRAPOLATION = 1e4, 10.0


@kernel
def predict(p: CdkfParameters, at: CdkfState, state: Array, rate_c: float) -> None:
    """Given the current, the process is linear in the state, so its central differences are exactly F S."""
    size, regressors = order(at), scratch(REGRESSORS)
    read_regressors(p.cell, at, state, rate_c, regressors)
    advance(p.cell, regressors, rate_c)
    state[at.hysteresis] = regressors[HYSTERESIS]
    state[at.fastest_pair], state[at.fast_pair] = regressors[PAIR], regressors[FAST_PAIR]
    state[at.medium_pair], state[at.slow_pair] = regressors[MEDIUM_PAIR], regressors[SLOW_PAIR]
    state[at.load] = mix(state[at.load], abs(rate_c), LOAD_GAIN)
    counted = soc_change(p.cell.coulombic_efficiency, rate_c)
    accumulate(state, SOC, at.carry, counted * (1.0 + state[at.gain]) - state[at.bias] * (1.0 / 3600.0))
    # A table's error belongs to a place on it, so a resting cell gives the same evidence again, not new.
    forgotten = np.minimum(p.offset_per_soc * abs(counted) + p.offset_per_s, 1.0)
    state[at.model_error] *= 1.0 - forgotten

    # F is one minus this diagonal, with two more entries in the SOC's row.
    decay, noise = scratch(size), scratch(size)
    decay[row_of(at, at.medium_pair)] = p.cell.pair_gains[MEDIUM_PAIR - PAIR]
    decay[row_of(at, at.slow_pair)] = p.cell.pair_gains[SLOW_PAIR - PAIR]
    decay[row_of(at, at.hysteresis)] = hysteresis_gain(p.cell, rate_c)
    decay[row_of(at, at.model_error)] = forgotten
    for i in range(size):
        noise[i] = p.drift[i]
    noise[row_of(at, at.model_error)] = np.sqrt(forgotten * (2.0 - forgotten))

    root, compound = state[at.root :], scratch(2 * size * size)
    for i in range(size):
        for j in range(i + 1):
            compound[2 * size * i + j] = (1.0 - decay[i]) * root[packed(i, j)]
        compound[2 * size * i + size + i] = noise[i]
    for j in range(row_of(at, at.gain) + 1):
        compound[j] += counted * root[packed(row_of(at, at.gain), j)]
    for j in range(row_of(at, at.bias) + 1):
        compound[j] -= (1.0 / 3600.0) * root[packed(row_of(at, at.bias), j)]
    triangularise(compound, size, root)


@kernel
def resistance(row: Array) -> float:
    """Volts per C of a small, lasting current."""
    total = 0.0
    for n in range(OHMIC, REGRESSORS):
        total += row[n]
    return total


@kernel
def measurement(
    at: CdkfState, state: Array, regressors: Array, row: Array, error_v: float, jacobian: Array
) -> float:
    """The voltage expected at one row of the table. Fills in its derivative by each state but the SOC."""
    jacobian[row_of(at, at.bias)] = -resistance(row)
    jacobian[row_of(at, at.medium_pair)] = row[MEDIUM_PAIR]
    jacobian[row_of(at, at.slow_pair)] = row[SLOW_PAIR]
    jacobian[row_of(at, at.hysteresis)] = row[HYSTERESIS]
    jacobian[row_of(at, at.model_error)] = error_v
    return (
        terminal_voltage(row, regressors) - resistance(row) * state[at.bias] + error_v * state[at.model_error]
    )


@kernel
def slope(root: Array, jacobian: Array, column: int) -> float:
    """The voltage's change along one column of the factor, at a fixed SOC."""
    change = 0.0
    for i in range(max(column, 1), len(jacobian)):
        change += jacobian[i] * root[packed(i, column)]
    return change


@kernel
def extrapolation(p: CdkfParameters, temperature_c: float, cold: int, warm: int) -> float:
    """The factor by which the model's error grows between and beyond the trained temperatures."""
    distance_c = np.minimum(
        abs(temperature_c - p.cell.temperatures_c[cold]), abs(temperature_c - p.cell.temperatures_c[warm])
    )
    return np.minimum(1.0 + (distance_c / p.unseen_span_c) ** 2, MOST_EXTRAPOLATION)


@kernel
def correct(
    p: CdkfParameters, at: CdkfState, state: Array, rate_c: float, voltage_v: float, temperature_c: float
) -> None:
    """SOC comes first in a triangular factor, so only the first pair of sigma points moves in the table."""
    size, root = order(at), state[at.root :]
    regressors, row, other = scratch(REGRESSORS), scratch(COLUMNS), scratch(REGRESSORS)
    jacobian, slopes, gain, ends = scratch(size), scratch(size), scratch(size), scratch(2)
    cold, warm, share = locate(p.cell.warmths, temperature_axis(temperature_c))
    read_regressors(p.cell, at, state, rate_c, regressors)
    look_up(p.cell, state[SOC], cold, warm, share, row)

    # How far to trust the cell model here: its persistent error, and the variance of its white noise.
    scale = (
        extrapolation(p, temperature_c, cold, warm)
        * (1.0 + p.load_scale * state[at.load])
        / (1.0 + p.load_scale * USUAL_C)
    )
    unseen_c = np.maximum(np.maximum(state[at.medium_pair], state[at.slow_pair]) - p.charge_seen_c, 0.0)
    unseen_v = p.novelty_scale * resistance(row) * unseen_c
    error_v = p.offset_scale * row[SLOW_ERROR] * scale + unseen_v
    noise = (p.noise_scale * row[FAST_ERROR] * scale) ** 2 + p.noise_v**2 + unseen_v**2

    # The voltage at the centre, and its departures at the two sigma points.
    centre = measurement(at, state, regressors, row, error_v, jacobian)
    for j in range(1, size):
        slopes[j] = slope(root, jacobian, j)
    for n in range(2):
        sigmas = STEP * (1 - 2 * n)
        look_up(p.cell, state[SOC] + sigmas * root[0], cold, warm, share, other)
        ends[n] = measurement(at, state, regressors, other, error_v, jacobian) - centre
        ends[n] += sigmas * slope(root, jacobian, 0)
    slopes[0] = (ends[0] - ends[1]) * (0.5 / STEP)
    bend = (ends[0] + ends[1]) * (0.5 / STEP**2)
    innovation = voltage_v - centre - bend
    curvature = (STEP**2 - 1.0) * bend**2

    # The noise grows with this very innovation, so a voltage spike discounts itself.
    variance = noise + curvature
    for j in range(size):
        variance += slopes[j] ** 2
    state[at.nis] = mix(state[at.nis], np.minimum(innovation**2 / variance, MOST_NIS), p.surprise_gain)
    measurement_update(root, slopes, noise * (1.0 + state[at.nis]) + curvature, gain)
    accumulate(state, SOC, at.carry, gain[0] * innovation)
    state[SOC] = clamp(state[SOC], SOC_LOW, SOC_HIGH)
    for n in range(1, size):
        state[at.carry + n] += gain[n] * innovation


@kernel
def step(
    p: CdkfParameters, state: Array, current_a: float, voltage_v: float, temperature_c: float
) -> tuple[float, float]:
    at, rate_c = state_layout(), current_a / p.cell.capacity_ah
    first, fresh = is_first(state), scratch(at.end)
    if possibly(first):
        start(p, at, state, fresh, rate_c, voltage_v, temperature_c)
    predict(p, at, state, rate_c)
    if possibly(first):
        for n in range(SOC, at.end):
            state[n] = select(first, fresh[n], state[n])
    correct(p, at, state, rate_c, voltage_v, temperature_c)
    state[SIGMA] = np.sqrt((p.sigma_scale * state[at.root]) ** 2 + p.sigma_floor**2)
    return state[SOC], state[SIGMA]


class Cdkf(Estimator):
    kind = "cdkf"
    Parameters = CdkfParameters
    kernel = staticmethod(step)
    state_size = state_layout().end
