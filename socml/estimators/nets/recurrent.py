"""A gated recurrent net per temperature, which steps once a stride on the means of its inputs.

On current and voltage alone it is the LSTM or the GRU baseline.
"""

from typing import Any, NamedTuple

import numpy as np

from socml.estimators.base import HEADER, SIGMA, SOC, Estimator, is_first
from socml.estimators.nets.banks import SLOTS, Banks, Scale, calibrated, choose, grow_older, scaled
from socml.kernel import Array, dense, kernel, possibly, scratch, select, squash

COUNT, MEANS = range(2)
"""The memory: the seconds since the last step, each input's mean over them, and then the slots."""

NUMBER, HIDDEN = range(2)
"""A slot: one more than the number of its net (0 is none yet), the hidden state, and the cell state."""


class Gated(NamedTuple):
    banks: Banks
    stride_s: int
    gru: bool
    gates: Array
    """[nets, 4 units, inputs + units + 1]. An LSTM's rows are its input, forget and output gates and its
    candidate; a GRU's are its reset and update gates and the two halves of its candidate."""
    head: Array
    """[nets, 1, units + 1]"""

    @property
    def memory_size(self) -> int:
        units = self.head.shape[2] - 1
        return MEANS + self.gates.shape[2] - units - 1 + SLOTS * (HIDDEN + 2 * units)


@kernel
def average(memory: Array, inputs: Array, stride_s: int, first: Any) -> Any:
    """Take this second's inputs into the means. True when a stride ends, and on the first sample."""
    count = memory[COUNT] + 1.0
    for n in range(len(inputs)):
        memory[MEANS + n] += (inputs[n] - memory[MEANS + n]) / count
    due = first | (count > stride_s - 0.5)
    memory[COUNT] = select(due, 0.0, count)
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
        admit, keep = 0.5 + 0.5 * gates[n], 0.5 + 0.5 * gates[units + n]
        cell[n] = keep * cell[n] + admit * gates[3 * units + n]
        hidden[n] = cell[n]
    squash(hidden)
    for n in range(units):
        hidden[n] *= 0.5 + 0.5 * gates[2 * units + n]


@kernel
def gru_cell(gates: Array, hidden: Array) -> None:
    units = len(hidden)
    for n in range(units):
        reset, keep = 0.5 + 0.5 * np.tanh(0.5 * gates[n]), 0.5 + 0.5 * np.tanh(0.5 * gates[units + n])
        candidate = np.tanh(gates[2 * units + n] + reset * gates[3 * units + n])
        hidden[n] = candidate + keep * (hidden[n] - candidate)


@kernel
def advance(
    p: Gated, memory: Array, inputs: Array, first: Any, temperature_c: float, doubt: float
) -> tuple[float, float]:
    """The blended output and its sigma. A net that is new to its slot starts from zero, and steps at once."""
    width, units = len(inputs), p.head.shape[2] - 1
    due = average(memory, inputs, p.stride_s, first)
    joined, cell, gates, output = scratch(width + units), scratch(units), scratch(4 * units), scratch(1)
    total = sigma = 0.0
    for slot in range(SLOTS):
        bank, number, share = choose(p.banks, temperature_c, slot)
        own = memory[MEANS + width + slot * (HIDDEN + 2 * units) :]
        new = abs(own[NUMBER] - number - 1.0) > 0.5
        own[NUMBER] = number + 1.0
        steps = due | new
        if possibly(steps):
            for n in range(width):
                joined[n] = memory[MEANS + n]
            for n in range(units):
                joined[width + n] = select(new, 0.0, own[HIDDEN + n])
                cell[n] = select(new, 0.0, own[HIDDEN + units + n])
            dense(p.gates, bank, joined, gates)
            if p.gru:
                gru_cell(gates, joined[width:])
            else:
                lstm_cell(gates, cell, joined[width:])
            for n in range(units):
                own[HIDDEN + n] = select(steps, joined[width + n], own[HIDDEN + n])
                own[HIDDEN + units + n] = select(steps, cell[n], own[HIDDEN + units + n])
        dense(p.head, bank, own[HIDDEN : HIDDEN + units], output)
        total += share * output[0]
        sigma += share * calibrated(p.banks, bank, doubt)
    return total, sigma


AGE, MEMORY = range(HEADER, HEADER + 2)


class RecurrentParameters(NamedTuple):
    scale: Scale
    net: Gated


@kernel
def step(
    p: RecurrentParameters, state: Array, current_a: float, voltage_v: float, temperature_c: float
) -> tuple[float, float]:
    inputs = scratch(2)
    inputs[0], inputs[1] = scaled(p.scale, current_a, voltage_v)
    youth = grow_older(state, AGE)
    state[SOC], state[SIGMA] = advance(p.net, state[MEMORY:], inputs, is_first(state), temperature_c, youth)
    return state[SOC], state[SIGMA]


class Recurrent(Estimator):
    kind = "recurrent"
    Parameters = RecurrentParameters
    kernel = staticmethod(step)

    @property
    def state_size(self) -> int:
        return MEMORY + self.parameters.net.memory_size
