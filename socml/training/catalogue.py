"""From an estimator's key to the function that fits it. Nothing heavy is imported until one is asked for."""

import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from socml.compute.hashing import imports_of, source_files
from socml.params import Params
from socml.params.lineup import LINEUP
from socml.params.plugins import load_plugin, plugin_settings, plugin_source
from socml.workspace.paths import Workspace

if TYPE_CHECKING:
    from socml.training.method import Method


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
    return f"socml.training.{LINEUP[key].trainer}"
