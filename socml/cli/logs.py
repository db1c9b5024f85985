"""The commands that read logs: `inspect`, `estimate` and `monitor`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from socml.cli.options import ModelArgument, WorkspaceOption
from socml.compute.progress import say
from socml.errors import SocmlError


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
    part: Annotated[str, typer.Option(help="The struct of a MAT file, or the sheet of a workbook.")] = "",
) -> None:
    """Say how a file was read, and what looks wrong in it."""
    from socml.data.inspection import inspect_file
    from socml.params import Params, load_params
    from socml.workspace.paths import nearest_workspace

    if params is None and (workspace := nearest_workspace(Path.cwd())):
        params = workspace.params
    settings = load_params(params) if params else Params()
    found = inspect_file(file, settings.data.for_file(part), settings.cell, plot=plot)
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


def estimate(
    model: ModelArgument,
    files: Annotated[list[Path], typer.Argument(help="Logs at any rate, in any format that socml reads.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder for <file name>.soc.csv.")],
    initial_soc: Annotated[
        float | None, typer.Option(help="A guess of the first SOC, from 0 to 1; without it none is assumed.")
    ] = None,
    initial_sigma: Annotated[
        float | None, typer.Option(help="The standard deviation of that guess; 0.3 by default.")
    ] = None,
    temperature: Annotated[
        float | None, typer.Option(help="The cell's temperature in °C, in place of the file's own.")
    ] = None,
    plugin: Annotated[
        list[Path] | None, typer.Option(help="The .py file of a custom estimator, outside its workspace.")
    ] = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Estimate the SOC through logs, a row a second."""
    if initial_sigma is not None and initial_soc is None:
        raise SocmlError("--initial-sigma describes a guess, and none is given. Add --initial-soc.")

    from socml.estimators.base import UNKNOWN_SIGMA
    from socml.operations import estimate as estimation
    from socml.registry.versions.resolve import resolve_model
    from socml.workspace.plugins import import_file

    for file in plugin or ():
        import_file(file)
    targets = estimation.output_paths(files, output)
    resolved = resolve_model(model, workspace)
    print(resolved.describe())
    sigma = UNKNOWN_SIGMA if initial_sigma is None else initial_sigma
    resolved.model.estimator.start(initial_soc, sigma)

    # One bad log among hundreds should not cost the others their estimates.
    failures = []
    for file, target in targets.items():
        try:
            table = estimation.estimate(
                resolved.model,
                file,
                initial_soc=initial_soc,
                initial_sigma=sigma,
                temperature_c=temperature,
                workspace=workspace,
            )
        except SocmlError as error:
            failures.append(str(error))
            continue
        for warning in table.attrs["warnings"]:
            say(f"warning: {warning}")
        estimation.write_estimate(table, target)
        last = table.iloc[-1]
        line = f"{target}: {len(table)} rows, ending at SOC {last.soc:.3f} with sigma {last.soc_sigma:.3f}"
        if "capacity_ah" in table:
            line += (
                f"; capacity {last.capacity_ah:.4g} Ah with sigma {last.capacity_sigma_ah:.2g}, "
                f"resistance {last.resistance_ratio:.2f} times the tested cell's"
            )
        print(line)
    if failures:
        raise SocmlError("\n".join(dict.fromkeys(failures)))


RETRAIN_STATUS = 3


def monitor(
    model: ModelArgument,
    files: Annotated[list[Path], typer.Argument(help="Field logs of one cell, oldest first.")],
    plot: Annotated[Path, typer.Option(help="The PNG file for the trend.")] = Path("monitor.png"),
    as_json: Annotated[bool, typer.Option("--json", help="Print every figure as JSON.")] = False,
    check: Annotated[bool, typer.Option("--check", help="Exit with status 3 if it says to retrain.")] = False,
    temperature: Annotated[
        float | None, typer.Option(help="The cell's temperature in °C, in place of the file's own.")
    ] = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Judge a model on field logs: show the cell's health, and say whether to retrain."""
    if plot.suffix.lower() != ".png":
        raise SocmlError(f"{plot}: the trend is a PNG image. Give --plot a name that ends in .png.")

    from socml.operations.monitor import assessment as watch
    from socml.operations.monitor.trend import write_trend

    assessment = watch.monitor(model, files, temperature_c=temperature, workspace=workspace)
    for warning in assessment.warnings:
        say(f"warning: {warning}")
    print(json.dumps(assessment.as_dict(), indent=1) if as_json else assessment)
    write_trend(assessment, plot)
    say(f"The trend is in {plot}")
    if check and assessment.verdict == "retrain":
        raise typer.Exit(RETRAIN_STATUS)
