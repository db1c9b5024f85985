"""Running a model over logs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from socml.data.pack.log import PackLog
from socml.data.pack.wiring import Wiring
from socml.data.readers.vehicles import SeveralVehiclesError
from socml.estimators.base import UNKNOWN_SIGMA
from socml.estimators.logs import read_for, run_log
from socml.estimators.store import Model
from socml.kernel import Array
from socml.operations.fleet.attempts import for_each_vehicle
from socml.operations.logs import Reading, Source, data_settings
from socml.operations.ranges import Ranges
from socml.operations.tables import Columns, Record, write_columns, writing_records
from socml.registry.versions.resolve import resolve_model

if TYPE_CHECKING:
    import pandas as pd

    from socml.data.cleaning.recording import Recording
    from socml.operations.pack.following import Follower

ESTIMATE, CELLS, SPREAD = ".soc.{}", ".cells.{}", ".spread.png"
"""What follows a log's name in the names of its outputs."""
SUMMARY = {
    "log": str,
    "status": str,
    "rows": int,
    "duration_s": int,
    "cells": int,
    **dict.fromkeys(("soc", "soc_sigma", "soc_min", "soc_max"), float),
    "weakest_cell": int,
    **dict.fromkeys(("capacity_ah", "capacity_sigma_ah", "capacity_min_ah", "resistance_ratio"), float),
    "warnings": str,
    "error": str,
}


def load_model(reference: str | Path, workspace: str | Path | None = None) -> Model:
    """The model that a URI such as `models:/soc-ensemble@champion` names, or that a folder holds."""
    return resolve_model(reference, workspace).model


def estimate(
    model: Model | str | Path,
    log: "pd.DataFrame | str | Path",
    *,
    initial_soc: float | None = None,
    initial_sigma: float = UNKNOWN_SIGMA,
    temperature_c: float | None = None,
    series: int | None = None,
    parallel: int = 1,
    capacity_ah: float | None = None,
    per_cell: bool = False,
    gauge: bool = False,
    workspace: str | Path | None = None,
) -> "pd.DataFrame":
    """`time_s`, `soc` and `soc_sigma` for each second of a log, with `attrs["warnings"]` to read.

    A model that tracks health adds `capacity_ah`, `capacity_sigma_ah` and `resistance_ratio`. A pack's log
    adds `soc_min`, `soc_max` and `weakest_cell`, and `attrs["cells"]` with each cell's last figures.
    `gauge` adds the power limits, the energy, the times to empty and to full, and the displayed SOC.
    """
    if not isinstance(model, Model):
        model = load_model(model, workspace)
    reading = Reading(data_settings(workspace), Wiring(series, parallel, capacity_ah), temperature_c)
    return Estimating(model, reading, initial_soc, initial_sigma, per_cell, gauge=gauge).frame(log)


@dataclass
class Findings:
    """What is known of a log once its last block has been taken."""

    warnings: list[str] = field(default_factory=list)
    figures: Record = field(default_factory=dict)
    pack: "Follower | None" = None
    state: Array | None = None
    """A cell's last state. If this or `pack` is set beforehand, the estimate goes on from it."""


@dataclass(frozen=True, eq=False)
class Estimating:
    """A model, and all that the user said of the logs and of the output."""

    model: Model
    reading: Reading = field(default_factory=Reading)
    initial_soc: float | None = None
    initial_sigma: float = UNKNOWN_SIGMA
    per_cell: bool = False
    format: str | None = "csv"
    """None writes no table."""
    plot: bool = False
    gauge: bool = False

    def __post_init__(self) -> None:
        self.model.estimator.start(self.initial_soc, self.initial_sigma)
        if self.gauge:
            self.model.estimator.require_gauge()

    def frame(self, log: Any) -> "pd.DataFrame":
        import pandas as pd

        blocks = list(self._blocks(self.reading.read(self.model, log), found := Findings()))
        table = pd.DataFrame(
            {name: np.concatenate([b.pop(name) for b in blocks]) for name in list(blocks[0])}
        )
        table.attrs["warnings"] = found.warnings
        if found.pack and (cells := found.pack.cells()):
            table.attrs["cells"] = {name: [cell[name] for cell in cells] for name in cells[0]}
        return table

    def __call__(self, sources: Sequence[Source], stem: Path) -> Record:
        """Write one log's outputs, whose names start with `stem`, and return its summary."""
        try:
            log = self.reading.read(self.model, sources[0])
        except SeveralVehiclesError:
            return for_each_vehicle(self, self.reading, sources, stem)
        return self.write(log, stem, Findings())

    def write(self, log: "PackLog | Recording", stem: Path, found: Findings) -> Record:
        blocks = self._blocks(log, found)
        if self.format:
            write_columns(Path(f"{stem}{ESTIMATE.format(self.format)}"), blocks)
        for _ in blocks:
            pass
        if found.pack and self.format and (cells := found.pack.cells()):
            kinds = {name: type(value) for name, value in cells[0].items()}
            with writing_records(Path(f"{stem}{CELLS.format(self.format)}"), kinds) as add:
                for cell in cells:
                    add(cell)
        if self.plot and found.pack and found.pack.has_spread:
            from socml.operations.pack.spread import write_spread

            write_spread(found.pack, Path(log.name).name, Path(f"{stem}{SPREAD}"))
        elif self.plot:
            found.warnings.append(f"{log.name}: has one voltage, so there is no spread to plot.")
        return found.figures | {"warnings": found.warnings}

    def _blocks(self, log: "PackLog | Recording", found: Findings) -> Iterator[Columns]:
        rows = 0
        for block in self._of_pack(log, found) if isinstance(log, PackLog) else self._of_cell(log, found):
            rows += len(block["time_s"])
            last = {name: values[-1].item() for name, values in block.items() if name in {*SUMMARY, "time_s"}}
            yield block
        found.figures = {"rows": rows, "duration_s": last.pop("time_s"), "cells": 1, **last}
        if found.pack:
            found.figures |= found.pack.figures()
        if self.per_cell and not (found.pack and found.pack.numbers):
            found.warnings.append(f"{log.name}: has no voltage for each cell, so --per-cell adds nothing.")

    def _of_cell(self, recording: "Recording", found: Findings) -> Iterator[Columns]:
        estimator = self.model.estimator
        log = read_for(self.model, recording, self.reading.settings, self.reading.temperature_c)
        ranges = Ranges(log.name, estimator.limits)
        ranges.add(log.samples)
        found.warnings += [*log.warnings, *ranges.warnings()]
        if (state := found.state) is None:
            state = found.state = estimator.start(self.initial_soc, self.initial_sigma)
        yield {"time_s": np.arange(len(log.samples)), **run_log(estimator, log, state, self.gauge)}

    def _of_pack(self, log: PackLog, found: Findings) -> Iterator[Columns]:
        from socml.operations.pack.following import Follower

        if found.pack is None:
            found.pack = Follower(self.model, self.reading.wiring, log, self.initial_soc, self.initial_sigma)
        yield from found.pack.follow(log, found.warnings, self.per_cell, self.gauge)
