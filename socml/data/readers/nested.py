"""Neware's layered export: lines for cycles, indented lines for steps, and records indented further."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from socml.data.cleaning.formats import NEWARE
from socml.data.cleaning.headings import Column, Layout, match_headings
from socml.data.readers.table import Header, is_blank
from socml.params.data import DataSettings


@dataclass(frozen=True)
class Nesting:
    layout: Layout
    """The records' columns, then the step and the state that the line above them gave."""
    depth: int
    cycle_width: int
    step_fields: tuple[int | None, int | None]

    def is_record(self, cells: Sequence[str]) -> bool:
        return _indent(cells) >= self.depth

    def step(self, cells: Sequence[str]) -> list[str] | None:
        """The number and the state of the step that this line begins."""
        if _indent(cells) < self.depth - 1:
            # The first cycle's line goes on with its first step.
            cells = ["", *cells[self.cycle_width :]]
        if is_blank(cells):
            return None
        return [cells[n] if n is not None and n < len(cells) else "" for n in self.step_fields]


def find_nesting(rows: list[list[str]], header: Header, settings: DataSettings) -> Nesting | None:
    depth = _indent(rows[header.row])
    above = [cells for cells in rows[: header.row] if not is_blank(cells)] if depth else []
    candidates = (
        (n, match_headings(cells, settings).columns)
        for n, cells in enumerate(above)
        if _indent(cells) == depth - 1
    )
    n, of_steps = next(((n, found) for n, found in candidates if "step" in found), (0, None))
    if of_steps is None:
        return None
    cycle_width = sum(bool(cell.strip()) for cell in above[n - 1]) if n else 0
    columns, width = dict(header.layout.columns), len(header.layout.headings)
    for n, quantity in enumerate(("step", "state")):
        if quantity in of_steps:
            columns.setdefault(quantity, Column(width + n, of_steps[quantity].heading, None))
    return Nesting(
        replace(header.layout, format=NEWARE, columns=columns),
        depth,
        cycle_width,
        (of_steps["step"].index, of_steps["state"].index if "state" in of_steps else None),
    )


def _indent(cells: Sequence[str]) -> int:
    return next((n for n, cell in enumerate(cells) if cell.strip()), len(cells))
