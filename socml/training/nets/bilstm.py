"""Training the bidirectional LSTM baseline."""

from typing import Any

import numpy as np
import optuna
from numpy.lib.stride_tricks import sliding_window_view

from socml.estimators.nets.banks import Banks, Scale
from socml.estimators.nets.bilstm import WIDTH, Bilstm, BilstmParameters
from socml.evaluation.scenarios import Case
from socml.kernel import Array
from socml.params.nets import BilstmSettings
from socml.training.method import Context, Fit
from socml.training.nets.descent import descend, fit_by_descent, level_head, random_gates
from socml.training.nets.examples import (
    Curves,
    Layers,
    Plan,
    Task,
    as_rows,
    by_stride,
    scaled_inputs,
    training_cases,
    validation_cases,
)
from socml.training.nets.temperatures import Recipe

ROWS, VALIDATION_ROWS = 20_000, 2000
PLAN = Plan(lanes=64, steps=100)


def fit(context: Context, settings: BilstmSettings) -> Fit:
    return fit_by_descent(context, settings, Recipe(_train, _assemble))


def windows(means: Array, length: int) -> Array:
    """[steps, length, WIDTH]: what the kernel's window holds at each step."""
    rows = np.pad(np.column_stack([means, np.ones(len(means))]), [(length - 1, 0), (0, 0)])
    return sliding_window_view(rows, length, axis=0).swapaxes(1, 2)


def _train(task: Task, trial: optuna.Trial) -> tuple[Layers, Curves]:
    settings, scale, random = task.settings, Scale.of(task.cell), np.random.default_rng(task.seed)

    def encode(case: Case) -> Any:
        means, targets = by_stride(scaled_inputs(scale, case.samples), case.soc, settings.stride_s)
        return windows(means, settings.window), targets

    train = as_rows(training_cases(task), encode, ROWS, task.seed)
    validation = as_rows(validation_cases(task), encode, VALIDATION_ROWS, task.seed)
    gates = np.stack([random_gates(random, settings.units, WIDTH, settings.window) for _ in range(2)])
    return descend(task, trial, [gates, level_head(2 * settings.units, 0.5)], train, validation, PLAN)


def _assemble(task: Task, banks: Banks, layers: Layers) -> Bilstm:
    (gates, head), settings = layers, task.settings
    scale = Scale.of(task.cell)
    return Bilstm(
        BilstmParameters(scale, banks, settings.stride_s, settings.window, gates[:, 0], gates[:, 1], head)
    )
