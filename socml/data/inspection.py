"""How one file was read and what is wrong with it, in figures and as a picture."""

import textwrap
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from socml.data.cleaning.recording import open_table, read_recording
from socml.data.cleaning.resample import Array
from socml.data.cleaning.signals import Signals, examine
from socml.data.pack.readings import CellReadings
from socml.data.pack.wiring import Wiring
from socml.data.readers.table import Table
from socml.data.readers.vehicles import split_vehicles
from socml.errors import SocmlError
from socml.params.data import DataSettings
from socml.params.stages import CellSettings
from socml.workspace.files import replacing

KINDS = (".png", ".svg", ".pdf")
BINS = 3000
SHADED_GAPS = 200
AXIS_UNITS = (("days", 86400, 20), ("h", 3600, 4), ("s", 1, 0))


def plot_signals(signals: Signals, path: Path) -> None:
    recording = signals.recording
    if path.suffix.lower() not in KINDS or path.resolve() == Path(recording.name).resolve():
        raise SocmlError(f"{path}: cannot be the plot. Give a new file name that ends in {', '.join(KINDS)}.")
    unit, seconds = next((u, s) for u, s, least in AXIS_UNITS if recording.time_s[-1] > least * s)
    time = recording.time_s / seconds
    series = signals.series()
    panels = {
        "Voltage, V": (time, recording.voltage_v),
        "Current, A\n(+ charges)": (time, recording.current_a),
        "Counted charge, Ah": (series.time_s / seconds, np.r_[0.0, np.cumsum(series.moved_as())] / 3600),
    }
    if recording.temperature_c is not None:
        panels["Temperature, °C"] = (time, recording.temperature_c)
    cells = recording.cells if recording.cells and recording.cells.kind != "mean" else None
    if cells:
        apart_mv = 1000 * (np.array(cells.ends_v()) - recording.voltage_v)
        spread = {"Lowest and highest cell,\nmV from the median": (time, np.nan_to_num(apart_mv))}
        panels = {"Median cell, V": panels.pop("Voltage, V"), **spread, **panels}
    figure = Figure(figsize=(11, 2 * len(panels) + 1), layout="constrained")
    axes = figure.subplots(len(panels), sharex=True)
    for axis, (label, (at, values)) in zip(axes, panels.items(), strict=True):
        for line in np.atleast_2d(values):
            rows = _extremes(line)
            axis.plot(at[rows], line[rows], linewidth=0.8)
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
    series: int | None = None,
    parallel: int = 1,
    capacity_ah: float | None = None,
) -> dict[str, Any]:
    """What `socml inspect --json` prints. With `plot`, also draw the file there."""
    settings = settings or DataSettings()
    wiring, tested_ah = Wiring(series, parallel, capacity_ah), capacity_ah or (cell and cell.capacity_ah)
    name, table = open_table(Path(path), settings, None)

    def described(table: Table, plot: str | PathLike[str] | None = None) -> dict[str, Any]:
        recording = read_recording(table, settings, name, wiring)
        signals = examine(recording, settings, wiring.group_ah(tested_ah) if tested_ah else None)
        if plot is not None:
            plot_signals(signals, Path(plot))
        return _figures(signals)

    vehicles = {} if settings.vehicle else split_vehicles(table, settings)
    if len(vehicles) < 2:
        return {"file": str(path), **described(table, plot)}
    each: list[dict[str, Any]] = []
    for vehicle, own in vehicles.items():
        try:
            each.append(
                {"vehicle": vehicle, **described(own, None if any("rows" in one for one in each) else plot)}
            )
        except SocmlError as error:
            each.append({"vehicle": vehicle, "error": str(error)})
    if (first := next((one for one in each if "rows" in one), None)) is None:
        raise SocmlError(each[0]["error"])
    warning = (
        f"The table holds {len(each)} vehicles, told apart by the column "
        f"{table.layout.columns['vehicle'].heading!r}. These figures are those of {first['vehicle']!r}; "
        "`estimate` and `monitor` give a result for each."
    )
    return {
        "file": str(path),
        **first,
        "warnings": [warning, *first["warnings"]],
        "usable": False,
        "vehicles": each,
    }


def _figures(signals: Signals) -> dict[str, Any]:
    recording, temperature_c = signals.recording, signals.recording.temperature_c
    return {
        **signals.summary(),
        "temperature_min_c": None if temperature_c is None else float(temperature_c.min()),
        "temperature_max_c": None if temperature_c is None else float(temperature_c.max()),
        "usable": not any(finding.bars for finding in signals.findings),
    } | (_of_cells(recording.cells, recording.voltage_v) if recording.cells else {})


def _of_cells(cells: CellReadings, median_v: Array) -> dict[str, Any]:
    lowest_v, highest_v = cells.ends_v()
    found: dict[str, Any] = {
        "cells": len(cells.numbers) or cells.series,
        "cell_voltages": cells.kind,
        "voltage_min_v": float(np.nanmin(lowest_v)),
        "voltage_max_v": float(np.nanmax(highest_v)),
    }
    if cells.span_c:
        found |= {"temperature_min_c": cells.span_c[0], "temperature_max_c": cells.span_c[1]}
    if cells.kind != "mean":
        spread_v = highest_v - lowest_v
        found |= {
            "spread_median_v": float(np.nanmedian(spread_v)),
            "spread_max_v": float(np.nanmax(spread_v)),
        }
    if cells.numbers:
        offsets_v = [
            float(np.nansum(own - median_v) / max(np.isfinite(own).sum(), 1)) for own in cells.voltages_v
        ]
        found["each_cell"] = [
            {"cell": number, "column": heading, "offset_v": offset_v}
            for number, heading, offset_v in zip(cells.numbers, cells.headings, offsets_v, strict=True)
        ]
    return found
