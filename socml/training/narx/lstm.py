"""Training the LSTM that corrects the closed-loop NARX."""

from typing import Any

import numpy as np
import optuna

from socml.data.dataset.runs import counted_soc
from socml.estimators.base import Estimator
from socml.estimators.coulomb import Counting
from socml.estimators.narx.lstm import INPUTS, NarxLstm, NarxLstmParameters
from socml.estimators.narx.net import Narx
from socml.estimators.nets.banks import Banks, Scale
from socml.estimators.nets.recurrent import Gated
from socml.evaluation.metrics import mean_mae_pct
from socml.evaluation.scenarios import Case
from socml.kernel import Array
from socml.params.nets import NarxLstmSettings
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

PLAN = Plan(lanes=64, steps=30, unit=0.01)
LONGEST_MEMORY = 500


def fit(context: Context, settings: NarxLstmSettings) -> Fit:
    # Without its limits, as it will run inside this estimator.
    narx = Narx(context.trained["narx"].parameters)
    return fit_by_descent(context, settings, Recipe(_train, _assemble), narx)


def lstm_inputs(narx: Estimator, scale: Scale, counting: Counting, case: Case) -> tuple[Array, Array]:
    """The LSTM's inputs at each second, and the NARX's SOC."""
    soc, sigma, _ = case.trace(narx)
    counted = counted_soc(case.samples[1:, 0], *counting)
    inputs = np.empty((len(soc), INPUTS.end))
    inputs[:, [INPUTS.current, INPUTS.voltage]] = scaled_inputs(scale, case.samples)
    inputs[:, INPUTS.narx_soc], inputs[:, INPUTS.narx_sigma] = soc, np.sqrt(sigma)
    inputs[:, INPUTS.narx_correction] = np.append(0.0, np.tanh(3600.0 * (np.diff(soc) - counted)))
    return inputs, soc


def _train(task: Task, trial: optuna.Trial) -> tuple[Layers, Curves]:
    settings, narx, cases = task.settings, _narx(task), validation_cases(task)

    def encode(case: Case) -> Any:
        inputs, soc = lstm_inputs(narx, Scale.of(task.cell), Counting.of(task.cell), case)
        return by_stride(inputs, case.soc - soc, settings.stride_s)

    train = as_stretches(training_cases(task), encode, settings.truncation)
    gates = random_gates(np.random.default_rng(task.seed), settings.units, INPUTS.end, LONGEST_MEMORY)
    silent = level_head(settings.units, 0.0)
    layers, curves = descend(task, trial, [gates, silent], train, as_stretches(cases, encode), PLAN)
    if mean_mae_pct(Recipe(_train, _assemble).alone(task, layers), cases) > mean_mae_pct(narx, cases):
        layers[1] = silent
    return layers, curves


def _narx(task: Task) -> Estimator:
    assert task.narx is not None
    return task.narx


def _assemble(task: Task, banks: Banks, layers: Layers) -> NarxLstm:
    net = Gated(banks, task.settings.stride_s, False, *layers)
    return NarxLstm(
        NarxLstmParameters(_narx(task).parameters, Counting.of(task.cell), Scale.of(task.cell), net)
    )
