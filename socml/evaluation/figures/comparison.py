"""All estimators side by side: by temperature, over time, and against their cost."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from socml.evaluation.figures.canvas import (
    FAINT,
    INK,
    MUTED,
    RED,
    SCENARIO_COLUMNS,
    SERIES,
    legend,
    logarithmic,
    panels,
    scenario_panels,
)
from socml.evaluation.metrics import CONVERGED, COUNTERS, RESETTING, YARDSTICK, Row, overall
from socml.evaluation.results import Cost, Results, display_name

FLOOR_PCT = 0.01
"""Errors below this are drawn at it: a logarithmic scale has no zero."""
WRONG_STARTS = ("offset_start", "blind_start", "stale_guess", "glitch")


def line_style(results: Results, key: str) -> dict[str, Any]:
    if key == YARDSTICK:
        return {"color": MUTED, "linestyle": (0, (4, 2)), "label": key, "zorder": 3}
    if key == RESETTING:
        return {"color": RED, "linestyle": (0, (4, 2)), "linewidth": 1.1, "label": key, "zorder": 3}
    if key not in results.featured:
        return {"color": FAINT, "linewidth": 0.8, "label": "the others", "zorder": 2}
    leads = key == results.headline
    color = SERIES[results.featured.index(key)]
    return {"color": color, "linewidth": 2.2 if leads else 1.3, "label": key, "zorder": 5 if leads else 4}


def by_temperature(results: Results) -> Figure:
    figure, axes = _scenario_panels(
        results, "Error by temperature", results.scenarios, "temperature (°C)", "MAE (points)"
    )
    places = np.arange(len(results.temperatures_c))
    for panel, scenario in zip(axes, results.scenarios, strict=True):
        for key in _in_legend_order(results):
            errors = np.array(
                [results.scores[key].mae_pct(scenario, t) for t in results.temperatures_c], float
            )
            panel.plot(
                places, np.maximum(errors, FLOOR_PCT), marker="o", markersize=4, **line_style(results, key)
            )
        panel.set_xticks(places, [f"{t:g}" for t in results.temperatures_c], size=min(9, 70 / len(places)))
        panel.set_xlim(-0.5, len(places) - 0.5)
    return _finish(figure, axes)


def convergence(results: Results) -> Figure:
    wrong = [scenario for scenario in results.scenarios if scenario in WRONG_STARTS]
    figure, axes = _curves(results, "Error since power-on", wrong, "mae_pct", "mean error (points)")
    for panel in axes:
        panel.axhline(100 * CONVERGED, color=INK, linewidth=0.7, linestyle=":", label="converged below")
    return _finish(figure, axes)


def band_width(results: Results) -> Figure:
    title = "Width of the 3-sigma band since power-on"
    return _finish(*_curves(results, title, results.scenarios, "band_width_pct", "mean width (points)"))


def against_cost(results: Results, costs: Mapping[str, Cost]) -> Figure:
    figure, axes = panels("Accuracy against size and time per step", results.cell, 2, 2, 3.8)
    keys = [key for key in results.ranked if key not in COUNTERS]
    errors = [max(overall(results.metrics[key]), FLOOR_PCT) for key in keys]
    sizes = [(costs[key].parameter_bytes + costs[key].state_bytes) / 1000 for key in keys]
    times = [costs[key].step_us for key in keys]
    labels = ("parameters and state as float32 (kB)", "time per step on this machine (µs)")
    colors = [line_style(results, key)["color"] if key in results.featured else MUTED for key in keys]
    for panel, values, label in zip(axes, (sizes, times), labels, strict=True):
        panel.scatter(values, errors, c=colors, s=42, edgecolors="white", zorder=3)
        panel.set(xlabel=label, ylabel="MAE, mean of the scenarios (points)")
        panel.set(xlim=(min(values) / 1.8, max(values) * 3), ylim=(min(errors) / 1.4, max(errors) * 1.4))
        logarithmic(panel, "x")
        logarithmic(panel, "y")
        _name_points(panel, keys, np.column_stack([values, errors]))
    return figure


def forecasts(results: Results, errors: Mapping[str, Sequence[Row]]) -> Figure:
    figure, axes = panels("Forecast error by horizon", results.cell, len(errors), max(len(errors), 2))
    methods = {
        "forecast": ("estimate plus planned charge", SERIES[0], "-"),
        "stepped": ("estimator stepped on the cell model's voltage", SERIES[1], "-"),
        "counting": ("plain counting", MUTED, "--"),
    }
    for panel, (key, rows) in zip(axes, errors.items(), strict=True):
        horizons = [row["horizon_s"] for row in rows]
        for method, (label, color, dashes) in methods.items():
            values = np.maximum([row[f"{method}_mae_pct"] for row in rows], FLOOR_PCT)
            panel.plot(horizons, values, marker="o", markersize=4, color=color, linestyle=dashes, label=label)
        panel.set(title=key, xlabel="horizon (s)", ylabel="MAE (points)")
    for panel in axes[1:]:
        panel.sharey(axes[0])
    return _finish(figure, axes)


def _in_legend_order(results: Results) -> list[str]:
    return list(dict.fromkeys([*results.featured, *results.ranked]))


def _scenario_panels(
    results: Results, title: str, scenarios: Sequence[str], x_label: str, y_label: str
) -> tuple[Figure, list[Axes]]:
    height_in = 2.6 if len(scenarios) <= SCENARIO_COLUMNS else 1.6
    figure, axes = scenario_panels(title, results.cell, len(scenarios), height_in, 0.2, x_label, y_label)
    for panel, scenario in zip(axes, scenarios, strict=True):
        panel.set_title(display_name(scenario))
        panel.tick_params(labelleft=bool(panel.get_ylabel()))
    for panel in axes[1:]:
        panel.sharey(axes[0])
    return figure, axes


def _curves(
    results: Results, title: str, scenarios: Sequence[str], field: str, label: str
) -> tuple[Figure, list[Axes]]:
    figure, axes = _scenario_panels(results, title, scenarios, "time (s)", label)
    for panel, scenario in zip(axes, scenarios, strict=True):
        for key in _in_legend_order(results):
            curve = results.scores[key].curves[scenario]
            panel.plot(curve.time_s, np.maximum(getattr(curve, field), FLOOR_PCT), **line_style(results, key))
        logarithmic(panel, "x")
    return figure, axes


def _finish(figure: Figure, axes: Sequence[Axes]) -> Figure:
    logarithmic(axes[0], "y")
    legend(figure, axes[0])
    return figure


def _name_points(axes: Axes, names: Sequence[str], points: np.ndarray) -> None:
    """Put each name in the nearest place beside its point that no point or earlier name takes."""
    line, letter = 11.0, 5.2
    places = axes.transData.transform(points) * 72 / axes.figure.dpi
    taken = [(x - 3, x + 3, y) for x, y in places]
    for name, point, (x, y) in zip(names, points, places, strict=True):
        width = letter * len(name)
        offsets = [(dx, line * dy) for dy in (0, 1, -1, 2, -2, 3, -3) for dx in (6.0, -6.0 - width)]
        free = (
            (dx, dy)
            for dx, dy in offsets
            if not any(
                x + dx < right and left < x + dx + width and abs(y + dy - up) < 9 for left, right, up in taken
            )
        )
        dx, dy = next(free, offsets[0])
        taken.append((x + dx, x + dx + width, y + dy))
        leader = {"arrowstyle": "-", "color": FAINT, "shrinkA": 0} if dy else None
        axes.annotate(
            name, point, (dx, dy), textcoords="offset points", va="center", size=8.5, arrowprops=leader
        )
