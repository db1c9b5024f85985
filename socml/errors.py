"""The root exception, and keeping a library's own account of a failure from standing beside it."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager


class SocmlError(Exception):
    """Something the user can put right. The message names the file, the place, the cause and the fix."""


@contextmanager
def silenced(*names: str) -> Iterator[None]:
    """Quieten, for a while, the loggers of libraries that log the errors which they then raise anyway."""
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
