"""Symbolic scalars, one value per cell, and the tape that records what a kernel does with them."""

import operator
import sys
from collections.abc import Callable, Hashable
from types import FrameType
from typing import Any, NamedTuple, NoReturn

import numpy as np

CONDITIONS = {"Less", "LessOrEqual", "Equal", "And", "Or", "Xor", "Not"}
COMMUTATIVE = {"Mul", "Min", "Max", "Equal", "And", "Or", "Xor"}
NEUTRAL = {"Add": 0.0, "Sub": 0.0, "Mul": 1.0, "Div": 1.0}


class BrokenRuleError(Exception):
    """A kernel did something that no graph can."""


class Node(NamedTuple):
    """An ONNX operator, or one of Constant, Input, Row, Lookup, Count and Dense."""

    operator: str
    operands: tuple[int, ...] = ()
    detail: Hashable = None


class Tape:
    """Each distinct operation once, in an order in which they can be computed."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.sites: list[Hashable] = []
        """The call stack that recorded each node. The turns of a loop share one, and so pack well."""
        self.arrays: list[np.ndarray] = []
        self._known: dict[Hashable, int] = {}

    def record(self, name: str, *operands: Any, detail: Hashable = None) -> "Symbol":
        places = [self.place(operand) for operand in operands]
        key = (name, tuple(sorted(places) if name in COMMUTATIVE else places), detail)
        if key not in self._known:
            self._known[key] = len(self.nodes)
            self.nodes.append(Node(name, tuple(places), detail))
            self.sites.append(_call_stack())
        return Symbol(self, self._known[key])

    def place(self, value: Any) -> int:
        return (value if isinstance(value, Symbol) else self.record("Constant", detail=float(value))).place

    def keep(self, array: np.ndarray) -> int:
        """The number of a parameter array; equal arrays share one."""
        key = (array.shape, array.astype(np.float64).tobytes())
        if key not in self._known:
            self._known[key] = len(self.arrays)
            self.arrays.append(array)
        return self._known[key]

    def rows(self, block: "Symbol", count: int) -> list["Symbol"]:
        return [self.record("Row", block, detail=row) for row in range(count)]


def _call_stack() -> Hashable:
    stack = []
    frame: FrameType | None = sys._getframe(2)
    while frame is not None:
        stack.append((id(frame.f_code), frame.f_lasti))
        frame = frame.f_back
    return tuple(stack)


def number(value: Any) -> Any:
    """A condition as 1 or 0; a number as it is."""
    return where(value, 1.0, 0.0) if isinstance(value, Symbol) and value.is_condition else value


def condition(value: Any) -> Any:
    if not isinstance(value, Symbol):
        return bool(value)
    return value if value.is_condition else value != 0.0


def where(test: Any, if_true: Any, if_false: Any) -> Any:
    if not isinstance(test, Symbol):
        return if_true if test else if_false
    if _is_condition(if_true) and _is_condition(if_false):
        return (test & if_true) | (~condition(test) & if_false)
    if_true, if_false = number(if_true), number(if_false)
    if test.tape.place(if_true) == test.tape.place(if_false):
        return if_true
    return test.tape.record("Where", condition(test), if_true, if_false)


def _is_condition(value: Any) -> bool:
    return value.is_condition if isinstance(value, Symbol) else isinstance(value, bool | np.bool_)


def _equals(value: Any, constant: float | None) -> bool:
    return not isinstance(value, Symbol) and value == constant


def _apply(name: str, *operands: Any) -> Any:
    """Record an operation unless its result is plain. Nothing is regrouped: that would undo `accumulate`."""
    tape = next(operand.tape for operand in operands if isinstance(operand, Symbol))
    operands = tuple(number(operand) for operand in operands)
    left, right = operands[0], operands[-1]
    if _equals(right, NEUTRAL.get(name)):
        return left
    if name in ("Add", "Mul") and _equals(left, NEUTRAL[name]):
        return right
    if (name in ("Mul", "Div") and _equals(left, 0.0)) or (name == "Mul" and _equals(right, 0.0)):
        return 0.0
    return tape.record(name, *operands)


def _logic(name: str, left: "Symbol", right: Any) -> Any:
    if not left.is_condition:
        if name == "And" and isinstance(right, int | np.integer) and right & (right + 1) == 0:
            return left % (right + 1)
        raise BrokenRuleError("it does bit arithmetic on a number. Use % and //")
    if isinstance(right, Symbol):
        return left.tape.record(name, left, condition(right))
    return {"And": (False, left), "Or": (left, True), "Xor": (left, ~left)}[name][bool(right)]


def _power(base: Any, exponent: Any) -> Any:
    return base * base if _equals(exponent, 2.0) else _apply("Pow", base, exponent)


def _floor_divide(left: Any, right: Any) -> Any:
    return np.floor(left / right)


def _named(name: str) -> Callable[..., Any]:
    return lambda *operands: _apply(name, *operands)


def _both_ways(function: Callable[[Any, Any], Any]) -> tuple[Any, Any]:
    return (lambda self, other: function(self, other)), (lambda self, other: function(other, self))


FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _named(name.title()) for name in ("exp", "log", "sqrt", "tanh", "floor")},
    "absolute": _named("Abs"),
    "minimum": _named("Min"),
    "maximum": _named("Max"),
    # NumPy's own scalars hand their operators over by these names.
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": operator.eq,
    "not_equal": operator.ne,
    "bitwise_and": operator.and_,
    "bitwise_or": operator.or_,
}


class Symbol:
    """A number or a condition that depends on the state or the sample."""

    def __init__(self, tape: Tape, place: int) -> None:
        self.tape, self.place = tape, place

    @property
    def is_condition(self) -> bool:
        return self.tape.nodes[self.place].operator in CONDITIONS

    __add__, __radd__ = _both_ways(_named("Add"))
    __sub__, __rsub__ = _both_ways(_named("Sub"))
    __mul__, __rmul__ = _both_ways(_named("Mul"))
    __truediv__, __rtruediv__ = _both_ways(_named("Div"))
    __floordiv__, __rfloordiv__ = _both_ways(_floor_divide)
    __mod__, __rmod__ = _both_ways(lambda left, right: left - right * _floor_divide(left, right))
    __pow__, __rpow__ = _both_ways(_power)
    __lt__, __gt__ = _both_ways(_named("Less"))
    __le__, __ge__ = _both_ways(_named("LessOrEqual"))

    def __eq__(self, other: Any) -> Any:
        return _apply("Equal", self, other)

    def __ne__(self, other: Any) -> Any:
        return ~(self == other)

    def __neg__(self) -> Any:
        return _apply("Neg", self)

    def __abs__(self) -> Any:
        return _apply("Abs", self)

    def __rshift__(self, bits: int) -> Any:
        return self // 2**bits

    def __invert__(self) -> "Symbol":
        return self.tape.record("Not", condition(self))

    def __and__(self, other: Any) -> Any:
        return _logic("And", self, other)

    def __or__(self, other: Any) -> Any:
        return _logic("Or", self, other)

    def __xor__(self, other: Any) -> Any:
        return _logic("Xor", self, other)

    __rand__, __ror__, __rxor__ = __and__, __or__, __xor__

    def __array_ufunc__(self, function: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        if function.__name__ not in FUNCTIONS or method != "__call__" or options:
            raise BrokenRuleError(
                f"it calls np.{function.__name__}. Use the functions that socml.kernel lists"
            )
        plain = [x.item() if isinstance(x, np.generic | np.ndarray) else x for x in operands]
        return FUNCTIONS[function.__name__](*plain)

    def __bool__(self) -> NoReturn:
        raise BrokenRuleError(
            "it branches on the state or the sample (if, while, and, or, not, min or max). "
            "Use select, &, |, np.minimum and np.maximum"
        )

    def __float__(self) -> NoReturn:
        raise BrokenRuleError(
            "it makes a plain number of the state or the sample (float, int or the math module). "
            "Use NumPy's functions, and take indices from locate"
        )

    __int__ = __float__
