"""`socml init`."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer


def init(
    directory: Annotated[
        Path, typer.Argument(help="The workspace to make: a new folder or an existing one.")
    ],
    data: Annotated[
        Path | None, typer.Option(help="A folder of cycler files. Without a runs.csv, one is drafted.")
    ] = None,
    dataset: Annotated[
        str | None, typer.Option(help="A public data set to download: calce-a123 or calce-inr18650-20r.")
    ] = None,
    preset: Annotated[
        str, typer.Option(help="quick, default, thorough, paper, all-papers, or a YAML file of settings.")
    ] = "default",
    temperature: Annotated[
        float | None, typer.Option(help="For a drafted runs.csv: the °C of files that do not state theirs.")
    ] = None,
) -> None:
    """Make a workspace in which `dvc repro` just works. By default its cell is a simulated demo."""
    from socml.creation.workspace import init_workspace
    from socml.params import load_params
    from socml.tools import activation

    ask = typer.prompt if sys.stdin and sys.stdin.isatty() else None
    root = init_workspace(
        directory, data=data, dataset=dataset, preset=preset, temperature_c=temperature, ask=ask
    )
    cell = load_params(root / "params.yaml").cell
    print(f"Made a workspace in {root} for {cell.type}{' (simulated)' if cell.simulated else ''}.")
    if data is not None:
        print("Check `cell.type` in params.yaml: every registered model records it.")
    print("\nNext:", *activation(), f"cd {shlex.quote(str(root))}", "dvc repro", sep="\n  ")
