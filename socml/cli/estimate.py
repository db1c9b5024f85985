"""`socml estimate`."""

from pathlib import Path
from typing import Annotated

import typer

from socml.cli.options import ModelArgument, WorkspaceOption
from socml.errors import SocmlError
from socml.progress import say


def estimate(
    model: ModelArgument,
    files: Annotated[list[Path], typer.Argument(help="Logs at any rate, in any format that socml reads.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder for <file name>.soc.csv.")],
    initial_soc: Annotated[
        float | None, typer.Option(help="A guess of the first SOC, from 0 to 1; without it none is assumed.")
    ] = None,
    initial_sigma: Annotated[
        float | None, typer.Option(help="The standard deviation of that guess; 0.3 by default.")
    ] = None,
    temperature: Annotated[
        float | None, typer.Option(help="The cell's temperature in °C, in place of the file's own.")
    ] = None,
    plugin: Annotated[
        list[Path] | None, typer.Option(help="The .py file of a custom estimator, outside its workspace.")
    ] = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Estimate the SOC through logs, a row a second."""
    if initial_sigma is not None and initial_soc is None:
        raise SocmlError("--initial-sigma describes a guess, and none is given. Add --initial-soc.")

    from socml import estimation
    from socml.estimators.base import UNKNOWN_SIGMA
    from socml.plugins import import_file
    from socml.registry.resolve import resolve_model

    for file in plugin or ():
        import_file(file)
    targets = estimation.output_paths(files, output)
    resolved = resolve_model(model, workspace)
    print(resolved.describe())
    sigma = UNKNOWN_SIGMA if initial_sigma is None else initial_sigma
    resolved.model.estimator.start(initial_soc, sigma)

    # One bad log among hundreds should not cost the others their estimates.
    failures = []
    for file, target in targets.items():
        try:
            table = estimation.estimate(
                resolved.model,
                file,
                initial_soc=initial_soc,
                initial_sigma=sigma,
                temperature_c=temperature,
                workspace=workspace,
            )
        except SocmlError as error:
            failures.append(str(error))
            continue
        for warning in table.attrs["warnings"]:
            say(f"warning: {warning}")
        estimation.write_estimate(table, target)
        last = table.iloc[-1]
        print(f"{target}: {len(table)} rows, ending at SOC {last.soc:.3f} with sigma {last.soc_sigma:.3f}")
    if failures:
        raise SocmlError("\n".join(dict.fromkeys(failures)))
