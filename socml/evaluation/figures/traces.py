"""One estimator through whole runs: its SOC, its error and its 3-sigma band."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from socml.estimators.base import Trace
from socml.evaluation.figures.canvas import BLUE, INK, legend, panels, shorten, spoken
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
        above.set_title(f"{spoken(case.scenario)} {case.variant}")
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
