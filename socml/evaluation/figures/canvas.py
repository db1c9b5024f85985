"""The look that all figures share. Margins are fixed, since automatic layout doubles the drawing time."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from socml.data.dataset.runs import CellFacts

INK, MUTED, FAINT, RULE = "#1c2430", "#667085", "#c9cfd8", "#e9ecf1"
BLUE, ORANGE, GREEN, PURPLE, GOLD, RED = "#1f62d0", "#e0701f", "#14967a", "#9757c9", "#c9a013", "#cc3340"
SERIES = (BLUE, ORANGE, GREEN, PURPLE, GOLD, RED)
THERMAL = LinearSegmentedColormap.from_list("thermal", ["#27408f", "#2a9fd6", GREEN, GOLD, RED])
ERROR_SHADES = LinearSegmentedColormap.from_list("error", ["#a5d9cb", "#e3f2ea", "#fdf1d6", "#f3ab93"])
ERROR_SCALE_PCT = LogNorm(0.1, 10.0, clip=True)

WIDTH_IN, DPI, SCENARIO_COLUMNS = 11.5, 130, 4
LEFT_IN, RIGHT_IN, TOP_IN, BOTTOM_IN, GAP_IN = 0.75, 0.2, 0.95, 0.55, 0.75

STYLE: Any = {
    "font.size": 9,
    "text.color": INK,
    "text.parse_math": False,  # a `$` in a user's file name is only a `$`
    "axes.edgecolor": FAINT,
    "axes.labelcolor": MUTED,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": RULE,
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    **{f"{axis}tick.{name}": value for axis in "xy" for name, value in (("color", MUTED), ("major.size", 0))},
}


@contextmanager
def styled() -> Iterator[None]:
    """Figures are made and saved inside this, whatever the user's own Matplotlib settings are."""
    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def page(title: str, cell: CellFacts, height_in: float) -> Figure:
    figure = Figure((WIDTH_IN, height_in), DPI)
    top = 1 - 0.24 / height_in
    figure.text(0.15 / WIDTH_IN, top, title, size=11.5, weight="bold")
    stamp = shorten(cell.type, 30) + (" (simulated)" if cell.simulated else "")
    figure.text(1 - RIGHT_IN / WIDTH_IN, top, stamp, ha="right", color=ORANGE if cell.simulated else MUTED)
    return figure


def panels(
    title: str,
    cell: CellFacts,
    count: int,
    columns: int,
    height_in: float = 2.6,
    gap_in: float = GAP_IN,
    row_gap_in: float = GAP_IN,
) -> tuple[Figure, list[Axes]]:
    """`count` panels, each `height_in` high and `gap_in` apart, in rows of `columns`."""
    rows = -(-count // columns)
    total_in = TOP_IN + rows * height_in + (rows - 1) * row_gap_in + BOTTOM_IN
    width_in = (WIDTH_IN - LEFT_IN - RIGHT_IN - (columns - 1) * gap_in) / columns
    figure, axes = page(title, cell, total_in), []
    for row, column in (divmod(n, columns) for n in range(count)):
        bottom_in = BOTTOM_IN + (rows - 1 - row) * (height_in + row_gap_in)
        axes.append(place(figure, LEFT_IN + column * (width_in + gap_in), bottom_in, width_in, height_in))
    return figure, axes


def scenario_panels(
    title: str, cell: CellFacts, count: int, height_in: float, gap_in: float, x_label: str, y_label: str
) -> tuple[Figure, list[Axes]]:
    """A grid with a panel for each scenario, labelled along its bottom and its left."""
    columns = min(count, SCENARIO_COLUMNS)
    figure, axes = panels(title, cell, count, columns, height_in, gap_in, 0.55)
    for panel in axes[-columns:]:
        panel.set_xlabel(x_label)
    for panel in axes[::columns]:
        panel.set_ylabel(y_label)
    return figure, axes


def place(figure: Figure, left_in: float, bottom_in: float, width_in: float, height_in: float) -> Axes:
    across, up = figure.get_size_inches()
    return figure.add_axes((left_in / across, bottom_in / up, width_in / across, height_in / up))


def legend(figure: Figure, *axes: Axes) -> None:
    """One line under the title, with each label once."""
    entries: dict[str, Artist] = {}
    for panel in axes:
        handles, labels = panel.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if entries:
        corner = (0.07 / WIDTH_IN, 1 - 0.3 / figure.get_figheight())
        figure.legend(entries.values(), list(entries), loc="upper left", bbox_to_anchor=corner, ncols=10)


def logarithmic(axes: Axes, which: str) -> None:
    """A logarithmic scale with plain numbers on it. Call it once the data is drawn."""
    axes.set(**{f"{which}scale": "log"})
    axis: Axis = getattr(axes, f"{which}axis")
    low, high = axis.get_view_interval()
    steps = (1,) if high / low > 150 else (1, 2, 5) if high / low > 10 else (1, 1.5, 2, 3, 4, 5, 7)
    axis.set_major_locator(LogLocator(subs=steps, numticks=7))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def shades(count: int) -> Sequence[Any]:
    """Colours from cold to warm."""
    return [BLUE] if count == 1 else list(THERMAL(np.linspace(0, 1, count)))


def shorten(text: str, most: int) -> str:
    line = " ".join(text.split())
    return line if len(line) <= most else f"{line[: most // 2 - 1]}…{line[-(most // 2) :]}"


def to_png(figure: Figure) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format="png", metadata={"Software": None})
    return content.getvalue()
