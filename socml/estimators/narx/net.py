"""The NARX net in closed loop: tapped delay lines into one tanh layer, with a net per temperature.

Plain (Ogundana 2024), it maps past SOC, current and voltage to the SOC. Correcting, it counts charge, sees
the voltage as a departure from the cell model's at its own SOC, and gives a correction and its trust in it.
"""

from typing import NamedTuple

import numpy as np

from socml.cell.model import (
    DRIVES,
    HYSTERESIS,
    PAIR,
    PAIRS,
    CellModel,
    advance,
    look_up,
    terminal_voltage,
    warmth,
)
from socml.estimators.base import (
    HEADER,
    SIGMA,
    SOC,
    UNKNOWN_SIGMA,
    UNKNOWN_SOC,
    Estimator,
    is_first,
    is_unknown,
)
from socml.kernel import Array, accumulate, clamp, dense, kernel, locate, mix, scratch, select, squash

CARRY, DOUBT, UNSETTLED, HELD, PAIR_CURRENTS = range(HEADER, HEADER + 5)
LINES = PAIR_CURRENTS + PAIRS
"""The delay lines, newest first: SOC (from two steps back), then current, then the voltage signal."""

CORRECTION, TRUST = range(2)
SOC_LOW, SOC_HIGH = -0.03, 1.03
CORRECTION_SCALE, LEAST_TRUST, MOST_TRUST = 0.1, -20.0, 20.0
RATE_SCALE_C, LOADED_C, SETTLING_GAIN = 2.0, 0.1, 0.005
KNEE = 4.0


class NarxParameters(NamedTuple):
    cell: CellModel
    corrects: bool
    input_delays: int
    feedback_delays: int
    hidden: Array
    """[temperatures, units, inputs + 1]"""
    output: Array
    """[temperatures, 2 or 1, units + 1]"""
    voltage_centre_v: float
    voltage_scales_v: Array
    """[temperatures]"""
    loaded_drives: Array
    """The cell model's usual drives in the middle of a discharge."""
    drifts: Array
    """[temperatures]: the variance that a second of counting adds to the net's doubt."""
    sigma_scales: Array
    sigma_floors: Array
    """[temperatures]: the calibration of the reported standard deviation."""


@kernel
def input_count(corrects: bool, input_delays: int, feedback_delays: int) -> int:
    return feedback_delays + 2 * (input_delays + 1) + (2 if corrects else 0)


@kernel
def count(p: NarxParameters, state: Array, rate_c: float, drift: float, drives: Array) -> None:
    """Move the SOC, the doubt and the cell model's drives on to this second."""
    first, unknown = is_first(state), is_unknown(state)
    state[SOC] = select(unknown, UNKNOWN_SOC, state[SOC])
    if not p.corrects:
        return
    state[DOUBT] = select(first, select(unknown, UNKNOWN_SIGMA, state[SIGMA]) ** 2, state[DOUBT]) + drift
    counted = select(rate_c > 0.0, p.cell.coulombic_efficiency, 1.0) * rate_c * (1.0 / 3600.0)
    accumulate(state, SOC, CARRY, select(first, 0.0, counted))
    loaded = rate_c**2 / (rate_c**2 + LOADED_C**2)
    discharging = select(rate_c < 0.0, loaded, 0.0)
    # The floor keeps the decay out of denormal numbers, which are slow.
    state[UNSETTLED] = select(first, loaded, mix(state[UNSETTLED], 1e-9, SETTLING_GAIN))
    drives[HYSTERESIS] = select(first, discharging * p.loaded_drives[HYSTERESIS], state[HELD])
    for n in range(PAIRS):
        drives[PAIR + n] = select(first, discharging * p.loaded_drives[PAIR + n], state[PAIR_CURRENTS + n])
    advance(p.cell, drives, rate_c)
    state[HELD] = drives[HYSTERESIS]
    for n in range(PAIRS):
        state[PAIR_CURRENTS + n] = drives[PAIR + n]


@kernel
def voltage_signal(
    p: NarxParameters, soc: float, drives: Array, voltage_v: float, cold: int, warm: int, share: float
) -> float:
    scale_v = mix(p.voltage_scales_v[cold], p.voltage_scales_v[warm], share)
    if not p.corrects:
        return (voltage_v - p.voltage_centre_v) / scale_v
    row = scratch(DRIVES)
    look_up(p.cell, soc, cold, warm, share, row)
    departure = (voltage_v - terminal_voltage(row, drives)) / scale_v
    # Millivolts matter on a plateau and half a volt at its ends; one input has to carry both.
    return departure / (1.0 + abs(departure) * (1.0 / KNEE))


@kernel
def tap(state: Array, line: int, delays: int, value: float, inputs: Array, at: int) -> None:
    """Put `value` and its past into the inputs, and move its line on. At first the past is the present."""
    first = is_first(state)
    inputs[at] = value
    for n in range(delays):
        inputs[at + 1 + n] = select(first, value, state[line + n])
    for n in range(delays):
        state[line + n] = inputs[at + n]


@kernel
def gather(p: NarxParameters, state: Array, rate_c: float, signal: float, inputs: Array) -> None:
    """The net's inputs: SOC, current and voltage signal with their delays; if correcting, two more."""
    past, delays = p.feedback_delays, p.input_delays
    tap(state, LINES, past - 1, state[SOC], inputs, 0)
    for n in range(past):
        inputs[n] = 2.0 * inputs[n] - 1.0
    tap(state, LINES + past - 1, delays, rate_c * (1.0 / RATE_SCALE_C), inputs, past)
    tap(state, LINES + past - 1 + delays, delays, signal, inputs, past + delays + 1)
    if p.corrects:
        inputs[past + 2 * delays + 2] = 0.2 * np.log(state[DOUBT]) + 1.5
        inputs[past + 2 * delays + 3] = state[UNSETTLED]


@kernel
def respond(p: NarxParameters, bank: int, inputs: Array, units: Array, outputs: Array) -> None:
    dense(p.hidden, bank, inputs, units)
    squash(units)
    dense(p.output, bank, units, outputs)


@kernel
def conclude(p: NarxParameters, state: Array, outputs: Array) -> float:
    """Take the net's answer, and return the share of its correction that was applied."""
    if not p.corrects:
        state[SOC] = clamp(0.5 + 0.5 * outputs[0], -1.0, 2.0)
        return 1.0
    odds = state[DOUBT] * np.exp(clamp(outputs[TRUST], LEAST_TRUST, MOST_TRUST))
    gain = odds / (1.0 + odds)
    state[DOUBT] /= 1.0 + odds
    accumulate(state, SOC, CARRY, gain * CORRECTION_SCALE * outputs[CORRECTION])
    state[SOC] = clamp(state[SOC], SOC_LOW, SOC_HIGH)
    return gain


@kernel
def step(
    p: NarxParameters, state: Array, current_a: float, voltage_v: float, temperature_c: float
) -> tuple[float, float]:
    rate_c = current_a / p.cell.capacity_ah
    cold, warm, share = locate(p.cell.warmths, warmth(temperature_c))
    drives, inputs, units = scratch(DRIVES), scratch(p.hidden.shape[2] - 1), scratch(p.hidden.shape[1])
    outputs, warmer = scratch(p.output.shape[1]), scratch(p.output.shape[1])
    count(p, state, rate_c, mix(p.drifts[cold], p.drifts[warm], share), drives)
    gather(p, state, rate_c, voltage_signal(p, state[SOC], drives, voltage_v, cold, warm, share), inputs)
    respond(p, cold, inputs, units, outputs)
    respond(p, warm, inputs, units, warmer)
    for n in range(len(outputs)):
        outputs[n] = mix(outputs[n], warmer[n], share)
    conclude(p, state, outputs)
    scale = mix(p.sigma_scales[cold], p.sigma_scales[warm], share)
    floor = mix(p.sigma_floors[cold], p.sigma_floors[warm], share)
    state[SIGMA] = np.sqrt(scale**2 * state[DOUBT] + floor**2)
    return state[SOC], state[SIGMA]


class Narx(Estimator):
    kind = "narx"
    Parameters = NarxParameters
    kernel = staticmethod(step)

    @property
    def state_size(self) -> int:
        return LINES + self.parameters.feedback_delays - 1 + 2 * self.parameters.input_delays

    @property
    def feedback(self) -> tuple[int, ...]:
        return (SOC, *range(LINES, LINES + self.parameters.feedback_delays - 1))
