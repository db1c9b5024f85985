"""The small language in which a step is written once, then compiled by Numba or traced to ONNX.

A kernel is scalar Python over a named tuple of parameters and a flat state. It may loop and branch on
parameters, but never on the state or the sample: there it uses `select`. It may call other kernels, the
primitives below, `abs`, and NumPy's `exp`, `log`, `sqrt`, `tanh`, `floor`, `minimum` and `maximum`;
conditions combine with `&` and `|`. Only parameter arrays may be indexed by a result of `locate`.
"""

import functools
from collections.abc import Callable
from contextvars import ContextVar
from threading import Lock
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from socml.compute.arguments import flatten, form

Array = NDArray[np.float64]
F = TypeVar("F", bound=Callable[..., Any])

TRACER: ContextVar[Any] = ContextVar("tracer", default=None)
"""While set, each primitive calls this object's method of the same name instead of its own body."""

_UNREGISTERED: list[tuple[Callable[..., Any], Callable[..., Any]]] = []
"""Numba is imported, and told of the kernels, only once one is run."""
_REGISTERING = Lock()
_MACHINE_CODE: dict[Any, Callable[..., Any]] = {}


def kernel(function: F) -> F:
    """Let compiled code call `function`, which stays plain Python for every other caller."""
    _UNREGISTERED.append((function, function))
    return function


def compiled(function: F) -> F:
    """Compile `function`, which may call kernels, at its first call, and cache the machine code on disk."""

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        forms = form(arguments)
        if (function, forms) not in _MACHINE_CODE:
            _MACHINE_CODE[function, forms] = _compiler().machine_code(function, arguments, forms)
        return _MACHINE_CODE[function, forms](*arguments)

    return cast(F, call)


def unflatten(flat: Any) -> Any:
    """Inside a function given to `specialised`: the value that its first argument stands for."""
    raise NotImplementedError("rebound when the function is compiled")


def specialised(function: Callable[..., Any], value: Any, *examples: Any, **bindings: Any) -> tuple[Any, Any]:
    """Machine code for `function`, with some of its globals rebound, and its first argument.

    That argument stands for `value`, and is quicker to pass. The others must be like the `examples`.
    """
    flat, rebuild = flatten(value)
    forms = form((value, flat, examples))
    variant = (function, forms, *bindings.values())
    if variant not in _MACHINE_CODE:
        bindings["unflatten"] = kernel(rebuild)
        _MACHINE_CODE[variant] = _compiler().machine_code(function, (flat, *examples), forms, **bindings)
    return _MACHINE_CODE[variant], flat


def _compiler() -> Any:
    from socml.compute import compiler

    with _REGISTERING:
        while _UNREGISTERED:
            name, body = _UNREGISTERED.pop()
            compiler.register(name, body, on_stack=name is scratch)
    return compiler


def _primitive(function: F) -> F:
    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        tracer = TRACER.get()
        return (function if tracer is None else getattr(tracer, function.__name__))(*arguments)

    _UNREGISTERED.append((call, function))
    return cast(F, call)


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


@_primitive
def scratch(size: int) -> Array:
    """Zeros for use within one call. They may lie on the stack: never return them, nor ask for them
    inside a loop."""
    return np.zeros(size)


@kernel
def clamp(value: float, low: float, high: float) -> float:
    return np.minimum(np.maximum(value, low), high)


@kernel
def mix(low: float, high: float, share: float) -> float:
    return low + share * (high - low)


class Interval(NamedTuple):
    low: float
    high: float


@kernel
def hold(value: float, within: Interval) -> float:
    return clamp(value, within.low, within.high)


@kernel
def ramp(value: float, over: Interval) -> float:
    """A gradual decision: 0 below the interval, 1 above it, and a straight line in between.

    Rounding or a little noise can flip a sharp decision, and can only nudge this one.
    """
    return clamp((value - over.low) * (1.0 / (over.high - over.low)), 0.0, 1.0)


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
