"""Reading the YAML files of a workspace: its settings, and what DVC writes."""

from copy import deepcopy
from functools import lru_cache
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, YAMLError

from socml.errors import SocmlError


def read_yaml(path: Path) -> dict[str, Any]:
    """A mapping in YAML 1.2, which DVC writes: there `1e-6` is a number and `no` is text."""
    try:
        content = deepcopy(_parse(path.read_bytes()))
    except OSError as error:
        raise SocmlError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    except (YAMLError, ValueError, TypeError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        line = f", line {mark.line + 1}" if mark else ""
        cause = " ".join(str(getattr(error, "problem", None) or error).split())
        raise SocmlError(
            f"{path}{line}: is not valid YAML ({cause}). Check the indentation, and save it as UTF-8."
        ) from error
    if not isinstance(content, dict | None):
        raise SocmlError(f"{path}: holds no settings. Write them as `key: value`, one to a line.")
    return content or {}


@lru_cache(maxsize=16)
def _parse(text: bytes) -> Any:
    """A command reads params.yaml several times, and each would take longer than an estimate."""
    return YAML(typ="safe", pure=True).load(text)
