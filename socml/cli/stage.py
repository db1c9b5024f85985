"""`socml stage`: what `dvc.yaml` calls."""

from typing import Annotated

import typer

from socml.cli.options import WorkspaceOption, chosen_workspace


def stage(
    name: Annotated[str, typer.Argument(help="A stage of dvc.yaml.")], workspace: WorkspaceOption = None
) -> None:
    """Run one stage, whether or not its inputs changed. `dvc repro` calls this."""
    from socml.stages.runner import run_stage

    run_stage(name, chosen_workspace(workspace))
