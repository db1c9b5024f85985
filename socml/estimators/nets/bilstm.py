"""The bidirectional LSTM baseline. It reads a trailing window both ways, and so stays causal."""

from typing import NamedTuple

from socml.estimators.base import HEADER, SIGMA, SOC, Estimator, is_first
from socml.estimators.layout import layout
from socml.estimators.nets.banks import SLOTS, Banks, Scale, calibrated, choose, count_age, scaled
from socml.estimators.nets.recurrent import STRIDE, Stride, average, lstm_cell
from socml.kernel import Array, dense, kernel, scratch


@layout
class BilstmState(NamedTuple):
    header: int = HEADER
    age: int = 1
    numbers: int = SLOTS
    outputs: int = SLOTS
    stride: int = Stride(means=2).end
    window: int = 0
    end: int = 0


STATE = BilstmState()
WIDTH = 3
"""The window's rows, oldest first: mean current, mean voltage, and 1. Rows from before power-on are 0."""


class BilstmParameters(NamedTuple):
    scale: Scale
    banks: Banks
    stride_s: int
    window: int
    forward: Array
    backward: Array
    head: Array


@kernel
def _read(weights: Array, bank: int, window: Array, backwards: bool, work: Array, hidden: Array) -> None:
    units, rows = len(hidden), len(window) // WIDTH
    joined, cell, gates = work[: WIDTH + units], work[WIDTH + units : WIDTH + 2 * units], work[-4 * units :]
    for n in range(len(work)):
        work[n] = 0.0
    for k in range(rows):
        for n in range(WIDTH):
            joined[n] = window[WIDTH * (rows - 1 - k if backwards else k) + n]
        dense(weights, bank, joined, gates)
        lstm_cell(gates, cell, joined[WIDTH:])
    for n in range(units):
        hidden[n] = joined[WIDTH + n]


@kernel
def step(
    p: BilstmParameters, state: Array, current_a: float, voltage_v: float, temperature_c: float
) -> tuple[float, float]:
    units, window = p.forward.shape[1] // 4, state[STATE.window :]
    inputs, work, hidden = scratch(2), scratch(WIDTH + 6 * units), scratch(2 * units)
    inputs[0], inputs[1] = scaled(p.scale, current_a, voltage_v)
    startup, due = (
        count_age(state, STATE.age),
        average(state[STATE.stride :], inputs, p.stride_s, is_first(state)),
    )
    if due:
        for n in range(len(window) - WIDTH):
            window[n] = window[n + WIDTH]
        means = STATE.stride + STRIDE.means
        window[-3], window[-2], window[-1] = state[means], state[means + 1], 1.0
    soc = sigma = 0.0
    for slot in range(SLOTS):
        bank, number, share = choose(p.banks, temperature_c, slot)
        if share > 0.0 and (due or state[STATE.numbers + slot] != number + 1.0):
            _read(p.forward, bank, window, False, work, hidden[:units])
            _read(p.backward, bank, window, True, work, hidden[units:])
            dense(p.head, bank, hidden, state[STATE.outputs + slot :])
        state[STATE.numbers + slot] = number + 1.0 if share > 0.0 else 0.0
        soc += share * state[STATE.outputs + slot]
        sigma += share * calibrated(p.banks, bank, startup)
    state[SOC], state[SIGMA] = soc, sigma
    return soc, sigma


class Bilstm(Estimator):
    kind = "bilstm"
    Parameters = BilstmParameters
    kernel = staticmethod(step)
    traceable = False

    @property
    def state_size(self) -> int:
        return BilstmState(window=WIDTH * self.parameters.window).end
