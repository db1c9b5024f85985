"""What a kernel's machine code depends on, found by following the names in its code."""

import sys
from collections.abc import Mapping
from contextvars import ContextVar
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

from socml.compute.hashing import code_hash, files_hash, value_hash

LIBRARIES = {"numpy", "numba", *sys.stdlib_module_names}
"""Known by name alone."""
COMPILER = ("compute/compiler.py", "compute/numba_shortcuts.py")
"""The files that decide what machine code a kernel's source becomes."""


class Fingerprint(NamedTuple):
    sha256: str
    all_own: bool
    """Whether it reaches no function of a user's."""


def is_own(function: Any) -> bool:
    return _package(function.__module__) == "socml"


def fingerprint(*values: Any) -> Fingerprint:
    """Of functions by their code, with every function and constant that they name.

    So in socml a comment, or an edit to what they never call, changes nothing. A user's function counts with
    its whole file, which may tell Numba to compile something else in its place.
    """
    seen: dict[FunctionType, int] = {}

    def content(value: Any, names: tuple[str, ...] = ()) -> Any:
        if isinstance(value, FunctionType):
            if _package(value.__module__) in LIBRARIES:
                return value
            if value in seen:
                return seen[value]
            seen[value] = len(seen)
            names, scope = _names_in(value.__code__), value.__globals__
            reached = [(name, scope[name]) for name in names if name in scope]
            reached += [cell.cell_contents for cell in value.__closure__ or ()]
            return content([value.__module__, value.__code__, value.__defaults__, reached], names)
        if isinstance(value, CodeType):
            return [value.co_code, value.co_names, value.co_varnames, content(value.co_consts)]
        if isinstance(value, ModuleType):
            own = {} if _package(value.__name__) in LIBRARIES else vars(value)
            inner = {n: content(own[n], tuple(m for m in names if m != n)) for n in names if n in own}
            return [value.__name__, inner]
        if isinstance(value, type):
            fields = getattr(value, "_fields", ()), getattr(value, "_field_defaults", ())
            return [repr(value), content(fields)]
        if isinstance(value, ContextVar):
            return value.name
        if isinstance(value, Mapping):
            return content(list(value.items()), names)
        if isinstance(value, list | tuple):
            return [getattr(value, "_fields", ()), *(content(item, names) for item in value)]
        if hasattr(value, "py_func"):  # Compiled by Numba.
            return content(value.py_func)
        return value if hasattr(value, "tobytes") else repr(value)

    code = content(values)
    users = {Path(function.__code__.co_filename) for function in seen if not is_own(function)}
    files = files_hash(path for path in users if path.suffix == ".py" and path.is_file())
    return Fingerprint(value_hash([code_hash(*COMPILER), code, files]), not users)


def _package(module: str | None) -> str:
    return (module or "").partition(".")[0]


def _names_in(code: CodeType) -> tuple[str, ...]:
    inner = (name for item in code.co_consts if isinstance(item, CodeType) for name in _names_in(item))
    return (*code.co_names, *inner)
