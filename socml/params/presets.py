"""Writing `params.yaml` from the section classes, and presets: named overlays on its defaults."""

import io
import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from ruamel.yaml import YAML

from socml.errors import SocmlError
from socml.params.loading import advise, load_params, overlay, parse_params, read_yaml
from socml.params.model import Params
from socml.params.section import description
from socml.workspace.files import write_text
from socml.workspace.paths import Workspace, template_path

HEADING = """\
# Every setting of the pipeline. Edit one and run `dvc repro`: only the stages that depend on it run again.
# A setting that is left out takes its default, but DVC needs each top-level key.
"""
COMMENT_COLUMN = 34
READ_AS_OTHER_THAN_TEXT = {"true", "false", "null", "yes", "no", "on", "off", "y", "n"}


def params_text(params: Params) -> str:
    blocks = [HEADING]
    for name in Params.model_fields:
        lines = "\n".join(_lines(name, getattr(params, name), "", ""))
        blocks.append(f"# {description(Params, name)}\n{lines}\n")
    return "\n".join(blocks)


def _lines(name: str, value: Any, comment: str, indent: str) -> Iterator[str]:
    nested = isinstance(value, BaseModel)
    line = f"{indent}{name}:" + ("" if nested else f" {flow(value)}")
    yield f"{line:<{COMMENT_COLUMN - 2}}  # {comment}" if comment else line
    if nested:
        for key in type(value).model_fields:
            yield from _lines(key, getattr(value, key), description(type(value), key), indent + "  ")


def flow(value: Any) -> str:
    """A value on one line, in a form that YAML 1.1 and 1.2 read alike."""
    if isinstance(value, BaseModel):
        return flow(value.model_dump())
    if isinstance(value, dict):
        return "{" + ", ".join(f"{flow(key)}: {flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(flow, value)) + "]"
    if isinstance(value, float):
        return re.sub(r"^(-?\d+)e", r"\1.0e", repr(value))
    if isinstance(value, str):
        if (
            re.fullmatch(r"[A-Za-z][\w./-]*", value, re.ASCII)
            and value.lower() not in READ_AS_OTHER_THAN_TEXT
        ):
            return value
        escaped = (c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08x}" for c in value)
        return '"' + "".join(escaped) + '"'
    return json.dumps(value)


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
    # Not the bare defaults: some follow from other settings, as the members do from what is switched on.
    fresh = Params.model_validate(preset).model_dump(mode="json")
    wanted = overlay(before, _pick(fresh, touched), preset)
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
