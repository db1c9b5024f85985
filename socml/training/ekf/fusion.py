"""Training the low-SOC net of each temperature, and tuning its fusion with the EKF."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, FloatDistribution

from socml.compute.progress import Progress
from socml.data.dataset.runs import Dataset, Run
from socml.estimators.ekf.filter import EkfParameters
from socml.estimators.ekf.fusion import FADE, LOW_SOC, EkfFnn, EkfFnnParameters, Fusion
from socml.estimators.nets.banks import Banks, Scale
from socml.estimators.nets.fnn import FnnParameters, History
from socml.evaluation.metrics import by_scenario, run_rows
from socml.kernel import Array
from socml.params.filters import EkfFnnSettings
from socml.training.calibration import with_band
from socml.training.method import Context, Fit
from socml.training.nets.examples import history_inputs
from socml.training.tuning.objective import Validation
from socml.training.tuning.study import Study, run_studies

SPACE: dict[str, BaseDistribution] = {
    "net_share": FloatDistribution(0.1, 1.0),
    "bound_sigmas": FloatDistribution(0.5, 10.0, log=True),
    "smoothing_s": FloatDistribution(5.0, 1000.0, log=True),
}
WINDOW, AVERAGES_S = 1, (10.0, 40.0, 160.0)
MARGIN = 0.1
"""The net is trained this far above where it is used, in case the EKF reads low."""
MOST_ROWS = 3000
PENALTY = 0.1


def fit(context: Context, settings: EkfFnnSettings) -> Fit:
    data, validation = context.data, Validation.whole(context.data, context.faults, context.cell)
    history = History(Scale.of(data.cell), WINDOW, 1.0 / np.array(AVERAGES_S))
    jobs = [
        (_train_net, (history, data.select("train", t), settings.hidden, settings.iterations, context.seed))
        for t in data.temperatures_c
    ]
    nets = context.jobs.run(jobs, Progress(f"{context.key} nets", len(jobs)))
    net = FnnParameters(history, _banks(data), *(np.array(layer) for layer in zip(*nets, strict=True)))
    parts = (context.trained["ekf"].parameters, net)

    first = settings.model_dump(include=set(SPACE))
    study = Study(context.key, _objective, (*parts, validation), SPACE, first, settings.trials, context.seed)
    [best] = run_studies([study], context.jobs, context.key)
    estimator = EkfFnn(EkfFnnParameters(*parts, Fusion(**best.params)))
    return Fit(with_band(estimator, validation), {}, [best.record], best.params)


def _banks(data: Dataset) -> Banks:
    measured = [
        np.concatenate([r.samples[:, 2] for r in data.select("train", t)]) for t in data.temperatures_c
    ]
    ranges = np.array([(values.min(), values.max()) for values in measured])
    return Banks.of(data.temperatures_c, ranges, np.zeros_like(ranges))


def _train_net(history: History, runs: Sequence[Run], hidden: int, iterations: int, seed: int) -> list[Array]:
    """The three layers, each with its bias last."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPRegressor

    # The first input says how long ago the run began, which would let the net tell the SOC by the clock.
    inputs = np.vstack([history_inputs(history, run.samples)[:, 1:] for run in runs])
    soc = np.concatenate([run.soc for run in runs])
    low = np.flatnonzero(soc < max(LOW_SOC + FADE, soc.min()) + MARGIN)
    rows = np.random.default_rng(seed).permutation(low)[:MOST_ROWS]
    middle, spread = inputs[rows].mean(axis=0), inputs[rows].std(axis=0) + 1e-3
    model = MLPRegressor(
        hidden_layer_sizes=(hidden, hidden),
        activation="tanh",
        solver="lbfgs",
        alpha=PENALTY,
        max_iter=iterations,
        tol=0.0,
        random_state=seed % 2**32,
    )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        model.fit((inputs[rows] - middle) / spread, (soc[rows] - LOW_SOC) / MARGIN)

    first, second, head = (
        np.column_stack([w.T, b]) for w, b in zip(model.coefs_, model.intercepts_, strict=True)
    )
    first[:, :-1] /= spread
    first[:, -1] -= first[:, :-1] @ middle
    head *= MARGIN
    head[:, -1] += LOW_SOC
    return [np.pad(first, ((0, 0), (1, 0))), second, head]


def _objective(
    trial: optuna.Trial, ekf: EkfParameters, net: FnnParameters, validation: Validation
) -> tuple[float, Any]:
    """The error below 20 % SOC, as the mean over the scenarios; the whole error if no run gets so low."""
    estimator = EkfFnn(EkfFnnParameters(ekf, net, Fusion(**trial.params)))
    scenarios = by_scenario(run_rows(estimator, validation.cases())).values()
    return float(np.mean([row.get("low_soc_mae_pct", row["mae_pct"]) for row in scenarios])), None
