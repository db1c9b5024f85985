"""From an estimator's key to the function that fits it. Nothing heavy is imported until one is asked for."""

import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from socml.params import Params
from socml.plugins import load_plugin, plugin_settings, plugin_source
from socml.sources import imports_of, source_files
from socml.workspace import Workspace

if TYPE_CHECKING:
    from socml.training.method import Method

SHARED_MODULES = {
    "aekf": "ekf",
    "dff_aekf": "ekf",
    "tff_aekf": "ekf",
    "lstm": "recurrent",
    "gru": "recurrent",
}
"""Every other key has a module of its own name in this package."""


def method(workspace: Workspace, params: Params, key: str) -> tuple["Method", Any]:
    """The `fit` function of an estimator, and the settings to call it with."""
    if custom := params.custom.get(key):
        return load_plugin(workspace, key, custom).fit, plugin_settings(workspace, key, custom)
    return importlib.import_module(_module(key)).fit, params.settings_of(key)


def method_sources(workspace: Workspace, params: Params, key: str) -> set[Path]:
    """The code that decides what `fit` returns, with that of the estimators which it runs."""
    if custom := params.custom.get(key):
        plugin = plugin_source(workspace, key, custom)
        files = {plugin} | source_files(imports_of(plugin))
    else:
        files = source_files([_module(key)])
    return files.union(*(method_sources(workspace, params, needed) for needed in params.needs(key)))


def _module(key: str) -> str:
    return f"socml.training.{SHARED_MODULES.get(key, key)}"
