"""Optuna studies as MLflow runs, with their trials nested."""

from collections.abc import Sequence
from typing import Any

from socml.fingerprint import value_hash
from socml.progress import Progress
from socml.registry.runs import PARENT_TAG, Runs

Study = tuple[str, dict[str, Any]]


def log_studies(runs: Runs, studies: Sequence[Study]) -> int:
    """Log those that the store does not have yet, and return how many trials that was."""
    new = [(key, study) for key, study in studies if not runs.has(value_hash((key, study)))]
    progress = Progress("Logging trials", sum(len(study["trials"]) for _, study in new))
    for key, study in new:
        name = study["name"] if study["name"].lower().startswith(key) else f"{key} {study['name']}"
        parent = runs.start(name, value_hash((key, study)), {"estimator": key})
        for trial in study["trials"]:
            _log_trial(runs, parent, key, name, trial)
            progress.advance()
        complete = [trial for trial in study["trials"] if trial["value"] is not None]
        best = min(complete, key=lambda trial: trial["value"])
        series = {
            "objective": [(0, best["value"])],
            "history": [(trial["number"], trial["value"]) for trial in complete],
            **{f"importance/{setting}": [(0, share)] for setting, share in study["importances"].items()},
        }
        runs.log(parent, {**best["params"], "best_trial": best["number"]}, series)
        runs.client.set_terminated(parent)
    return progress.total


def _log_trial(runs: Runs, parent: str, key: str, study: str, trial: dict[str, Any]) -> None:
    tags = {PARENT_TAG: parent, "estimator": key, "state": trial["state"]}
    name = f"{study[:200]} trial {trial['number']}"
    run_id = runs.client.create_run(runs.experiment_id, tags=tags, run_name=name).info.run_id
    objective = [] if trial["value"] is None else [(0, trial["value"])]
    runs.log(run_id, trial["params"], {"objective": objective, "progress": trial["steps"]})
    runs.client.set_terminated(run_id)
