"""Training the feedforward net, and the inputs that all estimators without feedback share."""

from functools import partial
from typing import Any

import numpy as np
import optuna

from socml.estimators.nets.banks import Banks, Scale
from socml.estimators.nets.fnn import Fnn, FnnParameters, History
from socml.evaluation.scenarios import Case
from socml.params.nets import FnnSettings
from socml.training.method import Context, Fit
from socml.training.nets.descent import descend, fit_by_descent, level_head, random_layer
from socml.training.nets.examples import (
    Curves,
    Examples,
    Layers,
    Plan,
    Task,
    as_rows,
    history_inputs,
    training_cases,
    validation_cases,
)
from socml.training.nets.temperatures import Recipe

VALIDATION_ROWS = 8000


def history_of(task: Task) -> History:
    return History(Scale.of(task.cell), task.settings.window, 1.0 / np.array(task.settings.averages_s))


def history_rows(task: Task, count: int) -> tuple[Examples, Examples]:
    """About `count` rows for training, and rows for validation."""
    history = history_of(task)

    def encode(case: Case) -> Any:
        return partial(history_inputs, history, case.samples), case.soc

    return (
        as_rows(training_cases(task), encode, count, task.seed),
        as_rows(validation_cases(task), encode, VALIDATION_ROWS, task.seed),
    )


def assemble_fnn(task: Task, banks: Banks, layers: Layers) -> Fnn:
    return Fnn(FnnParameters(history_of(task), banks, *layers))


ROWS = 80_000
PLAN = Plan(lanes=1024, steps=100)


def fit(context: Context, settings: FnnSettings) -> Fit:
    return fit_by_descent(context, settings, Recipe(_train, assemble_fnn))


def _train(task: Task, trial: optuna.Trial) -> tuple[Layers, Curves]:
    train, validation = history_rows(task, ROWS)
    random, units = np.random.default_rng(task.seed), task.settings.units
    fresh = [
        random_layer(random, units, train.inputs.shape[1]),
        random_layer(random, units, units),
        level_head(units, 0.5),
    ]
    return descend(task, trial, fresh, train, validation, PLAN)
