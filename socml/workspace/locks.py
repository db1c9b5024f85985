"""Locks that the operating system holds, so that a killed process leaves none behind."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from socml.errors import SocmlError


class BusyError(SocmlError):
    """Another process holds the lock."""


@contextmanager
def holding(path: Path, busy: str, *, wait_s: float = 300.0) -> Iterator[None]:
    lock = FileLock(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=wait_s)
    except Timeout:
        raise BusyError(f"{path}: {busy} Try again when it has finished.") from None
    except OSError as error:
        raise SocmlError(
            f"{path}: cannot be written ({error.strerror}). "
            "Check the free space and the permissions of its folder."
        ) from error
    try:
        yield
    finally:
        lock.release()
