"""Training the LSTM and GRU baselines."""

from typing import Any

import numpy as np
import optuna

from socml.estimators.nets.banks import Banks, Scale
from socml.estimators.nets.recurrent import Gated, Recurrent, RecurrentParameters
from socml.evaluation.scenarios import Case
from socml.params.nets import LstmSettings
from socml.training.method import Context, Fit
from socml.training.nets.descent import descend, fit_by_descent, level_head, random_gates
from socml.training.nets.examples import (
    Curves,
    Layers,
    Plan,
    Task,
    as_stretches,
    by_stride,
    scaled_inputs,
    training_cases,
    validation_cases,
)
from socml.training.nets.temperatures import Recipe

PLAN = Plan(lanes=32, steps=80)
LONGEST_MEMORY = 100


def fit(context: Context, settings: LstmSettings) -> Fit:
    return fit_by_descent(context, settings, Recipe(_train, _assemble))


def _train(task: Task, trial: optuna.Trial) -> tuple[Layers, Curves]:
    settings, scale = task.settings, Scale.of(task.cell)

    def encode(case: Case) -> Any:
        return by_stride(scaled_inputs(scale, case.samples), case.soc, settings.stride_s)

    train = as_stretches(training_cases(task), encode, settings.truncation)
    gates = random_gates(
        np.random.default_rng(task.seed), settings.units, 2, LONGEST_MEMORY, task.key == "gru"
    )
    fresh = [gates, level_head(settings.units, 0.5)]
    return descend(task, trial, fresh, train, as_stretches(validation_cases(task), encode), PLAN)


def _assemble(task: Task, banks: Banks, layers: Layers) -> Recurrent:
    net = Gated(banks, task.settings.stride_s, task.key == "gru", *layers)
    return Recurrent(RecurrentParameters(Scale.of(task.cell), net))
