"""Cases as arrays of inputs and targets, equal to what the kernels work out sample by sample."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from socml.estimators.banks import YOUTH_S, Scale
from socml.estimators.history import History
from socml.evaluation.metrics import case_weights
from socml.evaluation.scenarios import Case
from socml.kernel import Array

Encoder = Callable[[Case], tuple[Array, Array]]
"""A case as a net's inputs and its target, at each of the net's steps."""


class Examples(NamedTuple):
    """An example is a row, or a stretch of a case; `opens` is false where it continues the one before."""

    inputs: Array
    targets: Array
    weights: Array
    opens: NDArray[np.bool_]


def scaled_inputs(scale: Scale, samples: Array) -> Array:
    return (samples[:, :2] - [0.0, scale.middle_v]) * [scale.per_ampere, scale.per_volt]


def history_inputs(history: History, samples: Array) -> Array:
    values, ages = scaled_inputs(history.scale, samples), np.arange(1, len(samples) + 1)
    window = [values[np.maximum(ages - 1 - delay, 0)] for delay in range(history.window)]
    averages = [_running_average(values, gain) - values for gain in history.gains]
    return np.column_stack([np.exp(-ages / YOUTH_S), *window, *averages])


def _running_average(values: Array, gain: float) -> Array:
    young = min(int(1.0 / gain), len(values))
    means = np.cumsum(values[:young], axis=0) / np.arange(1, young + 1)[:, None]
    if young == len(values):
        return means
    later, _ = lfilter([gain], [1.0, gain - 1.0], values[young:], axis=0, zi=(1.0 - gain) * means[-1:])
    return np.concatenate([means, later])


def by_stride(inputs: Array, targets: Array, stride_s: int) -> tuple[Array, Array]:
    """The inputs' means over the stride before each step, and the target's over the stride after it."""
    steps = np.arange(0, len(inputs), stride_s)
    means = inputs[1 : steps[-1] + 1].reshape(-1, stride_s, inputs.shape[1]).mean(axis=1)
    held = np.add.reduceat(targets, steps) / np.diff(steps, append=len(targets))
    return np.concatenate([inputs[:1], means]), held


def as_rows(cases: Sequence[Case], encode: Encoder, count: int, seed: int) -> Examples:
    """About `count` rows, drawn equally from the cases, weighted as in the tuning objective."""
    random, each = np.random.default_rng(seed), -(-count // len(cases))
    inputs, targets = [], []
    for case in cases:
        rows, wanted = encode(case)
        drawn = ((np.arange(each) + random.random(each)) * len(rows) / each).astype(int)
        inputs.append(rows[drawn])
        targets.append(wanted[drawn])
    weights = np.repeat(case_weights(cases), each) / each
    return Examples(np.concatenate(inputs), np.concatenate(targets), weights, np.ones(len(weights), bool))


def as_stretches(cases: Sequence[Case], encode: Encoder, length: int | None = None) -> Examples:
    """Each case cut into stretches of `length` steps, or whole, and padded with steps of no weight."""
    encoded = [encode(case) for case in cases]
    length = length or max(len(targets) for _, targets in encoded)
    parts = []
    for (inputs, targets), weight in zip(encoded, case_weights(cases), strict=True):
        steps = np.arange(-(-len(targets) // length) * length).reshape(-1, length)
        held = np.minimum(steps, len(targets) - 1)
        parts.append((inputs[held], targets[held], (steps == held) * weight / len(targets), steps[:, 0] == 0))
    return Examples(*map(np.concatenate, zip(*parts, strict=True)))
