"""Presets: named overlays on the default settings."""

import io
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from socml.errors import SocmlError
from socml.files import write_text
from socml.params.loading import advise, load_params, overlay, parse_params, read_yaml
from socml.params.model import Params
from socml.params.writing import flow
from socml.template import template_path
from socml.workspace import Workspace

FOLDER = "pipelines/presets"


def preset_files(folder: Path | None = None) -> dict[str, Path]:
    return {path.stem: path for path in sorted((folder or template_path(FOLDER)).glob("*.yaml"))}


def read_preset(name: str, folder: Path | None = None) -> dict[str, Any]:
    """The overlay of a preset in `folder` or among socml's own, or of a YAML file given by its path."""
    if name.endswith((".yaml", ".yml")):
        path = Path(name)
    else:
        known = preset_files() | preset_files(folder)
        if name not in known:
            raise SocmlError(f"There is no preset {name!r}. {advise(name, known)}")
        path = known[name]
    content = read_yaml(path)
    parse_params(content, path)
    return content


def apply_preset(workspace: Workspace, name: str) -> list[str]:
    """Undo what socml's presets set, lay this one on, and say what changed. Comments are kept."""
    preset = read_preset(name, workspace.root / FOLDER)
    before = load_params(workspace.params).model_dump(mode="json")
    touched = overlay({}, *map(read_yaml, preset_files().values()))
    wanted = overlay(before, _pick(Params().model_dump(mode="json"), touched), preset)
    parse_params(wanted, workspace.params)

    yaml = YAML()
    yaml.width, yaml.preserve_quotes = 4096, True
    yaml.representer.add_representer(
        type(None), lambda to, _: to.represent_scalar("tag:yaml.org,2002:null", "null")
    )
    document = yaml.load(workspace.params.read_bytes()) or {}
    changes = list(_update(document, before, wanted, ""))
    if changes:
        text = io.StringIO()
        yaml.dump(document, text)
        write_text(workspace.params, text.getvalue())
    return changes


def _pick(values: Mapping[str, Any], keys: Mapping[str, Any]) -> dict[str, Any]:
    return {k: _pick(values[k], v) if isinstance(v, Mapping) else values[k] for k, v in keys.items()}


def _update(
    document: Any, before: Mapping[str, Any], wanted: Mapping[str, Any], prefix: str
) -> Iterator[str]:
    for key, value in wanted.items():
        if value == before.get(key):
            continue
        if isinstance(value, Mapping) and key in before:
            yield from _update(document.setdefault(key, {}), before[key], value, f"{prefix}{key}.")
        else:
            document[key] = YAML().load(flow(value))
            yield f"{prefix}{key}: {flow(before.get(key))} -> {flow(value)}"
