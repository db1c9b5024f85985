"""One temperature's training task, its cases, and those as whitened arrays of inputs and targets.

The inputs equal what the kernels work out sample by sample.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from socml.data.dataset.runs import CellFacts, Run
from socml.estimators.base import Estimator
from socml.estimators.nets.banks import STARTUP_S, Scale
from socml.estimators.nets.fnn import History
from socml.evaluation.metrics import case_weights
from socml.evaluation.scenarios import Case
from socml.kernel import Array
from socml.training import augmentation
from socml.training.lowpass import low_pass
from socml.training.tuning.objective import Validation

Layers = list[Array]
"""A net's weights from the input on, as its kernel takes them: a row for each output, with the bias last."""

Curves = dict[str, list[float]]


@dataclass(frozen=True)
class Task:
    """It holds one temperature's runs and no others, so its trials are recalled when another's change."""

    key: str
    cell: CellFacts
    settings: Any
    seed: int
    train: list[Run]
    simulated: list[Run]
    validation: Validation
    start: Layers | None = None
    """The parent's weights."""
    narx: Estimator | None = None
    slow: Sequence[Run] = ()
    """The slow tests."""
    accelerator: str = "cpu"
    checkpoints: Path | None = field(default=None, compare=False)


class Descent(Protocol):
    """What the trainer needs of a task. Its hash names the task's checkpoint."""

    @property
    def settings(self) -> Any: ...
    @property
    def seed(self) -> int: ...
    @property
    def accelerator(self) -> str: ...
    @property
    def checkpoints(self) -> Path | None: ...


CASES, LONGEST_S = 160, 15_000


def training_cases(task: Task) -> list[Case]:
    simulated = round(CASES * task.settings.simulated_share) if task.simulated else 0
    capacity_ah, faults = task.cell.capacity_ah, task.validation.faults
    slow = round(CASES * augmentation.SLOW_SHARE) if task.slow else 0
    return [
        *augmentation.training_cases(task.slow, capacity_ah, faults, slow, task.seed + 2, LONGEST_S),
        *augmentation.training_cases(
            task.simulated, capacity_ah, faults, simulated, task.seed + 1, LONGEST_S
        ),
        *augmentation.training_cases(
            task.train, capacity_ah, faults, max(CASES - simulated - slow, 1), task.seed, LONGEST_S
        ),
    ]


def validation_cases(task: Task) -> list[Case]:
    return [case for case in task.validation.cases() if case.scenario != "dropout"]


Rows = NDArray[np.int64]
Encoder = Callable[[Case], tuple[Array | Callable[[Rows], Array], Array]]
"""A case as a net's inputs and its target, at each of the net's steps.

For `as_rows`, which draws few, the inputs may be a function that works out just those.
"""


class Examples(NamedTuple):
    """An example is a row, or a stretch of a case; `opens` is false where it continues the one before."""

    inputs: Array
    targets: Array
    weights: Array
    opens: NDArray[np.bool_]


def scaled_inputs(scale: Scale, samples: Array) -> Array:
    return np.array([samples[:, 0] * scale.per_ampere, (samples[:, 1] - scale.middle_v) * scale.per_volt]).T


def history_inputs(history: History, samples: Array, rows: Rows | None = None) -> Array:
    """At these rows of the samples, or at all."""
    values, rows = scaled_inputs(history.scale, samples), np.arange(len(samples)) if rows is None else rows
    window = [values[np.maximum(rows - delay, 0)] for delay in range(history.window)]
    averages = [
        _running_average(signal, gain)[rows] - signal[rows] for gain in history.gains for signal in values.T
    ]
    return np.column_stack([np.exp(-(rows + 1) / STARTUP_S), *window, *averages])


def _running_average(values: Array, gain: float) -> Array:
    young = min(int(1.0 / gain), len(values))
    means = np.cumsum(values[:young]) / np.arange(1, young + 1)
    return np.concatenate([means, low_pass(values[young:], gain, 1.0 - gain, means[-1])])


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
        drawn = ((np.arange(each) + random.random(each)) * len(wanted) / each).astype(int)
        inputs.append(rows(drawn) if callable(rows) else rows[drawn])
        targets.append(wanted[drawn])
    weights = np.repeat(case_weights(cases), each) / each
    return Examples(np.concatenate(inputs), np.concatenate(targets), weights, np.ones(len(weights), bool))


def as_stretches(
    cases: Sequence[Case], encode: Callable[[Case], tuple[Array, Array]], length: int | None = None
) -> Examples:
    """Each case cut into stretches of `length` steps, or whole, and padded with steps of no weight."""
    encoded = [encode(case) for case in cases]
    length = length or max(len(targets) for _, targets in encoded)
    parts = []
    for (inputs, targets), weight in zip(encoded, case_weights(cases), strict=True):
        steps = np.arange(-(-len(targets) // length) * length).reshape(-1, length)
        held = np.minimum(steps, len(targets) - 1)
        parts.append((inputs[held], targets[held], (steps == held) * weight / len(targets), steps[:, 0] == 0))
    return Examples(*map(np.concatenate, zip(*parts, strict=True)))


class Plan(NamedTuple):
    lanes: int
    """Examples in a batch."""
    steps: int
    """Batches in an epoch."""
    unit: float = 0.3
    """The usual size of the net's output."""


def batches(opens: NDArray[np.bool_], plan: Plan, seed: int, epoch: int) -> Iterator[NDArray[np.int64]]:
    """A lane moves to the next example of its case, and from the last to the first of a random case.

    The order depends only on the seed and the epoch, and an epoch opens a case in every lane, so a fit that
    resumes needs nothing of the epoch before.
    """
    closes, places = np.append(opens[1:], True), np.full(plan.lanes, -1)
    for drawn in np.random.default_rng([seed, epoch]).choice(np.flatnonzero(opens), (plan.steps, plan.lanes)):
        places = np.where(closes[places], drawn, places + 1)
        yield places


FLOOR = 0.03
"""Added to each direction's variance, so that one which holds only noise is not blown up."""


class Whitening(NamedTuple):
    mean: Array
    matrix: Array

    @classmethod
    def of(cls, inputs: Array) -> Self:
        rows = inputs.reshape(-1, inputs.shape[-1])
        mean, scales = rows.mean(axis=0), np.maximum(rows.std(axis=0), 1e-3)
        standard = (rows - mean) / scales
        variances, axes = np.linalg.eigh(standard.T @ standard / len(rows))
        return cls(mean, (axes / np.sqrt(variances + FLOOR)) @ axes.T / scales)

    def apply(self, examples: Examples) -> Examples:
        return examples._replace(inputs=(examples.inputs - self.mean) @ self.matrix.T)

    def fold(self, layer: Array) -> Array:
        """A layer whose first columns take whitened inputs, as the same function of the plain ones."""
        width, plain = len(self.mean), layer.copy()
        plain[..., :width] = layer[..., :width] @ self.matrix
        plain[..., -1] -= plain[..., :width] @ self.mean
        return plain

    def unfold(self, layer: Array) -> Array:
        width, white = len(self.mean), layer.copy()
        white[..., :width] = layer[..., :width] @ np.linalg.inv(self.matrix)
        white[..., -1] += layer[..., :width] @ self.mean
        return white
