"""Optuna studies as MLflow runs, with their trials nested."""

import sqlite3
import time
import uuid
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import Any

from socml.compute.hashing import value_hash
from socml.compute.progress import Progress
from socml.registry.store.connection import Store
from socml.registry.tracking.runs import PARENT_TAG, Child, Runs, as_params

Row = tuple[str, dict[str, Any]]


def insert_children(database: Path, parent: str, children: Sequence[Child]) -> None:
    """Each run starts as a copy of its parent's row, so a column that a later MLflow adds is filled too."""
    with closing(sqlite3.connect(database, timeout=20)) as connection, connection:
        connection.row_factory = sqlite3.Row
        template = dict(connection.execute("SELECT * FROM runs WHERE run_uuid = ?", (parent,)).fetchone())
        first_ms = int(time.time() * 1000) - len(children)
        for stamp, child in enumerate(children, first_ms):
            for table, row in _rows(template, child, stamp):
                columns = ", ".join(f'"{column}"' for column in row)
                marks = ", ".join("?" * len(row))
                connection.execute(f"INSERT INTO {table} ({columns}) VALUES ({marks})", list(row.values()))


def _rows(template: dict[str, Any], child: Child, stamp: int) -> Iterator[Row]:
    run = {"run_uuid": uuid.uuid4().hex}
    artifacts = template["artifact_uri"].replace(template["run_uuid"], run["run_uuid"])
    times = {"start_time": stamp, "end_time": stamp}
    yield (
        "runs",
        template | run | times | {"name": child.name, "status": "FINISHED", "artifact_uri": artifacts},
    )
    for table, pairs in (("tags", {**child.tags, "mlflow.runName": child.name}), ("params", child.params)):
        for key, value in pairs.items():
            yield table, run | {"key": key, "value": value}
    for key, points in child.series.items():
        rows = [run | {"key": key, "value": v, "step": n, "timestamp": stamp, "is_nan": 0} for n, v in points]
        yield from (("metrics", row) for row in rows)
        yield from (("latest_metrics", row) for row in rows[-1:])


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
