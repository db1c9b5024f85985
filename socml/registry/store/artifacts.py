"""Finding the files of a workspace's store after the workspace has been moved, copied or restored.

MLflow records absolute addresses and has no call that changes them. It does let a plugin say what an address
means, so pyproject.toml registers `local_repository` for `file:`. Every MLflow process beside socml loads it.
"""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.store.artifact.artifact_repo import ArtifactRepository

SQLITE = "sqlite:///"
RUN_FOLDER = re.compile(r"file:.*/artifacts/(?P<run>[\w.-]+-estimators/[0-9a-f]{32})(?P<rest>/artifacts.*)")


def local_repository(
    artifact_uri: str, tracking_uri: str | None = None, **options: Any
) -> ArtifactRepository:
    """MLflow's own, except that the files of socml's runs are looked for beside their SQLite file."""
    import mlflow
    from mlflow.store.artifact.local_artifact_repo import LocalArtifactRepository

    found = RUN_FOLDER.fullmatch(artifact_uri)
    if found and (store := tracking_uri or mlflow.get_tracking_uri()).startswith(SQLITE):
        folder = database_of(store).with_name("artifacts")
        # A caller who names no store may hold an address from another one than the default.
        if (folder if tracking_uri else folder / found["run"]).is_dir():
            artifact_uri = (folder / found["run"]).as_uri() + found["rest"]
    return LocalArtifactRepository(artifact_uri, tracking_uri=tracking_uri, **options)


def run_files(client: MlflowClient, run_id: str) -> ArtifactRepository:
    """The client's own methods remember a run's folder by its ID, which the copies of a store share."""
    from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

    return get_artifact_repository(client.get_run(run_id).info.artifact_uri, tracking_uri=client.tracking_uri)


def database_of(uri: str) -> Path:
    from sqlalchemy import make_url

    return Path(make_url(uri).database or "").resolve()
