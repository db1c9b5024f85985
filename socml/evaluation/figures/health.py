"""Capacity and resistance as they are learned."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from socml.data.dataset.runs import CellFacts
from socml.evaluation.figures.canvas import FAINT, INK, MUTED, legend, panels, shades
from socml.evaluation.figures.traces import thinned
from socml.evaluation.health import Learned, Learning

MOST_ROWS = 5


def capacity_and_resistance(learning: Learning, cell: CellFacts) -> Figure:
    """A row for each group. Of many aged cells, those with the least capacity are drawn."""
    groups = dict(list(learning.groups.items())[:MOST_ROWS])
    title = f"Capacity and resistance as {learning.key} learns them"
    figure, axes = panels(title, cell, 2 * len(groups), 2, 1.9)
    temperatures_c = sorted({run.case.temperature_c for group in groups.values() for run in group})
    colors = dict(zip(temperatures_c, shades(len(temperatures_c)), strict=True))
    for (name, group), capacity, resistance in zip(groups.items(), axes[::2], axes[1::2], strict=True):
        _draw_group(capacity, resistance, group, colors, cell.capacity_ah)
        capacity.set(title=name, xlabel="time (h)", ylabel="capacity (Ah)")
        resistance.set(xlabel="time (h)", ylabel="resistance ratio")
    for temperature_c, color in colors.items():
        axes[0].plot([], [], color=color, label=f"{temperature_c:g} °C")
    axes[0].fill_between([], [], color=FAINT, label="3-sigma band")
    legend(figure, axes[0])
    return figure


def _draw_group(
    capacity: Axes, resistance: Axes, group: Sequence[Learned], colors: Mapping[float, Any], tested_ah: float
) -> None:
    true_ah = group[0].case.capacity_ah
    for case, trace in group:
        minutes, (mean, sigma, ratio) = thinned(
            [trace.capacity_ah, trace.capacity_sigma_ah, trace.resistance_ratio]
        )
        hours, color = minutes / 60, colors[case.temperature_c]
        alpha = 0.16 / np.sqrt(len(group))
        capacity.fill_between(
            hours, mean - 3 * sigma, mean + 3 * sigma, color=color, alpha=alpha, linewidth=0
        )
        capacity.plot(hours, mean, color=color)
        resistance.plot(hours, ratio, color=color)
    capacity.axhline(true_ah, color=INK, linewidth=0.9, label="true capacity", zorder=4)
    for axes, level in ((capacity, tested_ah), (resistance, 1.0)):
        axes.axhline(level, color=MUTED, linewidth=0.9, linestyle=(0, (4, 2)), label="the cell as tested")
        axes.margins(x=0.01)
    # The first band is wider than the whole change, and would flatten it.
    means = np.concatenate([[true_ah, tested_ah], *(run.trace.capacity_ah for run in group)])
    capacity.set_ylim(means.min() - 0.07 * tested_ah, means.max() + 0.04 * tested_ah)
