"""Many finished runs into a SQLite store in one transaction. MLflow's API takes five for each run."""

import sqlite3
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from socml.registry.runs import Child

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
