"""Parameter arrays as a traced kernel sees them: a symbolic index becomes a lookup."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from socml.export.graph.tape import BrokenRuleError, Symbol, Tape, number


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
