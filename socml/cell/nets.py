"""The cell model's two nets: one for what the table's voltage lacks, and one for how far off the sum may be.

Their hidden layers see the cell's temperature, load and history, but not its SOC, which instead chooses the
output layer. So a filter runs the hidden layers once a second, however many SOCs it tries.
"""

import numpy as np

from socml.cell.loop import charged_share
from socml.cell.model import (
    FAST_ERROR,
    FAST_PAIR,
    HYSTERESIS,
    MEDIUM_PAIR,
    OCV,
    OHMIC,
    SLOW_ERROR,
    SLOW_PAIR,
    CellModel,
    CellNet,
    Span,
)
from socml.kernel import Array, clamp, dense, kernel, locate, mix, scratch, squash

TEMPERATURE, CHARGED_SHARE = range(2)
CURRENTS, INPUTS = slice(2, 9), 10
MOST_UNITS = 16
MIDDLE_C, SPAN_C = 20.0, 20.0
SMALL_C = 0.1
"""Two inputs level off at this current, so that the nets can tell a slow test from a rest."""
NOISE_C, FAST_NOISE_C = 0.2, 0.06
"""Changes of the current, and of its mean over some seconds, that are well above a cheap sensor's noise."""
MOST_LOG_FACTOR = 5.0


@kernel
def has_nets(cell: CellModel) -> bool:
    return cell.error_net.output.shape[0] > 0


@kernel
def compressed(rate_c: float) -> float:
    """Like the current up to about 1 C, and like its square root beyond."""
    return rate_c / np.sqrt(1.0 + abs(rate_c))


@kernel
def beyond_noise(change_c: float, noise_c: float) -> float:
    """A large change as it is, and a small one as none. Trust that followed the noise would bias a filter."""
    return change_c**3 / (change_c**2 + noise_c**2)


@kernel
def fill_inputs(regressors: Array, load_c: float, branch: float, temperature_c: float, inputs: Array) -> None:
    """`load_c` is the recent size of the current."""
    steady_c = regressors[MEDIUM_PAIR]
    inputs[TEMPERATURE] = (temperature_c - MIDDLE_C) * (1.0 / SPAN_C)
    inputs[CHARGED_SHARE] = charged_share(branch)
    inputs[2] = compressed(steady_c + beyond_noise(regressors[OHMIC] - steady_c, NOISE_C))
    inputs[3] = compressed(steady_c + beyond_noise(regressors[FAST_PAIR] - steady_c, FAST_NOISE_C))
    inputs[4] = compressed(steady_c)
    inputs[5] = compressed(regressors[SLOW_PAIR])
    inputs[6] = compressed(abs(steady_c) + beyond_noise(load_c - abs(steady_c), FAST_NOISE_C))
    inputs[7] = steady_c / (abs(steady_c) + SMALL_C)
    inputs[8] = regressors[SLOW_PAIR] / (abs(regressors[SLOW_PAIR]) + SMALL_C)
    inputs[9] = regressors[HYSTERESIS]


@kernel
def run_hidden(net: CellNet, inputs: Array, units: Array) -> None:
    dense(net.hidden, 0, inputs, units)
    squash(units[: net.hidden.shape[1]])


@kernel
def run_output(cell: CellModel, net: CellNet, units: Array, soc: float, outputs: Array) -> None:
    low, high, up = locate(cell.socs, soc)
    above = scratch(2)
    dense(net.output, low, units, outputs)
    dense(net.output, high, units, above)
    for n in range(net.output.shape[1]):
        outputs[n] = mix(outputs[n], above[n], up)


@kernel
def correct_voltage(cell: CellModel, units: Array, soc: float, span: Span, row: Array) -> None:
    """Add the voltage net's answer to a row of the table. Its unit grows in the cold, as the errors do."""
    outputs, middle = scratch(1), len(cell.socs) // 2
    run_output(cell, cell.voltage_net, units, soc, outputs)
    unit_v = mix(
        cell.table[span.cold, middle, SLOW_ERROR], cell.table[span.warm, middle, SLOW_ERROR], span.share
    )
    row[OCV] += unit_v * outputs[0]


@kernel
def correct_errors(cell: CellModel, inputs: Array, soc: float, row: Array) -> None:
    """Replace the table's errors in a row by those that the error net expects."""
    units, outputs = scratch(MOST_UNITS), scratch(2)
    run_hidden(cell.error_net, inputs, units)
    run_output(cell, cell.error_net, units, soc, outputs)
    row[SLOW_ERROR] *= np.exp(clamp(outputs[0], -MOST_LOG_FACTOR, MOST_LOG_FACTOR))
    row[FAST_ERROR] *= np.exp(clamp(outputs[1], -MOST_LOG_FACTOR, MOST_LOG_FACTOR))


@kernel
def correct_row(cell: CellModel, inputs: Array, soc: float, span: Span, units: Array, row: Array) -> None:
    """Apply the nets that the model has to a row of its table. `units` keeps the voltage net's hidden
    layer."""
    if cell.voltage_net.output.shape[0] > 0:
        run_hidden(cell.voltage_net, inputs, units)
        correct_voltage(cell, units, soc, span, row)
    if has_nets(cell):
        correct_errors(cell, inputs, soc, row)
