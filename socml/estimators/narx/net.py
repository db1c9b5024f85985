"""The NARX net in closed loop: tapped delay lines into one tanh layer, with a net per temperature.

Plain (Ogundana 2024), it maps past SOC, current and voltage to the SOC. Correcting, it counts charge, sees
the voltage as a innovation from the cell model's at its own SOC, and gives a correction and its trust in it.
"""

from typing import Any, NamedTuple

import numpy as np

from socml.cell.model import (
    HYSTERESIS,
    PAIR,
    PAIRS,
    REGRESSORS,
    CellModel,
    advance,
    look_up,
    soc_change,
    temperature_axis,
    terminal_voltage,
    under_load,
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
from socml.estimators.layout import layout
from socml.kernel import Array, accumulate, clamp, dense, kernel, locate, mix, scratch, select, squash


@layout
class NarxState(NamedTuple):
    header: int = HEADER
    carry: int = 1
    """What rounding has dropped from the SOC."""
    variance: int = 1
    """Of the SOC."""
    unsettled: int = 1
    """1 at a start under load, when the polarisation is unknown, and then fading."""
    hysteresis: int = 1
    pair_currents: int = PAIRS
    soc_line: int = 0
    """The tapped delay lines, newest first. The SOC's begins two steps back."""
    current_line: int = 0
    voltage_line: int = 0
    end: int = 0


@layout
class NarxInputs(NamedTuple):
    soc: int = 0
    current: int = 0
    voltage: int = 0
    """Each of these three is followed by its delays."""
    log_variance: int = 0
    unsettled: int = 0
    """Only a correcting net has these two."""
    end: int = 0


CORRECTION, TRUST = range(2)
SOC_LOW, SOC_HIGH = -0.03, 1.03
CORRECTION_SCALE, LEAST_TRUST, MOST_TRUST = 0.1, -20.0, 20.0
RATE_SCALE_C, SETTLING_GAIN = 2.0, 0.005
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
    """The cell model's usual regressors in the middle of a discharge."""
    drifts: Array
    """[temperatures]: the variance that a second of counting adds to the SOC's."""
    sigma_scales: Array
    sigma_floors: Array
    """[temperatures]: the calibration of the reported standard deviation."""


@kernel
def state_layout(p: NarxParameters) -> NarxState:
    return NarxState(soc_line=p.feedback_delays - 1, current_line=p.input_delays, voltage_line=p.input_delays)


@kernel
def input_layout(p: Any) -> NarxInputs:
    """Of the parameters, or of the settings that they are made from."""
    taps, extra = p.input_delays + 1, 1 if p.corrects else 0
    return NarxInputs(soc=p.feedback_delays, current=taps, voltage=taps, log_variance=extra, unsettled=extra)


@kernel
def predict(p: NarxParameters, state: Array, rate_c: float, drift: float, regressors: Array) -> None:
    """Move the SOC, its variance and the cell model's regressors on to this second."""
    at, first, unknown = state_layout(p), is_first(state), is_unknown(state)
    state[SOC] = select(unknown, UNKNOWN_SOC, state[SOC])
    if not p.corrects:
        return
    state[at.variance] = (
        select(first, select(unknown, UNKNOWN_SIGMA, state[SIGMA]) ** 2, state[at.variance]) + drift
    )
    counted = soc_change(p.cell.coulombic_efficiency, rate_c)
    accumulate(state, SOC, at.carry, select(first, 0.0, counted))
    loaded = under_load(p.cell, rate_c)
    discharging = select(rate_c < 0.0, loaded, 0.0)
    # The floor keeps the decay out of denormal numbers, which are slow.
    state[at.unsettled] = select(first, loaded, mix(state[at.unsettled], 1e-9, SETTLING_GAIN))
    regressors[HYSTERESIS] = select(first, discharging * p.loaded_drives[HYSTERESIS], state[at.hysteresis])
    for n in range(PAIRS):
        regressors[PAIR + n] = select(
            first, discharging * p.loaded_drives[PAIR + n], state[at.pair_currents + n]
        )
    advance(p.cell, regressors, rate_c)
    state[at.hysteresis] = regressors[HYSTERESIS]
    for n in range(PAIRS):
        state[at.pair_currents + n] = regressors[PAIR + n]


@kernel
def voltage_signal(
    p: NarxParameters, soc: float, regressors: Array, voltage_v: float, cold: int, warm: int, share: float
) -> float:
    scale_v = mix(p.voltage_scales_v[cold], p.voltage_scales_v[warm], share)
    if not p.corrects:
        return (voltage_v - p.voltage_centre_v) / scale_v
    row = scratch(REGRESSORS)
    look_up(p.cell, soc, cold, warm, share, row)
    innovation = (voltage_v - terminal_voltage(row, regressors)) / scale_v
    # Millivolts matter on a plateau and half a volt at its ends; one input has to carry both.
    return innovation / (1.0 + abs(innovation) * (1.0 / KNEE))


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
def fill_inputs(p: NarxParameters, state: Array, rate_c: float, signal: float, inputs: Array) -> None:
    at, place, delays = state_layout(p), input_layout(p), p.input_delays
    tap(state, at.soc_line, p.feedback_delays - 1, state[SOC], inputs, place.soc)
    for n in range(place.soc, place.current):
        inputs[n] = 2.0 * inputs[n] - 1.0
    tap(state, at.current_line, delays, rate_c * (1.0 / RATE_SCALE_C), inputs, place.current)
    tap(state, at.voltage_line, delays, signal, inputs, place.voltage)
    if p.corrects:
        inputs[place.log_variance] = 0.2 * np.log(state[at.variance]) + 1.5
        inputs[place.unsettled] = state[at.unsettled]


@kernel
def forward(p: NarxParameters, bank: int, inputs: Array, units: Array, outputs: Array) -> None:
    dense(p.hidden, bank, inputs, units)
    squash(units)
    dense(p.output, bank, units, outputs)


@kernel
def correct(p: NarxParameters, state: Array, outputs: Array) -> float:
    """Take the net's answer, and return the share of its correction that was applied."""
    if not p.corrects:
        state[SOC] = clamp(0.5 + 0.5 * outputs[0], -1.0, 2.0)
        return 1.0
    at = state_layout(p)
    odds = state[at.variance] * np.exp(clamp(outputs[TRUST], LEAST_TRUST, MOST_TRUST))
    gain = odds / (1.0 + odds)
    state[at.variance] /= 1.0 + odds
    accumulate(state, SOC, at.carry, gain * CORRECTION_SCALE * outputs[CORRECTION])
    state[SOC] = clamp(state[SOC], SOC_LOW, SOC_HIGH)
    return gain


@kernel
def step(
    p: NarxParameters, state: Array, current_a: float, voltage_v: float, temperature_c: float
) -> tuple[float, float]:
    rate_c = current_a / p.cell.capacity_ah
    cold, warm, share = locate(p.cell.warmths, temperature_axis(temperature_c))
    regressors, inputs, units = (
        scratch(REGRESSORS),
        scratch(p.hidden.shape[2] - 1),
        scratch(p.hidden.shape[1]),
    )
    outputs, warmer = scratch(p.output.shape[1]), scratch(p.output.shape[1])
    predict(p, state, rate_c, mix(p.drifts[cold], p.drifts[warm], share), regressors)
    fill_inputs(
        p, state, rate_c, voltage_signal(p, state[SOC], regressors, voltage_v, cold, warm, share), inputs
    )
    forward(p, cold, inputs, units, outputs)
    forward(p, warm, inputs, units, warmer)
    for n in range(len(outputs)):
        outputs[n] = mix(outputs[n], warmer[n], share)
    correct(p, state, outputs)
    scale = mix(p.sigma_scales[cold], p.sigma_scales[warm], share)
    floor = mix(p.sigma_floors[cold], p.sigma_floors[warm], share)
    state[SIGMA] = np.sqrt(scale**2 * state[state_layout(p).variance] + floor**2)
    return state[SOC], state[SIGMA]


class Narx(Estimator):
    kind = "narx"
    Parameters = NarxParameters
    kernel = staticmethod(step)

    @property
    def state_size(self) -> int:
        return state_layout(self.parameters).end

    @property
    def feedback(self) -> tuple[int, ...]:
        at = state_layout(self.parameters)
        return (SOC, *range(at.soc_line, at.current_line))
