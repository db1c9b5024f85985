"""What parameter arrays and the primitives of `socml.kernel` do while a kernel is traced."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from socml.export.onnx.tape import BrokenRuleError, Symbol, Tape, number, where
from socml.kernel import clamp


@dataclass(frozen=True, eq=False)
class Table:
    """A view of a parameter array: the flat places that it covers, all moved along by `shift`."""

    tape: Tape
    array: int
    places: np.ndarray
    shift: Any = 0.0

    @property
    def shape(self) -> tuple[int, ...]:
        return self.places.shape

    @property
    def size(self) -> int:
        return self.places.size

    @property
    def is_fixed(self) -> bool:
        return not isinstance(self.shift, Symbol)

    @property
    def values(self) -> np.ndarray:
        if not self.is_fixed:
            raise BrokenRuleError("it hands a primitive a row that `locate` chose. Pass the whole array")
        return self.tape.arrays[self.array].ravel()[self.places]

    def __len__(self) -> int:
        return len(self.places)

    def __iter__(self) -> Iterator[Any]:
        return (self[n] for n in range(len(self)))

    def __getitem__(self, index: Any) -> Any:
        shift, fixed = self.shift, []
        for axis, item in enumerate(index if isinstance(index, tuple) else (index,)):
            if isinstance(item, Symbol) and self.shape[axis] > 1 and self.size:
                stride = np.diff(self.places, axis=axis).flat[0]
                shift = shift + number(item) * float(stride)
            fixed.append(0 if isinstance(item, Symbol) else int(item) if isinstance(item, float) else item)
        places = self.places[tuple(fixed)]
        if places.ndim:
            return replace(self, places=places, shift=shift)
        if isinstance(shift, Symbol):
            return self.tape.record("Lookup", shift, detail=(self.array, int(places)))
        return self.tape.arrays[self.array].flat[places].item()

    def __setitem__(self, index: Any, value: Any) -> None:
        raise BrokenRuleError("it writes to its parameters. Keep what changes in the state")


def as_tables(tape: Tape, value: Any) -> Any:
    """Parameters with every array, however deep in tuples, replaced by its table."""
    if isinstance(value, np.ndarray):
        return Table(tape, tape.keep(value), np.arange(value.size).reshape(value.shape))
    if isinstance(value, tuple):
        items = [as_tables(tape, item) for item in value]
        return type(value)(*items) if hasattr(value, "_fields") else tuple(items)
    return value


class Primitives:
    def __init__(self, tape: Tape) -> None:
        self.tape = tape

    def select(self, condition: Any, if_true: Any, if_false: Any) -> Any:
        return where(condition, if_true, if_false)

    def possibly(self, condition: Any) -> bool:
        return isinstance(condition, Symbol) or bool(condition)

    def scratch(self, size: int) -> np.ndarray:
        return np.full(size, 0.0, object)

    def locate(self, grid: Any, value: Any) -> tuple[Any, Any, Any]:
        if len(grid) == 1:
            return 0, 0, 0.0
        grid = self._table(grid)
        lower: Any
        if len(grid) > 2 and grid.is_fixed and isinstance(value, Symbol):
            lower = self.tape.record("Count", value, detail=self.tape.keep(grid.values[1:-1]))
        else:
            lower = sum(number(value >= point) for point in grid[1:-1])
        start = grid[lower]
        return lower, lower + 1, clamp((value - start) / (grid[1:][lower] - start), 0.0, 1.0)

    def dense(self, weights: Any, bank: Any, inputs: Any, outputs: np.ndarray) -> None:
        banks = self._table(weights).values
        _, height, width = banks.shape
        if len(banks) == 1 or not isinstance(bank, Symbol):
            banks, bank = banks[[0 if len(banks) == 1 else int(bank)]], 0.0
        column = [number(inputs[n]) for n in range(width - 1)]
        layer = self.tape.record("Dense", bank, *column, 1.0, detail=self.tape.keep(banks))
        for row, value in enumerate(self.tape.rows(layer, height)):
            outputs[row] = value

    def squash(self, values: np.ndarray) -> None:
        for n in range(len(values)):
            values[n] = np.tanh(values[n])

    def _table(self, array: Any) -> Table:
        return array if isinstance(array, Table) else as_tables(self.tape, array.astype(np.float64))
