"""Nested values and arrays to JSON and back, exactly, so that nothing stored needs pickle."""

from collections.abc import Mapping
from typing import Any, get_type_hints

import numpy as np


def added_later(kind: Any, *names: str) -> None:
    """Mark fields of a named tuple that an earlier release did not have. At its default, one is not stored,
    so what that release stored is stored, and hashed, the same again."""
    kind.ADDED = names


def stored_fields(value: Any) -> dict[str, Any]:
    unused = [
        name
        for name in getattr(value, "ADDED", ())
        if encode(getattr(value, name)) == encode(value._field_defaults[name])
    ]
    return {name: item for name, item in value._asdict().items() if name not in unused}


def encode(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        dtype = "int64" if value.dtype.kind in "iub" else "float64"
        return {"array": value.astype(dtype).ravel().tolist(), "shape": list(value.shape), "dtype": dtype}
    if isinstance(value, np.generic):
        return value.item()
    if hasattr(value, "_asdict"):
        return encode(stored_fields(value))
    if isinstance(value, Mapping):
        return {key: encode(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [encode(item) for item in value]
    return value


def decode(value: Any) -> Any:
    """Undo `encode`. Named tuples come back as dicts; `build` restores them."""
    if isinstance(value, dict):
        if value.keys() == {"array", "shape", "dtype"}:
            dtype = np.int64 if value["dtype"] == "int64" else np.float64
            return np.array(value["array"], dtype).reshape(value["shape"])
        return {key: decode(item) for key, item in value.items()}
    if isinstance(value, list):
        return [decode(item) for item in value]
    return value


def build(kind: Any, value: Any) -> Any:
    """`value` as the annotated type `kind`, in the one form that the compiled kernels take."""
    if hasattr(kind, "_fields"):
        fields = value._asdict() if hasattr(value, "_asdict") else value
        hints = get_type_hints(kind)
        return kind(**{name: build(hints[name], item) for name, item in fields.items()})
    if kind in (int, float, bool):
        return kind(value)
    if isinstance(value, np.ndarray):
        return np.array(value, np.int64 if value.dtype.kind in "iub" else np.float64, order="C")
    return value
