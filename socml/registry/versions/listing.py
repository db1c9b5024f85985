"""What the registry holds, as plain values and as text for a terminal."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from socml.registry.store.connection import find_store
from socml.registry.store.experiments import ESTIMATORS
from socml.registry.versions.history import Ledger
from socml.registry.versions.lookup import (
    CHALLENGER,
    CHAMPION,
    CREATED_TAG,
    LEDGER_TAG,
    Cell,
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

COLUMNS = {
    "known": "known_start",
    "offset": "offset_start",
    "blind": "blind_start",
    "bias": "current_bias",
    "noise": "sensor_noise",
}
RECENT_VERSIONS, RECENT_MOVES = 3, 5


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
    created = datetime.fromtimestamp(
        int(version.tags.get(CREATED_TAG, version.creation_timestamp)) / 1000, UTC
    )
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


def models_text(models: Sequence[dict[str, Any]], *, everything: bool) -> str:
    """Without `everything`, only the versions with an alias, the latest ones and the last moves."""
    versions = [["model", "version", "alias", "cell", *COLUMNS, "worst other", "registered (UTC)"]]
    moves = [["when (UTC)", "model", "champion", "action", "who", "why"]]
    hidden = 0
    for model in models:
        latest = model["versions"][0 if everything else -RECENT_VERSIONS :]
        shown = [version for version in model["versions"] if version["aliases"] or version in latest]
        recent = model["history"][0 if everything else -RECENT_MOVES :]
        hidden += len(model["versions"]) - len(shown) + len(model["history"]) - len(recent)
        versions += [_version_row(model["name"], version) for version in shown]
        moves += [_move_row(model["name"], move) for move in recent]
    parts = [
        f"{text_table(versions)}\nThe figures are MAE in points, on the test runs of the day of registration."
    ]
    if len(moves) > 1:
        parts.append(text_table(moves))
    if hidden:
        parts.append(f"{hidden} older rows are left out. `socml models NAME` shows all of a model's.")
    return "\n\n".join(parts)


def _version_row(name: str, version: dict[str, Any]) -> list[str]:
    cell = Cell(version["cell_type"], version["simulated"]).label
    shown = ("mean", *COLUMNS.values())
    others = [
        v for key, v in version["metrics"].items() if key.endswith(".mae_pct") and not key.startswith(shown)
    ]
    errors = [
        text_figure(version["metrics"].get(f"{scenario}.mae_pct"), ".2f") for scenario in COLUMNS.values()
    ]
    return [
        name,
        str(version["version"]),
        ", ".join(version["aliases"]),
        cell,
        *errors,
        text_figure(max(others, default=None), ".2f"),
        _time(version["created"]),
    ]


def _move_row(name: str, move: dict[str, Any]) -> list[str]:
    change = f"{move['previous'] or 'none'} -> {move['version'] or 'none'}"
    return [_time(move["when"]), name, change, move["action"], move["who"], move["why"]]


def text_figure(value: float | None, style: str) -> str:
    return (
        "-"
        if value is None
        else str(int(value))
        if value >= 1000 and value % 1 == 0
        else format(value, style)
    )


def _time(iso: str) -> str:
    return iso[:16].replace("T", " ")


def text_table(rows: Sequence[Sequence[str]]) -> str:
    """Plain columns that are never cut or wrapped, so that they survive a pipe or a scheduler's log."""
    rows = [["".join(c if c.isprintable() else " " for c in cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
