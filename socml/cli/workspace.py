"""The commands that make and run a workspace: `init`, `preset`, `run`, and `stage`, which DVC calls."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from socml.cli.options import WorkspaceOption, chosen_workspace


def init(
    directory: Annotated[
        Path, typer.Argument(help="The workspace to make: a new folder or an existing one.")
    ],
    data: Annotated[
        Path | None, typer.Option(help="A folder of cycler files. Without a runs.csv, one is drafted.")
    ] = None,
    dataset: Annotated[
        str | None,
        typer.Option(
            help="A public data set, such as calce-a123: downloaded, or with --data taken from there."
        ),
    ] = None,
    preset: Annotated[
        str, typer.Option(help="quick, default, thorough, paper, all-papers, or a YAML file of settings.")
    ] = "default",
    temperature: Annotated[
        float | None, typer.Option(help="For a drafted runs.csv: the °C of files that do not state theirs.")
    ] = None,
    check_hashes: Annotated[
        bool, typer.Option(help="With --dataset and --data: refuse files that are not the data set's own.")
    ] = True,
) -> None:
    """Make a workspace in which `dvc repro` just works. By default its cell is a simulated demo."""
    from socml.operations.creation import init_workspace
    from socml.params import load_params
    from socml.workspace.tools import activation, quoted

    ask = typer.prompt if sys.stdin and sys.stdin.isatty() else None
    root = init_workspace(
        directory,
        data=data,
        dataset=dataset,
        preset=preset,
        temperature_c=temperature,
        ask=ask,
        check_hashes=check_hashes,
    )
    cell = load_params(root / "params.yaml").cell
    print(f"Made a workspace in {root} for {cell.type}{' (simulated)' if cell.simulated else ''}.")
    if data is not None and dataset is None:
        print("Check `cell.type` in params.yaml: every registered model records it.")
    print("\nNext:", *activation(), f"cd {quoted(root)}", "dvc repro", sep="\n  ")


def preset(
    name: Annotated[str, typer.Argument(help="A preset in pipelines/presets, or a YAML file of settings.")],
    workspace: WorkspaceOption = None,
) -> None:
    """Move params.yaml to another preset. Settings that no preset touches stay as they are."""
    from socml.params.presets import apply_preset

    changes = apply_preset(chosen_workspace(workspace), name)
    print(*changes, "Run `dvc repro` to train with them." if changes else "Nothing to change.", sep="\n")


def run(workspace: WorkspaceOption = None) -> None:
    """Run `dvc repro`, then show the leaderboard. It works without the environment on the PATH."""
    from socml.data.dataset.runs import CellFacts
    from socml.evaluation.tables import leaderboard_text
    from socml.operations.pipeline import run_pipeline
    from socml.params import load_params
    from socml.registry.tracking.registration import register
    from socml.workspace.files import read_json
    from socml.workspace.tools import activation

    place = chosen_workspace(workspace)
    metrics = run_pipeline(place.root)
    cell = CellFacts(**read_json(place.prepared / "fit" / "index.json")["cell"])
    print(f"\n{leaderboard_text(metrics, cell.label)}\n")
    # All is registered by now, so this only says which version each model is.
    print(*register(place, load_params(place.params)), sep="\n")
    print(f"\nThe report is {(place.reports / 'report.html').absolute()}. `socml ui` opens MLflow.")
    print("After a change to params.yaml or data/raw, run:", *activation(), "dvc repro", sep="\n  ")


def stage(
    name: Annotated[str, typer.Argument(help="A stage of dvc.yaml.")], workspace: WorkspaceOption = None
) -> None:
    """Run one stage, whether or not its inputs changed. `dvc repro` calls this."""
    from socml.stages import run_stage

    run_stage(name, chosen_workspace(workspace))
