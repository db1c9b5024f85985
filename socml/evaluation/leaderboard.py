"""Ranking the estimators of `metrics.json`."""

from statistics import fmean

Metrics = dict[str, dict[str, dict[str, float]]]
"""By estimator, scenario and metric."""

YARDSTICK = "coulomb"


def overall(scenarios: dict[str, dict[str, float]], metric: str = "mae_pct") -> float:
    return fmean(figures[metric] for figures in scenarios.values())


def ranking(metrics: Metrics) -> list[str]:
    """The keys, best first, by MAE as the mean over the scenarios."""
    return sorted(metrics, key=lambda key: (overall(metrics[key]), key))


def leaderboard_text(metrics: Metrics, cell_label: str) -> str:
    keys = ranking(metrics)
    table = [["estimator", *metrics[keys[0]], "mean"]]
    for key in keys:
        errors = [figures["mae_pct"] for figures in metrics[key].values()]
        table.append([key, *(f"{error:.2f}" for error in (*errors, overall(metrics[key])))])
    first, *widths = (max(map(len, column)) for column in zip(*table, strict=True))
    lines = ["  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in table]
    return "\n".join([f"MAE in points of SOC on the test runs of {cell_label}", *lines])
