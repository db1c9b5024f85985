"""Train, compare, register and export battery state-of-charge estimators."""

import importlib
import os
from typing import TYPE_CHECKING, Any

from socml.errors import SocmlError

if TYPE_CHECKING:
    from socml.params import load_params

__all__ = ["SocmlError", "load_params"]

_HOMES = {"load_params": "socml.params"}

os.environ.setdefault("DVC_NO_ANALYTICS", "1")
os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'socml' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)
