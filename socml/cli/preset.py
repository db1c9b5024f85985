"""`socml preset`."""

from typing import Annotated

import typer

from socml.cli.options import WorkspaceOption, chosen_workspace


def preset(
    name: Annotated[str, typer.Argument(help="A preset in pipelines/presets, or a YAML file of settings.")],
    workspace: WorkspaceOption = None,
) -> None:
    """Move params.yaml to another preset. Settings that no preset touches stay as they are."""
    from socml.params.presets import apply_preset

    changes = apply_preset(chosen_workspace(workspace), name)
    print(*changes, "Run `dvc repro` to train with them." if changes else "Nothing to change.", sep="\n")
