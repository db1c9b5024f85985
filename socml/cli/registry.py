"""The registry's commands: `models`, `promote`, `rollback`, `copy`, `retrain`, `ui` and `export`."""

import json
import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from socml.cli.options import ModelArgument, WorkspaceOption

REJECTED_STATUS, BUSY_STATUS = 3, 4
FOOTPRINT = """\
Footprint on a {processor} at -O2 (emulator counts, not board timings):
  flash, code and tables  {flash_bytes:>7,} B
  state per cell          {state_bytes:>7,} B
  stack                   {stack_bytes:>7,} B
  instructions per step   {instructions_per_step:>7,} on average, {instructions_worst_step:,} at worst"""
GAUGE_FOOTPRINT = (
    "The gauge of {of}: {instructions_per_limits:,} instructions for both power limits and "
    "{instructions_per_remaining:,} for what remains; at most {gauge_stack_bytes:,} bytes of stack."
)
PACK_FOOTPRINT = """\
As a pack of {cells} cells:
  flash, code and tables  {flash_bytes:>7,} B
  state                   {state_bytes:>7,} B, with {state_bytes_per_cell} B for each cell
  stack                   {stack_bytes:>7,} B
  instructions per step   {instructions_per_step:>7,} on average, {instructions_worst_step:,} at worst
  for each further cell   {instructions_per_cell:>7,}"""


def models(
    model: Annotated[
        str | None, typer.Argument(help="Show all of one model, such as soc-ensemble or just ensemble.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print everything, as JSON.")] = False,
    workspace: WorkspaceOption = None,
) -> None:
    """List the registered models, their versions, and who moved each champion."""
    from socml.registry.store.connection import find_store
    from socml.registry.versions.listing import list_models, models_text

    found = list_models(model, workspace=workspace)
    if as_json:
        print(json.dumps(found, indent=1))
    elif found:
        print(f"Store: {find_store(workspace)}\n\n{models_text(found, everything=model is not None)}")
    else:
        print(f"No model is registered in {find_store(workspace)} yet. Run `dvc repro`.")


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
    from socml.registry.gate import promotion
    from socml.registry.gate.verdict import verdict_text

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


def rollback(
    model: Annotated[
        str, typer.Argument(help="A name such as soc-narx, or an estimator such as narx.")
    ] = "ensemble",
    reason: Annotated[str, typer.Option(help="Why, for the history.")] = "",
    workspace: WorkspaceOption = None,
) -> None:
    """Restore the previous champion. Run again, it goes further back."""
    from socml.registry.gate import promotion

    restored = promotion.rollback(model, reason=reason, workspace=workspace)
    print(f"{restored.describe()}, is the champion again.")


def copy(
    target: Annotated[
        str, typer.Argument(help="A server as http(s)://HOST:PORT, or a file as sqlite:///PATH.")
    ],
    source: Annotated[
        str | None, typer.Option("--from", help="Another store to copy than the workspace's own.")
    ] = None,
    model: Annotated[str | None, typer.Option(help="Only this one, such as soc-narx or narx.")] = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Copy versions, aliases and history to another store. Repeated, it adds what is new.

    Exits with 3 if the target has moved a champion by itself, which then stays.
    """
    from socml.registry.store.connection import find_workspace, own_store, store_at
    from socml.registry.versions.copying import copy_models

    origin = store_at(source, "--from") if source else own_store(find_workspace(workspace))
    copied = copy_models(origin, store_at(target, "The target"), model)
    print(*copied, sep="\n")
    if any(result.left for result in copied):
        raise typer.Exit(REJECTED_STATUS)


def retrain(
    offline: Annotated[bool, typer.Option("--offline", help="Leave the git and DVC remotes alone.")] = False,
    push: Annotated[bool, typer.Option("--push", help="Also push the git commit of new data.")] = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Update the data, retrain what changed, and promote what passes the gate.

    Exits with 0 if that worked or nothing was new, 2 on a failure, 3 if the gate rejected a challenger, and
    4 if another retraining is at work.
    """
    from socml.operations.retrain import retraining
    from socml.workspace.locks import BusyError

    try:
        summary = retraining.retrain(offline=offline, push=push, workspace=workspace)
    except BusyError as error:
        print(error, file=sys.stderr)
        raise typer.Exit(BUSY_STATUS) from None
    print(summary.text(), end="")
    if summary.outcome == retraining.REJECTED:
        raise typer.Exit(REJECTED_STATUS)


def ui(
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port, on this machine only.")] = 5000,
    workspace: WorkspaceOption = None,
) -> None:
    """Serve the MLflow UI, to compare runs and browse versions. With a team's server, print its address."""
    from socml.registry.store.connection import find_store
    from socml.registry.store.ui import check_port, pages, serve

    store = find_store(workspace)
    for title, address in pages(store, port).items():
        print(f"{title}: {address}")
    if store.database:
        check_port(port)
        print(f"Serving {store}. It is ready in a few seconds; stop it with Ctrl+C.", flush=True)
        serve(store, port)


def export(
    model: ModelArgument,
    target: Annotated[
        Literal["c", "fmu", "numpy", "onnx"],
        typer.Option(help="C for firmware, an FMU for simulation tools, one Python file, or an ONNX graph."),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder to write the package to.")],
    prefix: Annotated[
        str, typer.Option(help="Starts every C name, so that two models can be linked.")
    ] = "soc",
    verify: Annotated[
        Literal["cortex-m4", "cortex-m3"] | None,
        typer.Option(help="Also run the C in an emulator, and log its footprint to the version."),
    ] = None,
    plugin: Annotated[
        list[Path] | None, typer.Option(help="The .py file of a custom estimator, outside its workspace.")
    ] = None,
    workspace: WorkspaceOption = None,
    series: Annotated[
        int | None, typer.Option(help="Add C for a pack of this many cells in series, on one current sensor.")
    ] = None,
) -> None:
    """Write a deployment package, after proving it against the Python estimator."""
    from socml.operations.deploy import export_model
    from socml.params.plugins import import_file

    for file in plugin or ():
        import_file(file)
    package = export_model(
        model, target, output, prefix=prefix, verify=verify, series=series, workspace=workspace
    )
    for place, parity in package.parity_soc.items():
        passed = ", and the self-test passed" if target == "c" else ""
        print(f"Verified with {place}: within {parity:.1e} SOC over {package.seconds_replayed:,} s{passed}.")
    if package.footprint:
        print(FOOTPRINT.format(processor=str(verify).title(), **package.footprint))
    if package.pack_footprint:
        print(PACK_FOOTPRINT.format(**package.pack_footprint))
    for of, footprint in (("a cell", package.footprint), ("the pack", package.pack_footprint)):
        if "instructions_per_limits" in footprint:
            print(GAUGE_FOOTPRINT.format(of=of, **footprint))
    print(f"Wrote {package.folder}{'; start with its README.md' if package.folder.is_dir() else ''}.")
    if not package.parity_soc:
        print("The package is unverified: no C compiler was found. Install gcc or clang, or name one in CC.")
