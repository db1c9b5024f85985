"""What an estimator learns of capacity and resistance, on cells whose capacity is known."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from socml.data.dataset.runs import Run
from socml.estimators.base import Estimator, HealthTrace
from socml.evaluation.results import Results
from socml.evaluation.scenarios import AGED_CAPACITY, AGED_DROP_V, Case, Faults, make_case

CYCLES = 4


class Learned(NamedTuple):
    case: Case
    trace: HealthTrace

    @property
    def error_pct(self) -> float:
        """Of the last capacity, in percent of the true one."""
        return float(100 * (self.trace.capacity_ah[-1] / self.case.capacity_ah - 1))

    @property
    def inside_band(self) -> bool:
        return abs(self.trace.capacity_ah[-1] - self.case.capacity_ah) <= 3 * self.trace.capacity_sigma_ah[-1]

    @property
    def mae_pct(self) -> float:
        return float(100 * np.abs(self.trace.soc - self.case.soc).mean())


class Learning(NamedTuple):
    key: str
    groups: dict[str, list[Learned]]
    """By title. The runs of a group have one true capacity."""


def health_tracker(results: Results) -> str | None:
    """The headline if it tracks health, else the best estimator that does."""
    keys = (results.headline, *results.ranked)
    return next((key for key in keys if results.scores[key].model.estimator.tracks_health), None)


def learning(results: Results, key: str, runs: Sequence[Run], simulated: Run) -> Learning:
    """Each run starts with no guess, and with the cell taken to be as it was tested."""
    estimator, capacity_ah = results.scores[key].model.estimator, results.cell.capacity_ah
    ageing = Faults(capacity=AGED_CAPACITY, drop_v=AGED_DROP_V)
    groups = defaultdict(list)
    groups["Emulated ageing, simulated cycles"] = [make_case("aged_cell", simulated, capacity_ah, ageing)]
    for run in sorted(runs, key=lambda run: (run.capacity_ah or 0.0, run.temperature_c)):
        if run.capacity_ah:
            groups[f"Test runs of a cell with {run.capacity_ah:.5g} Ah"].append(
                make_case("", run, capacity_ah)
            )
        else:
            groups["Emulated ageing, test runs"].append(make_case("aged_cell", run, capacity_ah, ageing))
    return Learning(key, {title: [_learn(estimator, c) for c in cases] for title, cases in groups.items()})


def _learn(estimator: Estimator, case: Case) -> Learned:
    return Learned(case, estimator.health(case.samples))
