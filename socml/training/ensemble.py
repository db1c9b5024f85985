"""Calibrating the ensemble: its settings by a study, and its nets by their validation error."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution

from socml.compute.encoding import build
from socml.compute.progress import Progress, say
from socml.data.dataset.runs import Dataset
from socml.estimators.base import Estimator
from socml.estimators.cdkf.estimator import Cdkf
from socml.estimators.cdkf.state import row_of
from socml.estimators.ensemble.findings import EVERY_S, shares
from socml.estimators.ensemble.hypotheses import FAULTS, FIELDS, Hypotheses
from socml.estimators.ensemble.members import Ensemble
from socml.estimators.ensemble.vote import EnsembleParameters
from socml.estimators.narx.residual import ResidualNarx
from socml.evaluation.metrics import mean_mae_pct
from socml.evaluation.scenarios import Case
from socml.kernel import Array
from socml.params.ensemble import RESIDUAL_KEY, EnsembleSettings
from socml.params.stages import FaultSettings
from socml.training.calibration import OVER_WEEKS, calibrate_band
from socml.training.coverage import measure_coverage
from socml.training.method import Context, Fit
from socml.training.narx.residual import Phase, fit_residual, with_residual
from socml.training.selection import select_nets
from socml.training.tuning.objective import Validation, staged_error
from socml.training.tuning.study import Study, run_studies
from socml.training.weighing import Rows

LEAST_WEIGHT = 1e-6
TESTED_SHARES, LOG_ODDS = np.array([0.1, 0.15, 0.2, 0.1, 0.3]), np.array([0.5, 0.0, 0.0, 0.5, -1.0])
"""For each of the leader's faults: the share of its spread that the lab has too, and its own log odds."""
AGEING_LINK, COUNT_DRIFT, SIGMA_PER_MAE_PCT = 5.0, 1.0, 0.0125
HYPOTHESES_SPACE: dict[str, BaseDistribution] = {"tested_log_odds": FloatDistribution(0.5, 2.0)}
VOTE_SPACE: dict[str, BaseDistribution] = {
    "sharpness": FloatDistribution(1.0, 12.0, log=True),
    "settled_slope": FloatDistribution(1e-5, 1e-3, log=True),
    "reset_every_s": IntDistribution(30, 10000, log=True),
    "leader_reset": FloatDistribution(0.0, 1.0),
    "disagreement": FloatDistribution(0.003, 0.5, log=True),
}
Members = tuple[tuple[str, Estimator], ...]


def member_errors(members: Members, data: Dataset, faults: FaultSettings) -> Array:
    """[temperatures, members]: each member's own validation MAE in points, as the mean over the scenarios."""
    errors = []
    for temperature_c in data.temperatures_c:
        cases = Validation.near(data, faults, temperature_c).cases()
        errors.append([mean_mae_pct(member, cases) for _, member in members])
    return np.maximum(errors, 1e-6)


def weighs_hypotheses(members: Members, settings: EnsembleSettings) -> bool:
    return settings.hypotheses and isinstance(members[0][1], Cdkf) and members[0][1].tracks_health


def make_ensemble(members: Members, errors: Array, data: Dataset, settings: EnsembleSettings) -> Ensemble:
    """With every member, weighed by its `member_errors` alone."""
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
    members = candidates = tuple(
        (key, context.trained[key]) for key in settings.members if key in context.trained
    )
    if hypotheses := weighs_hypotheses(members, settings):
        members, errors, space = members[:1], np.ones((len(data.temperatures_c), 1)), HYPOTHESES_SPACE
    else:
        errors, space = member_errors(members, data, context.faults), VOTE_SPACE
    first = settings.model_dump(include={"hypotheses", "guess_log_odds", *space})
    arguments = (members, errors, data, validation)
    study = Study("ensemble", _objective, arguments, space, first, settings.trials, context.seed)
    (best,) = run_studies([study], context.jobs, "ensemble")
    ensemble, cases = (
        make_ensemble(members, errors, data, EnsembleSettings(**best.params)),
        validation.cases(),
    )

    chosen = {name: best.params[name] for name in space}
    curves: dict[str, list[float]] = {}
    if hypotheses:
        ensemble, curves = _with_untried_nets(ensemble, context, settings, validation)
        ensemble, figures = select_nets(ensemble, dict(candidates[1:]), cases, settings)
        band, chosen = calibrate_band(ensemble, cases, OVER_WEEKS, left_out=()), chosen | figures
    else:
        band = calibrate_band(ensemble, cases)
    calibration = {"sigma_scale": band.scale, "sigma_floor": band.floor}
    ensemble = replace(ensemble, parameters=ensemble.parameters._replace(**calibration))
    chosen |= calibration | _compared(ensemble, candidates, cases) | measured_shares(ensemble, cases)
    return Fit(ensemble, curves, [best.record], chosen)


def _with_untried_nets(
    ensemble: Ensemble, context: Context, settings: EnsembleSettings, validation: Validation
) -> tuple[Ensemble, dict[str, list[float]]]:
    """With the coverage of the training runs, and with the residual NARX if that is a candidate."""
    cell = context.cell or ensemble.parts[0].parameters.cell
    parameters = ensemble.parameters._replace(
        weights=np.ones_like(ensemble.parameters.weights), coverage=measure_coverage(cell, context.data)
    )
    ensemble = replace(ensemble, parameters=parameters)
    if RESIDUAL_KEY not in settings.members:
        return ensemble, {}
    phase = Phase(settings.residual_narx, context.seed, context.accelerator)
    with Progress(RESIDUAL_KEY, 1) as progress:
        job = fit_residual, (ensemble, cell, context.data, validation, phase)
        ((net, curves),) = context.jobs.run([job], progress)
    return with_residual(ensemble, build(ResidualNarx, net)), curves


def _compared(ensemble: Ensemble, candidates: Members, cases: Sequence[Case]) -> dict[str, float]:
    """The validation error of the ensemble, and of each candidate alone."""
    alone = {key: mean_mae_pct(candidate, cases) for key, candidate in candidates}
    own, best = mean_mae_pct(ensemble, cases), min(alone, key=alone.__getitem__)
    if alone[best] < own:
        say(f"ensemble: its validation MAE is {own:.2f}, and that of `{best}` alone only {alone[best]:.2f}")
    return {"mae_pct.ensemble": own} | {f"mae_pct.alone.{key}": error for key, error in alone.items()}


def measured_shares(ensemble: Ensemble, cases: Sequence[Case]) -> dict[str, float]:
    """Each source's mean share of the step's output: over all the cases, and at each temperature."""
    rows, found = Rows.of(ensemble, cases), {}
    at_c = np.concatenate([np.full(len(case.soc[::EVERY_S]), case.temperature_c) for case in cases])
    for prefix, weights in {
        "": rows.weights,
        **{f"{t:g}C.": rows.weights * (at_c == t) for t in np.unique(at_c)},
    }.items():
        for key, share in shares(ensemble, rows.found).items():
            found[f"{prefix}share.{key}"] = float(np.average(share, weights=weights))
    return found
