"""The Jacobian of a correcting NARX over a whole run, by sensitivities carried forwards beside its state.

The weights of one net are flattened as its hidden layer, then its output layer. Every temperature of the
parameters passed here holds that same net.
"""

import numpy as np

from socml.cell.model import DRIVES, warmth
from socml.estimators.base import SOC, STARTED, is_first
from socml.estimators.narx import (
    CORRECTION,
    CORRECTION_SCALE,
    DOUBT,
    LEAST_TRUST,
    MOST_TRUST,
    SOC_HIGH,
    SOC_LOW,
    TRUST,
    NarxParameters,
    conclude,
    count,
    gather,
    respond,
    voltage_signal,
)
from socml.kernel import Array, compiled, kernel, locate, scratch

NUDGE = 1e-7
"""The table is straight between its knots, so a one-sided difference this small is its slope."""


@kernel
def _push(lines: Array, first: int, length: int, size: int, fill: bool) -> None:
    """Age the sensitivities of a delay line; at the start its past is its present."""
    for n in range(length - 1, 0, -1):
        source = first if fill else first + n - 1
        for w in range(size):
            lines[(first + n) * size + w] = lines[source * size + w]


@kernel
def _differentiate(
    p: NarxParameters, which: int, inputs: Array, units: Array, lines: Array, total: Array
) -> None:
    """The total derivative of one output: by the weights directly, and by the inputs that they moved."""
    width, size = len(inputs) + 1, len(total)
    through = scratch(len(inputs))
    for w in range(len(units) * width, size):
        total[w] = 0.0
    last = len(units) * width + which * (len(units) + 1)
    for unit in range(len(units)):
        slope = p.output[0, which, unit] * (1.0 - units[unit] ** 2)
        for n in range(len(inputs)):
            total[unit * width + n] = slope * inputs[n]
            through[n] += slope * p.hidden[0, unit, n]
        total[unit * width + width - 1] = slope
        total[last + unit] = units[unit]
    total[last + len(units)] = 1.0
    past, delays = p.feedback_delays, p.input_delays
    for n in range(len(inputs)):
        moved = n < past or past + delays < n <= past + 2 * delays + 2
        if moved:
            line, factor = lines[n * size : (n + 1) * size], through[n]
            for w in range(size):
                total[w] += factor * line[w]


@compiled
def sweep(
    p: NarxParameters, state: Array, samples: Array, teacher: Array, stride: int, soc: Array, jacobian: Array
) -> None:
    """Fill `soc` and `jacobian` for every `stride`-th step; with no rows in `jacobian`, only `soc`.

    With a `teacher`, the loop is open: that is the SOC fed back, and a correction is applied whole.
    """
    size, width = jacobian.shape[1], p.hidden.shape[2] - 1
    drives, inputs, units, outputs = scratch(DRIVES), scratch(width), scratch(p.hidden.shape[1]), scratch(2)
    d_soc, d_log_doubt, d_correction, d_trust = scratch(size), scratch(size), scratch(size), scratch(size)
    d_inputs = scratch(width * size)
    past, delays = p.feedback_delays, p.input_delays
    signal_at, doubt_at = past + delays + 1, past + 2 * delays + 2
    wanted, closed = len(jacobian) > 0, len(teacher) == 0
    for k in range(len(samples)):
        first, rate_c, voltage_v = is_first(state), samples[k, 0] / p.cell.capacity_ah, samples[k, 1]
        cold, warm, share = locate(p.cell.warmths, warmth(samples[k, 2]))
        count(p, state, rate_c, p.drifts[0], drives)
        if not closed:
            state[SOC] = teacher[k]
        prior, doubt = state[SOC], state[DOUBT]
        signal = voltage_signal(p, prior, drives, voltage_v, cold, warm, share)
        gather(p, state, rate_c, signal, inputs)
        state[STARTED] = 1.0
        if not closed and k % stride:
            continue
        respond(p, 0, inputs, units, outputs)
        if closed:
            gain = conclude(p, state, outputs)
        else:
            gain, state[SOC] = 1.0, prior + CORRECTION_SCALE * outputs[CORRECTION]

        if wanted and closed:
            _push(d_inputs, 0, past, size, first)
            for w in range(size):
                d_inputs[w] = 2.0 * d_soc[w]
            slope = (voltage_signal(p, prior + NUDGE, drives, voltage_v, cold, warm, share) - signal) / NUDGE
            _push(d_inputs, signal_at, delays + 1, size, first)
            for w in range(size):
                d_log_doubt[w] *= 1.0 - p.drifts[0] / doubt
                d_inputs[signal_at * size + w] = slope * d_soc[w]
                d_inputs[doubt_at * size + w] = 0.2 * d_log_doubt[w]
        if wanted:
            _differentiate(p, CORRECTION, inputs, units, d_inputs, d_correction)
            if closed:
                _differentiate(p, TRUST, inputs, units, d_inputs, d_trust)
                trusting = 1.0 if LEAST_TRUST < outputs[TRUST] < MOST_TRUST else 0.0
                free = 1.0 if SOC_LOW < state[SOC] < SOC_HIGH else 0.0
                by_odds = CORRECTION_SCALE * outputs[CORRECTION] * gain * (1.0 - gain)
                for w in range(size):
                    d_log_odds = d_log_doubt[w] + trusting * d_trust[w]
                    d_soc[w] = free * (
                        d_soc[w] + gain * CORRECTION_SCALE * d_correction[w] + by_odds * d_log_odds
                    )
                    d_log_doubt[w] -= gain * d_log_odds
            else:
                for w in range(size):
                    d_soc[w] = CORRECTION_SCALE * d_correction[w]
        if k % stride == 0:
            soc[k // stride] = state[SOC]
            if wanted:
                for w in range(size):
                    jacobian[k // stride, w] = d_soc[w]


def flatten(p: NarxParameters) -> Array:
    return np.concatenate([p.hidden[0].ravel(), p.output[0].ravel()])


def with_weights(p: NarxParameters, weights: Array) -> NarxParameters:
    """The parameters with this one net at every temperature."""
    hidden, output = np.split(weights, [p.hidden[0].size])
    banks = (len(p.hidden), 1, 1)
    return p._replace(
        hidden=np.tile(hidden.reshape(p.hidden.shape[1:]), banks),
        output=np.tile(output.reshape(p.output.shape[1:]), banks),
    )
