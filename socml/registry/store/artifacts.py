"""Finding the files of a SQLite store after its workspace has been moved, copied or restored.

MLflow records absolute addresses, and has no call that changes them. socml looks for its files beside the
database, whatever the addresses say. It also corrects them where it can, for the sake of plain MLflow.
"""

from __future__ import annotations

import re
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.store.artifact.artifact_repo import ArtifactRepository

SQLITE = "sqlite:///"
FORMAT_TAG = "socml.format"
"""Marks the experiments that socml created."""
ADDRESS = re.compile(
    r"(?P<root>file:.*/artifacts)/(?P<experiment>[\w.-]+-(estimators|tuning|history))(/[0-9a-f]{32}/artifacts)?"
)
"""The address of one of socml's experiments, or of a run in it."""
ADDRESS_COLUMNS = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
)
OUR_ADDRESSES = (
    "SELECT artifact_location FROM experiments JOIN experiment_tags USING (experiment_id) WHERE key = ?"
)


def artifacts_of(database: Path) -> Path:
    return database.resolve().with_name("artifacts")


def former_root(address: str | None, artifacts: Path) -> str | None:
    """The start of this address, if it names a place from which the folder `artifacts` has since moved."""
    found = ADDRESS.fullmatch(address or "")
    if not found or found["root"] == artifacts.as_uri():
        return None
    # A workspace owns its files. A database that was taken out of one alone has left them where they were.
    moved = artifacts.parent.name == "registry" or (artifacts / found["experiment"]).is_dir()
    return found["root"] if moved else None


def follow_move(database: Path, artifacts: Path) -> bool:
    """Correct every address in one transaction. Return False if that is refused, as by a read-only store."""
    try:
        with closing(sqlite3.connect(f"{database.as_uri()}?mode=rw", uri=True)) as store, store:
            addresses = store.execute(OUR_ADDRESSES, [FORMAT_TAG]).fetchall()
            for root in {former_root(address, artifacts) for (address,) in addresses} - {None}:
                for table, column in ADDRESS_COLUMNS:
                    store.execute(
                        f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                        f"WHERE instr({column}, :old) = 1",
                        {"old": f"{root}/", "new": f"{artifacts.as_uri()}/"},
                    )
    except sqlite3.Error:
        return False
    return True


def run_files(client: MlflowClient, run_id: str) -> ArtifactRepository:
    """Use this for all of a run's files.

    The client's own methods remember a run's folder by its ID, which the copies of a store share.
    """
    from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

    run, store = client.get_run(run_id).info, client.tracking_uri
    address = run.artifact_uri
    if store.startswith(SQLITE):
        artifacts = artifacts_of(database_of(store))
        root = former_root(address, artifacts)
        if root and FORMAT_TAG in client.get_experiment(run.experiment_id).tags:
            address = artifacts.as_uri() + address.removeprefix(root)
    return get_artifact_repository(address, tracking_uri=store)


def database_of(uri: str) -> Path:
    from sqlalchemy import make_url

    return Path(make_url(uri).database or "").resolve()


def local_repository(artifact_uri: str, **options: Any) -> ArtifactRepository:
    """MLflow's own repository, unchanged.

    An editable installation of release 12b4776 names this function as MLflow's `file` plugin until socml is
    installed again. Without it, each `import mlflow` there would give a warning.
    """
    from mlflow.store.artifact.local_artifact_repo import LocalArtifactRepository

    return LocalArtifactRepository(artifact_uri, **options)
