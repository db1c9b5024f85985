"""From examples to trained layers by gradient descent.

torch is imported only when a fit begins: a stage that has it before it opens its pool does not fork.
"""

import importlib

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, FloatDistribution

from socml.compute.pools import FORKS, ProcessPool
from socml.estimators.base import Estimator
from socml.kernel import Array
from socml.params.nets import GradientSettings
from socml.training.method import Context, Fit
from socml.training.nets.examples import Curves, Examples, Layers, Plan, Task, Whitening
from socml.training.nets.temperatures import Recipe, fit_per_temperature

SPACE: dict[str, BaseDistribution] = {
    "learning_rate": FloatDistribution(0.003, 0.04, log=True),
    "weight_decay": FloatDistribution(0.003, 0.3, log=True),
}


def fit_by_descent(
    context: Context, settings: GradientSettings, recipe: Recipe, narx: Estimator | None = None
) -> Fit:
    if FORKS and isinstance(context.jobs.pool, ProcessPool):
        # The workers are forked at the first job, and so share this slow import. It starts none of torch's
        # threads and opens no GPU, either of which a fork could not use.
        importlib.import_module("socml.training.nets.trainer")
    return fit_per_temperature(context, settings, recipe, SPACE, narx)


def random_layer(random: np.random.Generator, outputs: int, inputs: int) -> Array:
    return random.normal(0.0, 0.7 / np.sqrt(inputs), (outputs, inputs + 1))


def level_head(inputs: int, level: float) -> Array:
    """An output layer that answers `level` to everything."""
    return np.append(np.zeros(inputs), level)[None]


def random_gates(
    random: np.random.Generator, units: int, inputs: int, longest: float, gru: bool = False
) -> Array:
    """Gates whose units begin with memories spread from 2 to `longest` steps, so none has to be learnt."""
    gates = 0.7 * random_layer(random, 4 * units, inputs + units)
    blocks, keep = gates.reshape(4, units, -1), np.log(np.geomspace(1.0, longest, units))
    blocks[1, :, -1] = keep
    if gru:
        blocks[2, :, inputs:-1] = blocks[3, :, :inputs] = 0.0
    else:
        blocks[0, :, -1] = -keep
    return gates


def descend(
    task: Task, trial: optuna.Trial, fresh: Layers, train: Examples, validation: Examples, plan: Plan
) -> tuple[Layers, Curves]:
    """Train from the parent's layers, or else from `fresh`, whose first takes whitened inputs."""
    from socml.training.nets import modules, trainer

    whitening = Whitening.of(train.inputs)
    layers = [whitening.unfold(task.start[0]), *task.start[1:]] if task.start else fresh
    net = modules.NETS[task.key](layers, plan.unit)
    net.freeze(task.settings.frozen_layers)
    curves = trainer.train(net, whitening.apply(train), whitening.apply(validation), plan, task, trial)
    first, *others = net.layers()
    return [whitening.fold(first), *others], curves
