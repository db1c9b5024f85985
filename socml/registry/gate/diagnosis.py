"""Under which conditions a version misses a limit: the runs, the SOC range and the load."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import fmean

import numpy as np

from socml.data.dataset.runs import Run
from socml.estimators.base import Estimator, Trace
from socml.evaluation.coverage import LOADS, Span, load_indices
from socml.evaluation.metrics import LOW_SOC, Row, measure
from socml.evaluation.scenarios import Case
from socml.evaluation.wording import degrees, listed, soc_range, some_names
from socml.kernel import Array
from socml.registry.gate.checks import Check, Measurements, Scope
from socml.registry.gate.verdict import Comparison

MOST = 2 / 3
"""The share of an error that a sentence must account for."""
FIRST_S, SOC_STEPS = 60, 20
VARIANTS = {
    "blind_start": ", when it starts {}",
    "charge_start": ", when it starts {}",
    "stale_guess": ", with a guess that is off by {}",
}


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """The failed checks of one metric in one scenario, and the cases that make them fail."""

    checks: Sequence[Check]
    scenario: str
    metric: str
    runs: Sequence[Run]
    cases: Sequence[Case]
    traces: Sequence[Trace]
    """These two hold only the scored rows."""
    variant: str
    """The one variant of the scenario that is at fault, if the others are not."""

    @property
    def temperatures_c(self) -> list[float]:
        return sorted({run.temperature_c for run in self.runs})

    @cached_property
    def errors(self) -> list[Array]:
        return [100 * (trace.soc - case.soc) for case, trace in zip(self.cases, self.traces, strict=True)]

    @cached_property
    def _blame(self) -> Array:
        """What each second adds to the metric. Each case counts equally, as it does in the metric."""
        shares = []
        for case, trace, error in zip(self.cases, self.traces, self.errors, strict=True):
            by_metric = {
                "outside_3sigma_pct": np.abs(error) > 300 * trace.soc_sigma,
                "band_width_pct": trace.soc_sigma,
                "low_soc_mae_pct": np.abs(error) * (case.soc < LOW_SOC),
                "max_pct": np.abs(error) >= MOST * np.abs(error).max(),
            }
            shares.append(by_metric.get(self.metric, np.abs(error)) / len(error))
        return np.nan_to_num(np.concatenate(shares))

    @cached_property
    def _soc(self) -> Array:
        return np.concatenate([case.soc for case in self.cases]).clip(0, 1)

    @cached_property
    def soc(self) -> Span:
        """The narrowest range of SOC that holds `MOST` of the metric."""
        below = np.r_[0, np.cumsum(np.histogram(self._soc, SOC_STEPS, (0, 1), weights=self._blame)[0])]
        _, _, low, high = min(
            (high - low, below[low] - below[high], low, high)
            for high in range(1, SOC_STEPS + 1)
            for low in range(high)
            if below[high] - below[low] >= MOST * below[-1]
        )
        return low / SOC_STEPS, high / SOC_STEPS

    @cached_property
    def first_error_pct(self) -> float:
        return fmean(np.abs(error[:FIRST_S]).mean() for error in self.errors)

    @cached_property
    def last_error_pct(self) -> float:
        return fmean(np.abs(error[-FIRST_S:]).mean() for error in self.errors)

    def _loads(self) -> list[str]:
        """The loads under which `MOST` of the error's growth takes place."""
        growth = np.zeros(len(LOADS))
        for case, error in zip(self.cases, self.errors, strict=True):
            # From the true SOC, since a scenario may have falsified the current or taken it away.
            loads = load_indices(3600 * np.diff(case.soc[FIRST_S - 1 :]))
            growth += np.bincount(loads, np.diff(np.abs(error[FIRST_S - 1 :])), len(LOADS))
        order = np.argsort(-growth)
        count = 1 + np.searchsorted(np.cumsum(growth[order].clip(0)), MOST * growth.clip(0).sum())
        return [LOADS[n] for n in order[:count] if growth[n] > 0]

    def __str__(self) -> str:
        variant = (
            VARIANTS.get(self.scenario, ", with an offset of {}").format(self.variant) if self.variant else ""
        )
        place = f"at {degrees(self.temperatures_c)}, on {some_names(run.name for run in self.runs)}{variant}"
        if not all(np.isfinite(error).all() for error in self.errors):
            return f"The estimate is not a number {place}."
        inside = (self.soc[0] <= self._soc) & (self._soc <= self.soc[1])
        error = np.concatenate(self.errors)[inside]
        size_pct = np.abs(error).mean()
        side = "off" if abs(error.mean()) < MOST * size_pct else "too high" if error.mean() > 0 else "too low"
        band = ""
        if self.metric in ("outside_3sigma_pct", "band_width_pct"):
            sigma = np.concatenate([trace.soc_sigma for trace in self.traces])[inside]
            band = f", and its 3-sigma band is ±{300 * sigma.mean():.1f}"
        first_pct, last_pct = self.first_error_pct, self.last_error_pct
        course = f"The error is {first_pct:.1f} points in the first minute and {last_pct:.1f} in the last"
        if first_pct < MOST * size_pct and (loads := self._loads()):
            course += f", and grows mostly during {listed(loads)}"
        return (
            f"It arises {place}, mostly from {soc_range(*self.soc)} SOC. There the estimate is "
            f"{size_pct:.1f} points {side} on average{band}. {course}."
        )


def diagnose(failures: Iterable[Check], compared: Comparison) -> Iterator[Diagnosis]:
    """The furthest over its limit comes first."""
    groups = defaultdict(list)
    for check in sorted(failures, key=lambda check: check.slack / (check.limit or 1.0)):
        if check.scope and check.challenger is not None:
            groups[check.scope.scenario, check.scope.metric].append(check)
    held = compared.champion.measured if compared.champion else None
    for (scenario, metric), checks in groups.items():
        names = {
            name for check in checks for name in _runs_at_fault(check, compared.challenger.measured, held)
        }
        cases = [case for case in compared.cases if case.scenario == scenario and case.run in names]
        runs = [
            run
            for run in (*compared.runs, *compared.in_sample)
            if any((run.name, run.role) == (c.run, c.role) for c in cases)
        ]
        if cases:
            yield Diagnosis(
                checks,
                scenario,
                metric,
                runs,
                *_worst_variant(compared.challenger.resolved.model.estimator, cases, metric),
            )


def _rows(scope: Scope, measured: Measurements) -> dict[str, Row]:
    return {row["run"]: row for row in measured.within(*scope[1:]) if scope.metric in row}


def _runs_at_fault(check: Check, challenger: Measurements, champion: Measurements | None) -> list[str]:
    """The fewest runs that account for `MOST` of the excess over the limit, or over the champion."""
    assert check.scope
    metric, excess = check.scope.metric, {}
    held = _rows(check.scope, champion) if champion and check.relative else {}
    for name, row in _rows(check.scope, challenger).items():
        over = row[metric] - (held[name][metric] if name in held else check.limit)
        excess[name] = math.inf if math.isnan(over) else max(over, 0.0)
    worst = sorted(excess, key=lambda name: -excess[name])
    total = np.cumsum([excess[name] for name in worst])
    return worst[: 1 + np.searchsorted(total, MOST * total[-1])] if worst else []


def _scored(case: Case, trace: Trace) -> Trace:
    return Trace(trace.soc[case.scored], trace.soc_sigma[case.scored], trace.state)


def _worst_variant(
    estimator: Estimator, cases: list[Case], metric: str
) -> tuple[list[Case], list[Trace], str]:
    traces, figures = [_scored(case, case.trace(estimator)) for case in cases], defaultdict(list)
    cases = [replace(c, samples=c.samples[c.scored], soc=c.soc[c.scored], scored_from=0) for c in cases]
    for case, trace in zip(cases, traces, strict=True):
        figures[case.variant].append(measure(case, trace).get(metric, 0.0))
    means = {variant: fmean(values) for variant, values in figures.items()}
    worst = max(means, key=lambda variant: means[variant])
    if len(means) == 1 or not means[worst] >= MOST * sum(means.values()):
        return cases, traces, ""
    kept = [n for n, case in enumerate(cases) if case.variant == worst]
    return [cases[n] for n in kept], [traces[n] for n in kept], worst
