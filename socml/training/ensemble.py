"""Calibrating the ensemble: weights from each member's validation error, the rest by a study."""

from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution

from socml.data.dataset.runs import Dataset
from socml.estimators.base import Estimator
from socml.estimators.cdkf.estimator import Cdkf
from socml.estimators.cdkf.state import row_of
from socml.estimators.ensemble.hypotheses import FAULTS, FIELDS, Hypotheses
from socml.estimators.ensemble.members import Ensemble
from socml.estimators.ensemble.vote import EnsembleParameters
from socml.evaluation.metrics import mean_mae_pct
from socml.kernel import Array
from socml.params.ensemble import EnsembleSettings
from socml.params.stages import FaultSettings
from socml.training.calibration import OVER_WEEKS, calibrate_band
from socml.training.method import Context, Fit
from socml.training.tuning.objective import Validation, staged_error
from socml.training.tuning.study import Study, run_studies

LEAST_WEIGHT = 1e-6
TESTED_SHARES, LOG_ODDS = np.array([0.1, 0.15, 0.2, 0.1, 0.3]), np.array([0.5, 0.0, 0.0, 0.5, -1.0])
"""For each of the leader's faults: the share of its spread that the lab has too, and its own log odds."""
AGEING_LINK, COUNT_DRIFT, SIGMA_PER_MAE_PCT = 5.0, 1.0, 0.0125
HYPOTHESES_SPACE: dict[str, BaseDistribution] = {
    "tested_log_odds": FloatDistribution(0.5, 2.0),
    "member_trust": FloatDistribution(0.1, 3.0, log=True),
}
VOTE_SPACE: dict[str, BaseDistribution] = {
    "sharpness": FloatDistribution(1.0, 12.0, log=True),
    "settled_slope": FloatDistribution(1e-5, 1e-3, log=True),
    "reset_every_s": IntDistribution(30, 10000, log=True),
    "leader_reset": FloatDistribution(0.0, 1.0),
    "disagreement": FloatDistribution(0.003, 0.5, log=True),
}
Members = tuple[tuple[str, Estimator], ...]


def member_errors(members: Members, data: Dataset, faults: FaultSettings, tested_only: bool) -> Array:
    """[temperatures, members]: each member's own validation MAE in points, as the mean over the scenarios."""
    errors = []
    tested = tuple(run for run in data.runs if not run.capacity_ah)
    if tested_only and any(run.role == "validation" for run in tested):
        data = Dataset(data.cell, tested)
    for temperature_c in data.temperatures_c:
        cases = Validation.near(data, faults, temperature_c).cases()
        cases = [case for case in cases if case.scenario.endswith("_start") or not tested_only]
        errors.append([mean_mae_pct(member, cases) for _, member in members])
    return np.maximum(errors, 1e-6)


def weighs_hypotheses(members: Members, settings: EnsembleSettings) -> bool:
    return settings.hypotheses and isinstance(members[0][1], Cdkf) and members[0][1].tracks_health


def make_ensemble(members: Members, errors: Array, data: Dataset, settings: EnsembleSettings) -> Ensemble:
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
    if weighs_hypotheses(members, settings):
        wide = members[0][1].parameters.rested_sigma[[row_of(field) for field in FIELDS[:FAULTS]]]
        hypotheses = Hypotheses(
            tested_sigmas=wide * TESTED_SHARES,
            log_odds=settings.tested_log_odds + LOG_ODDS,
            ageing_link=AGEING_LINK,
            guess_log_odds=settings.guess_log_odds,
            count_drift=COUNT_DRIFT,
        )
        precisions = settings.member_trust / (SIGMA_PER_MAE_PCT * errors) ** 2
        parameters = parameters._replace(weights=precisions, hypotheses=hypotheses)
    return Ensemble(parameters, members=members)


def _objective(
    trial: optuna.Trial, members: Members, errors: Array, data: Dataset, validation: Validation
) -> tuple[float, Any]:
    ensemble = make_ensemble(members, errors, data, EnsembleSettings(**trial.params))
    return staged_error(trial, ensemble, validation.cases()), None


def fit(context: Context, settings: EnsembleSettings) -> Fit:
    data = Dataset(context.data.cell, tuple(run for run in context.data.runs if run.role != "ocv"))
    validation = Validation.whole(context.data, context.faults, context.cell)
    members = tuple((key, context.trained[key]) for key in settings.members)
    hypotheses = weighs_hypotheses(members, settings)
    errors, space = (
        member_errors(members, data, context.faults, hypotheses),
        HYPOTHESES_SPACE if hypotheses else VOTE_SPACE,
    )
    first = settings.model_dump(exclude={"trials", "enabled", "members"})
    study = Study(
        "ensemble",
        _objective,
        (members, errors, data, validation),
        space,
        first,
        settings.trials,
        context.seed,
    )
    (best,) = run_studies([study], context.jobs, "ensemble")
    ensemble = make_ensemble(members, errors, data, EnsembleSettings(**best.params))
    cases = validation.cases()
    band = (
        calibrate_band(ensemble, cases, OVER_WEEKS, left_out=())
        if hypotheses
        else calibrate_band(ensemble, cases)
    )
    calibration = {"sigma_scale": band.scale, "sigma_floor": band.floor}
    shares = ensemble.parameters.weights / ensemble.parameters.weights.sum(axis=1, keepdims=True)
    weights = {
        f"{temperature_c:g}C.weight.{key}": float(weight)
        for temperature_c, row in zip(data.temperatures_c, shares, strict=True)
        for key, weight in zip(settings.members, row, strict=True)
    }
    return Fit(
        Ensemble(ensemble.parameters._replace(**calibration), members=members),
        studies=[best.record],
        chosen={name: best.params[name] for name in space} | calibration | weights,
    )
