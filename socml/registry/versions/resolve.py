"""From a MODEL, as a user writes it, to a checked folder, the model in it and its logged footprint."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

from socml.errors import SocmlError
from socml.estimators.store import Model, load_model
from socml.params.loading import read_yaml
from socml.params.plugins import load_workspace_plugins
from socml.registry.store.connection import Store, find_store, find_workspace
from socml.registry.store.direct import locate
from socml.registry.versions.bundle import REPAIR, VERSION_FILE, verify
from socml.registry.versions.lookup import (
    ARTIFACT,
    fetch,
    find_version,
    if_present,
    model_name,
    no_such_model,
    number,
    registered_models,
)

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities.model_registry import ModelVersion

VERSION_URI = re.compile(r"models:/(?P<name>[^/@]+)[@/](?P<which>[\w-]+)/?")
RUN_URI = re.compile(rf"runs:/(?P<run>\w+)/{ARTIFACT}/?")
FOOTPRINT_TAG = "footprint."
_ORIGINS: WeakKeyDictionary[Model, dict[str, Any]] = WeakKeyDictionary()
"""Where each model came from, for as long as it is in use."""


def find_name(client: MlflowClient, given: str, workspace: str | Path | None) -> str:
    given, prefix = re.sub(r"^models:/([^@/]+).*", r"\1", given), "soc"
    # Only `name` is read: a mistake elsewhere in params.yaml must not hold up a rollback.
    with suppress(SocmlError):
        prefix = str(read_yaml(find_workspace(workspace).params).get("name", prefix))
    known = {model.name for model in registered_models(client)}
    for name in (given, model_name(prefix, given)):
        if name in known:
            return name
    raise no_such_model(client, given if "-" in given else model_name(prefix, given))


@dataclass(frozen=True, eq=False)
class Resolved:
    """`version` and `store` are None for a folder or a run. A bare export has no `facts`."""

    folder: Path
    model: Model
    name: str
    version: int | None = None
    facts: dict[str, Any] = field(default_factory=dict)
    """The content of version.json."""
    store: Store | None = None

    @property
    def metrics(self) -> dict[str, dict[str, float]]:
        """By scenario, over the test runs of the day it was registered."""
        return self.facts.get("metrics", {})

    @property
    def lineage(self) -> dict[str, str]:
        """`data_hash`, `git_commit`, `git_dirty` and, after transfer learning, `parent`."""
        return self.facts.get("lineage", {})

    @property
    def uri(self) -> str:
        """A reference that keeps its meaning when an alias moves."""
        return str(self.folder) if self.version is None else f"models:/{self.name}/{self.version}"

    def describe(self) -> str:
        which = f"from {self.folder}" if self.version is None else f"version {self.version}"
        return f"{self.name} {which}, for {self.model.cell.label}, {self.model.cell.capacity_ah:.4g} Ah"


def resolve_model(reference: Model | str | Path, workspace: str | Path | None = None) -> Resolved:
    """`reference` is `models:/NAME@ALIAS`, `models:/NAME/VERSION`, `runs:/ID/model`, a model's folder, or a
    model that was loaded from one of those."""
    if isinstance(reference, Model) and reference in _ORIGINS:
        return Resolved(model=reference, **_ORIGINS[reference])
    if not isinstance(reference, str | PathLike):
        raise SocmlError(
            f"This {type(reference).__name__} is no model that `socml.load_model` gave. Give one of those, "
            "a model's folder, or a URI such as models:/soc-ensemble@champion."
        )
    resolved = _resolve(str(reference), workspace)
    _ORIGINS[resolved.model] = {key: value for key, value in vars(resolved).items() if key != "model"}
    return resolved


def _resolve(text: str, workspace: str | Path | None) -> Resolved:
    load_workspace_plugins(workspace)
    if not text.startswith(("models:", "runs:")):
        return _from_folder(Path(text))
    if not (named := VERSION_URI.fullmatch(text) or RUN_URI.fullmatch(text)):
        raise SocmlError(
            f"{text}: names no version. Write it as models:/soc-ensemble@champion or models:/soc-ensemble/3."
        )
    store = find_store(workspace)
    if named.re is VERSION_URI and (resolved := _without_mlflow(store, named["name"], named["which"])):
        return resolved
    with store.open() as client:
        if named.re is VERSION_URI:
            return load_version(store, client, find_version(client, named["name"], named["which"]))
        if not if_present(client.get_run, named["run"]):
            raise SocmlError(f"{text}: {store} has no such run. Copy the run's ID from `socml ui`.")
        return _from_folder(fetch(client, named["run"]))


def _without_mlflow(store: Store, name: str, which: str) -> Resolved | None:
    found = locate(store.database, name, which) if store.database else None
    if found is None:
        return None
    folder = found.artifacts / ARTIFACT
    try:
        facts = verify(folder, name, found.files_sha256)
    except (SocmlError, OSError):
        return None
    return Resolved(folder, load_model(folder), name, found.version, facts, store)


def load_version(store: Store, client: MlflowClient, version: ModelVersion) -> Resolved:
    folder, facts = checked_files(store, client, version)
    return Resolved(folder, load_model(folder), version.name, number(version), facts, store)


def checked_files(store: Store, client: MlflowClient, version: ModelVersion) -> tuple[Path, dict[str, Any]]:
    label = f"{version.name} version {version.version}"
    if "files_sha256" not in version.tags or not version.run_id:
        raise SocmlError(f"{label}: socml did not register it. Choose one that `socml models` lists.")
    if not if_present(client.get_run, version.run_id):
        raise SocmlError(f"{label}: the run that held its files has been erased. {REPAIR}")
    folder = fetch(client, version.run_id)
    place = folder if store.database else store
    return folder, verify(folder, f"{label} in {place}", version.tags["files_sha256"])


def _from_folder(folder: Path) -> Resolved:
    if not folder.is_dir():
        raise SocmlError(
            f"{folder}: is not a folder. Give a model's folder, such as exports/ensemble, "
            "or a URI, such as models:/soc-ensemble@champion."
        )
    facts = verify(folder, str(folder)) if (folder / VERSION_FILE).is_file() else {}
    model = load_model(folder)
    return Resolved(folder, model, facts.get("name", model.key), facts=facts)


def log_footprint(resolved: Resolved, footprint: Mapping[str, float]) -> bool:
    """Log figures such as `flash_bytes` to the version and its run. False for a model that is no version."""
    if resolved.store is None or resolved.version is None:
        return False
    with resolved.store.open() as client:
        version = find_version(client, resolved.name, resolved.version)
        for figure, value in footprint.items():
            client.set_model_version_tag(resolved.name, str(resolved.version), FOOTPRINT_TAG + figure, value)
            client.log_metric(str(version.run_id), FOOTPRINT_TAG + figure, value)
    return True


def logged_footprint(tags: Mapping[str, str]) -> dict[str, float]:
    return {
        key.removeprefix(FOOTPRINT_TAG): float(value)
        for key, value in tags.items()
        if key.startswith(FOOTPRINT_TAG)
    }
