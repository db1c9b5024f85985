"""What the registry holds, as plain values."""

from __future__ import annotations

from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from socml.registry.store.connection import find_store
from socml.registry.store.experiments import ESTIMATORS
from socml.registry.versions.history import LEDGER_TAG, Ledger
from socml.registry.versions.lookup import (
    CHALLENGER,
    CHAMPION,
    all_pages,
    cell_of,
    number,
    registered_models,
    versions_of,
)
from socml.registry.versions.resolve import find_name

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities.model_registry import ModelVersion, RegisteredModel


def list_models(model: str | None = None, *, workspace: str | Path | None = None) -> list[dict[str, Any]]:
    """Every registered model, or one, with its aliases, its versions and the history of its champion."""
    store = find_store(workspace)
    if not store.exists:
        return []
    with store.open() as client:
        name = model and find_name(client, model, workspace)
        return [_model(client, found) for found in registered_models(client) if name in (None, found.name)]


def _model(client: MlflowClient, model: RegisteredModel) -> dict[str, Any]:
    aliases = {alias: int(version) for alias, version in model.aliases.items()}
    metrics = _metrics_by_run(client, model)
    history = Ledger(client, model.name, model.tags[LEDGER_TAG]).read()
    return {
        "name": model.name,
        "estimator": model.tags["estimator"],
        CHAMPION: aliases.get(CHAMPION),
        CHALLENGER: aliases.get(CHALLENGER),
        "versions": [
            _version(v, aliases, metrics.get(v.run_id, {})) for v in versions_of(client, model.name)
        ],
        "history": [asdict(move) for move in history.moves],
    }


def _version(version: ModelVersion, aliases: dict[str, int], metrics: dict[str, float]) -> dict[str, Any]:
    created = datetime.fromtimestamp(version.creation_timestamp / 1000, UTC)
    return {
        "version": number(version),
        "aliases": sorted(alias for alias, target in aliases.items() if target == number(version)),
        "created": created.isoformat(timespec="seconds"),
        "cell_type": cell_of(version).type,
        "simulated": cell_of(version).simulated,
        "run_id": version.run_id,
        **{
            tag: version.tags.get(tag)
            for tag in ("model_sha256", "data_hash", "git_commit", "parent", "gate")
        },
        "git_dirty": version.tags.get("git_dirty") == "true",
        "metrics": {name: value for name, value in sorted(metrics.items()) if not name.startswith("curves/")},
    }


def _metrics_by_run(client: MlflowClient, model: RegisteredModel) -> dict[str | None, dict[str, float]]:
    from mlflow.entities import ViewType

    if (found := client.get_experiment_by_name(f"{model.tags['name']}-{ESTIMATORS}")) is None:
        return {}
    query = f"tags.estimator = '{model.tags['estimator']}'"
    runs = all_pages(client.search_runs, [found.experiment_id], query, ViewType.ALL)
    return {run.info.run_id: run.data.metrics for run in runs}
