"""The pipeline's estimators and tuning studies, read without loading a model, and logged as runs."""

import json
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

from socml.compute.hashing import value_hash
from socml.compute.progress import Progress
from socml.params import Params
from socml.registry.store.artifacts import run_files
from socml.registry.store.connection import Store
from socml.registry.tracking.runs import PARENT_TAG, Runs
from socml.registry.versions.lookup import Cell
from socml.workspace.files import read_json
from socml.workspace.paths import Workspace

REQUESTS_AT_ONCE = 4
Study = tuple[str, dict[str, Any]]
"""The key of its estimator, and its record in `training.json`."""


@dataclass(frozen=True)
class Result:
    key: str
    metrics: dict[str, dict[str, float]]
    sha256: str
    """The model's hash; empty for the two counters, which are not stored."""
    training: dict[str, Any]
    export: Path | None

    @property
    def identity(self) -> str:
        """The same model with the same scores is the same run."""
        return value_hash((self.key, self.sha256, self.metrics))

    @property
    def parent(self) -> dict[str, str]:
        """The tags that name the model that transfer learning started from."""
        parent = self.training.get("parent")
        return {"parent": parent["uri"], "parent_sha256": parent["sha256"]} if parent else {}


def read_results(workspace: Workspace) -> list[Result]:
    trained = workspace.trained()
    results = []
    for key, metrics in read_json(workspace.reports / "metrics.json").items():
        export = workspace.exports / key if (workspace.exports / key).is_dir() else None
        folder = export or trained.get(key)
        sha256 = read_json(folder / "model.json")["sha256"] if folder else ""
        training = _training(trained[key]) if key in trained else {}
        results.append(Result(key, metrics, sha256, training, export))
    return results


def read_studies(workspace: Workspace, results: list[Result]) -> list[Study]:
    """A single trial is the settings as given, and no search."""
    owners = {"cell": _training(workspace.cell)} | {result.key: result.training for result in results}
    return [
        (key, s) for key, owner in owners.items() for s in owner.get("studies", []) if len(s["trials"]) > 1
    ]


def read_cell(workspace: Workspace) -> Cell:
    cell = read_json(workspace.prepared / "fit" / "index.json")["cell"]
    return Cell(cell["type"], cell["simulated"])


def _training(folder: Path) -> dict[str, Any]:
    path = folder / "training.json"
    return read_json(path) if path.is_file() else {}


def log_estimator(runs: Runs, title: str, workspace: Workspace, params: Params, result: Result) -> str:
    """Return the run's ID. The caller finishes the run."""
    from mlflow.entities import Dataset, DatasetInput

    client, key = runs.client, result.key
    run_id = runs.start(title, result.identity, {"estimator": key, **result.parent, **_marks(result)})
    dumped = params.model_dump(mode="json")
    sections = {name: dumped[name] for name in ("seed", "cell", "identify", key) if name in dumped}
    if key in params.custom:
        sections[key] = dumped["custom"][key]
    curves = {f"curves/{name}": list(enumerate(v)) for name, v in result.training.get("curves", {}).items()}
    runs.log(
        run_id,
        {"estimator": key, **sections, "chosen": result.training.get("chosen", {})},
        {name: [(0, value)] for name, value in _figures(result).items()} | curves,
    )
    data_hash = runs.tags["data_hash"]
    source = json.dumps({"path": "data/raw", "md5": data_hash})
    client.log_inputs(run_id, [DatasetInput(Dataset(runs.tags["cell"][:500], data_hash[:8], "dvc", source))])
    files = run_files(client, run_id)
    if (figures := workspace.reports / "figures" / key).is_dir():
        files.log_artifacts(str(figures), "plots")
    if key == "ensemble" or "ensemble" not in params.enabled():
        for path in (workspace.reports / "report.html", workspace.reports / "runs.csv"):
            if path.is_file():
                files.log_artifact(str(path))
    return run_id


def _marks(result: Result) -> dict[str, str]:
    """The tags that name the scenarios that were not scored on test runs, and those not scored at all."""
    from socml.evaluation.scenarios import ALL_SCENARIOS  # loads Numba, which an idle pipeline does without

    marks = {
        "in_sample": [name for name in ALL_SCENARIOS if result.metrics.get(name, {}).get("in_sample")],
        "missing": [name for name in ALL_SCENARIOS if name not in result.metrics],
    }
    return {f"scenarios_{mark}": ", ".join(names) for mark, names in marks.items() if names}


def driving_errors_pct(result: Result) -> list[float]:
    """The MAE in each of the twelve discharges that the test runs allow."""
    from socml.evaluation.scenarios import SCENARIOS

    return [figures["mae_pct"] for name, figures in result.metrics.items() if name in SCENARIOS]


def _figures(result: Result) -> dict[str, float]:
    groups = {"mean": {"mae_pct": fmean(driving_errors_pct(result))}, **result.metrics}
    if result.export:
        groups["export"] = read_json(result.export / "export.json")
    return {
        f"{group}.{name}": value
        for group, figures in groups.items()
        for name, value in figures.items()
        if type(value) in (int, float) and name != "format"
    }


def log_studies(store: Store, runs: Runs, studies: Sequence[Study]) -> int:
    """Log those that the store does not have yet, with their trials nested. Return the number of trials."""
    new = [(key, study) for key, study in studies if not runs.has(value_hash((key, study)))]
    progress = Progress("Logging trials", sum(len(study["trials"]) for _, study in new))
    # SQLite takes one writer at a time.
    with ThreadPoolExecutor(1 if store.database else REQUESTS_AT_ONCE) as pool:
        for key, study in new:
            name = study["name"] if study["name"].lower().startswith(key) else f"{key} {study['name']}"
            identity = value_hash((key, study))
            name = f"{name[:200]} {identity[:6]}"
            parent = runs.start(name, identity, {"estimator": key})
            log = partial(_log_trial, runs, name, {PARENT_TAG: parent, "estimator": key})
            for _ in pool.map(log, study["trials"]):
                progress.advance()
            _finish_study(runs, parent, study)
    return progress.total


def _log_trial(runs: Runs, study: str, tags: dict[str, str], trial: dict[str, Any]) -> None:
    name, tags = f"{study} trial {trial['number']}", tags | {"state": trial["state"]}
    run_id = runs.client.create_run(runs.experiment_id, tags=tags, run_name=name).info.run_id
    objective = [] if trial["value"] is None else [(0, trial["value"])]
    runs.log(run_id, trial["params"], {"objective": objective, "progress": trial["steps"]})
    runs.client.set_terminated(run_id)


def _finish_study(runs: Runs, parent: str, study: dict[str, Any]) -> None:
    complete = [trial for trial in study["trials"] if trial["value"] is not None]
    best = min(complete, key=lambda trial: trial["value"])
    series = {
        "objective": [(0, best["value"])],
        "history": [(trial["number"], trial["value"]) for trial in complete],
        **{f"importance/{setting}": [(0, share)] for setting, share in study["importances"].items()},
    }
    runs.log(parent, {**best["params"], "best_trial": best["number"]}, series)
    runs.client.set_terminated(parent)
