"""Atomic writes: a reader sees the old file or the new one, never half of either."""

import hashlib
import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from socml.errors import SocmlError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path beside `path`, which takes its place if the block succeeds."""
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("r+b") as written:
            os.fsync(written.fileno())
        temporary.replace(path)
    except OSError as error:
        raise SocmlError(
            f"{path}: cannot be written ({error.strerror or error}). "
            "Check the free space and the permissions of its folder."
        ) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_bytes(path: Path, content: bytes) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def write_json(path: Path, value: Any) -> None:
    write_text(path, json.dumps(value, indent=1, allow_nan=False) + "\n")


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except OSError as error:
        raise SocmlError(f"{path}: cannot be read ({error.strerror}). Run `dvc repro` to make it.") from error
    except ValueError as error:
        raise SocmlError(f"{path}: is damaged ({error}). Restore it, or delete it and rerun.") from error


def check_format(path: Path, found: object, supported: int) -> None:
    """Refuse a stored file that a later socml wrote."""
    if not isinstance(found, int):
        raise SocmlError(f"{path}: has no format version, so socml did not write it. Check the path.")
    if found > supported:
        raise SocmlError(
            f"{path}: has format {found}, and this socml reads up to {supported}. Upgrade socml."
        )


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
