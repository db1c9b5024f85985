"""Training the feedforward net."""

import numpy as np
import optuna

from socml.params.nets import FnnSettings
from socml.training.method import Context, Fit
from socml.training.nets.descent import Plan, descend, level_head, random_layer
from socml.training.nets.feedforward import assemble_fnn, history_rows
from socml.training.nets.task import Curves, Layers, Task
from socml.training.nets.temperatures import GRADIENT_SPACE, Recipe, fit_per_temperature

ROWS = 80_000
PLAN = Plan(lanes=512, steps=200)


def fit(context: Context, settings: FnnSettings) -> Fit:
    return fit_per_temperature(context, settings, Recipe(_train, assemble_fnn), GRADIENT_SPACE)


def _train(task: Task, trial: optuna.Trial) -> tuple[Layers, Curves]:
    train, validation = history_rows(task, ROWS)
    random, units = np.random.default_rng(task.seed), task.settings.units
    fresh = [
        random_layer(random, units, train.inputs.shape[1]),
        random_layer(random, units, units),
        level_head(units, 0.5),
    ]
    return descend(task, trial, fresh, train, validation, PLAN)
