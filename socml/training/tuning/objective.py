"""What tuning and calibration measure on the validation runs."""

from collections.abc import Sequence

import numpy as np
import optuna

from socml.data.dataset.runs import Run
from socml.estimators.base import Estimator
from socml.evaluation.metrics import case_weights
from socml.evaluation.scenarios import BLIND_MIN_S, Case, make_cases

REST_C, REST_S = 0.005, 1800
EXTRA_LEVELS = (0.9, 0.7, 0.5, 0.3)
COVERAGE = 0.99
"""Asked of the validation runs, so that 95 % holds on runs that tuning has not seen."""


def tuning_cases(runs: Sequence[Run], capacity_ah: float) -> list[Case]:
    """The five scenarios from each run's start and from its last long rest, with more blind starts.

    A BMS mostly wakes after a rest, at any SOC; and three joins a run are few enough to overfit.
    """
    pieces = [piece for run in runs for piece in _from_rest(run, capacity_ah)]
    return make_cases(pieces, capacity_ah) + [case for run in runs for case in _more_joins(run)]


def _from_rest(run: Run, capacity_ah: float) -> list[Run]:
    moving = np.flatnonzero(np.abs(run.samples[:, 0]) > REST_C * capacity_ah)
    wakes = moving[1:][(np.diff(moving) > REST_S) & (moving[1:] < len(run) - BLIND_MIN_S)]
    return [run, run.cut(wakes[-1] - 1)] if len(wakes) else [run]


def _more_joins(run: Run) -> list[Case]:
    cases = []
    for level in EXTRA_LEVELS:
        falls = np.flatnonzero((run.soc[:-1] > level) & (run.soc[1:] <= level)) + 1
        if len(falls) and len(run) - falls[0] >= BLIND_MIN_S:
            rest = run.cut(falls[0])
            cases.append(
                Case(
                    "blind_start",
                    f"from {level}",
                    run.name,
                    run.temperature_c,
                    rest.samples,
                    rest.soc,
                    None,
                    0.3,
                )
            )
    return cases


def staged_error(trial: optuna.Trial, estimator: Estimator, cases: Sequence[Case]) -> float:
    """Closed-loop MAE in points, as the mean over the scenarios; a trial that is behind halfway is pruned."""
    weights, total = case_weights(cases), 0.0
    for half in range(2):
        for case, weight in zip(cases[half::2], weights[half::2], strict=True):
            total += 100 * weight * float(np.abs(case.trace(estimator).soc - case.soc).mean())
        if half == 0:
            trial.report(total, 0)
            if trial.should_prune():
                raise optuna.TrialPruned
    return total


def sigma_calibration(estimator: Estimator, cases: Sequence[Case]) -> tuple[float, float]:
    """The scale and floor of the narrowest band that holds `COVERAGE` of the samples in every scenario."""
    by_scenario: dict[str, list[np.ndarray]] = {}
    for case in cases:
        trace = case.trace(estimator)
        pairs = np.column_stack([np.abs(trace.soc - case.soc) / 3, trace.soc_sigma])
        by_scenario.setdefault(case.scenario, []).append(pairs[::5])
    groups = [np.concatenate(group).T for group in by_scenario.values()]
    bands = []
    for scale in np.geomspace(1.0, 30.0, 25):
        needed = max(np.quantile(error**2 - (scale * sigma) ** 2, COVERAGE) for error, sigma in groups)
        floor = float(np.sqrt(max(needed, 0.0)))
        bands.append(
            (np.mean([np.hypot(scale * sigma, floor).mean() for _, sigma in groups]), float(scale), floor)
        )
    return min(bands)[1:]
