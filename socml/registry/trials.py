"""Optuna studies as MLflow runs, with their trials nested."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from socml.fingerprint import value_hash
from socml.progress import Progress
from socml.registry.bulk import insert_children
from socml.registry.runs import PARENT_TAG, Child, Runs, as_params
from socml.registry.store import Store

REQUESTS_AT_ONCE = 4
Study = tuple[str, dict[str, Any]]


def log_studies(store: Store, runs: Runs, studies: Sequence[Study]) -> int:
    """Log those that the store does not have yet, and return how many trials that was."""
    new = [(key, study) for key, study in studies if not runs.has(value_hash((key, study)))]
    progress = Progress("Logging trials", sum(len(study["trials"]) for _, study in new))
    for key, study in new:
        name = study["name"] if study["name"].lower().startswith(key) else f"{key} {study['name']}"
        parent = runs.start(name, value_hash((key, study)), {"estimator": key})
        children = [_child(name, {PARENT_TAG: parent, "estimator": key}, trial) for trial in study["trials"]]
        if store.database:
            insert_children(store.database, parent, children)
        else:
            with ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
                list(pool.map(runs.add, children))
        _finish(runs, parent, study)
        progress.advance(len(children))
    return progress.total


def _child(study: str, tags: dict[str, str], trial: dict[str, Any]) -> Child:
    objective = [] if trial["value"] is None else [(0, trial["value"])]
    return Child(
        f"{study[:200]} trial {trial['number']}",
        tags | {"state": trial["state"]},
        as_params(trial["params"]),
        {"objective": objective, "progress": trial["steps"]},
    )


def _finish(runs: Runs, parent: str, study: dict[str, Any]) -> None:
    complete = [trial for trial in study["trials"] if trial["value"] is not None]
    best = min(complete, key=lambda trial: trial["value"])
    series = {
        "objective": [(0, best["value"])],
        "history": [(trial["number"], trial["value"]) for trial in complete],
        **{f"importance/{setting}": [(0, share)] for setting, share in study["importances"].items()},
    }
    runs.log(parent, {**best["params"], "best_trial": best["number"]}, series)
    runs.client.set_terminated(parent)
