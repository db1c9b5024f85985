"""The small language in which a step is written once, then compiled by Numba or traced to ONNX.

A kernel is scalar Python over a named tuple of parameters and a flat state. It may loop and branch on
parameters, but never on the state or the sample: there it uses `select`. It may call other kernels, the
primitives below, `abs`, and NumPy's `exp`, `log`, `sqrt`, `tanh`, `floor`, `minimum` and `maximum`;
conditions combine with `&` and `|`. Only parameter arrays may be indexed by a result of `locate`.
"""

import functools
import types
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import cgutils
from numba.extending import lower_builtin, overload, register_jitable, type_callable
from numpy.typing import NDArray

from socml.compute.hashing import code_hash, value_hash

Array = NDArray[np.float64]
F = TypeVar("F", bound=Callable[..., Any])

# Without Numba's runtime a kernel cannot allocate, and no array's reference count is touched at each call.
OPTIONS: Any = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract", "arcp", "nsz", "reassoc"}}
KERNEL_SOURCES = ("kernel.py", "cell", "estimators")

TRACER: ContextVar[Any] = ContextVar("tracer", default=None)
"""While set, each primitive calls this object's method of the same name instead of its own body."""


def kernel(function: F) -> F:
    """Let compiled code call `function`, which stays plain Python for every other caller."""
    return cast(F, register_jitable(**OPTIONS, forceinline=True)(function))


def compiled(function: F, *, variant: object = None, **bindings: Any) -> F:
    """Compile `function`, with some of its globals rebound, and cache the machine code on disk.

    Numba notices a change only in the function's own file, so the cache's name covers the kernels that it
    may call, and `variant` whatever else the bindings depend on.
    """
    copy = types.FunctionType(function.__code__, function.__globals__ | bindings, function.__name__)
    copy.__qualname__ += "_" + value_hash((code_hash(*KERNEL_SOURCES), variant))[:12]
    return cast(F, numba.njit(cache=True, nogil=True, **OPTIONS)(copy))


def _traceable(function: F) -> F:
    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        tracer = TRACER.get()
        return (function if tracer is None else getattr(tracer, function.__name__))(*arguments)

    return cast(F, call)


def _primitive(function: F) -> F:
    call = _traceable(function)
    overload(call, jit_options=OPTIONS | {"forceinline": True}, strict=False)(lambda *_: function)
    return call


@_primitive
def select(condition: Any, if_true: float, if_false: float) -> float:
    return if_true if condition else if_false


@_primitive
def possibly(condition: Any) -> bool:
    """Guards work that only a `select` on the same condition uses: compiled code skips it, a graph cannot."""
    return condition


@_primitive
def locate(grid: Array, value: float) -> tuple[int, int, float]:
    """The points of a rising grid around `value`, and the share of the upper one, held within 0 to 1."""
    lower, upper = 0, len(grid) - 1
    if upper == 0:
        return 0, 0, 0.0
    while upper - lower > 1:
        middle = (lower + upper) >> 1
        if value >= grid[middle]:
            lower = middle
        else:
            upper = middle
    return lower, upper, min(max((value - grid[lower]) / (grid[upper] - grid[lower]), 0.0), 1.0)


@_primitive
def dense(weights: Array, bank: int, inputs: Array, outputs: Array) -> None:
    """One linear layer. `weights` is [banks, outputs, inputs + 1], with the bias last."""
    width = weights.shape[2] - 1
    for row in range(weights.shape[1]):
        total = weights[bank, row, width]
        for column in range(width):
            total += weights[bank, row, column] * inputs[column]
        outputs[row] = total


@_primitive
def squash(values: Array) -> None:
    """Replace each value by its hyperbolic tangent."""
    for n in range(len(values)):
        # One exponential costs a third of the C library's tanh, and is exact to 1e-16 absolute.
        values[n] = 1.0 - 2.0 / (np.exp(2.0 * min(values[n], 40.0)) + 1.0)


@_traceable
def scratch(size: int) -> Array:
    """Zeros on the stack, for use within one call: never return them, nor ask for them inside a loop."""
    return np.zeros(size)


@type_callable(scratch)
def _scratch_type(_: Any) -> Any:
    return lambda size: numba.float64[::1]


@lower_builtin(scratch, numba.types.Integer)
def _scratch_code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    size, width = arguments[0], context.get_constant(numba.intp, 8)
    data = builder.alloca(context.get_data_type(numba.float64), size=size)
    cgutils.memset(builder, data, builder.mul(size, width), 0)
    array = context.make_array(signature.return_type)(context, builder)
    context.populate_array(array, data=data, shape=[size], strides=[width], itemsize=width, meminfo=None)
    return array._getvalue()


@kernel
def clamp(value: float, low: float, high: float) -> float:
    return np.minimum(np.maximum(value, low), high)


@kernel
def mix(low: float, high: float, share: float) -> float:
    return low + share * (high - low)


@kernel
def interpolate(grid: Array, values: Array, at: float) -> float:
    lower, upper, share = locate(grid, at)
    return mix(values[lower], values[upper], share)


@kernel
def accumulate(state: Array, total: int, carry: int, change: float) -> None:
    """Add to `state[total]` by compensated summation, so that float32 does not lose a small current."""
    owed = change + state[carry]
    updated = state[total] + owed
    state[carry] = owed - (updated - state[total])
    state[total] = updated
