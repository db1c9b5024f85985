"""How one file was read, and what is wrong with it."""

from os import PathLike
from pathlib import Path
from typing import Any

from socml.data.recording import read_recording
from socml.data.signals import examine
from socml.params.cell import CellSettings
from socml.params.data import DataSettings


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
        from socml.data.plot import plot_signals

        plot_signals(signals, Path(plot))
    return {
        "file": str(path),
        **signals.summary(),
        "temperature_min_c": None if temperature_c is None else float(temperature_c.min()),
        "temperature_max_c": None if temperature_c is None else float(temperature_c.max()),
        "usable": not any(finding.bars for finding in signals.findings),
    }
