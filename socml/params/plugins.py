"""Importing the estimators that a workspace's `params.yaml` lists under `custom`."""

import importlib
import importlib.util
import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

from socml.errors import SocmlError
from socml.params import Params
from socml.params.ensemble import CustomSettings
from socml.params.loading import read_yaml, validate
from socml.workspace.paths import Workspace, nearest_workspace


def plugin_source(workspace: Workspace, key: str, custom: CustomSettings) -> Path:
    """The plugin's file, found without running it."""
    if custom.module.endswith(".py"):
        path = workspace.root / custom.module
    else:
        try:
            spec = importlib.util.find_spec(custom.module)
        except (ImportError, ValueError):
            spec = None
        path = Path(spec.origin if spec and spec.origin else "")
    if not path.is_file():
        raise SocmlError(
            f"{workspace.params}: `custom.{key}.module` is {custom.module!r}, which was not found. "
            "Give the path of a .py file from the workspace, or the name of an installed module."
        )
    return path.resolve()


def load_plugin(workspace: Workspace, key: str, custom: CustomSettings) -> ModuleType:
    source = plugin_source(workspace, key, custom)
    module = import_file(source) if custom.module.endswith(".py") else _import(custom.module, source)
    if not callable(getattr(module, "fit", None)):
        raise SocmlError(f"{source}: has no function `fit(context, settings)`. Add one that returns a Fit.")
    return module


def import_file(path: Path) -> ModuleType:
    """Import it by name, with its folder on the path, so that workers and Numba's cache find it again."""
    source = path.resolve()
    if not source.is_file() or source.suffix != ".py":
        raise SocmlError(f"{path}: is not a .py file. Check the path.")
    if str(source.parent) not in sys.path:
        sys.path.append(str(source.parent))
    importlib.invalidate_caches()
    spec = importlib.util.find_spec(source.stem) if source.stem.isidentifier() else None
    if spec is None or Path(spec.origin or "").resolve() != source:
        raise SocmlError(f"{path}: `{source.stem}` is no name for a module, or is taken. Rename the file.")
    return _import(source.stem, source)


def _import(name: str, source: Path) -> ModuleType:
    try:
        return importlib.import_module(name)
    except Exception as error:
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if Path(f.filename) == source]
        line = f", line {lines[-1]}" if lines else ""
        raise SocmlError(
            f"{source}{line}: fails on import ({type(error).__name__}: {error}). "
            "Mend it, or switch it off under `custom` in params.yaml."
        ) from error


def plugin_settings(workspace: Workspace, key: str, custom: CustomSettings) -> Any:
    kind = getattr(load_plugin(workspace, key, custom), "Settings", None)
    if kind is None:
        return custom.settings
    return validate(kind, custom.settings, workspace.params, ("custom", key, "settings"))


def load_plugins(workspace: Workspace, params: Params) -> None:
    for key, custom in params.custom.items():
        if custom.enabled:
            load_plugin(workspace, key, custom)


def load_workspace_plugins(root: str | Path | None) -> None:
    """Load the plugins of this workspace, or of the nearest. A mistake in another section stops nothing."""
    workspace = Workspace(Path(root)) if root else nearest_workspace(Path.cwd())
    if workspace is None:
        return
    try:
        section = read_yaml(workspace.params).get("custom")
    except SocmlError:
        return
    for key, content in section.items() if isinstance(section, dict) else ():
        custom = validate(CustomSettings, content, workspace.params, ("custom", key))
        if custom.enabled:
            load_plugin(workspace, key, custom)
