"""`params.yaml` and its reference, written from the section classes so that the three cannot disagree."""

import json
import re
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from socml.params.model import Params

HEADING = """\
# Every setting of the pipeline. Edit one and run `dvc repro`: only the stages that depend on it run again.
# A setting that is left out takes its default, but DVC needs each top-level key.
"""
COMMENT_COLUMN = 34
READ_AS_OTHER_THAN_TEXT = {"true", "false", "null", "yes", "no", "on", "off", "y", "n"}


def params_text(params: Params) -> str:
    blocks = [HEADING]
    for name, field in Params.model_fields.items():
        lines = "\n".join(_lines(name, getattr(params, name), "", ""))
        blocks.append(f"# {one_line(field.description)}\n{lines}\n")
    return "\n".join(blocks)


def one_line(description: str | None) -> str:
    return " ".join((description or "").split())


def _lines(name: str, value: Any, comment: str, indent: str) -> Iterator[str]:
    nested = isinstance(value, BaseModel)
    line = f"{indent}{name}:" + ("" if nested else f" {flow(value)}")
    yield f"{line:<{COMMENT_COLUMN - 2}}  # {comment}" if comment else line
    if nested:
        for key, field in type(value).model_fields.items():
            yield from _lines(key, getattr(value, key), one_line(field.description), indent + "  ")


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
