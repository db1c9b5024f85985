"""`socml monitor`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from socml.cli.options import ModelArgument, WorkspaceOption
from socml.errors import SocmlError
from socml.progress import say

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
    """Judge a model on field logs, and say whether to retrain."""
    if plot.suffix.lower() != ".png":
        raise SocmlError(f"{plot}: the trend is a PNG image. Give --plot a name that ends in .png.")

    from socml.monitoring import watch
    from socml.monitoring.trend import write_trend

    assessment = watch.monitor(model, files, temperature_c=temperature, workspace=workspace)
    for warning in assessment.warnings:
        say(f"warning: {warning}")
    print(json.dumps(assessment.as_dict(), indent=1) if as_json else assessment)
    write_trend(assessment, plot)
    say(f"The trend is in {plot}")
    if check and assessment.verdict == "retrain":
        raise typer.Exit(RETRAIN_STATUS)
