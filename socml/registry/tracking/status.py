"""Writing each version's standing where the MLflow UI shows it first: in descriptions and run names.

It is only for the eye. The aliases and the history decide, and socml never reads it back.
"""

from __future__ import annotations

import re
from contextlib import suppress
from typing import TYPE_CHECKING

from socml.registry.versions.history import ChampionHistory, Ledger
from socml.registry.versions.lookup import (
    CHALLENGER,
    CHAMPION,
    GATE_TAG,
    LEDGER_TAG,
    aliased,
    number,
    versions_of,
)

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities.model_registry import ModelVersion

OUR_LINES = re.compile(r"\A(?:(?:\*\*(?:Champion|Challenger)|Gate): .*(?:\n\n|\Z))+")
OUR_SUFFIX = r"( v\d+| [0-9a-f]{6})?( \(\w+\))?"


def show_status(client: MlflowClient, name: str) -> None:
    """Text and names that a user gave are kept. A user who may not edit these can still promote."""
    from mlflow.exceptions import MlflowException

    with suppress(MlflowException):
        model, versions = client.get_registered_model(name), versions_of(client, name)
        history = Ledger(client, name, model.tags[LEDGER_TAG]).read()
        challenger = aliased(client, name, CHALLENGER)
        lines = [_champion_line(history)]
        lines += [_challenger_line(v) for v in versions if number(v) == challenger != history.champion]
        if (description := _headed(model.description, lines)) != model.description:
            client.update_registered_model(name, description)
        for version in versions:
            standing = {challenger: CHALLENGER, history.champion: CHAMPION}.get(number(version))
            if standing != CHAMPION and version.tags.get(GATE_TAG, "").startswith("failed"):
                standing = None if history.was_champion(number(version)) else "rejected"
            with suppress(MlflowException):
                _show_version(client, version, model.tags["estimator"], standing)


def _champion_line(history: ChampionHistory) -> str:
    if history.champion is None:
        return "**Champion: none.**"
    move = history.moves[-1]
    return (
        f"**Champion: version {history.champion}**, since {move.when[:10]} ({move.action}): {_code(move.why)}"
    )


def _challenger_line(version: ModelVersion) -> str:
    verdict = version.tags.get(GATE_TAG)
    return f"**Challenger: version {number(version)}**: " + (
        _code(verdict) if verdict else "awaits `socml promote`"
    )


def _show_version(client: MlflowClient, version: ModelVersion, key: str, standing: str | None) -> None:
    if verdict := version.tags.get(GATE_TAG):
        description = _headed(version.description, [f"Gate: {_code(verdict)}"])
        if description != version.description:
            client.update_model_version(version.name, version.version, description)
    if version.run_id:
        old = client.get_run(version.run_id).info.run_name
        new = f"{key} v{number(version)}" + (f" ({standing})" if standing else "")
        if old != new and re.fullmatch(re.escape(key) + OUR_SUFFIX, old):
            client.update_run(version.run_id, name=new)


def _headed(description: str | None, lines: list[str]) -> str:
    return "\n\n".join([*lines, OUR_LINES.sub("", description or "")]).rstrip()


def _code(text: str) -> str:
    """Descriptions are Markdown, and a user's reason must stay text."""
    return "`" + " ".join(text.replace("`", "'").split())[:400] + "`"
