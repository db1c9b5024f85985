"""The types of a kernel's arguments, and nested parameters in a form that is quick to pass.

Numba looks at every field of a named tuple at every call, which takes several times as long as a step of a
filter. It is much quicker with a few arrays.
"""

from collections.abc import Callable
from typing import Any

import numpy as np


def form(value: Any) -> Any:
    """All that machine code depends on in `value`. Two values of one form can share their machine code."""
    if isinstance(value, tuple):
        return type(value), tuple(map(form, value))
    if isinstance(value, np.ndarray):
        flags = value.flags
        return value.dtype.str, value.ndim, flags.c_contiguous, flags.fnc, flags.writeable, flags.aligned
    return type(value) if isinstance(value, float | int | np.number | np.bool_) else repr(value)


def flatten(value: Any) -> tuple[tuple[Any, ...], Callable[[Any], Any]]:
    """Nested tuples as one tuple of arrays, and a kernel that builds them again from it.

    The first array holds all the floats and the second all the integers. The value's own arrays follow.
    """
    floats: list[float] = []
    integers: list[int] = []
    arrays: list[Any] = []
    scope: dict[str, Any] = {"__name__": __name__}

    def source(item: Any) -> str:
        item = item.item() if isinstance(item, np.generic) else item
        if isinstance(item, tuple):
            fields = "".join(f"{source(field)}, " for field in item)
            return f"{constant(type(item)) if hasattr(item, '_fields') else ''}({fields})"
        if isinstance(item, np.ndarray):
            arrays.append(np.asarray(item, order="C"))
            return f"flat[{len(arrays) + 1}]"
        if isinstance(item, float):
            floats.append(item)
            return f"floats[{len(floats) - 1}]"
        if isinstance(item, int):
            integers.append(item)
            return f"integers[{len(integers) - 1}]" + (" != 0" if isinstance(item, bool) else "")
        return constant(item)  # Such as None, which is compiled in.

    def constant(item: Any) -> str:
        scope[name := f"constant_{len(scope)}"] = item
        return name

    # Written out as source, because Numba cannot build a tuple in a loop.
    exec(f"def unflatten(flat): floats, integers = flat[0], flat[1]; return {source(value)}", scope)
    return (np.array(floats, np.float64), np.array(integers, np.int64), *arrays), scope["unflatten"]
