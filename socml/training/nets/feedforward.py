"""What the estimators without feedback share: their inputs, and the two-layer net."""

from typing import Any

import numpy as np

from socml.estimators.banks import Banks, Scale
from socml.estimators.fnn import Fnn, FnnParameters
from socml.estimators.history import History
from socml.evaluation.scenarios import Case
from socml.training.nets.cases import training_cases, validation_cases
from socml.training.nets.examples import Examples, as_rows, history_inputs
from socml.training.nets.task import Layers, Task

VALIDATION_ROWS = 8000


def history_of(task: Task) -> History:
    return History(Scale.of(task.cell), task.settings.window, 1.0 / np.array(task.settings.averages_s))


def history_rows(task: Task, count: int) -> tuple[Examples, Examples]:
    """About `count` rows for training, and rows for validation."""
    history = history_of(task)

    def encode(case: Case) -> Any:
        return history_inputs(history, case.samples), case.soc

    return (
        as_rows(training_cases(task), encode, count, task.seed),
        as_rows(validation_cases(task), encode, VALIDATION_ROWS, task.seed),
    )


def assemble_fnn(task: Task, banks: Banks, layers: Layers) -> Fnn:
    return Fnn(FnnParameters(history_of(task), banks, *layers))
