"""The training of one temperature's net, as a value that a worker on any machine can carry out."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from socml.data.dataset import CellFacts, Run
from socml.estimators.base import Estimator
from socml.kernel import Array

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
    validation: list[Run]
    start: Layers | None = None
    """The parent's weights."""
    narx: Estimator | None = None
    accelerator: str = "cpu"
    checkpoints: Path | None = field(default=None, compare=False)
