"""The registered model that a user means by `soc-narx`, by `narx` or by a URI."""

from __future__ import annotations

import re
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from socml.errors import SocmlError
from socml.params.loading import read_yaml
from socml.registry.store import find_workspace
from socml.registry.versions import model_name, no_such_model, registered_models

if TYPE_CHECKING:
    from mlflow import MlflowClient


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
