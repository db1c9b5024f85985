"""A gated recurrent net per temperature, which steps once a stride on the means of its inputs.

On current and voltage alone it is the LSTM or the GRU baseline.
"""

from typing import Any, NamedTuple

import numpy as np

from socml.estimators.base import HEADER, SIGMA, SOC, Estimator, is_first
from socml.estimators.layout import layout
from socml.estimators.nets.banks import SLOTS, Banks, Scale, calibrated, choose, count_age, scaled
from socml.kernel import Array, dense, kernel, possibly, scratch, select, squash


@layout
class Stride(NamedTuple):
    seconds: int = 1
    """The seconds since the net's last step."""
    means: int = 0
    """Of each input over them."""
    end: int = 0


@layout
class Slot(NamedTuple):
    number: int = 1
    """One more than the number of its net; 0 is none yet."""
    hidden: int = 0
    cell: int = 0
    end: int = 0


@layout
class RecurrentState(NamedTuple):
    header: int = HEADER
    age: int = 0
    """The seconds since power-on, in an estimator that counts them."""
    stride: int = 0
    slots: int = 0
    end: int = 0


STRIDE = Stride()


class Gated(NamedTuple):
    banks: Banks
    stride_s: int
    gru: bool
    gates: Array
    """[nets, 4 units, inputs + units + 1]. An LSTM's rows are its input, forget and output gates and its
    candidate; a GRU's are its reset and update gates and the two halves of its candidate."""
    head: Array
    """[nets, 1, units + 1]"""


@kernel
def slot_layout(p: Gated) -> Slot:
    return Slot(hidden=p.head.shape[2] - 1, cell=p.head.shape[2] - 1)


@kernel
def state_layout(p: Gated, age: int) -> RecurrentState:
    inputs = p.gates.shape[2] - p.head.shape[2]
    return RecurrentState(age=age, stride=Stride(means=inputs).end, slots=SLOTS * slot_layout(p).end)


@kernel
def average(memory: Array, inputs: Array, stride_s: int, first: Any) -> Any:
    """Take this second's inputs into the means. True when a stride ends, and on the first sample."""
    count = memory[STRIDE.seconds] + 1.0
    for n in range(len(inputs)):
        memory[STRIDE.means + n] += (inputs[n] - memory[STRIDE.means + n]) / count
    due = first | (count > stride_s - 0.5)
    memory[STRIDE.seconds] = select(due, 0.0, count)
    return due


@kernel
def lstm_cell(gates: Array, cell: Array, hidden: Array) -> None:
    """From the gates' sums, update the cell state and write the hidden state."""
    units = len(cell)
    # The logistic function is (1 + tanh(x / 2)) / 2, so one `squash` serves all four blocks.
    for n in range(3 * units):
        gates[n] *= 0.5
    squash(gates)
    for n in range(units):
        input_gate, forget_gate = 0.5 + 0.5 * gates[n], 0.5 + 0.5 * gates[units + n]
        cell[n] = forget_gate * cell[n] + input_gate * gates[3 * units + n]
        hidden[n] = cell[n]
    squash(hidden)
    for n in range(units):
        hidden[n] *= 0.5 + 0.5 * gates[2 * units + n]


@kernel
def gru_cell(gates: Array, hidden: Array) -> None:
    units = len(hidden)
    for n in range(units):
        reset, update = 0.5 + 0.5 * np.tanh(0.5 * gates[n]), 0.5 + 0.5 * np.tanh(0.5 * gates[units + n])
        candidate = np.tanh(gates[2 * units + n] + reset * gates[3 * units + n])
        hidden[n] = candidate + update * (hidden[n] - candidate)


@kernel
def advance(
    p: Gated,
    at: RecurrentState,
    state: Array,
    inputs: Array,
    first: Any,
    temperature_c: float,
    uncertainty: float,
) -> tuple[float, float]:
    """The blended output and its sigma. A net that is new to its slot starts from zero, and steps at once."""
    width, units = len(inputs), p.head.shape[2] - 1
    memory, place = state[at.stride :], slot_layout(p)
    due = average(memory, inputs, p.stride_s, first)
    joined, cell, gates, output = scratch(width + units), scratch(units), scratch(4 * units), scratch(1)
    total = sigma = 0.0
    for slot in range(SLOTS):
        bank, number, share = choose(p.banks, temperature_c, slot)
        own = state[at.slots + slot * place.end :]
        new = abs(own[place.number] - number - 1.0) > 0.5
        own[place.number] = number + 1.0
        steps = due | new
        if possibly(steps):
            for n in range(width):
                joined[n] = memory[STRIDE.means + n]
            for n in range(units):
                joined[width + n] = select(new, 0.0, own[place.hidden + n])
                cell[n] = select(new, 0.0, own[place.cell + n])
            dense(p.gates, bank, joined, gates)
            if p.gru:
                gru_cell(gates, joined[width:])
            else:
                lstm_cell(gates, cell, joined[width:])
            for n in range(units):
                own[place.hidden + n] = select(steps, joined[width + n], own[place.hidden + n])
                own[place.cell + n] = select(steps, cell[n], own[place.cell + n])
        dense(p.head, bank, own[place.hidden : place.cell], output)
        total += share * output[0]
        sigma += share * calibrated(p.banks, bank, uncertainty)
    return total, sigma


class RecurrentParameters(NamedTuple):
    scale: Scale
    net: Gated


@kernel
def step(
    p: RecurrentParameters, state: Array, current_a: float, voltage_v: float, temperature_c: float
) -> tuple[float, float]:
    at, inputs = state_layout(p.net, 1), scratch(2)
    inputs[0], inputs[1] = scaled(p.scale, current_a, voltage_v)
    startup = count_age(state, at.age)
    state[SOC], state[SIGMA] = advance(p.net, at, state, inputs, is_first(state), temperature_c, startup)
    return state[SOC], state[SIGMA]


class Recurrent(Estimator):
    kind = "recurrent"
    Parameters = RecurrentParameters
    kernel = staticmethod(step)

    @property
    def state_size(self) -> int:
        return state_layout(self.parameters.net, 1).end
