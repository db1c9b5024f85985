"""Train, compare, register and export battery state-of-charge estimators.

`__all__` is the public API. Each name is imported when first used, so that `socml --help` stays quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

from socml.errors import SocmlError

if TYPE_CHECKING:
    from socml.data.inspection import inspect_file
    from socml.estimators.carrying import carry_state
    from socml.estimators.forecast import forecast
    from socml.operations.creation import init_workspace
    from socml.operations.deploy import export_model
    from socml.operations.estimate import estimate, load_model
    from socml.operations.monitor.assessment import monitor
    from socml.operations.pipeline import run_pipeline
    from socml.operations.retrain.retraining import retrain
    from socml.params import load_params
    from socml.registry.gate.promotion import promote, rollback
    from socml.registry.versions.listing import list_models

__all__ = [
    "SocmlError",
    "carry_state",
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
    "carry_state": "estimators.carrying",
    "estimate": "operations.estimate",
    "export_model": "operations.deploy",
    "forecast": "estimators.forecast",
    "init_workspace": "operations.creation",
    "inspect_file": "data.inspection",
    "list_models": "registry.versions.listing",
    "load_model": "operations.estimate",
    "load_params": "params",
    "monitor": "operations.monitor.assessment",
    "promote": "registry.gate.promotion",
    "retrain": "operations.retrain.retraining",
    "rollback": "registry.gate.promotion",
    "run_pipeline": "operations.pipeline",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'socml' has no attribute {name!r}")
    return getattr(importlib.import_module(f"socml.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
