"""`socml promote`."""

from typing import Annotated

import typer

from socml.cli.options import WorkspaceOption

REJECTED_STATUS = 3


def promote(
    model: Annotated[
        str, typer.Argument(help="A name such as soc-narx, an estimator such as narx, or a models:/ URI.")
    ] = "ensemble",
    version: Annotated[int | None, typer.Option(min=1, help="This version, not the challenger.")] = None,
    reason: Annotated[str, typer.Option(help="Why, for the history.")] = "",
    force: Annotated[bool, typer.Option("--force", help="Promote even if it fails. Needs --reason.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print the checks and move nothing.")] = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Make the challenger the champion, if it passes the gate. Exits with 3 if it does not."""
    from socml.registry import promotion
    from socml.registry.tables import verdict_text

    verdict = promotion.promote(
        model, version=version, reason=reason, force=force, dry_run=dry_run, workspace=workspace
    )
    print(f"{verdict_text(verdict)}\n\nIt {verdict.summary}.")
    if verdict.promoted:
        how = "" if verdict.passed else ", by force"
        print(f"{verdict.name} version {verdict.version} is now the champion{how}.")
    elif verdict.version == verdict.champion:
        print("It is the champion already, so nothing was moved.")
    elif verdict.passed or dry_run:
        print("This was a dry run, so nothing was moved.")
    else:
        print('Nothing was moved. See registry/policy.yaml, or override it: --force --reason "..."')
    if not (verdict.passed or verdict.promoted):
        raise typer.Exit(REJECTED_STATUS)
