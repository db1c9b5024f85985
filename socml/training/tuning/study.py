"""Seeded Optuna studies that give the same trials on any number of workers, and resume after a kill.

Trials are asked and told in batches of a fixed size, so timing cannot change them. A study keeps no storage
of its own: run again, its sampler proposes the same trials, and `Jobs` recalls those that had finished.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import optuna
from optuna.distributions import BaseDistribution
from optuna.trial import TrialState

from socml.compute.jobs import Jobs
from socml.compute.progress import Progress
from socml.errors import SocmlError

BATCH = 2
optuna.logging.set_verbosity(optuna.logging.ERROR)


@dataclass(frozen=True)
class Study:
    """`objective(trial, *arguments)` reads `trial.params` and returns its error and what it fitted.

    It may `trial.report` and raise `optuna.TrialPruned`. Trial 0 is `first`, the settings as given, and runs
    even where `trials` is 0. A setting in `first` that is not in `space` is the same in every trial.
    """

    name: str
    objective: Callable[..., tuple[float, Any]]
    arguments: tuple[Any, ...]
    space: dict[str, BaseDistribution]
    first: dict[str, Any]
    trials: int
    seed: int


@dataclass
class Outcome:
    """`record` is what the report and MLflow show: the name, every trial, the best and the importances."""

    value: float = math.inf
    params: dict[str, Any] = field(default_factory=dict)
    fitted: Any = None
    record: dict[str, Any] = field(default_factory=dict)


def run_studies(studies: Sequence[Study], jobs: Jobs, label: str) -> list[Outcome]:
    """Run the studies side by side."""
    searches = [_Search(study) for study in studies]
    progress = Progress(f"{label} trials", sum(search.total for search in searches))
    while asked := [(search, trial) for search in searches for trial in search.ask()]:
        results = jobs.run([search.job(trial) for search, trial in asked], progress)
        for (search, trial), result in zip(asked, results, strict=True):
            search.tell(trial, result)
    return [search.finish() for search in searches]


class _Search:
    def __init__(self, study: Study) -> None:
        self.study, self.total = study, max(study.trials, 1)
        self.space = {name: _admitting(kind, study.first[name]) for name, kind in study.space.items()}
        with warnings.catch_warnings(action="ignore"):
            sampler = optuna.samplers.TPESampler(
                seed=study.seed, multivariate=True, n_startup_trials=min(10, max(4, self.total // 4))
            )
        self.optuna = optuna.create_study(sampler=sampler)
        self.optuna.enqueue_trial({name: study.first[name] for name in self.space})
        self.trials: list[dict[str, Any]] = []
        self.best = Outcome()

    def ask(self) -> list[optuna.Trial]:
        return [self.optuna.ask(self.space) for _ in range(min(BATCH, self.total - len(self.trials)))]

    def job(self, trial: optuna.Trial) -> tuple[Callable[..., Any], tuple[Any, ...]]:
        history = [t["steps"] for t in self.trials if t["state"] == "complete" and t["steps"]]
        return _run_trial, (
            self.study.objective,
            self.study.arguments,
            self.study.first | trial.params,
            history,
        )

    def tell(self, trial: optuna.Trial, result: dict[str, Any]) -> None:
        value, state = result["value"], result["state"]
        for step, reported in result["steps"]:
            trial.report(reported, step)
        if state == "complete":
            self.optuna.tell(trial, value)
        else:
            self.optuna.tell(trial, state=TrialState.PRUNED)
        self.trials.append(
            {
                "number": trial.number,
                "params": trial.params,
                "value": value,
                "state": state,
                "steps": result["steps"],
            }
        )
        if state == "complete" and value < self.best.value:
            self.best = Outcome(
                value, self.study.first | trial.params, result["fitted"], {"best": trial.number}
            )

    def finish(self) -> Outcome:
        if math.isinf(self.best.value):
            raise SocmlError(
                f"{self.study.name}: no trial gave a finite error. Check the data with `socml inspect`."
            )
        self.best.record |= {
            "name": self.study.name,
            "trials": self.trials,
            "importances": self._importances(),
        }
        return self.best

    def _importances(self) -> dict[str, float]:
        if len({t["value"] for t in self.trials if t["state"] == "complete"}) < 3:
            return {}
        with warnings.catch_warnings(action="ignore"):
            evaluator = optuna.importance.PedAnovaImportanceEvaluator(target_quantile=0.4)
            shares = optuna.importance.get_param_importances(self.optuna, evaluator=evaluator)
        return {name: float(share) for name, share in shares.items() if math.isfinite(share)}


def _admitting(kind: Any, value: Any) -> BaseDistribution:
    """The distribution, widened if the user's own setting lies outside it."""
    if isinstance(kind, optuna.distributions.CategoricalDistribution):
        return type(kind)(kind.choices if value in kind.choices else (*kind.choices, value))
    if kind.low <= value <= kind.high:
        return kind
    return type(kind)(min(kind.low, value), max(kind.high, value), log=kind.log and value > 0)


def _run_trial(
    objective: Callable[..., tuple[float, Any]],
    arguments: tuple[Any, ...],
    params: dict[str, Any],
    history: list[list[list[Any]]],
) -> dict[str, Any]:
    """Run one trial in a study of its own that holds just enough of the earlier ones for the pruner."""
    study = optuna.create_study(
        sampler=optuna.samplers.RandomSampler(0), pruner=optuna.pruners.MedianPruner(n_startup_trials=2)
    )
    for steps in history:
        study.add_trial(optuna.trial.create_trial(value=steps[-1][1], intermediate_values=dict(steps)))
    trial = study.ask({name: optuna.distributions.CategoricalDistribution([v]) for name, v in params.items()})
    try:
        value, fitted = objective(trial, *arguments)
    except optuna.TrialPruned:
        value, fitted = math.nan, None
    reported = study.trials[-1].intermediate_values
    steps = [[step, float(v)] for step, v in sorted(reported.items()) if math.isfinite(v)]
    if math.isfinite(value):
        return {"state": "complete", "value": float(value), "fitted": fitted, "steps": steps}
    return {"state": "pruned", "value": None, "fitted": None, "steps": steps}
