"""A pack's cells followed through its logs, across their gaps."""

from collections.abc import Iterator
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from socml.data.pack.log import Block, PackLog
from socml.data.pack.wiring import Wiring
from socml.errors import SocmlError
from socml.estimators.base import UNKNOWN_SIGMA, Health
from socml.estimators.pack import Pack, PackTrace
from socml.estimators.pack.replacement import LEAST_LOG_ODDS, renewed, replacement_log_odds
from socml.estimators.store import Model
from socml.kernel import Array
from socml.operations.pack.count import count_warnings
from socml.operations.pack.size import size_warnings
from socml.operations.ranges import Ranges
from socml.operations.tables import Columns, Record

PLOTTED_ROWS = 2000
CANNOT_TELL = {
    "mean": "has only the pack's voltage, so the SOC is the average cell's. It cannot show the spread or the "
    "weakest cell, and the pack is empty and full sooner than this SOC says.",
    "extremes": "has only the lowest and the highest cell voltage, which were followed as two cells. It "
    "cannot say which cell is the weakest, nor give any cell's own SOC and capacity.",
}


class CellLayout(NamedTuple):
    """Which cells a log has."""

    kind: str
    series: int | None
    numbers: list[int]
    headings: list[str]
    filters: int
    """How many voltages are followed."""


class Follower:
    """The estimate of one pack, which goes on from log to log. Capacities are those of one of its cells."""

    def __init__(
        self,
        model: Model,
        wiring: Wiring,
        log: PackLog | CellLayout,
        soc: float | None = None,
        sigma: float = UNKNOWN_SIGMA,
    ) -> None:
        if isinstance(log, PackLog):
            cells = log.cells
            log = CellLayout(cells.kind, cells.series, cells.numbers, cells.headings, len(cells.voltages_v))
        self.model, self.wiring = model, wiring
        self.kind, self.series, self.numbers, self.headings, filters = log
        self.pack = Pack(model.estimator, filters)
        self.state = self.pack.start(soc, sigma)
        self.scale = (wiring.capacity_ah or model.cell.capacity_ah) / model.cell.capacity_ah
        self.last: Record = {}
        self.course: list[Array] = []
        """Some of the rows so far: seconds logged, SOC, the lowest and highest, and the weakest cell."""
        self.logged_s = 0

    @property
    def has_spread(self) -> bool:
        return self.kind != "mean"

    def fits(self, log: PackLog) -> bool:
        return (log.cells.kind, log.cells.numbers) == (self.kind, self.numbers)

    def miss(self, seconds: int) -> None:
        self.state = self.pack.miss(self.state, seconds)

    def follow(
        self, log: PackLog, warnings: list[str], per_cell: bool = False, gauge: bool = False
    ) -> Iterator[Columns]:
        """The columns of `socml estimate`, block by block. Adds to `warnings`."""
        # With a wrong count of cells, the voltage says nothing true of their size.
        warnings += [
            *log.warnings,
            *(count_warnings(self.model, log) or size_warnings(self.model, self.wiring, log)),
        ]
        if self.kind in CANNOT_TELL and self.series != 1:
            warnings.append(f"{log.name}: {CANNOT_TELL[self.kind]}")
        if gauge and not (self.series or self.numbers):
            raise SocmlError(f"{log.name}: does not say how many cells are in series. Give it with --series.")
        if self.logged_s and self.numbers and self.pack.cell is not None:
            warnings += self._renew_replaced_cells(log)
        ranges, every_s = (
            Ranges(log.name, self.model.estimator.limits, log.size),
            log.logged_s // PLOTTED_ROWS + 1,
        )
        for stretch in log.stretches:
            if stretch.unseen_s:
                self.state = (self.pack.wake if stretch.rested else self.pack.miss)(
                    self.state, stretch.unseen_s
                )
            for block in log.blocks(stretch):
                ranges.add(block.median)
                trace, gauged = self.pack.run_gauge(
                    block.median[:, 0],
                    block.voltages_v,
                    block.temperatures_c,
                    block.balancing_a,
                    self.state,
                    per_cell and bool(self.numbers),
                    gauge,
                )
                self.state, columns = trace.state, self._columns(block, trace) | self._whole(gauged, log)
                self._keep(columns, every_s)
                self.last = {name: columns[name][-1].item() for name in PackTrace._fields if name in columns}
                yield columns
        warnings += ranges.warnings()

    def cells(self) -> list[Record]:
        """Each cell as it is now; nothing if the log does not have each."""
        if not self.numbers:
            return []
        read = self._scaled(self.pack.read_cells(self.state)._asdict())
        if self.model.estimator.has_gauge:
            # Cells in parallel are bled together.
            read["balance_ah"] = self.pack.balance(self.state) * self.scale * self.wiring.parallel
        return [
            {"cell": number, "column": heading, **{name: float(values[n]) for name, values in read.items()}}
            for n, (number, heading) in enumerate(zip(self.numbers, self.headings, strict=True))
        ]

    def figures(self) -> Record:
        """The pack as it is now."""
        figures, cells = {"cells": len(self.numbers) or self.series, **self.last}, self.cells()
        if cells:
            figures["weakest_column"] = self.headings[self.numbers.index(self.last["weakest_cell"])]
            if "capacity_ah" in cells[0]:
                figures["capacity_min_ah"] = min(cell["capacity_ah"] for cell in cells)
        return figures

    def describe(self) -> list[str]:
        """The pack as it is now, in a few lines."""
        last, cells = self.last, self.cells()
        if not self.has_spread:
            return []
        lines = [
            f"Usable SOC at the end: {last['soc']:.3f}, with the cells at {last['soc_min']:.3f} to "
            f"{last['soc_max']:.3f}"
        ]
        if not cells:
            return lines
        weakest = cells[self.numbers.index(last["weakest_cell"])]
        which = f"{weakest['cell']}, {weakest['column']!r}"
        lines.append(f"Weakest of {len(cells)} cells: {which}, at SOC {weakest['soc']:.3f}")
        if "capacity_ah" in weakest:
            low, median, high = np.quantile([cell["capacity_ah"] for cell in cells], [0.0, 0.5, 1.0])
            lines[-1] += f" with {weakest['capacity_ah']:.4g} Ah"
            lines.append(f"Capacity of the cells: {low:.4g} to {high:.4g} Ah, median {median:.4g}")
        return lines

    def _renew_replaced_cells(self, log: PackLog) -> list[str]:
        """Try the log with nothing known of any cell, and forget the cells that it contradicts."""
        trial = copy(self)
        trial.state, trial.course, trial.logged_s = renewed(self.pack, self.state), [], 0
        for _ in trial.follow(log, []):
            pass
        depth = float(np.ptp(np.concatenate(trial.course)[:, 1]))
        log_odds = replacement_log_odds(self.pack, self.state, trial.state, depth)
        replaced = np.flatnonzero(log_odds > LEAST_LOG_ODDS)
        before, after = self.cells(), trial.cells()
        self.state = renewed(self.pack, self.state, replaced)
        return [
            f"{log.name}: cell {self.numbers[n]} seems to have been replaced, or has changed suddenly, so it "
            f"is learned anew. It had {_health(before[n])}, and this log shows {_health(after[n])}."
            for n in replaced
        ]

    def _columns(self, block: Block, trace: PackTrace) -> Columns:
        columns: Columns = {"time_s": block.time_s, "soc": trace.soc, "soc_sigma": trace.soc_sigma}
        columns |= self._scaled({name: getattr(trace, name) for name in Health._fields})
        if self.has_spread:
            columns |= {"soc_min": trace.soc_min, "soc_max": trace.soc_max}
        if self.numbers:
            columns["weakest_cell"] = np.take(self.numbers, trace.weakest_cell - 1)
        if trace.cell_soc is not None:
            columns |= {
                f"soc_{number}": own for number, own in zip(self.numbers, trace.cell_soc.T, strict=True)
            }
        return columns

    def _whole(self, gauged: Columns, log: PackLog) -> Columns:
        """From the cells that were followed, each of the model's size, to the whole pack."""
        size = log.size * (len(self.numbers) or self.series or 1) / self.pack.cells
        return {
            name: size * values if name.endswith(("_w", "_wh")) else values for name, values in gauged.items()
        }

    def _scaled(self, figures: dict[str, Any]) -> Columns:
        given = {name: values for name, values in figures.items() if values is not None}
        return {
            name: values * self.scale if name.endswith("_ah") else values for name, values in given.items()
        }

    def _keep(self, columns: Columns, every_s: int) -> None:
        rows = np.arange(-self.logged_s % every_s, len(columns["soc"]), every_s)
        if len(rows):
            kept = (
                columns[name][rows]
                for name in ("soc", "soc_min", "soc_max", "weakest_cell")
                if name in columns
            )
            self.course.append(np.column_stack([self.logged_s + rows, *kept]))
        self.logged_s += len(columns["soc"])


def _health(cell: Record) -> str:
    return f"{cell['capacity_ah']:.3g} Ah and {cell['resistance_ratio']:.2f} times the tested resistance"
