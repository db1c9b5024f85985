"""The square-root central difference Kalman filter on the cell model."""

import numpy as np

from socml.cell.model import (
    COLUMNS,
    DRIVES,
    FAST_ERROR,
    KINETIC,
    OHMIC,
    PAIR,
    SLOW_ERROR,
    advance,
    hysteresis_gain,
    look_up,
    saturated,
    terminal_voltage,
    warmth,
)
from socml.estimators.base import SIGMA, SOC, Estimator, is_first
from socml.estimators.cdkf.square_root import absorb, packed, triangularise
from socml.estimators.cdkf.start import start
from socml.estimators.cdkf.state import (
    BIAS,
    CARRY,
    FAST_PAIRS,
    GAIN,
    HELD,
    HELD_DRIVE,
    LOAD,
    MEAN,
    MEDIUM,
    MEDIUM_DRIVE,
    OFFSET,
    ROOT,
    SIZE,
    SLOW,
    SLOW_DRIVE,
    SOC_HIGH,
    SOC_LOW,
    STATE_SIZE,
    SURPRISE,
    CdkfParameters,
    Z,
)
from socml.kernel import Array, accumulate, clamp, kernel, locate, mix, possibly, scratch, select

STEP = 3.0**0.5
"""The central difference's interval, in standard deviations; this one suits a Gaussian."""
LOAD_GAIN, USUAL_C = 0.05, 0.5
MOST_SURPRISE, MOST_STRANGENESS = 1e4, 10.0


@kernel
def read_drives(state: Array, drives: Array) -> None:
    drives[HELD_DRIVE] = state[MEAN + HELD]
    drives[PAIR], drives[PAIR + 1] = state[FAST_PAIRS], state[FAST_PAIRS + 1]
    drives[MEDIUM_DRIVE], drives[SLOW_DRIVE] = state[MEAN + MEDIUM], state[MEAN + SLOW]


@kernel
def predict(p: CdkfParameters, state: Array, rate_c: float) -> None:
    """Given the current, the process is linear in the state, so its central differences are exactly F S."""
    drives = scratch(DRIVES)
    read_drives(state, drives)
    advance(p.cell, drives, rate_c)
    state[MEAN + HELD] = drives[HELD_DRIVE]
    state[FAST_PAIRS], state[FAST_PAIRS + 1] = drives[PAIR], drives[PAIR + 1]
    state[MEAN + MEDIUM], state[MEAN + SLOW] = drives[MEDIUM_DRIVE], drives[SLOW_DRIVE]
    state[LOAD] = mix(state[LOAD], abs(rate_c), LOAD_GAIN)

    counted = select(rate_c > 0.0, p.cell.coulombic_efficiency, 1.0) * rate_c * (1.0 / 3600.0)
    accumulate(state, SOC, CARRY, counted * (1.0 + state[MEAN + GAIN]) - state[MEAN + BIAS] * (1.0 / 3600.0))
    # A table's error belongs to a place on it, so a resting cell gives the same evidence again, not new.
    forgotten = np.minimum(p.offset_per_soc * abs(counted) + p.offset_per_s, 1.0)
    state[MEAN + OFFSET] *= 1.0 - forgotten

    kept = scratch(SIZE)
    kept[Z], kept[BIAS], kept[GAIN] = 1.0, 1.0, 1.0
    kept[MEDIUM], kept[SLOW] = 1.0 - p.cell.pair_gains[2], 1.0 - p.cell.pair_gains[3]
    kept[HELD], kept[OFFSET] = 1.0 - hysteresis_gain(p.cell, rate_c), 1.0 - forgotten
    wide = scratch(2 * SIZE * SIZE)
    for i in range(SIZE):
        for j in range(i + 1):
            wide[2 * SIZE * i + j] = kept[i] * state[ROOT + packed(i, j)]
        wide[2 * SIZE * i + SIZE + i] = p.drift[i]
    wide[2 * SIZE * OFFSET + SIZE + OFFSET] = np.sqrt(forgotten * (2.0 - forgotten))
    for j in range(GAIN + 1):
        wide[j] += counted * state[ROOT + packed(GAIN, j)]
    for j in range(BIAS + 1):
        wide[j] -= (1.0 / 3600.0) * state[ROOT + packed(BIAS, j)]
    triangularise(wide, SIZE, state, ROOT)


@kernel
def resistance(row: Array) -> float:
    """Volts per C of a small, lasting current."""
    total = 0.0
    for n in range(OHMIC, DRIVES):
        total += row[n]
    return total


@kernel
def along(state: Array, column: int, row: Array, offset_v: float) -> float:
    """The voltage's change along one column of the factor, at a fixed SOC."""
    change = offset_v * state[ROOT + packed(OFFSET, column)]
    if column <= HELD:
        change += row[HELD_DRIVE] * state[ROOT + packed(HELD, column)]
    if column <= SLOW:
        change += row[SLOW_DRIVE] * state[ROOT + packed(SLOW, column)]
    if column <= MEDIUM:
        change += row[MEDIUM_DRIVE] * state[ROOT + packed(MEDIUM, column)]
    if column <= BIAS:
        change -= resistance(row) * state[ROOT + packed(BIAS, column)]
    return change


@kernel
def expected(state: Array, drives: Array, row: Array, offset_v: float) -> float:
    return (
        terminal_voltage(row, drives) - resistance(row) * state[MEAN + BIAS] + offset_v * state[MEAN + OFFSET]
    )


@kernel
def correct(
    p: CdkfParameters,
    state: Array,
    rate_c: float,
    voltage_v: float,
    cold: int,
    warm: int,
    share: float,
    strange: float,
) -> None:
    """SOC comes first in a triangular factor, so only the first pair of sigma points moves in the table."""
    drives, row, other = scratch(DRIVES), scratch(COLUMNS), scratch(DRIVES)
    read_drives(state, drives)
    drives[OHMIC], drives[KINETIC] = rate_c, saturated(p.cell, rate_c)
    look_up(p.cell, state[SOC], cold, warm, share, row)

    busy = strange * (1.0 + p.load_scale * state[LOAD]) / (1.0 + p.load_scale * USUAL_C)
    unseen_c = np.maximum(np.maximum(state[MEAN + MEDIUM], state[MEAN + SLOW]) - p.charge_seen_c, 0.0)
    unseen_v = p.novelty_scale * resistance(row) * unseen_c
    offset_v = p.offset_scale * row[SLOW_ERROR] * busy + unseen_v
    noise = (p.noise_scale * row[FAST_ERROR] * busy) ** 2 + p.noise_v**2 + unseen_v**2

    centre = expected(state, drives, row, offset_v)
    look_up(p.cell, state[SOC] + STEP * state[ROOT], cold, warm, share, other)
    above = expected(state, drives, other, offset_v) + STEP * along(state, Z, other, offset_v) - centre
    look_up(p.cell, state[SOC] - STEP * state[ROOT], cold, warm, share, other)
    below = expected(state, drives, other, offset_v) - STEP * along(state, Z, other, offset_v) - centre

    slopes, gain = scratch(SIZE), scratch(SIZE)
    slopes[Z] = (above - below) * (0.5 / STEP)
    for j in range(1, SIZE):
        slopes[j] = along(state, j, row, offset_v)
    bend = (above + below) * (0.5 / STEP**2)
    innovation = voltage_v - centre - bend
    curvature = (STEP**2 - 1.0) * bend**2

    # The noise grows with this very innovation, so a voltage spike discounts itself.
    variance = noise + curvature
    for j in range(SIZE):
        variance += slopes[j] ** 2
    state[SURPRISE] = mix(
        state[SURPRISE], np.minimum(innovation**2 / variance, MOST_SURPRISE), p.surprise_gain
    )
    absorb(state, ROOT, slopes, noise * (1.0 + state[SURPRISE]) + curvature, gain)

    accumulate(state, SOC, CARRY, gain[Z] * innovation)
    state[SOC] = clamp(state[SOC], SOC_LOW, SOC_HIGH)
    for n in range(1, SIZE):
        state[MEAN + n] += gain[n] * innovation


@kernel
def strangeness(p: CdkfParameters, temperature_c: float, cold: int, warm: int) -> float:
    """The factor by which the model's error grows between and beyond the trained temperatures."""
    distance_c = np.minimum(
        abs(temperature_c - p.cell.temperatures_c[cold]), abs(temperature_c - p.cell.temperatures_c[warm])
    )
    return np.minimum(1.0 + (distance_c / p.unseen_span_c) ** 2, MOST_STRANGENESS)


@kernel
def step(
    p: CdkfParameters, state: Array, current_a: float, voltage_v: float, temperature_c: float
) -> tuple[float, float]:
    rate_c = current_a / p.cell.capacity_ah
    cold, warm, share = locate(p.cell.warmths, warmth(temperature_c))
    first, fresh = is_first(state), scratch(STATE_SIZE)
    if possibly(first):
        start(p, state, fresh, rate_c, voltage_v, cold, warm, share)
    predict(p, state, rate_c)
    if possibly(first):
        for n in range(SOC, STATE_SIZE):
            state[n] = select(first, fresh[n], state[n])
    correct(p, state, rate_c, voltage_v, cold, warm, share, strangeness(p, temperature_c, cold, warm))
    state[SIGMA] = np.sqrt((p.sigma_scale * state[ROOT]) ** 2 + p.sigma_floor**2)
    return state[SOC], state[SIGMA]


class Cdkf(Estimator):
    kind = "cdkf"
    Parameters = CdkfParameters
    kernel = staticmethod(step)
    state_size = STATE_SIZE
