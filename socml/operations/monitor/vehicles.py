"""A fleet judged vehicle by vehicle."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from socml.data.readers.vehicles import SeveralVehiclesError
from socml.operations.fleet.attempts import describe, for_each_vehicle, with_errors
from socml.operations.logs import Source
from socml.operations.monitor.assessment import Monitoring, last_capacity
from socml.operations.tables import Record
from socml.workspace.files import write_json

DETAILS = ".monitor.json"
OF_A_PACK = {"cells": int, "weakest_cell": int, "soc_min": float, "soc_max": float, "capacity_min_ah": float}


@dataclass(frozen=True, eq=False)
class Vehicles:
    monitoring: Monitoring
    writes: bool
    """Whether each vehicle's whole assessment is kept, as JSON."""

    @property
    def kinds(self) -> dict[str, type]:
        """The summary's columns."""
        return {
            **dict.fromkeys(("vehicle", "status", "verdict", "fired"), str),
            "logs": int,
            "capacity_ah": float,
            **{rule.figure: float for rule in self.monitoring.rules.values()},
            **OF_A_PACK,
            **dict.fromkeys(("warnings", "error"), str),
        }

    def __call__(self, sources: Sequence[Source], stem: Path) -> Record:
        """A vehicle is judged by those of its logs that can be read."""
        errors: list[str] = []
        try:
            found = self.monitoring.assess(sources, lambda error, name: errors.append(describe(error, name)))
        except SeveralVehiclesError:
            return for_each_vehicle(self, self.monitoring.reading, sources, stem)
        if len(errors) == len(sources) and not found.periods:
            return with_errors(None, errors)
        if self.writes:
            write_json(Path(f"{stem}{DETAILS}"), found.as_dict() | {"errors": errors})
        pack = found.pack.figures() if found.pack else {"cells": 1}
        row = {
            "verdict": found.verdict,
            "fired": [name for name, check in found.checks.items() if check.fired],
            "logs": found.logs,
            "capacity_ah": None
            if found.checks["capacity"].value is None
            else last_capacity(found.periods)[0],
            **{found.rules[name].figure: check.value for name, check in found.checks.items()},
            **{name: pack.get(name) for name in OF_A_PACK},
            "warnings": found.warnings,
        }
        return with_errors(row, errors)


def line(row: Record, width: int) -> str:
    """A vehicle's row, for a terminal."""
    parts = [
        f"{title} {row[figure]:+.1f} %"
        for title, figure in (("capacity", "capacity_change_pct"), ("resistance", "resistance_change_pct"))
        if row.get(figure) is not None
    ]
    parts += [f"weakest cell {row['weakest_cell']}"] if row.get("weakest_cell") else []
    parts += [f"fired: {', '.join(row['fired'])}"] if row.get("fired") else []
    parts += ["doubtful"] * (row["status"] == "doubtful")
    parts += ["not all logs were read"] * (row["status"] == "partial")
    return f"{row['vehicle']:<{width}}  {row.get('verdict', row['status']):<11}{'; '.join(parts)}".rstrip()
