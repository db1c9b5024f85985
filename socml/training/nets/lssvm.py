"""Training the least-squares support vector machine, in its fixed-size form."""

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, FloatDistribution
from sklearn.kernel_approximation import Nystroem
from sklearn.linear_model import Ridge

from socml.estimators.nets.banks import Banks
from socml.estimators.nets.lssvm import Lssvm, LssvmParameters
from socml.params.nets import LssvmSettings
from socml.training.method import Context, Fit
from socml.training.nets.examples import Curves, Examples, Layers, Task, Whitening
from socml.training.nets.fnn import history_of, history_rows
from socml.training.nets.temperatures import Recipe, fit_per_temperature

ROWS = 20_000
SPACE: dict[str, BaseDistribution] = {
    "kernel_width": FloatDistribution(5.0, 80.0, log=True),
    "stretch": FloatDistribution(2.0, 50.0, log=True),
    "regularisation": FloatDistribution(1e-10, 1e-4, log=True),
}


def fit(context: Context, settings: LssvmSettings) -> Fit:
    return fit_per_temperature(context, settings, Recipe(_train, _assemble), SPACE)


def _train(task: Task, trial: optuna.Trial) -> tuple[Layers, Curves]:
    """Every row counts in the squared error, while the expansion keeps a fixed number of them."""
    settings, (train, _) = task.settings, history_rows(task, ROWS)
    whitening = _kernel_space(train, settings)
    width = len(whitening.mean)
    basis = Nystroem(gamma=1.0, n_components=settings.support_vectors, random_state=task.seed)
    features = basis.fit_transform(whitening.apply(train).inputs)
    ridge = Ridge(settings.regularisation * len(features), copy_X=False).fit(features, train.targets)
    head = np.append(ridge.coef_ @ basis.normalization_, ridge.intercept_)[None]
    return [whitening.fold(np.eye(width, width + 1)), basis.components_, head], {}


def _kernel_space(train: Examples, settings: LssvmSettings) -> Whitening:
    """Whitened, and stretched along the linear fit of the SOC, since most directions say little of it."""
    white = Whitening.of(train.inputs)
    slope = Ridge().fit(white.apply(train).inputs, train.targets).coef_
    stretch = np.eye(len(slope)) + (settings.stretch - 1.0) * np.outer(slope, slope) / (slope @ slope + 1e-30)
    return Whitening(white.mean, stretch @ white.matrix / settings.kernel_width)


def _assemble(task: Task, banks: Banks, layers: Layers) -> Lssvm:
    return Lssvm(LssvmParameters(history_of(task), banks, *layers))
