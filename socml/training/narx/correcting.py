"""The correcting NARX and its Jacobian over many episodes at once.

A second of one episode must wait for the second before it, which leaves most of a core idle. So the episodes
run side by side in lanes, and each innermost loop is over the lanes, where the compiler can vectorise it.
The derivatives by the weights are carried forwards beside the state.
"""

from typing import NamedTuple

import numpy as np

from socml.cell.model import REGRESSORS, CellModel
from socml.estimators.layout import layout
from socml.estimators.narx.net import (
    CORRECTION,
    CORRECTION_SCALE,
    KNEE,
    LEAST_TRUST,
    MOST_TRUST,
    SOC_HIGH,
    SOC_LOW,
    TRUST,
    NarxParameters,
    input_layout,
)
from socml.kernel import Array, compiled, kernel, locate, mix, scratch
from socml.training.narx.recording import AT, LANES, Recording

NEW_SOC, NEW_LOG_VARIANCE = range(2)
"""All that is fed back follows from these two results of a second, so only they are differentiated."""


@layout
class Piece(NamedTuple):
    """The four points of the cell model's table around a lane's temperature and SOC, which seldom change."""

    cold: int = 1
    """The place of the lower temperature in the table."""
    low: int = 1
    high: int = 1
    """The SOC of the lower points, and of the higher ones."""
    cold_low: int = REGRESSORS
    cold_high: int = REGRESSORS
    warm_low: int = REGRESSORS
    warm_high: int = REGRESSORS
    end: int = 0


PIECE = Piece()


class Lanes(NamedTuple):
    """The values of the present second. The last axis of each is the lanes."""

    soc: Array
    variance: Array
    piece: Array
    inputs: Array
    units: Array
    """The inputs and the units each end with a row of ones, for the bias."""
    outputs: Array
    signal_slopes: Array
    """The derivative of each voltage input by the SOC of its own second."""
    gain: Array
    carried: Array
    """The share of the variance that comes from the second before."""


class Derivatives(NamedTuple):
    """The first axis of each `by_` array is `NEW_SOC` or `NEW_LOG_VARIANCE`, and the last is the lanes."""

    by_sums: Array
    """By the weighted sum of each hidden unit, and then of each output."""
    by_inputs: Array
    by_log_variance: Array
    by_past: Array
    """By each past SOC, the newest first."""
    in_episode: Array
    """1 where that past SOC belongs to the lane's present episode, and otherwise 0."""
    socs: Array
    """[past seconds, weights, lanes]: of the SOC by each weight. Second k is in row k modulo their number."""
    log_variance: Array
    """[weights, lanes]: of the log variance by each weight."""


def sweep(p: NarxParameters, recording: Recording, soc: Array, jacobian: Array) -> None:
    """Fill `soc`, and `jacobian` if it has rows, for every `stride`-th second of the recording.

    In open loop the teacher's SOC is fed back, and a correction is applied whole.
    """

    def zeros(*shape: int) -> Array:
        return np.zeros((*shape, LANES))

    (_, units, width), weights = p.hidden.shape, jacobian.shape[1]
    depth = max(p.feedback_delays, p.input_delays + 1)
    now = Lanes(
        soc=zeros(),
        variance=zeros(),
        piece=zeros(PIECE.end),
        inputs=zeros(width) + 1.0,
        units=zeros(units + 1) + 1.0,
        outputs=zeros(2),
        signal_slopes=zeros(p.input_delays + 1),
        gain=zeros(),
        carried=zeros(),
    )
    derivatives = Derivatives(
        by_sums=zeros(2, units + 2),
        by_inputs=zeros(2, width - 1),
        by_log_variance=zeros(2),
        by_past=zeros(2, depth),
        in_episode=zeros(depth),
        socs=zeros(depth, weights),
        log_variance=zeros(weights),
    )
    _sweep(p, recording, now, derivatives, soc, jacobian)


@compiled
def _sweep(
    p: NarxParameters, recording: Recording, now: Lanes, d: Derivatives, soc: Array, jacobian: Array
) -> None:
    closed, depth, lanes = recording.closed, len(d.socs), len(now.soc)
    for k in range(len(recording.seconds)):
        second, until_scored = recording.seconds[k], -k % recording.stride
        _predict(second, closed, now)
        # In open loop, a second matters only if it is scored or is in the delay lines of one that is.
        if closed or until_scored < depth:
            _look_up(p.cell, second, now)
            _fill_inputs(p, second, now)
        if closed or until_scored == 0:
            _forward(p, now)
            _correct(closed, now)
            if len(jacobian):
                _through_correction(closed, now, d)
                _through_net(p, now, d)
                _through_feedback(p, second, closed, now, d)
                _carry(now, d, k)
        for lane in range(lanes if until_scored == 0 else 0):
            row = recording.rows[k // recording.stride, lane]
            if row >= 0:
                soc[row] = now.soc[lane]
                for weight in range(jacobian.shape[1] if len(jacobian) else 0):
                    jacobian[row, weight] = d.socs[k % depth, weight, lane]


@kernel
def _predict(second: Array, closed: bool, now: Lanes) -> None:
    for lane in range(len(now.soc)):
        kept = second[AT.continues, lane] * now.variance[lane]
        now.soc[lane] = closed * second[AT.continues, lane] * now.soc[lane] + second[AT.soc, lane]
        now.variance[lane] = kept + second[AT.variance, lane]
        now.carried[lane] = closed * kept / now.variance[lane]


@kernel
def _look_up(cell: CellModel, second: Array, now: Lanes) -> None:
    """Copy the piece of the cell model's table that each lane is in, if it has left the one that it had."""
    piece = now.piece
    for lane in range(len(now.soc)):
        soc, cold = now.soc[lane], int(second[AT.cold, lane])
        if cold != piece[PIECE.cold, lane] or not piece[PIECE.low, lane] <= soc < piece[PIECE.high, lane]:
            (low, high, _), warm = locate(cell.socs, soc), min(cold + 1, len(cell.table) - 1)
            piece[PIECE.cold, lane] = cold
            piece[PIECE.low, lane], piece[PIECE.high, lane] = cell.socs[low], cell.socs[high]
            for n in range(REGRESSORS):
                piece[PIECE.cold_low + n, lane] = cell.table[cold, low, n]
                piece[PIECE.cold_high + n, lane] = cell.table[cold, high, n]
                piece[PIECE.warm_low + n, lane] = cell.table[warm, low, n]
                piece[PIECE.warm_high + n, lane] = cell.table[warm, high, n]


@kernel
def _voltage_signal(second: Array, piece: Array, soc: float, lane: int) -> tuple[float, float]:
    """The net's voltage input, and its derivative by the SOC."""
    share, per_volt, low_v, high_v = second[AT.share, lane], second[AT.per_volt, lane], 0.0, 0.0
    for n in range(REGRESSORS):
        regressor = second[AT.regressors + n, lane]
        low_v += regressor * mix(piece[PIECE.cold_low + n, lane], piece[PIECE.warm_low + n, lane], share)
        high_v += regressor * mix(piece[PIECE.cold_high + n, lane], piece[PIECE.warm_high + n, lane], share)
    per_soc = 1.0 / (piece[PIECE.high, lane] - piece[PIECE.low, lane])
    up = (soc - piece[PIECE.low, lane]) * per_soc
    innovation = (second[AT.voltage, lane] - mix(low_v, high_v, min(max(up, 0.0), 1.0))) * per_volt
    softening = 1.0 / (1.0 + abs(innovation) * (1.0 / KNEE))
    slope = (low_v - high_v) * per_soc * per_volt if 0.0 <= up < 1.0 else 0.0
    return innovation * softening, slope * softening * softening


@kernel
def _fill_inputs(p: NarxParameters, second: Array, now: Lanes) -> None:
    place, inputs, continues = input_layout(p), now.inputs, second[AT.continues]
    scaled_soc, signal, slope = scratch(LANES), scratch(LANES), scratch(LANES)
    for lane in range(len(now.soc)):
        scaled_soc[lane] = 2.0 * now.soc[lane] - 1.0
        signal[lane], slope[lane] = _voltage_signal(second, now.piece, now.soc[lane], lane)
    _tap(inputs[place.soc : place.current], scaled_soc, continues)
    _tap(inputs[place.current : place.voltage], second[AT.current], continues)
    _tap(inputs[place.voltage : place.log_variance], signal, continues)
    _tap(now.signal_slopes, slope, continues)
    for lane in range(len(now.soc)):
        inputs[place.log_variance, lane] = 0.2 * np.log(now.variance[lane]) + 1.5
        inputs[place.unsettled, lane] = second[AT.unsettled, lane]


@kernel
def _tap(line: Array, values: Array, continues: Array) -> None:
    """Move a delay line on. In an episode's first second, the past is the present."""
    for n in range(len(line) - 1, 0, -1):
        for lane in range(line.shape[1]):
            line[n, lane] = line[n - 1, lane] if continues[lane] else values[lane]
    for lane in range(line.shape[1]):
        line[0, lane] = values[lane]


@kernel
def _multiply(matrix: Array, columns: Array, product: Array) -> None:
    for row in range(matrix.shape[0]):
        for lane in range(product.shape[1]):
            product[row, lane] = 0.0
        for n in range(matrix.shape[1]):
            factor = matrix[row, n]
            for lane in range(product.shape[1]):
                product[row, lane] += factor * columns[n, lane]


@kernel
def _tanh(x: float) -> float:
    """From the Padé form of exp(x / 16), squared five times. A call of the C library cannot be vectorised."""
    r = min(max(x, -20.0), 20.0) * (1.0 / 16.0)
    even = 1.0 + r * r * (1.0 / 9.0 + r * r * (1.0 / 1008.0))
    odd = r * (0.5 + r * r * (1.0 / 72.0 + r * r * (1.0 / 30240.0)))
    above, under = even + odd, even - odd
    for _ in range(5):
        above, under = above * above, under * under
    return (above - under) / (above + under)


@kernel
def _forward(p: NarxParameters, now: Lanes) -> None:
    _multiply(p.hidden[0], now.inputs, now.units)
    for unit in range(len(now.units) - 1):
        for lane in range(len(now.soc)):
            now.units[unit, lane] = _tanh(now.units[unit, lane])
    _multiply(p.output[0], now.units, now.outputs)


@kernel
def _correct(closed: bool, now: Lanes) -> None:
    for lane in range(len(now.soc)):
        correction = CORRECTION_SCALE * now.outputs[CORRECTION, lane]
        if closed:
            odds = now.variance[lane] * np.exp(min(max(now.outputs[TRUST, lane], LEAST_TRUST), MOST_TRUST))
            kept = 1.0 / (1.0 + odds)
            now.gain[lane] = odds * kept
            now.variance[lane] *= kept
            now.soc[lane] = min(max(now.soc[lane] + now.gain[lane] * correction, SOC_LOW), SOC_HIGH)
        else:
            now.gain[lane] = 1.0
            now.soc[lane] += correction


@kernel
def _through_correction(closed: bool, now: Lanes, d: Derivatives) -> None:
    """The derivatives of `_correct` by the outputs, and by the SOC and log variance that it was given."""
    outputs = len(now.units) - 1
    for lane in range(len(now.soc)):
        gain, unclamped = now.gain[lane], 1.0 if SOC_LOW < now.soc[lane] < SOC_HIGH or not closed else 0.0
        trusting = 1.0 if closed and LEAST_TRUST < now.outputs[TRUST, lane] < MOST_TRUST else 0.0
        by_log_odds = unclamped * CORRECTION_SCALE * now.outputs[CORRECTION, lane] * gain * (1.0 - gain)
        d.by_sums[NEW_SOC, outputs + CORRECTION, lane] = unclamped * gain * CORRECTION_SCALE
        d.by_sums[NEW_SOC, outputs + TRUST, lane] = trusting * by_log_odds
        d.by_sums[NEW_LOG_VARIANCE, outputs + TRUST, lane] = -trusting * gain
        d.by_log_variance[NEW_SOC, lane], d.by_log_variance[NEW_LOG_VARIANCE, lane] = by_log_odds, 1.0 - gain
        d.by_past[NEW_SOC, 0, lane], d.by_past[NEW_LOG_VARIANCE, 0, lane] = unclamped, 0.0


@kernel
def _through_net(p: NarxParameters, now: Lanes, d: Derivatives) -> None:
    """From the derivatives by the net's outputs to those by its units' sums, and by its inputs."""
    units = len(now.units) - 1
    for result in range(2):
        by_sums = d.by_sums[result]
        for unit in range(units):
            to_correction, to_trust = p.output[0, CORRECTION, unit], p.output[0, TRUST, unit]
            for lane in range(len(now.soc)):
                by_sums[unit, lane] = (1.0 - now.units[unit, lane] ** 2) * (
                    to_correction * by_sums[units + CORRECTION, lane]
                    + to_trust * by_sums[units + TRUST, lane]
                )
        _multiply(p.hidden[0, :, :-1].T, by_sums, d.by_inputs[result])


@kernel
def _through_feedback(p: NarxParameters, second: Array, closed: bool, now: Lanes, d: Derivatives) -> None:
    """Add what the past SOCs and the variance do through the net's inputs."""
    place, depth, lanes = input_layout(p), len(d.socs), len(now.soc)
    if closed:
        _tap(d.in_episode, second[AT.continues], second[AT.continues])
    for result in range(2):
        by_inputs = d.by_inputs[result]
        for lane in range(lanes):
            total = d.by_log_variance[result, lane] + 0.2 * by_inputs[place.log_variance, lane]
            d.by_log_variance[result, lane] = now.carried[lane] * total
        for n in range(depth):
            for lane in range(lanes):
                total = d.by_past[result, 0, lane] if n == 0 else 0.0
                if n < p.feedback_delays:
                    total += 2.0 * by_inputs[place.soc + n, lane]
                if n <= p.input_delays:
                    total += now.signal_slopes[n, lane] * by_inputs[place.voltage + n, lane]
                d.by_past[result, n, lane] = d.in_episode[n, lane] * total


@kernel
def _carry(now: Lanes, d: Derivatives, k: int) -> None:
    """Move the derivatives by each weight on to second `k`, whose row takes the place of the oldest."""
    depth, units, weight = len(d.socs), len(now.units) - 1, 0
    soc, variance = d.socs[k % depth], d.log_variance
    # Most of the time goes here. With its factors on the stack, a loop need not check that arrays overlap.
    soc_by_sum, soc_by_past, soc_by_variance = scratch(LANES), scratch(LANES), scratch(LANES)
    variance_by_sum, variance_by_past, variance_by_variance = scratch(LANES), scratch(LANES), scratch(LANES)
    _copy(d.by_past[:, depth - 1], soc_by_past, variance_by_past)
    _copy(d.by_log_variance, soc_by_variance, variance_by_variance)
    for row in range(units + 2):
        fed = now.inputs if row < units else now.units
        _copy(d.by_sums[:, row], soc_by_sum, variance_by_sum)
        for column in range(len(fed)):
            for lane in range(LANES):
                value, past, before = fed[column, lane], soc[weight, lane], variance[weight, lane]
                soc[weight, lane] = (
                    soc_by_sum[lane] * value + soc_by_past[lane] * past + soc_by_variance[lane] * before
                )
                variance[weight, lane] = (
                    variance_by_sum[lane] * value
                    + variance_by_past[lane] * past
                    + variance_by_variance[lane] * before
                )
            weight += 1
    for n in range(depth - 1):
        newer = d.socs[(k - 1 - n) % depth]
        _copy(d.by_past[:, n], soc_by_past, variance_by_past)
        for weight in range(len(soc)):
            for lane in range(len(now.soc)):
                past = newer[weight, lane]
                soc[weight, lane] += soc_by_past[lane] * past
                variance[weight, lane] += variance_by_past[lane] * past


@kernel
def _copy(both: Array, of_soc: Array, of_log_variance: Array) -> None:
    for lane in range(LANES):
        of_soc[lane], of_log_variance[lane] = both[NEW_SOC, lane], both[NEW_LOG_VARIANCE, lane]
