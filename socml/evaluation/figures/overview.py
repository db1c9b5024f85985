"""The one figure that sums an evaluation up: a hard case, and the leaderboard."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from socml.evaluation.figures.canvas import (
    BLUE,
    ERROR_SCALE_PCT,
    ERROR_SHADES,
    INK,
    MUTED,
    page,
    place,
    shorten,
)
from socml.evaluation.figures.comparison import line_style
from socml.evaluation.figures.traces import draw_error, draw_soc, thinned
from socml.evaluation.leaderboard import YARDSTICK, overall
from socml.evaluation.results import Results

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
