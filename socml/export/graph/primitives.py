"""What the primitives of `socml.kernel` do while a kernel is traced."""

from typing import Any

import numpy as np

from socml.export.graph.tables import Table, as_tables
from socml.export.graph.tape import Symbol, Tape, number, where
from socml.kernel import clamp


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
