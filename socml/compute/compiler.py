"""Kernels to machine code, by Numba's documented means. `numba_shortcuts` holds all that goes beyond them."""

import gc
import hashlib
import types
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from numba.extending import overload

from socml.compute.fingerprint import fingerprint, is_own

OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "arcp", "nsz", "reassoc"}}
NEWEST_TESTED = (0, 68)
"""A later Numba may have changed what the shortcuts rely on, so it runs without them, only more slowly."""

shortcuts: Any = None
if numba.version_info.short <= NEWEST_TESTED:
    from socml.compute import numba_shortcuts as shortcuts

    OPTIONS |= shortcuts.OPTIONS


def register(name: Callable[..., Any], body: Callable[..., Any], *, on_stack: bool = False) -> None:
    """Let compiled code call `name`, by inlining `body`.

    `on_stack` says that `body(size)` gives zeros which do not outlive the kernel that asks for them.
    """
    options: Any = OPTIONS | {"forceinline": True}
    if shortcuts and on_stack:
        shortcuts.register_stack_array(name)
    # Printing, and whatever else a user's kernel may do, needs what the shortcut leaves out.
    elif shortcuts and is_own(body) and "print" not in body.__code__.co_names:
        shortcuts.register_inlined(name, body, options)
    else:
        overload(name, jit_options=options, strict=False)(lambda *arguments, **keywords: body)


def machine_code(function: Any, examples: tuple[Any, ...], forms: Any, **bindings: Any) -> Callable[..., Any]:
    """`function` with some of its globals rebound, for arguments like the `examples`, cached on disk.

    Numba by itself would notice a change only in the function's own file, and not that two fields of a named
    tuple have changed places. So the name that it caches under holds a fingerprint of all that the function
    reaches, and of the `forms` of its arguments.
    """
    reached = fingerprint(function, forms, bindings, shortcuts is None)
    scope = function.__globals__ | bindings
    copy = types.FunctionType(function.__code__, scope, None, function.__defaults__, function.__closure__)
    copy.__qualname__ += f"_{(key := reached.sha256[:16])}"
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return copy
    jit: Any = numba.njit
    signature, options = tuple(map(numba.typeof, examples)), OPTIONS | {"nogil": True}
    with _without_collection():
        # Whatever keeps the cache from working, such as a full disk or a damaged file that cannot be removed,
        # costs only a compilation. An error in the function itself is raised again below.
        with suppress(Exception):
            folder = Path(jit(cache=True)(copy).stats.cache_path)
            _remove_if_damaged(folder, key)
            if shortcuts and reached.all_own:
                made = shortcuts.load_or_compile(copy, signature, options)
            else:
                made = jit([signature], cache=True, **options)(copy)
            if not made.stats.cache_hits:
                _checksum_file(folder, key).touch()
            return made
        return jit([signature], **options)(copy)


def _checksum_file(folder: Path, key: str) -> Path:
    """The empty file that vouches for Numba's index and data files for `key`, as they are now.

    The checksum is in its name, so that processes which compile at the same time cannot overwrite each
    other's.
    """
    digest = hashlib.sha256()
    for path in sorted(folder.glob(f"*{key}*.nb?")):
        with suppress(FileNotFoundError):  # Another process has just removed it.
            digest.update(path.name.encode() + hashlib.sha256(path.read_bytes()).digest())
    return folder / f"{key}.{digest.hexdigest()[:32]}.checksum"


def _remove_if_damaged(folder: Path, key: str) -> None:
    """Numba runs whatever it finds in its cache, so one flipped bit can crash it or change an answer."""
    if not _checksum_file(folder, key).exists():
        for path in (*folder.glob(f"*{key}*.nb?"), *folder.glob(f"{key}.*.checksum")):
            path.unlink(missing_ok=True)


@contextmanager
def _without_collection() -> Iterator[None]:
    """Compiling makes millions of objects that stay alive, and each collection would visit them all."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()
