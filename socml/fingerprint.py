"""Hashes of values and of socml's own code, for keying what is cached."""

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).parent
SOURCE_SUFFIXES = {".py", ".c", ".h", ".j2", ".ld"}


@cache
def code_hash(*parts: str) -> str:
    """The hash of the sources that the given glob patterns match inside the package."""
    digest = hashlib.sha256()
    for path in sorted({match for part in parts for match in PACKAGE.glob(part)}):
        for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
            if file.suffix in SOURCE_SUFFIXES:
                digest.update(file.relative_to(PACKAGE).as_posix().encode() + file.read_bytes())
    return digest.hexdigest()


def value_hash(value: Any) -> str:
    """A hash that depends on content alone, and is the same in every process."""
    digest = hashlib.sha256()
    for chunk in _chunks(value):
        digest.update(len(chunk).to_bytes(8, "little") + chunk)
    return digest.hexdigest()


def _chunks(value: Any) -> Iterator[bytes]:
    if value is None or isinstance(value, str | int | float | bytes):
        yield repr(value).encode()
    elif hasattr(value, "tobytes"):
        yield f"{value.dtype}{value.shape}".encode()
        yield value.tobytes()
    elif isinstance(value, Mapping):
        yield from _chunks(sorted(value.items()))
    elif isinstance(value, list | tuple):
        yield f"[{len(value)}".encode()
        for item in value:
            yield from _chunks(item)
    elif hasattr(value, "__qualname__"):
        yield f"{value.__module__}.{value.__qualname__}".encode()
    elif dataclasses.is_dataclass(value):
        yield from _chunks({f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.compare})
    elif hasattr(value, "model_dump"):
        yield from _chunks(value.model_dump())
    else:
        raise TypeError(f"cannot hash a {type(value).__name__} by content")
