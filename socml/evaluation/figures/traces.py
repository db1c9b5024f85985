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
    INK,
    MUTED,
    display_name,
    legend,
    page,
    panels,
    place,
    shorten,
)
from socml.evaluation.figures.comparison import line_style
from socml.evaluation.metrics import YARDSTICK, overall
from socml.evaluation.results import Results
from socml.evaluation.scenarios import Case

MOST_POINTS = 1500


def scenario_traces(results: Results, key: str) -> Figure:
    cases = list(results.typical_cases().values())
    title = f"{key} on {shorten(cases[0].run, 44)} at {cases[0].temperature_c:g} °C"
    figure, axes = panels(title, results.cell, 2 * len(cases), len(cases), 1.55, 0.45)
    for case, above, below in zip(cases, axes, axes[len(cases) :], strict=False):
        trace = case.trace(results.scores[key].model.estimator)
        draw_soc(above, case, trace, key)
        draw_error(below, case, trace)
        above.set_title(f"{display_name(case.scenario)} {case.variant}")
        below.set_title(f"MAE {100 * np.abs(trace.soc - case.soc).mean():.2f}")
    axes[0].set_ylabel("SOC (%)")
    axes[len(cases)].set_ylabel("error (points)")
    legend(figure, axes[0])
    return figure


def temperature_traces(results: Results) -> Figure:
    """The headline from a wrong start, on a typical run of each temperature."""
    cases = [results.typical_cases(t)["offset_start"] for t in results.temperatures_c]
    title = f"Error of {results.headline} from an offset start"
    figure, axes = panels(title, results.cell, len(cases), min(len(cases), 3), 1.8)
    for case, panel in zip(cases, axes, strict=True):
        draw_error(panel, case, case.trace(results.scores[results.headline].model.estimator))
        panel.set(title=f"{case.temperature_c:g} °C, {shorten(case.run, 32)}", ylabel="error (points)")
    legend(figure, axes[0])
    return figure


def draw_soc(axes: Axes, case: Case, trace: Trace, key: str) -> None:
    minutes, (true, soc, sigma) = thinned([100 * case.soc, 100 * trace.soc, 100 * trace.soc_sigma])
    axes.plot(minutes, true, color=INK, linewidth=0.9, label="true SOC", zorder=4)
    axes.plot(minutes, soc, color=BLUE, linewidth=2.2, alpha=0.85, label=key, zorder=3)
    _draw_band(axes, minutes, soc, sigma)
    axes.set(ylim=(-2, 104), yticks=[0, 25, 50, 75, 100])


def draw_error(axes: Axes, case: Case, trace: Trace) -> None:
    """The scale fits the settled estimate, so the first seconds after a wrong start run off it."""
    minutes, (error, sigma) = thinned([100 * (trace.soc - case.soc), 100 * trace.soc_sigma])
    axes.axhline(0, color=INK, linewidth=0.6)
    axes.plot(minutes, error, color=BLUE, linewidth=1.1, label="error")
    _draw_band(axes, minutes, np.zeros(len(minutes)), sigma)
    reach = 1.35 * max(np.quantile(np.abs(error), 0.98), 3 * np.quantile(sigma, 0.85), 0.05)
    axes.set(ylim=(-reach, reach), xlabel="time (min)")
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))


def thinned(series: Sequence[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
    """Minutes and values, at no more points than a figure has pixels for."""
    rows = np.unique(np.linspace(0, len(series[0]) - 1, MOST_POINTS).astype(int))
    return rows / 60, [values[rows] for values in series]


def _draw_band(axes: Axes, minutes: np.ndarray, centre: np.ndarray, sigma: np.ndarray) -> None:
    low, high = centre - 3 * sigma, centre + 3 * sigma
    axes.fill_between(minutes, low, high, color=BLUE, alpha=0.14, linewidth=0, label="3-sigma band")
    axes.margins(x=0.01)


HEIGHT_IN, BOARD_IN, TALLEST_ROW_IN = 5.5, 3.85, 0.77


def overview(results: Results) -> Figure:
    cases, key = results.typical_cases(), results.headline
    case = cases.get("blind_start", cases["offset_start"])
    figure = page("State of charge on held-out test runs, closed loop", results.cell, HEIGHT_IN)
    above, below = place(figure, 0.7, 2.15, 4.9, 2.55), place(figure, 0.7, 0.55, 4.9, 1.4)
    trace = case.trace(results.scores[key].model.estimator)
    draw_soc(above, case, trace, key)
    minutes, [counted] = thinned([100 * case.trace(results.scores[YARDSTICK].model.estimator).soc])
    above.plot(minutes, counted, **line_style(results, YARDSTICK))
    start = "Switched on mid-drive, SOC unknown" if case.guess is None else "Started from a wrong guess"
    above.set(title=f"{start} (the median run, {case.temperature_c:g} °C)", ylabel="SOC (%)")
    above.tick_params(labelbottom=False)
    above.legend(loc="upper right", ncols=2, columnspacing=1.2)
    draw_error(below, case, trace)
    below.set_ylabel("error (points)")

    height_in = min(BOARD_IN, TALLEST_ROW_IN * len(results.ranked))
    board = place(figure, 7.1, 0.4 + BOARD_IN - height_in, 4.2, height_in)
    _draw_board(board, results)
    runs = len({case.run for case in results.cases})
    caption = f"Mean absolute error in points of SOC, over {runs} run{'s' * (runs != 1)}"
    figure.text(7.1 / figure.get_figwidth(), 4.785 / HEIGHT_IN, caption, size=9.5)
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
    size = min(10.5, 150 / len(keys))
    for (row, column), error in np.ndenumerate(errors):
        weight = "bold" if error == errors[:, column].min() else "normal"
        axes.text(
            column + 0.5, row + 0.52, f"{error:.2f}", ha="center", va="center", size=size, weight=weight
        )
    names = [scenario.replace("_", "\n") for scenario in results.scenarios]
    axes.set_xticks(np.arange(len(names) + 1) + 0.5, [*names, "mean"])
    axes.set_yticks(np.arange(len(keys)) + 0.5, [shorten(key, 14) for key in keys], size=size)
    for key, label in zip(keys, axes.get_yticklabels(), strict=True):
        leads = key == results.headline
        label.set(
            color=BLUE if leads else MUTED if key == YARDSTICK else INK, weight="bold" if leads else "normal"
        )
    axes.xaxis.tick_top()
    axes.invert_yaxis()
    axes.spines[:].set_visible(False)
