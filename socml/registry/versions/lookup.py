"""Looking up registered versions, and fetching their files."""

from __future__ import annotations

import atexit
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from socml.errors import SocmlError
from socml.registry.store.artifacts import run_files
from socml.registry.versions.bundle import REPAIR

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities.model_registry import ModelVersion, RegisteredModel

    from socml.data.dataset.runs import CellFacts

T = TypeVar("T")
CHAMPION, CHALLENGER = "champion", "challenger"
ARTIFACT, GATE_FOLDER = "model", "gate"
"""Among the artifacts of a version's run."""
LEDGER_TAG, GATE_TAG = "history_run", "gate"
ACCEPTED_TAG, CREATED_TAG = "socml.accepted", "socml.created_ms"


class Cell(NamedTuple):
    type: str
    simulated: bool

    @property
    def label(self) -> str:
        return f"{self.type} (simulated)" if self.simulated else self.type


def model_name(name: str, key: str) -> str:
    return f"{name}-{key.replace('_', '-')}"


def if_present(look_up: Callable[..., T], *arguments: Any) -> T | None:
    from mlflow.exceptions import MlflowException

    try:
        return look_up(*arguments)
    except MlflowException as error:
        # A missing alias is reported as an invalid parameter.
        if error.error_code in ("RESOURCE_DOES_NOT_EXIST", "INVALID_PARAMETER_VALUE"):
            return None
        raise


def all_pages(search: Callable[..., Any], *arguments: Any, **options: Any) -> list[Any]:
    found = list(page := search(*arguments, **options))
    while page.token:
        found += (page := search(*arguments, **options, page_token=page.token))
    return found


def registered_models(client: MlflowClient) -> list[RegisteredModel]:
    """The models that socml registered; a team's server may hold others."""
    return [model for model in all_pages(client.search_registered_models) if is_ours(model)]


def is_ours(model: RegisteredModel) -> bool:
    return {"name", "estimator", LEDGER_TAG} <= model.tags.keys()


def versions_of(client: MlflowClient, name: str) -> list[ModelVersion]:
    """Oldest first."""
    quoted = f'"{name}"' if "'" in name else f"'{name}'"
    return sorted(all_pages(client.search_model_versions, f"name = {quoted}"), key=number)


def version_with(client: MlflowClient, name: str, sha256: str) -> ModelVersion | None:
    """The first version that holds the model with this hash."""
    return next((v for v in versions_of(client, name) if v.tags.get("model_sha256") == sha256), None)


def number(version: ModelVersion) -> int:
    """SQLite gives a version's number as a number, a server as text."""
    return int(version.version)


def aliased(client: MlflowClient, name: str, alias: str) -> int | None:
    version = if_present(client.get_model_version_by_alias, name, alias)
    return number(version) if version else None


def find_version(client: MlflowClient, name: str, which: str | int) -> ModelVersion:
    """A version by its number or its alias, or an error that lists what there is."""
    look_up = client.get_model_version if str(which).isdecimal() else client.get_model_version_by_alias
    # A database cannot so much as look for a number past its integers.
    too_large = str(which).isdecimal() and len(str(which).lstrip("0")) > 9
    if not too_large and (version := if_present(look_up, name, str(which))):
        return version
    if model := if_present(client.get_registered_model, name):
        if which == CHAMPION and CHALLENGER in model.aliases:
            raise _only_a_challenger(client.get_model_version_by_alias(name, CHALLENGER))
        known = [f"@{alias}" for alias in sorted(model.aliases)]
        known += [f"version {number(v)}" for v in versions_of(client, name)[-5:]]
        wanted = f"version {which}" if str(which).isdecimal() else which
        raise SocmlError(
            f"{name} has no {wanted}. It has: {', '.join(known) or 'nothing'}. See `socml models {name}`."
        )
    raise no_such_model(client, name)


def _only_a_challenger(challenger: ModelVersion) -> SocmlError:
    name, verdict = challenger.name, challenger.tags.get(GATE_TAG, "has not passed the gate")
    return SocmlError(
        f"{name} has no {CHAMPION}. Its {CHALLENGER}, version {number(challenger)}, {verdict}. "
        f"`socml promote {name} --dry-run` judges it, and says what would mend a failure. To use it as it "
        f"is, name it as models:/{name}@{CHALLENGER}."
    )


def no_such_model(client: MlflowClient, name: str) -> SocmlError:
    if names := [model.name for model in registered_models(client)]:
        return SocmlError(f"No model is registered as {name!r}. Choose from: {', '.join(names)}.")
    return SocmlError(f"No model is registered as {name!r}, nor any other. Run `dvc repro` in a workspace.")


def fetch(client: MlflowClient, run_id: str, path: str = ARTIFACT) -> Path:
    """A folder of a run: in place if it is on this machine, else a download that lasts until exit."""
    files, folder = run_files(client, run_id), None
    if not files.list_artifacts(path):
        raise SocmlError(f"The run {run_id} holds no files under {path}/. {REPAIR}")
    if not files.artifact_uri.startswith("file:"):
        folder = tempfile.mkdtemp(prefix="socml-model-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(files.download_artifacts(path, folder))


def cell_of(version: ModelVersion) -> Cell:
    return Cell(version.tags.get("cell_type", "unknown"), version.tags.get("simulated") == "true")


def replaces_demo(old: Cell | CellFacts, new: Cell | CellFacts) -> bool:
    return old.simulated and not new.simulated
