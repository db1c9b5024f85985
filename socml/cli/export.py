"""`socml export`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from socml.cli.options import ModelArgument, WorkspaceOption

FOOTPRINT = """\
Footprint on a Cortex-M4 at -O2 (emulator counts, not board timings):
  flash, code and tables  {flash_bytes:>7,} B
  state per cell          {state_bytes:>7,} B
  stack                   {stack_bytes:>7,} B
  instructions per step   {instructions_per_step:>7,} on average, {instructions_worst_step:,} at worst"""


def export(
    model: ModelArgument,
    target: Annotated[Literal["c", "onnx"], typer.Option(help="C sources for firmware, or an ONNX graph.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder to write the package to.")],
    prefix: Annotated[
        str, typer.Option(help="Starts every C name, so that two models can be linked.")
    ] = "soc",
    verify: Annotated[
        Literal["cortex-m4"] | None,
        typer.Option(help="Also run the C in an emulator, and log its footprint to the version."),
    ] = None,
    plugin: Annotated[
        list[Path] | None, typer.Option(help="The .py file of a custom estimator, outside its workspace.")
    ] = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Write a deployment package, after proving it against the Python estimator."""
    from socml.deploy import export_model
    from socml.plugins import import_file

    for file in plugin or ():
        import_file(file)
    package = export_model(model, target, output, prefix=prefix, verify=verify, workspace=workspace)
    for place, parity in package.parity_soc.items():
        passed = ", and the self-test passed" if target == "c" else ""
        print(f"Verified with {place}: within {parity:.1e} SOC over {package.seconds_replayed:,} s{passed}.")
    if package.footprint:
        print(FOOTPRINT.format(**package.footprint))
    print(f"Wrote {package.folder}; start with its README.md.")
    if not package.parity_soc:
        print("The package is unverified: no C compiler was found. Install gcc or clang, or name one in CC.")
