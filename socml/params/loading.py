"""Reading settings from YAML, with one message that says where a mistake is and how to put it right."""

import difflib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from ruamel.yaml import YAML, YAMLError

from socml.errors import SocmlError
from socml.params.model import FORMAT, Params
from socml.workspace.files import check_format
from socml.workspace.yaml_files import read_yaml as read_yaml

M = TypeVar("M", bound=BaseModel)
Place = tuple[str | int, ...]
MOST_PROBLEMS = 5


def load_params(path: Path | str) -> Params:
    """The validated content of a `params.yaml`. What it leaves out takes its default."""
    path = Path(path)
    return parse_params(read_yaml(path), path)


def parse_params(content: Mapping[str, Any], path: Path) -> Params:
    version = content.get("format", FORMAT)
    if isinstance(version, int):
        check_format(path, version, FORMAT)
    return validate(Params, content, path)


def validate(kind: type[M], content: Any, path: Path, within: Place = ()) -> M:
    """`content` as a `kind`. It was read from `path`, under the keys `within`."""
    try:
        return kind.model_validate(content)
    except ValidationError as error:
        problems = [
            f"{_locate(path, within + problem['loc'])}: {_explain(kind, problem, within)}"
            for problem in error.errors()[:MOST_PROBLEMS]
        ]
        raise SocmlError("\n".join(problems)) from error


def overlay(base: Mapping[str, Any], *layers: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with each layer laid over it, section by section."""
    merged = dict(base)
    for layer in layers:
        for key, value in layer.items():
            nested = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
            merged[key] = overlay(merged[key], value) if nested else value
    return merged


def advise(typed: str, known: Iterable[str]) -> str:
    """The nearest known name, or else all of them."""
    known = list(known)
    close = difflib.get_close_matches(typed.lower(), known, n=1)
    return f"Did you mean `{close[0]}`?" if close else f"Choose from: {', '.join(known)}."


def _explain(kind: type[BaseModel], problem: Any, within: Place) -> str:
    place, given = problem["loc"], problem["input"]
    name = ".".join(map(str, within + place))
    if problem["type"] == "extra_forbidden":
        return f"`{name}` is not a setting. {advise(str(place[-1]), _settings_at(kind, place[:-1]))}"
    if problem["type"] == "missing":
        return f"`{name}` is missing. Add it."
    if problem["type"] == "value_error":
        cause = str(problem["ctx"]["error"])
        return (f"in `{name}`, " if name else "") + cause + ("" if cause.endswith((".", "?")) else ".")
    if problem["type"] in ("model_type", "dict_type"):
        return f"`{name}` is a section. Put its settings under it, indented, or write `{{}}` for none."
    if problem["type"] == "string_type" and isinstance(given, int | float):
        return f"`{name}` is the number {given}, and should be text. Put it in quotes."
    wanted = problem["msg"].replace("Input", "It").replace("a valid tuple", "a list, such as [a, b]")
    return f"`{name}` is {'empty' if given is None else repr(given)[:60]}. {wanted}."


def _settings_at(kind: Any, place: Place) -> list[str]:
    for key in place:
        if key in getattr(kind, "model_fields", ()):
            annotation = kind.model_fields[key].annotation
            sections = (k for k in (annotation, *get_args(annotation)) if hasattr(k, "model_fields"))
            kind = next(sections, kind)
    return list(kind.model_fields)


def _locate(path: Path, place: Place) -> str:
    """The file, and the line of the deepest key of `place` that it holds."""
    line = ""
    try:
        node = YAML().load(path.read_bytes())
        for key in place:
            line, node = f", line {node.lc.key(key)[0] + 1}", node[key]
    except (OSError, YAMLError, LookupError, AttributeError, TypeError):
        pass
    return f"{path}{line}"
