"""The estimate and its error over time, and the overview that heads the report."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from socml.estimators.base import Trace
from socml.evaluation.figures.canvas import (
    BLUE,
    ERROR_SCALE_PCT,
    ERROR_SHADES,
    FAINT,
    INK,
    MUTED,
    legend,
    page,
    panels,
    place,
    scenario_panels,
    shorten,
)
from socml.evaluation.figures.comparison import line_style
from socml.evaluation.metrics import COUNTERS, overall
from socml.evaluation.results import Results, display_name
from socml.evaluation.scenarios import Case

MOST_POINTS = 1500
ROW_IN, TALLEST_BOARD_IN = 0.33, 4.5


def scenario_errors(results: Results, key: str) -> Figure:
    figure, panes = _typical_panels(results, key, f"Error of {key}", "error (points)")
    for panel, case, trace in panes:
        draw_error(panel, case, trace)
        panel.set_title(
            f"MAE {100 * np.abs(trace.soc - case.soc).mean():.2f}", loc="right", color=MUTED, size=8.5
        )
    legend(figure, *figure.axes)
    return figure


def scenario_estimates(results: Results, key: str) -> Figure:
    figure, panes = _typical_panels(results, key, f"Estimate of {key}", "SOC (%)")
    for panel, case, trace in panes:
        draw_soc(panel, case, trace, key)
    legend(figure, *figure.axes)
    return figure


def _typical_panels(
    results: Results, key: str, title: str, label: str
) -> tuple[Figure, list[tuple[Axes, Case, Trace]]]:
    cases, estimator = list(results.typical_cases().values()), results.scores[key].model.estimator
    title += f" on {shorten(cases[0].run, 44)} at {cases[0].temperature_c:g} °C"
    figure, axes = scenario_panels(title, results.cell, len(cases), 1.3, 0.45, "time (min)", label)
    for panel, case in zip(axes, cases, strict=True):
        panel.set_title(f"{display_name(case.scenario)} {case.variant}", size=8.5)
    return figure, [(panel, case, case.trace(estimator)) for panel, case in zip(axes, cases, strict=True)]


def temperature_traces(results: Results) -> Figure:
    """The headline from a wrong start, on a typical run of each temperature."""
    cases = [results.typical_cases(t)["offset_start"] for t in results.temperatures_c]
    title = f"Error of {results.headline} from an offset start"
    figure, axes = panels(title, results.cell, len(cases), min(len(cases), 3), 1.8)
    for case, panel in zip(cases, axes, strict=True):
        draw_error(panel, case, case.trace(results.scores[results.headline].model.estimator))
        panel.set(title=f"{case.temperature_c:g} °C, {shorten(case.run, 32)}")
        panel.set(xlabel="time (min)", ylabel="error (points)")
    legend(figure, axes[0])
    return figure


def draw_soc(axes: Axes, case: Case, trace: Trace, key: str) -> None:
    minutes, (true, soc, sigma) = thinned([100 * case.soc, 100 * trace.soc, 100 * trace.soc_sigma])
    axes.plot(minutes, true, color=INK, linewidth=0.9, label="true SOC", zorder=4)
    axes.plot(minutes, soc, color=BLUE, linewidth=2.2, alpha=0.85, label=key, zorder=3)
    _draw_band(axes, minutes, soc, sigma)
    _mark_dropout(axes, case)
    axes.set(ylim=(-2, 104), yticks=[0, 25, 50, 75, 100])


def draw_error(axes: Axes, case: Case, trace: Trace) -> None:
    """The scale fits the settled estimate, so the first seconds after a wrong start run off it."""
    minutes, (error, sigma) = thinned([100 * (trace.soc - case.soc), 100 * trace.soc_sigma])
    axes.axhline(0, color=INK, linewidth=0.6)
    axes.plot(minutes, error, color=BLUE, linewidth=1.1, label="error")
    _draw_band(axes, minutes, np.zeros(len(minutes)), sigma)
    _mark_dropout(axes, case)
    reach = 1.35 * max(np.quantile(np.abs(error), 0.98), 3 * np.quantile(sigma, 0.85), 0.05)
    axes.set_ylim(-reach, reach)
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))


def thinned(series: Sequence[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
    """Minutes and values, at no more points than a figure has pixels for."""
    rows = np.unique(np.linspace(0, len(series[0]) - 1, MOST_POINTS).astype(int))
    return rows / 60, [values[rows] for values in series]


def _draw_band(axes: Axes, minutes: np.ndarray, centre: np.ndarray, sigma: np.ndarray) -> None:
    low, high = centre - 3 * sigma, centre + 3 * sigma
    axes.fill_between(minutes, low, high, color=BLUE, alpha=0.14, linewidth=0, label="3-sigma band")
    axes.margins(x=0.01)


def _mark_dropout(axes: Axes, case: Case) -> None:
    if len(missing := np.flatnonzero(np.isnan(case.samples[:, 0]))):
        axes.axvspan(*missing[[0, -1]] / 60, color=FAINT, alpha=0.45, linewidth=0, label="no readings")


def overview(results: Results) -> Figure:
    """Two hard cases of the median run, above the leaderboard."""
    cases, key = results.typical_cases(), results.headline
    shown = {"Emulated ageing, SOC unknown": cases["aged_cell"]}
    if "blind_start" in cases:
        shown = {"Switched on mid-drive, SOC unknown": cases["blind_start"], **shown}
    else:
        shown = {"Started from a wrong guess": cases["offset_start"], **shown}
    board_in = min(ROW_IN * len(results.ranked), TALLEST_BOARD_IN)
    figure = page("State of charge on held-out test runs, closed loop", results.cell, board_in + 5.15)
    for left_in, (title, case) in zip((0.75, 6.4), shown.items(), strict=True):
        above = place(figure, left_in, board_in + 2.55, 4.9, 1.65)
        below = place(figure, left_in, board_in + 1.5, 4.9, 0.9)
        trace = case.trace(results.scores[key].model.estimator)
        draw_soc(above, case, trace, key)
        for counter in (name for name in COUNTERS if name in results.scores):
            minutes, [counted] = thinned([100 * case.trace(results.scores[counter].model.estimator).soc])
            above.plot(minutes, counted, **line_style(results, counter))
        above.set(title=f"{title} (the median run, {case.temperature_c:g} °C)", ylabel="SOC (%)")
        above.tick_params(labelbottom=False)
        draw_error(below, case, trace)
        below.set(xlabel="time (min)", ylabel="error (points)")
    legend(figure, above)

    _draw_board(place(figure, 1.25, 0.15, 10.05, board_in), results)
    runs = len({case.run for case in results.cases})
    caption = f"Mean absolute error in points of SOC, over {runs} run{'s' * (runs != 1)}"
    figure.text(0.75 / figure.get_figwidth(), (board_in + 0.7) / figure.get_figheight(), caption, size=9.5)
    return figure


def _draw_board(axes: Axes, results: Results) -> None:
    keys = results.ranked
    errors = np.array(
        [
            [*(m["mae_pct"] for m in results.metrics[key].values()), overall(results.metrics[key])]
            for key in keys
        ]
    )
    axes.grid(False)
    axes.pcolormesh(
        np.maximum(errors, 1e-3), cmap=ERROR_SHADES, norm=ERROR_SCALE_PCT, edgecolors="white", lw=2
    )
    size = min(10, 190 / len(keys))
    for (row, column), error in np.ndenumerate(errors):
        weight = "bold" if error == errors[:, column].min() else "normal"
        axes.text(
            column + 0.5, row + 0.52, f"{error:.2f}", ha="center", va="center", size=size, weight=weight
        )
    names = [display_name(scenario).replace(" ", "\n") for scenario in results.scenarios]
    axes.set_xticks(np.arange(len(names) + 1) + 0.5, [*names, "mean"], size=8.5)
    axes.set_yticks(np.arange(len(keys)) + 0.5, [shorten(key, 14) for key in keys], size=size)
    for key, label in zip(keys, axes.get_yticklabels(), strict=True):
        leads = key == results.headline
        label.set(
            color=BLUE if leads else MUTED if key in COUNTERS else INK, weight="bold" if leads else "normal"
        )
    axes.xaxis.tick_top()
    axes.invert_yaxis()
    axes.spines[:].set_visible(False)
