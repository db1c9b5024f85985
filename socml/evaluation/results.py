"""Every estimator through every scenario, reduced to what the report shows, and what each one costs."""

import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property, partial
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from socml.compute.progress import Progress
from socml.data.dataset.runs import CellFacts, Dataset, Run
from socml.errors import SocmlError
from socml.estimators.base import Estimator
from socml.estimators.coulomb import Coulomb, Counting
from socml.estimators.store import Model
from socml.evaluation.charging import Source, least_seen_cases, sources
from socml.evaluation.gauge import gauge_figures
from socml.evaluation.metrics import (
    COUNTERS,
    YARDSTICK,
    Metrics,
    Row,
    by_scenario,
    group_rows,
    measure,
    ranking,
    score_case,
)
from socml.evaluation.scenarios import Case, make_cases
from socml.kernel import Array

FLOAT32_BYTES = 4
TIMED_STEPS, REPEATS = 2000, 3
TIME_EDGES_S = np.unique(np.append(0, np.geomspace(1, 1e7, 57).astype(int)))
DECIMALS = 4
MOST_FEATURED = 6


def display_name(name: str) -> str:
    """No cell was aged for `aged_cell`, and its name on a page must not suggest so."""
    return "emulated ageing" if name == "aged_cell" else name.replace("_", " ")


class Cost(NamedTuple):
    """Sizes count every stored number as a float32. The time is of the Numba rendering."""

    parameter_bytes: int
    state_bytes: int
    step_us: float


def measure_cost(estimator: Estimator, samples: Array) -> Cost:
    rows, times = samples[:TIMED_STEPS], []
    for _ in range(REPEATS):
        started = time.perf_counter()
        estimator.run(rows)
        times.append(time.perf_counter() - started)
    return Cost(
        FLOAT32_BYTES * _numbers(estimator.stored()),
        FLOAT32_BYTES * estimator.state_size,
        1e6 * min(times) / len(rows),
    )


def _numbers(value: Any) -> int:
    if isinstance(value, np.ndarray):
        return value.size
    if isinstance(value, Mapping):
        return sum(map(_numbers, value.values()))
    if isinstance(value, list | tuple):
        return sum(map(_numbers, value))
    return int(isinstance(value, int | float))


class ErrorCurve(NamedTuple):
    """Means over a scenario's cases, by the time since power-on."""

    time_s: Array
    mae_pct: Array
    band_width_pct: Array


@dataclass(frozen=True, eq=False)
class Evaluated:
    model: Model
    rows: list[Row]
    curves: dict[str, ErrorCurve]
    charging_rows: list[Row]

    def mae_pct(self, scenario: str | None = None, temperature_c: float | None = None) -> float | None:
        """The mean over the chosen runs, then over the chosen scenarios; None if there is no such run."""
        rows = [
            row
            for row in self.rows
            if scenario in (None, row["scenario"]) and temperature_c in (None, row["temperature_c"])
        ]
        return fmean(figures["mae_pct"] for figures in by_scenario(rows).values()) if rows else None


@dataclass(frozen=True, eq=False)
class Results:
    """`cases`, `metrics` and `scenarios` are of the twelve discharges, and `charging` of the other four."""

    cell: CellFacts
    cases: list[Case]
    scores: dict[str, Evaluated]
    preferred: str
    charging: list[Case]

    @cached_property
    def metrics(self) -> Metrics:
        return {key: _rounded(scores.rows) for key, scores in self.scores.items()}

    @cached_property
    def charging_metrics(self) -> Metrics:
        return {key: _rounded(scores.charging_rows) for key, scores in self.scores.items()}

    @property
    def all_metrics(self) -> Metrics:
        return {key: self.metrics[key] | self.charging_metrics[key] for key in self.scores}

    @cached_property
    def sources(self) -> dict[str, Source]:
        return sources(self.charging)

    @cached_property
    def ranked(self) -> list[str]:
        return ranking(self.metrics)

    @property
    def headline(self) -> str:
        trained = [key for key in self.ranked if key not in COUNTERS]
        return self.preferred if self.preferred in trained else trained[0]

    @property
    def gauged(self) -> str | None:
        """The headline if it has a gauge, or else the best that has."""
        keys = (self.headline, *self.ranked)
        return next((key for key in keys if self.scores[key].model.estimator.has_gauge), None)

    @property
    def featured(self) -> list[str]:
        """As many as one plot can tell apart: the headline, the best of the rest, and the counters."""
        others = [key for key in self.ranked if key not in (self.headline, *COUNTERS)]
        counters = [key for key in reversed(COUNTERS) if key in self.scores]
        return [self.headline, *others[: MOST_FEATURED - 2], *counters]

    @property
    def scenarios(self) -> list[str]:
        return list(self.metrics[YARDSTICK])

    @property
    def temperatures_c(self) -> list[float]:
        return sorted({case.temperature_c for case in self.cases})

    def typical_cases(self, temperature_c: float | None = None) -> dict[str, Case]:
        """A case of each scenario, from the run on which the headline has its median error: not its best."""
        errors = defaultdict(list)
        for row in self.scores[self.headline].rows:
            if temperature_c in (None, row["temperature_c"]):
                errors[row["run"]].append(row["mae_pct"])
        run = sorted(errors, key=lambda name: fmean(errors[name]))[len(errors) // 2]
        cases: dict[str, Case] = {}
        for case in self.cases:
            if case.run == run:
                cases.setdefault(case.scenario, case)
        return cases

    def typical_charging_cases(self) -> list[Case]:
        """For each scenario, the first case of the run on which the headline has its median error in it."""
        cases = []
        for scenario in self.sources:
            rows = [row for row in self.scores[self.headline].charging_rows if row["scenario"] == scenario]
            run = sorted(rows, key=lambda row: row["mae_pct"])[len(rows) // 2]["run"]
            cases.append(next(c for c in self.charging if (c.scenario, c.run) == (scenario, run)))
        return cases


def _rounded(rows: Sequence[Row]) -> dict[str, dict[str, float]]:
    """So that a diff shows changes, and not the last bits of a sum."""
    return {
        scenario: {name: round(value, DECIMALS) for name, value in figures.items()}
        for scenario, figures in by_scenario(rows).items()
    }


def evaluate(
    models: Mapping[str, Model], test: Dataset, preferred: str, workers: int = 1, seen: Sequence[Run] = ()
) -> Results:
    """The models and the coulomb counter, on the same cases. A scenario may fall back on the `seen` runs."""
    cases = make_cases(test.runs, test.cell.capacity_ah)
    charging = least_seen_cases([*test.runs, *seen], test.cell)
    yardstick = Model(YARDSTICK, Coulomb(Counting.of(test.cell)), test.cell, ())
    everyone = dict(sorted({**models, YARDSTICK: yardstick}.items()))
    progress, scores = Progress("evaluate", len(everyone)), {}
    # Threads are enough: the compiled steps release the interpreter's lock.
    with ThreadPoolExecutor(workers) as pool:
        for key, model in everyone.items():
            model.estimator.run(cases[0].samples[:1])  # compile once, not in every thread
            metrics, binned = zip(*pool.map(partial(_score, model), cases), strict=True)
            rows = group_rows(zip(cases, metrics, strict=True))
            charged = group_rows(
                zip(charging, pool.map(partial(_score_charging, model), charging), strict=True)
            )
            scores[key] = Evaluated(model, rows, _mean_curves(cases, binned), charged)
            progress.advance()
    return Results(test.cell, cases, scores, preferred, charging)


def _not_a_number(model: Model, case: Case, where: str) -> SocmlError:
    return SocmlError(
        f"{model.key}: its output is not a number {where} {case.run} ({case.scenario}). "
        "Correct its settings or its code, or switch it off in params.yaml."
    )


def _score_charging(model: Model, case: Case) -> dict[str, float]:
    figures = score_case(model.estimator, case)
    if not np.isfinite([*figures.values()]).all():
        raise _not_a_number(model, case, "on")
    return figures


def _score(model: Model, case: Case) -> tuple[dict[str, float], Array]:
    """The case's figures, and its mean error and band width in each time bin that it reaches."""
    trace = case.trace(model.estimator)
    if len(broken := np.flatnonzero(~np.isfinite(trace.soc + trace.soc_sigma))):
        raise _not_a_number(model, case, f"at second {broken[0]} of")
    starts = TIME_EDGES_S[: np.searchsorted(TIME_EDGES_S, len(case.soc))]
    values = np.column_stack([100 * np.abs(trace.soc - case.soc), 600 * trace.soc_sigma])
    figures = measure(case, trace) | gauge_figures(model.estimator, case)
    return figures, np.add.reduceat(values, starts) / np.diff([*starts, len(values)])[:, None]


def _mean_curves(cases: Sequence[Case], binned: Sequence[Array]) -> dict[str, ErrorCurve]:
    """Each ends where half of its cases have: the mean of the few longest would describe only those."""
    groups, curves = defaultdict(list), {}
    for case, values in zip(cases, binned, strict=True):
        groups[case.scenario].append(values)
    for scenario, group in groups.items():
        bins = int(np.median([len(values) for values in group]))
        means = np.array([np.mean([v[n] for v in group if n < len(v)], axis=0) for n in range(bins)])
        curves[scenario] = ErrorCurve(TIME_EDGES_S[:bins] + 1.0, means[:, 0], means[:, 1])
    return curves
