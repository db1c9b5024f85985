"""Error figures of a case, their means over runs and scenarios, and the ranking that follows."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import Any

import numpy as np

from socml.compute.cores import in_threads
from socml.estimators.base import Estimator, Trace
from socml.evaluation.gauge import gauge_figures
from socml.evaluation.scenarios import ALL_SCENARIOS, CHARGING_SCENARIOS, SCENARIOS, Case

CONVERGED, LOW_SOC, MAPE_FLOOR = 0.03, 0.2, 0.05
METRICS = (
    "mae_pct",
    "rmse_pct",
    "max_pct",
    "mape_pct",
    "low_soc_mae_pct",
    "convergence_s",
    "outside_3sigma_pct",
    "band_width_pct",
    "capacity_error_pct",
    "power_error_pct",
    "power_too_high_pct",
    "power_margin_pct",
    "energy_error_pct",
)
Row = dict[str, Any]


def measure(case: Case, trace: Trace) -> dict[str, float]:
    """A figure that the case cannot give is left out. One that never converges counts its whole length."""
    error, soc, sigma = np.abs(case.error(trace)), case.soc[case.scored], trace.soc_sigma[case.scored]
    astray = np.flatnonzero(error >= CONVERGED)
    figures = {
        "mae_pct": 100 * error.mean(),
        "rmse_pct": 100 * np.sqrt(np.mean(error**2)),
        "max_pct": 100 * error.max(),
        "mape_pct": 100 * np.mean(error / np.maximum(soc, MAPE_FLOOR)),
        "convergence_s": astray[-1] + 1 if len(astray) else 0,
        "outside_3sigma_pct": 100 * np.mean(error > 3 * sigma),
        "band_width_pct": 600 * sigma.mean(),
    }
    if (low := soc < LOW_SOC).any():
        figures["low_soc_mae_pct"] = 100 * error[low].mean()
    return {name: float(value) for name, value in figures.items()}


def score_case(estimator: Estimator, case: Case) -> dict[str, float]:
    """As `measure`, with the gauge's figures, and the error of the capacity learned from the slow cycles."""
    trace = case.trace(estimator)
    figures = measure(case, trace) | gauge_figures(estimator, case)
    if case.scenario == "slow_cycles" and estimator.tracks_health:
        learned_ah = estimator.read_health(trace.state).capacity_ah
        figures["capacity_error_pct"] = 100 * abs(learned_ah / case.capacity_ah - 1)
    return figures


def combine(rows: Sequence[Row]) -> dict[str, float]:
    """The mean of each figure over the rows that have it; the largest of `max_pct`."""
    values = {name: [row[name] for row in rows if name in row] for name in METRICS}
    return {name: float(max(v) if name == "max_pct" else np.mean(v)) for name, v in values.items() if v}


def run_rows(estimator: Estimator, cases: Iterable[Case]) -> list[Row]:
    return group_rows(in_threads(lambda case: (case, score_case(estimator, case)), list(cases)))


def group_rows(measured: Iterable[tuple[Case, dict[str, float]]]) -> list[Row]:
    """A row for each run and scenario, its variants combined."""
    groups = defaultdict(list)
    for case, metrics in measured:
        groups[case.scenario, case.run, case.role, case.temperature_c].append(metrics)
    return [
        {"scenario": scenario, "run": run, "role": role, "temperature_c": temperature_c, **combine(figures)}
        for (scenario, run, role, temperature_c), figures in groups.items()
    ]


def by_scenario(rows: Sequence[Row]) -> dict[str, dict[str, float]]:
    """Each of the `CHARGING_SCENARIOS` also has `in_sample`: 0 on test runs, and 1 on any others."""
    figures = {}
    for scenario in ALL_SCENARIOS:
        if group := [row for row in rows if row["scenario"] == scenario]:
            figures[scenario] = combine(group)
            if scenario in CHARGING_SCENARIOS:
                figures[scenario]["in_sample"] = float(any(row["role"] != "test" for row in group))
    return figures


def case_weights(cases: Sequence[Case]) -> list[float]:
    """Weights, summing to 1, under which each scenario counts equally."""
    scenarios = [case.scenario for case in cases]
    counts = {scenario: scenarios.count(scenario) for scenario in set(scenarios)}
    return [1.0 / (len(counts) * counts[scenario]) for scenario in scenarios]


def case_errors(estimator: Estimator, cases: Sequence[Case]) -> list[float]:
    """The mean absolute error of each case, as a fraction."""
    return in_threads(lambda case: float(np.abs(case.error(case.trace(estimator))).mean()), cases)


def mean_mae_pct(estimator: Estimator, cases: Sequence[Case]) -> float:
    """The tuning objective: closed-loop MAE, as the mean over the scenarios."""
    return float(100 * np.dot(case_weights(cases), case_errors(estimator, cases)))


Metrics = dict[str, dict[str, dict[str, float]]]
"""By estimator, scenario and metric."""

YARDSTICK, RESETTING = COUNTERS = ("coulomb", "coulomb_reset")
"""They run beside the trained estimators for comparison, and are not stored."""


def overall(scenarios: dict[str, dict[str, float]], metric: str = "mae_pct") -> float:
    """The mean over the twelve discharges."""
    return fmean(figures[metric] for scenario, figures in scenarios.items() if scenario in SCENARIOS)


def ranking(metrics: Metrics) -> list[str]:
    """The keys, best first, by MAE as the mean over the scenarios."""
    return sorted(metrics, key=lambda key: (overall(metrics[key]), key))
