"""How one file was read and what is wrong with it, in figures and as a picture."""

import textwrap
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from socml.data.cleaning.recording import read_recording
from socml.data.cleaning.resample import Array
from socml.data.cleaning.signals import Signals, examine
from socml.errors import SocmlError
from socml.params.data import DataSettings
from socml.params.stages import CellSettings
from socml.workspace.files import replacing

KINDS = (".png", ".svg", ".pdf")
BINS = 3000
SHADED_GAPS = 200


def plot_signals(signals: Signals, path: Path) -> None:
    recording = signals.recording
    if path.suffix.lower() not in KINDS or path.resolve() == Path(recording.name).resolve():
        raise SocmlError(f"{path}: cannot be the plot. Give a new file name that ends in {', '.join(KINDS)}.")
    unit, seconds = ("h", 3600) if recording.time_s[-1] > 4 * 3600 else ("s", 1)
    time = recording.time_s / seconds
    series = signals.series()
    panels = {
        "Voltage, V": (time, recording.voltage_v),
        "Current, A\n(+ charges)": (time, recording.current_a),
        "Counted charge, Ah": (series.time_s / seconds, np.r_[0.0, np.cumsum(series.moved_as())] / 3600),
    }
    if recording.temperature_c is not None:
        panels["Temperature, °C"] = (time, recording.temperature_c)
    figure = Figure(figsize=(11, 2 * len(panels) + 1), layout="constrained")
    axes = figure.subplots(len(panels), sharex=True)
    for axis, (label, (at, values)) in zip(axes, panels.items(), strict=True):
        rows = _extremes(values)
        axis.plot(at[rows], values[rows], linewidth=0.8)
        axis.set_ylabel(label)
        axis.grid(alpha=0.3)
        for gap in sorted(signals.gaps, key=lambda gap: -gap.length_s)[:SHADED_GAPS]:
            colour = "tab:red" if gap.hides_charge else "tab:gray"
            axis.axvspan(time[gap.row], time[gap.row + 1], color=colour, alpha=0.25)
    shading = "   (gaps: red where charge flowed, grey at rest)" if signals.gaps else ""
    axes[-1].set_xlabel(f"Time, {unit}{shading}")
    figure.suptitle(f"{Path(recording.name).name}: {recording.format}, {len(time):,} rows", parse_math=False)
    if signals.warnings:
        text = "\n".join(textwrap.fill(warning, 160) for warning in signals.warnings[:5])
        axes[0].set_title(text, loc="left", fontsize=8, color="tab:red", parse_math=False)
    with replacing(path) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=110)


def _extremes(values: Array) -> NDArray[np.intp]:
    """The rows to draw: the lowest and the highest of each bin, so that no spike is lost."""
    size = max(len(values) // BINS, 1)
    whole = len(values) // size * size
    bins, starts = values[:whole].reshape(-1, size), np.arange(0, whole, size)
    return np.unique(
        np.r_[0, starts + bins.argmin(axis=1), starts + bins.argmax(axis=1), whole : len(values)]
    )


def inspect_file(
    path: str | PathLike[str],
    settings: DataSettings | None = None,
    cell: CellSettings | None = None,
    *,
    plot: str | PathLike[str] | None = None,
) -> dict[str, Any]:
    """What `socml inspect --json` prints. With `plot`, also draw the file there."""
    settings = settings or DataSettings()
    signals = examine(read_recording(Path(path), settings), settings, cell.capacity_ah if cell else None)
    temperature_c = signals.recording.temperature_c
    if plot is not None:
        plot_signals(signals, Path(plot))
    return {
        "file": str(path),
        **signals.summary(),
        "temperature_min_c": None if temperature_c is None else float(temperature_c.min()),
        "temperature_max_c": None if temperature_c is None else float(temperature_c.max()),
        "usable": not any(finding.bars for finding in signals.findings),
    }
