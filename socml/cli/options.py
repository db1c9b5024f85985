"""Arguments that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

from socml.errors import SocmlError
from socml.workspace.paths import Workspace, nearest_workspace

ModelArgument = Annotated[
    str, typer.Argument(help="A URI such as models:/soc-ensemble@champion, or a model's folder.")
]
WorkspaceOption = Annotated[
    Path | None, typer.Option("--workspace", "-w", help="The workspace; by default the nearest one above.")
]


def chosen_workspace(option: Path | None) -> Workspace:
    start = option or Path.cwd()
    workspace = nearest_workspace(start)
    if workspace is None or (option and workspace.root != option.resolve()):
        raise SocmlError(
            f"{start}: is no workspace, as it lacks dvc.yaml or params.yaml. "
            "Give one with --workspace, or make one with `socml init`."
        )
    return workspace
