"""Named places in a flat array: an estimator's state, or a net's inputs.

The kernel, the sensitivities, the trainer and the generated C header all take their offsets from these.
"""

from typing import Any, TypeVar, cast

from socml.kernel import kernel

Layout = TypeVar("Layout")


def layout(fields: Layout) -> Layout:
    """Decorates a named tuple whose defaults are the lengths of its fields, and whose last is `end: int = 0`.

    Calling the result gives the offset of each field, in Python and in a kernel; `end` is the whole length.
    A length that depends on the parameters is passed by name. A field of length 0 takes no room.
    """
    kind: Any = fields
    # Written out as source, as `namedtuple` does, because Numba cannot build a named tuple from keywords.
    arguments = ", ".join(f"{name}={kind._field_defaults[name]}" for name in kind._fields)
    sums = ", ".join(" + ".join(("0", *kind._fields[:n])) for n in range(len(kind._fields)))
    scope = {"offsets": kind, "__name__": kind.__module__}
    exec(f"def {kind.__name__}({arguments}): return offsets({sums})", scope)
    return cast(Layout, kernel(scope[kind.__name__]))
