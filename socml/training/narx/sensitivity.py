"""The Jacobian of a NARX over a whole run, by sensitivities carried forwards beside its state.

The weights of one net are flattened as its hidden layer, then its output layer. Every temperature of the
parameters passed here holds that same net.
"""

import numpy as np

from socml.cell.model import REGRESSORS, temperature_axis
from socml.estimators.base import SOC, STARTED, UNKNOWN_SOC, is_first, is_unknown
from socml.estimators.narx.net import (
    CORRECTION,
    CORRECTION_SCALE,
    LEAST_TRUST,
    MOST_TRUST,
    RATE_SCALE_C,
    SOC_HIGH,
    SOC_LOW,
    TRUST,
    NarxParameters,
    correct,
    fill_inputs,
    forward,
    input_layout,
    predict,
    state_layout,
    voltage_signal,
)
from socml.kernel import Array, clamp, compiled, kernel, locate, scratch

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
    place = input_layout(p)
    for n in range(len(inputs)):
        moved = n < place.current or place.voltage <= n <= place.log_variance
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
    regressors, inputs, units, outputs = (
        scratch(REGRESSORS),
        scratch(width),
        scratch(p.hidden.shape[1]),
        scratch(2),
    )
    d_soc, d_log_variance, d_correction, d_trust = scratch(size), scratch(size), scratch(size), scratch(size)
    d_inputs = scratch(width * size)
    place = input_layout(p)
    wanted, closed = len(jacobian) > 0, len(teacher) == 0
    for k in range(len(samples)):
        first, rate_c, voltage_v = is_first(state), samples[k, 0] / p.cell.capacity_ah, samples[k, 1]
        cold, warm, share = locate(p.cell.warmths, temperature_axis(samples[k, 2]))
        predict(p, state, rate_c, p.drifts[0], regressors)
        if not closed:
            state[SOC] = teacher[k]
        prior, variance = state[SOC], state[state_layout(p).variance]
        signal = voltage_signal(p, prior, regressors, voltage_v, cold, warm, share)
        fill_inputs(p, state, rate_c, signal, inputs)
        state[STARTED] = 1.0
        if not closed and k % stride:
            continue
        forward(p, 0, inputs, units, outputs)
        if closed:
            gain = correct(p, state, outputs)
        else:
            gain, state[SOC] = 1.0, prior + CORRECTION_SCALE * outputs[CORRECTION]

        if wanted and closed:
            _push(d_inputs, place.soc, p.feedback_delays, size, first)
            for w in range(size):
                d_inputs[w] = 2.0 * d_soc[w]
            slope = (
                voltage_signal(p, prior + NUDGE, regressors, voltage_v, cold, warm, share) - signal
            ) / NUDGE
            _push(d_inputs, place.voltage, p.input_delays + 1, size, first)
            for w in range(size):
                d_log_variance[w] *= 1.0 - p.drifts[0] / variance
                d_inputs[place.voltage * size + w] = slope * d_soc[w]
                d_inputs[place.log_variance * size + w] = 0.2 * d_log_variance[w]
        if wanted:
            _differentiate(p, CORRECTION, inputs, units, d_inputs, d_correction)
            if closed:
                _differentiate(p, TRUST, inputs, units, d_inputs, d_trust)
                trusting = 1.0 if LEAST_TRUST < outputs[TRUST] < MOST_TRUST else 0.0
                free = 1.0 if SOC_LOW < state[SOC] < SOC_HIGH else 0.0
                by_odds = CORRECTION_SCALE * outputs[CORRECTION] * gain * (1.0 - gain)
                for w in range(size):
                    d_log_odds = d_log_variance[w] + trusting * d_trust[w]
                    d_soc[w] = free * (
                        d_soc[w] + gain * CORRECTION_SCALE * d_correction[w] + by_odds * d_log_odds
                    )
                    d_log_variance[w] -= gain * d_log_odds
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


LOWEST, HIGHEST = -1.0, 2.0


@kernel
def _by_weights(p: NarxParameters, inputs: Array, units: Array, direct: Array, fed_back: Array) -> None:
    """The SOC's derivative by each weight with the past held fixed, and by each past SOC."""
    width = len(inputs) + 1
    outer = direct[len(units) * width :]
    for n in range(len(fed_back)):
        fed_back[n] = 0.0
    for unit in range(len(units)):
        slope, row = 0.5 * p.output[0, 0, unit] * (1.0 - units[unit] ** 2), direct[unit * width :]
        for n in range(len(inputs)):
            row[n] = slope * inputs[n]
        row[len(inputs)], outer[unit] = slope, 0.5 * units[unit]
        for n in range(len(fed_back)):
            fed_back[n] += 2.0 * slope * p.hidden[0, unit, n]
    outer[len(units)] = 0.5


@compiled
def plain_sweep(
    p: NarxParameters, state: Array, samples: Array, teacher: Array, soc: Array, jacobian: Array
) -> None:
    """Fill `soc`, and `jacobian` if it has rows, at every step; a `teacher` opens the loop.

    The recursion runs in the Jacobian itself: each row is its direct part plus multiples of the rows before.
    """
    place = input_layout(p)
    past, taps, closed = p.feedback_delays, p.input_delays + 1, len(teacher) == 0
    inputs, units, outputs = scratch(place.end), scratch(p.hidden.shape[1]), scratch(1)
    fed_back, guess = scratch(past), UNKNOWN_SOC if is_unknown(state) else state[SOC]
    per_a, per_v = 1.0 / (RATE_SCALE_C * p.cell.capacity_ah), 1.0 / p.voltage_scales_v[0]
    for k in range(len(samples)):
        for n in range(past):
            earlier = (soc[k - 1 - n] if k > n else guess) if closed else teacher[max(k - n, 0)]
            inputs[n] = 2.0 * earlier - 1.0
        for n in range(taps):
            inputs[place.current + n] = samples[max(k - n, 0), 0] * per_a
            inputs[place.voltage + n] = (samples[max(k - n, 0), 1] - p.voltage_centre_v) * per_v
        forward(p, 0, inputs, units, outputs)
        soc[k] = clamp(0.5 + 0.5 * outputs[0], LOWEST, HIGHEST)
        if len(jacobian) == 0:
            continue
        row = jacobian[k]
        _by_weights(p, inputs, units, row, fed_back)
        for n in range(min(past, k) if closed else 0):
            before, factor = jacobian[k - 1 - n], fed_back[n]
            for w in range(len(row)):
                row[w] += factor * before[w]
        if not LOWEST < soc[k] < HIGHEST:
            for w in range(len(row)):
                row[w] = 0.0
