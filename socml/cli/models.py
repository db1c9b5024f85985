"""`socml models`."""

import json
from typing import Annotated

import typer

from socml.cli.options import WorkspaceOption


def models(
    model: Annotated[
        str | None, typer.Argument(help="Show all of one model, such as soc-ensemble or just ensemble.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print everything, as JSON.")] = False,
    workspace: WorkspaceOption = None,
) -> None:
    """List the registered models, their versions, and who moved each champion."""
    from socml.registry.listing import list_models
    from socml.registry.store import find_store
    from socml.registry.tables import models_text

    found = list_models(model, workspace=workspace)
    if as_json:
        print(json.dumps(found, indent=1))
    elif found:
        print(f"Store: {find_store(workspace)}\n\n{models_text(found, everything=model is not None)}")
    else:
        print(f"No model is registered in {find_store(workspace)} yet. Run `dvc repro`.")
