"""The square-root central difference Kalman filter on the cell model."""

from functools import cache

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
from socml.estimators.base import SIGMA, SOC, Estimator, Gaps, HealthReader, Step, is_first
from socml.estimators.cdkf.recovery import bridge_gap, check_voltage, constrain, is_contradicted, is_lost
from socml.estimators.cdkf.square_root import measurement_update, packed, triangularise
from socml.estimators.cdkf.start import start
from socml.estimators.cdkf.state import (
    SOC_HIGH,
    SOC_LOW,
    CdkfParameters,
    CdkfState,
    below_full,
    covariance,
    medium_pair,
    order,
    ramp,
    read_regressors,
    resistance_factor,
    resistive_drop,
    row_of,
    state_layout,
    tracks_health,
)
from socml.kernel import Array, accumulate, clamp, kernel, locate, mix, possibly, scratch, select

STEP = 3.0**0.5
"""The central difference's interval, in standard deviations; this one suits a Gaussian."""
LOAD_GAIN, USUAL_C, GENTLE_C = 0.05, 0.5, 0.25
CAPACITY_FLOOR, CAPACITY_SHARE = 0.01, 0.05
"""Errors of the tables come back on every cycle, so no amount of data makes the capacity surer than this
share of itself and this share of its change."""
MOST_NIS, MOST_EXTRAPOLATION = 1e4, 10.0


@kernel
def predict(p: CdkfParameters, at: CdkfState, state: Array, rate_c: float) -> None:
    """Given the current, the process is linear in the state, so its central differences are exactly F S."""
    size, regressors = order(at), scratch(REGRESSORS)
    read_regressors(p.cell, at, state, rate_c, regressors)
    advance(p.cell, regressors, rate_c)
    state[at.hysteresis] = regressors[HYSTERESIS]
    state[at.fastest_pair], state[at.fast_pair] = regressors[PAIR], regressors[FAST_PAIR]
    state[medium_pair(at)], state[at.slow_pair] = regressors[MEDIUM_PAIR], regressors[SLOW_PAIR]
    state[at.load] = mix(state[at.load], abs(rate_c), LOAD_GAIN)
    counted = soc_change(p.cell.coulombic_efficiency, rate_c)
    accumulate(state, SOC, at.carry, counted * (1.0 + state[at.gain]) - state[at.bias] * (1.0 / 3600.0))
    # A table's error belongs to a place on it, so a resting cell gives the same evidence again, not new.
    forgotten = np.minimum(p.offset_per_soc * abs(counted) + p.offset_per_s, 1.0)
    state[at.model_error] *= 1.0 - forgotten

    # F is one minus this diagonal, with two more entries in the SOC's row.
    decay, noise = scratch(size), scratch(size)
    if not tracks_health(at):
        decay[row_of(at, at.medium_pair)] = p.cell.pair_gains[MEDIUM_PAIR - PAIR]
    decay[row_of(at, at.slow_pair)] = p.cell.pair_gains[SLOW_PAIR - PAIR]
    decay[row_of(at, at.hysteresis)] = hysteresis_gain(p.cell, rate_c)
    decay[row_of(at, at.model_error)] = forgotten
    for i in range(size):
        noise[i] = p.drift[i]
    noise[row_of(at, at.model_error)] = np.sqrt(forgotten * (2.0 - forgotten))

    if tracks_health(at):
        bridge_gap(p, at, state, rate_c, noise, decay)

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
    p: CdkfParameters,
    at: CdkfState,
    state: Array,
    regressors: Array,
    row: Array,
    error_v: float,
    jacobian: Array,
) -> float:
    """The voltage expected at one row of the table. Fills in its derivative by each state but the SOC."""
    voltage_v = terminal_voltage(row, regressors) + error_v * state[at.model_error]
    factor, lasting_v = 1.0, resistance(row)
    if tracks_health(at):
        factor, drop_v = resistance_factor(p, at, state), resistive_drop(row, regressors)
        series_v = p.health.pulse_resistance_v * regressors[OHMIC]
        voltage_v += (
            (factor - 1.0) * drop_v + state[at.series_resistance] * series_v + state[at.voltage_offset]
        )
        jacobian[row_of(at, at.gain)] = p.health.capacity_coupling * drop_v
        jacobian[row_of(at, at.series_resistance)] = series_v
        jacobian[row_of(at, at.resistance)] = drop_v
        jacobian[row_of(at, at.voltage_offset)] = 1.0
    else:
        jacobian[row_of(at, at.medium_pair)] = row[MEDIUM_PAIR]
    jacobian[row_of(at, at.bias)] = -lasting_v
    jacobian[row_of(at, at.slow_pair)] = factor * row[SLOW_PAIR]
    jacobian[row_of(at, at.hysteresis)] = row[HYSTERESIS]
    jacobian[row_of(at, at.model_error)] = error_v
    return voltage_v - lasting_v * state[at.bias]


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
    p: CdkfParameters,
    at: CdkfState,
    state: Array,
    rate_c: float,
    measured_c: float,
    voltage_v: float,
    temperature_c: float,
    resumed: float,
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
    unseen_c = np.maximum(np.maximum(state[medium_pair(at)], state[at.slow_pair]) - p.charge_seen_c, 0.0)
    unseen_v = p.novelty_scale * resistance(row) * unseen_c
    error_v = p.offset_scale * row[SLOW_ERROR] * scale + unseen_v
    shift_v = 0.0
    if tracks_health(at):
        aged = np.sqrt(
            state[at.gain] ** 2 + (0.3 * (state[at.resistance] + state[at.series_resistance])) ** 2
        )
        error_v += aged * p.health.ageing_error * (row[SLOW_ERROR] + 0.1 * resistance(row) * state[at.load])
        scale *= 1.0 + p.health.ageing_noise * aged
        charged = clamp(state[at.hysteresis], 0.0, 1.0) ** 2
        sigma = np.sqrt(covariance(at, state, at.hysteresis, at.hysteresis))
        perhaps_charged = clamp(state[at.hysteresis] + 2.0 * sigma, 0.0, 1.0) ** 2 - charged
        charged_v = p.health.charged_shift_v * (1.0 - ramp(state[SOC], 0.97, 0.995))
        gentle = below_full(state[SOC]) / (
            1.0 + ((state[at.load] + abs(state[at.slow_pair])) / GENTLE_C) ** 4
        )
        error_v += np.maximum(
            below_full(state[SOC]) * charged * p.health.charged_error_v, gentle * p.health.gentle_error_v
        )
        error_v += perhaps_charged * charged_v
        shift_v = charged * charged_v
    noise = (p.noise_scale * row[FAST_ERROR] * scale) ** 2 + p.noise_v**2 + unseen_v**2

    # The voltage at the centre, and its departures at the two sigma points.
    centre = measurement(p, at, state, regressors, row, error_v, jacobian)
    for j in range(1, size):
        slopes[j] = slope(root, jacobian, j)
    rise = 0.0
    for n in range(2):
        sigmas = STEP * (1 - 2 * n)
        look_up(p.cell, state[SOC] + sigmas * root[0], cold, warm, share, other)
        ends[n] = measurement(p, at, state, regressors, other, error_v, jacobian) - centre
        rise += (1 - 2 * n) * ends[n]
        ends[n] += sigmas * slope(root, jacobian, 0)
    slopes[0] = (ends[0] - ends[1]) * (0.5 / STEP)
    if tracks_health(at):
        # Under charge, the tables' knee can make the voltage fall as the SOC rises. No cell does that.
        falling = np.minimum(rise * (0.5 / STEP), 0.0)
        slopes[0] -= falling
        noise += (10.0 * falling) ** 2
    bend = (ends[0] + ends[1]) * (0.5 / STEP**2)
    innovation = voltage_v - shift_v - centre - bend
    curvature = (STEP**2 - 1.0) * bend**2

    # The noise grows with this very innovation, so a voltage spike discounts itself.
    spread = curvature
    for j in range(size):
        spread += slopes[j] ** 2
    state[at.nis] = mix(
        state[at.nis], np.minimum(innovation**2 / (noise + spread), MOST_NIS), p.surprise_gain
    )
    noise *= 1.0 + state[at.nis]
    if tracks_health(at):
        noise *= check_voltage(
            p,
            at,
            state,
            row,
            regressors,
            measured_c,
            voltage_v,
            innovation,
            spread + unseen_v**2,
            scale,
            resumed,
        )
        # What this correction takes out of the innovation will be no jump.
        state[at.last_innovation] -= innovation * spread / (spread + noise)
    measurement_update(root, slopes, noise + curvature, gain)
    accumulate(state, SOC, at.carry, gain[0] * innovation)
    for n in range(1, size):
        state[at.carry + n] += gain[n] * innovation
    if tracks_health(at):
        constrain(p, at, state)
    else:
        state[SOC] = clamp(state[SOC], SOC_LOW, SOC_HIGH)


@kernel
def read_health(p: CdkfParameters, state: Array) -> tuple[float, float, float]:
    at = state_layout(1)
    capacity_ah = p.cell.capacity_ah / (1.0 + state[at.gain])
    variance = select(
        is_first(state), p.rested_sigma[row_of(at, at.gain)] ** 2, covariance(at, state, at.gain, at.gain)
    )
    sigma = np.sqrt(variance + CAPACITY_FLOOR**2 + (CAPACITY_SHARE * state[at.gain]) ** 2)
    ratio = resistance_factor(p, at, state) + state[at.series_resistance]
    return capacity_ah, capacity_ah * sigma / (1.0 + state[at.gain]), ratio


@cache
def _step_for(health: int) -> Step:
    """Compiled for each layout, so that offsets and the lengths of loops are constants."""

    def step(
        p: CdkfParameters, state: Array, current_a: float, voltage_v: float, temperature_c: float
    ) -> tuple[float, float]:
        at, measured_c = state_layout(health), current_a / p.cell.capacity_ah
        rate_c, restart = measured_c, select(is_first(state), 1.0, 0.0)
        resumed, woken = restart, 0.0
        if tracks_health(at):
            woken = select(state[at.asleep] > 0.0, 1.0, 0.0)
            resumed = select(is_first(state) | (state[at.missed] + state[at.asleep] > 0.0), 1.0, 0.0)
            state[at.last_rate] = mix(state[at.last_rate], measured_c, resumed)
            # The current of the moment at which a late voltage was read. Over time it counts the same charge.
            rate_c = mix(measured_c, state[at.last_rate], state[at.lag])
            restart = np.maximum(restart, is_lost(p, at, state))
        fresh = scratch(at.end)
        fresh[SOC], fresh[SIGMA] = state[SOC], state[SIGMA]
        predict(p, at, state, rate_c)
        if possibly(restart + woken > 0.0):
            start(p, at, state, fresh, rate_c, voltage_v, temperature_c)
            if tracks_health(at):
                restart = np.maximum(restart, woken * is_contradicted(at, state, fresh))
            for n in range(SOC, at.end):
                state[n] = select(restart < 1.0, mix(state[n], fresh[n], restart), fresh[n])
        correct(p, at, state, rate_c, measured_c, voltage_v, temperature_c, np.maximum(resumed, restart))
        variance = (p.sigma_scale * state[at.root]) ** 2 + p.sigma_floor**2
        if tracks_health(at):
            state[at.last_rate], state[at.last_voltage] = measured_c, voltage_v
            variance += (p.sigma_scale * p.health.ageing_sigma * state[at.gain]) ** 2
        state[SIGMA] = np.sqrt(variance)
        return state[SOC], state[SIGMA]

    step.__qualname__ += f"_{health}"
    return kernel(step)


class Cdkf(Estimator):
    kind = "cdkf"
    Parameters = CdkfParameters

    @property
    def layout(self) -> CdkfState:
        return state_layout(int(self.tracks_health))

    @property
    def kernel(self) -> Step:
        return _step_for(int(self.tracks_health))

    @property
    def state_size(self) -> int:
        return self.layout.end

    @property
    def tracks_health(self) -> bool:
        return self.parameters.health.pulse_resistance_v > 0.0

    @property
    def health_kernel(self) -> HealthReader:
        return read_health if self.tracks_health else super().health_kernel

    @property
    def gaps(self) -> Gaps:
        at, health = self.layout, self.parameters.health
        return Gaps(at.missed, at.asleep, health.missed_c / 3600.0) if self.tracks_health else Gaps()
