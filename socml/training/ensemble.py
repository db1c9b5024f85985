"""Calibrating the ensemble: weights from each member's validation error, the rest by a study."""

from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution

from socml.data.dataset.runs import Dataset
from socml.estimators.base import Estimator
from socml.estimators.ensemble import Ensemble, EnsembleParameters
from socml.evaluation.metrics import mean_mae_pct
from socml.kernel import Array
from socml.params.ensemble import EnsembleSettings
from socml.training.method import Context, Fit
from socml.training.tuning.objective import sigma_calibration, staged_error, tuning_cases
from socml.training.tuning.study import Study, run_studies

LEAST_WEIGHT = 1e-6
SPACE: dict[str, BaseDistribution] = {
    "sharpness": FloatDistribution(1.0, 12.0, log=True),
    "settled_slope": FloatDistribution(1e-5, 1e-3, log=True),
    "reset_every_s": IntDistribution(30, 10000, log=True),
    "leader_reset": FloatDistribution(0.0, 1.0),
    "disagreement": FloatDistribution(0.003, 0.5, log=True),
}
Members = tuple[tuple[str, Estimator], ...]


def member_errors(members: Members, data: Dataset) -> Array:
    """[temperatures, members]: each member's own validation MAE in points, as the mean over the scenarios."""
    cases = [tuning_cases(data.validation_near(t), data.cell.capacity_ah) for t in data.temperatures_c]
    return np.array([[mean_mae_pct(member, own) for _, member in members] for own in cases])


def make_ensemble(members: Members, errors: Array, data: Dataset, settings: EnsembleSettings) -> Ensemble:
    errors = np.maximum(errors, 1e-6)
    weights = np.maximum((errors.min(axis=1, keepdims=True) / errors) ** settings.sharpness, LEAST_WEIGHT)
    parameters = EnsembleParameters(
        temperatures_c=np.array(data.temperatures_c),
        weights=weights / weights.sum(axis=1, keepdims=True),
        settled_slope=settings.settled_slope,
        reset_every_s=settings.reset_every_s,
        leader_reset=settings.leader_reset,
        # Off the grid of any logger's decimals, so that float32 and float64 agree on which side a reading is.
        voltage_min_v=data.cell.voltage_min_v + 0.0012345,
        voltage_max_v=data.cell.voltage_max_v - 0.0012345,
        disagreement=settings.disagreement,
    )
    return Ensemble(parameters, members=members)


def _objective(trial: optuna.Trial, members: Members, errors: Array, data: Dataset) -> tuple[float, Any]:
    ensemble = make_ensemble(members, errors, data, EnsembleSettings(**trial.params))
    return staged_error(trial, ensemble, tuning_cases(data.select("validation"), data.cell.capacity_ah)), None


def fit(context: Context, settings: EnsembleSettings) -> Fit:
    data = Dataset(context.data.cell, tuple(run for run in context.data.runs if run.role != "ocv"))
    members = tuple((key, context.trained[key]) for key in settings.members)
    errors = member_errors(members, data)
    first = settings.model_dump(exclude={"trials", "enabled", "members"})
    study = Study(
        "ensemble", _objective, (members, errors, data), SPACE, first, settings.trials, context.seed
    )
    (best,) = run_studies([study], context.jobs, "ensemble")
    ensemble = make_ensemble(members, errors, data, EnsembleSettings(**best.params))
    scale, floor = sigma_calibration(ensemble, tuning_cases(data.select("validation"), data.cell.capacity_ah))
    calibration = {"sigma_scale": scale, "sigma_floor": floor}
    weights = {
        f"{temperature_c:g}C.weight.{key}": float(weight)
        for temperature_c, row in zip(data.temperatures_c, ensemble.parameters.weights, strict=True)
        for key, weight in zip(settings.members, row, strict=True)
    }
    return Fit(
        Ensemble(ensemble.parameters._replace(**calibration), members=members),
        studies=[best.record],
        chosen=best.params | calibration | weights,
    )
