"""The residual NARX: a net inside the ensemble that is trained on what the filter gets wrong.

A net that stands alone has to find the SOC from the same voltage as the filter, and adds little to it. This
one is fed what the filter and the count have found, and its own past SOC, and answers how far their estimate
is off.
"""

from typing import Any, NamedTuple

import numpy as np

from socml.estimators.layout import layout
from socml.kernel import Array, Interval, dense, kernel, mix, ramp, scratch, select, squash

DELAY_S = 10
"""The net answers every second, and its answer is fed back once in this many."""
VOLTAGE_GAINS = (0.1, 0.01, 0.002)
"""Per second: the three running averages of the voltage's departure from the cell model's."""
LEAST_SIGMA, KNEE, MOST_FEEDBACK = 0.003, 4.0, 0.95
BEYOND = Interval(1.0, 1.5)
"""Half-widths from the middle of an input's trained range, across which the net loses its say."""


@layout
class ResidualState(NamedTuple):
    clock: int = 1
    """The seconds since the last feedback. 0 before the first."""
    past_soc: int = 1
    """The net's SOC at that moment, with the charge that was counted since."""
    voltages: int = len(VOLTAGE_GAINS)
    end: int = 0


@layout
class ResidualInputs(NamedTuple):
    """The SOC is no input, or the net would learn by heart where a training run had its errors. Nor is the
    temperature: a lab has few, so the net would take any other for a fault of the sensor."""

    log_sigma: int = 1
    log_filter_sigma: int = 1
    log_counted_sigma: int = 1
    tested: int = 1
    """The chance that the cell and its voltage sensor are as tested."""
    nis: int = 1
    sustained: int = 1
    """The current through the slowest RC pair."""
    sensitivity: int = 1
    """How far a standard deviation of the SOC moves the voltage, over the cell model's error."""
    filter_soc: int = 1
    tested_soc: int = 1
    counted_soc: int = 1
    """How far each of these three lies above the estimate, in its standard deviations."""
    states: int = 6
    """The filter's faults, and the cell model's lasting error, each in its prior standard deviations."""
    voltages: int = len(VOLTAGE_GAINS)
    past_soc: int = 1
    """How far the net's own lies above the estimate. It passes by the hidden layer, which sets its weight."""
    end: int = 0


STATE, INPUTS = ResidualState(), ResidualInputs()
EXOGENOUS = INPUTS.past_soc
CORRECTION, FEEDBACK, OUTPUTS = range(3)


class ResidualNarx(NamedTuple):
    hidden: Array = np.zeros((0, 0, 0))
    """[1, units, exogenous inputs + 1]. It is empty in an ensemble without this net."""
    head: Array = np.zeros((0, 0, 0))
    """[1, outputs, units + 1]"""
    middles: Array = np.zeros(0)
    per_half_width: Array = np.zeros(0)
    """[exogenous inputs]: the range that each had in training."""
    weights: Array = np.zeros(0)
    """[temperatures]: the net's share of the estimate, where it has its full say."""


@kernel
def has_net(p: ResidualNarx) -> bool:
    return p.hidden.shape[1] > 0


@kernel
def unit_of(variance: Any) -> Any:
    """The SOC in which the net measures distances and gives its answer."""
    return np.sqrt(variance + LEAST_SIGMA**2)


@kernel
def softened(distance: float) -> float:
    """Like the distance near zero, and never beyond `KNEE`."""
    return distance / (1.0 + abs(distance) * (1.0 / KNEE))


@kernel
def recall(state: Array, soc: float, counted: float) -> float:
    """Count on from the net's past SOC, and return how far that lies above the estimate."""
    state[STATE.past_soc] = select(state[STATE.clock] < 0.5, soc, state[STATE.past_soc] + counted)
    return state[STATE.past_soc] - soc


@kernel
def average_voltage(state: Array, departure: float, inputs: Array) -> None:
    for n in range(len(VOLTAGE_GAINS)):
        state[STATE.voltages + n] = mix(state[STATE.voltages + n], softened(departure), VOLTAGE_GAINS[n])
        inputs[INPUTS.voltages + n] = state[STATE.voltages + n]


@kernel
def answer(p: ResidualNarx, state: Array, inputs: Array, soc: float, unit: float) -> float:
    """How far the net puts the SOC above the estimate."""
    units, outputs = scratch(p.hidden.shape[1]), scratch(OUTPUTS)
    dense(p.hidden, 0, inputs, units)
    squash(units)
    dense(p.head, 0, units, outputs)
    # With less than its whole past answer fed back, the loop is stable whatever the net has learned.
    total = outputs[CORRECTION] + MOST_FEEDBACK * np.tanh(outputs[FEEDBACK]) * inputs[INPUTS.past_soc]
    due = (state[STATE.clock] < 0.5) | (state[STATE.clock] > DELAY_S - 0.5)
    state[STATE.past_soc] = select(due, soc + unit * total, state[STATE.past_soc])
    state[STATE.clock] = select(due, 1.0, state[STATE.clock] + 1.0)
    return unit * total


@kernel
def familiar(p: ResidualNarx, inputs: Array) -> float:
    """1 while every input is within its trained range, and 0 once any is far outside."""
    furthest = 0.0
    for n in range(EXOGENOUS):
        furthest = np.maximum(furthest, abs(inputs[n] - p.middles[n]) * p.per_half_width[n])
    return 1.0 - ramp(furthest, BEYOND)
