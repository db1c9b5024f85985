"""`socml inspect`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer


def inspect(
    file: Annotated[Path, typer.Argument(help="A cycler's export or a log.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    plot: Annotated[Path | None, typer.Option(help="Also draw the file, to a .png, .svg or .pdf.")] = None,
    params: Annotated[
        Path | None,
        typer.Option(
            help="The params.yaml whose `data` and `cell` apply; by default the nearest workspace's."
        ),
    ] = None,
) -> None:
    """Say how a file was read, and what looks wrong in it."""
    from socml.data.inspection import inspect_file
    from socml.params import Params, load_params
    from socml.workspace import nearest_workspace

    if params is None and (workspace := nearest_workspace(Path.cwd())):
        params = workspace.params
    settings = load_params(params) if params else Params()
    found = inspect_file(file, settings.data, settings.cell, plot=plot)
    print(json.dumps(found, indent=1) if as_json else _describe(found, plot))


def _describe(found: dict[str, Any], plot: Path | None) -> str:
    def span(quantity: str, unit: str, symbol: str) -> str:
        low, high = found[f"{quantity}_min_{unit}"], found[f"{quantity}_max_{unit}"]
        if low is None:
            return "none in the file"
        return f"{low:.5g} to {high:.5g} {symbol}, from {found['columns'][quantity]}"

    columns = found["columns"]
    clock = next(quantity for quantity in ("time", "step_time", "date") if quantity in columns)
    others = [
        f"{q}: {name}" for q, name in columns.items() if q not in (clock, "voltage", "current", "temperature")
    ]
    lines = [
        ("file", found["file"]),
        ("format", f"{found['format']} ({found['container']})"),
        ("rows", f"{found['rows']:,}"),
        (
            "duration",
            f"{found['duration_s']:.1f} s ({found['duration_s'] / 3600:.2f} h), from {columns[clock]}",
        ),
        ("voltage", span("voltage", "v", "V")),
        ("current", span("current", "a", "A")),
        ("temperature", span("temperature", "c", "°C")),
        ("charge", f"{found['charge_ah']:.4g} Ah in, {found['discharge_ah']:.4g} Ah out"),
        *[("also read", "; ".join(others))] * bool(others),
        *[("plot", str(plot))] * bool(plot),
        *(("note", note) for note in found["notes"]),
        *(("warning", warning) for warning in found["warnings"]),
    ]
    if not found["usable"]:
        lines.append(("verdict", "The prepare stage will refuse this file as it is read now."))
    return "\n".join(f"{label:<12}{text}" for label, text in lines)
