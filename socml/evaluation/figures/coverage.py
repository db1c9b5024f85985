"""Where the data lies, by SOC and load, at each temperature."""

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from socml.evaluation.coverage import LOADS, PEAK_S, SOC_BINS, Coverage, Extent
from socml.evaluation.figures.canvas import BLUE, BOTTOM_IN, RED, RIGHT_IN, TOP_IN, WIDTH_IN, page, place

TIME_SHADES = LinearSegmentedColormap.from_list("time", ["#dbe7fa", BLUE])
TIME_SCALE_S = LogNorm(1, 3600, clip=True)
KEYS_S = {"10 s": 10, "5 min": 300, "an hour or more, in training runs and slow tests": 3600}
COLUMNS, MOST_PANELS = 4, 12
LABELS_IN, PANEL_IN, GAP_IN, ROW_GAP_IN = 1.7, 1.9, 0.25, 0.6


def soc_and_load(coverage: Coverage) -> Figure:
    """With more temperatures than panels, neighbouring temperatures share one."""
    temperatures_c = sorted({run.temperature_c for run in coverage.runs})
    groups = np.array_split(temperatures_c, min(len(temperatures_c), MOST_PANELS))
    rows = -(-len(groups) // COLUMNS)
    columns = -(-len(groups) // rows)
    width_in = (WIDTH_IN - LABELS_IN - RIGHT_IN - (columns - 1) * GAP_IN) / columns
    height_in = TOP_IN + rows * PANEL_IN + (rows - 1) * ROW_GAP_IN + BOTTOM_IN
    figure = page("Time in the data, by SOC and load", coverage.fit.cell, height_in)
    for n, group in enumerate(groups):
        row, column = divmod(n, columns)
        left_in = LABELS_IN + column * (width_in + GAP_IN)
        axes = place(
            figure, left_in, BOTTOM_IN + (rows - 1 - row) * (PANEL_IN + ROW_GAP_IN), width_in, PANEL_IN
        )
        fitted, scored = (
            Extent(
                [r for r in coverage.of(*roles).runs if r.temperature_c in group], coverage.fit.cell
            ).seconds
            for roles in (("ocv", "train"), ("validation", "test"))
        )
        axes.pcolormesh(
            np.linspace(0, 100, SOC_BINS + 1),
            np.arange(len(LOADS) + 1) - 0.5,
            np.ma.masked_equal(fitted, 0),
            cmap=TIME_SHADES,
            norm=TIME_SCALE_S,
            edgecolors="white",
            linewidth=0.4,
        )
        loads, bins = np.nonzero((scored >= PEAK_S) & (fitted == 0))
        (marks,) = axes.plot(100 * (bins + 0.5) / SOC_BINS, loads, "o", color=RED, markersize=3)
        axes.set_yticks(range(len(LOADS)), LOADS if column == 0 else [""] * len(LOADS))
        axes.set_title(" to ".join(f"{t:g}" for t in sorted({group[0], group[-1]})) + " °C")
        axes.set_xlabel("SOC (%)" if n + columns >= len(groups) else "")
        axes.grid(visible=False)
    figure.legend(
        [*(Patch(color=TIME_SHADES(TIME_SCALE_S(seconds))) for seconds in KEYS_S.values()), marks],
        [*KEYS_S, "in validation or test runs alone"],
        loc="upper left",
        bbox_to_anchor=(0.07 / WIDTH_IN, 1 - 0.3 / height_in),
        ncols=len(KEYS_S) + 1,
    )
    return figure
