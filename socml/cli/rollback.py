"""`socml rollback`."""

from typing import Annotated

import typer

from socml.cli.options import WorkspaceOption


def rollback(
    model: Annotated[
        str, typer.Argument(help="A name such as soc-narx, or an estimator such as narx.")
    ] = "ensemble",
    reason: Annotated[str, typer.Option(help="Why, for the history.")] = "",
    workspace: WorkspaceOption = None,
) -> None:
    """Restore the previous champion. Run again, it goes further back."""
    from socml.registry import promotion

    restored = promotion.rollback(model, reason=reason, workspace=workspace)
    print(f"{restored.describe()}, is the champion again.")
