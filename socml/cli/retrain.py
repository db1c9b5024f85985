"""`socml retrain`."""

import sys
from typing import Annotated

import typer

from socml.cli.options import WorkspaceOption
from socml.cli.promote import REJECTED_STATUS

BUSY_STATUS = 4


def retrain(
    offline: Annotated[bool, typer.Option("--offline", help="Leave the git and DVC remotes alone.")] = False,
    push: Annotated[bool, typer.Option("--push", help="Also push the git commit of new data.")] = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Update the data, retrain what changed, and promote what passes the gate.

    Exits with 0 if that worked or nothing was new, 2 on a failure, 3 if the gate rejected a challenger, and
    4 if another retraining is at work.
    """
    from socml.registry import retrain as retraining
    from socml.registry.locks import BusyError
    from socml.registry.summary import REJECTED

    try:
        summary = retraining.retrain(offline=offline, push=push, workspace=workspace)
    except BusyError as error:
        print(error, file=sys.stderr)
        raise typer.Exit(BUSY_STATUS) from None
    print(summary.text(), end="")
    if summary.outcome == REJECTED:
        raise typer.Exit(REJECTED_STATUS)
