"""Train, compare, register and export battery state-of-charge estimators.

`__all__` is the public API. Each name is imported when first used, so that `socml --help` stays quick.
"""

import importlib
import os
from typing import TYPE_CHECKING, Any

from socml.errors import SocmlError

if TYPE_CHECKING:
    from socml.creation.workspace import init_workspace
    from socml.data.inspection import inspect_file
    from socml.deploy import export_model
    from socml.estimation import estimate, load_model
    from socml.estimators.forecast import forecast
    from socml.monitoring.watch import monitor
    from socml.params import load_params
    from socml.pipeline import run_pipeline
    from socml.registry.listing import list_models
    from socml.registry.promotion import promote, rollback
    from socml.registry.retrain import retrain

__all__ = [
    "SocmlError",
    "estimate",
    "export_model",
    "forecast",
    "init_workspace",
    "inspect_file",
    "list_models",
    "load_model",
    "load_params",
    "monitor",
    "promote",
    "retrain",
    "rollback",
    "run_pipeline",
]

_HOMES = {
    "estimate": "estimation",
    "export_model": "deploy",
    "forecast": "estimators.forecast",
    "init_workspace": "creation.workspace",
    "inspect_file": "data.inspection",
    "list_models": "registry.listing",
    "load_model": "estimation",
    "load_params": "params",
    "monitor": "monitoring.watch",
    "promote": "registry.promotion",
    "retrain": "registry.retrain",
    "rollback": "registry.promotion",
    "run_pipeline": "pipeline",
}

os.environ.setdefault("DVC_NO_ANALYTICS", "1")
os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'socml' has no attribute {name!r}")
    return getattr(importlib.import_module(f"socml.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
