"""The `mlflow.pyfunc` flavour. Stored versions name this module, so it stays where it is."""

from importlib import import_module
from pathlib import Path
from typing import Any


def _load_pyfunc(path: str) -> Any:
    """MLflow calls this with the version's folder. It is a way in, like the CLI, so it may reach upwards."""
    return import_module("socml.operations.serve").load(Path(path))
