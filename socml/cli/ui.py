"""`socml ui`."""

from typing import Annotated

import typer

from socml.cli.options import WorkspaceOption


def ui(
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port, on this machine only.")] = 5000,
    workspace: WorkspaceOption = None,
) -> None:
    """Serve the MLflow UI, to compare runs and browse versions. With a team's server, print its address."""
    from socml.registry.store import find_store
    from socml.registry.ui import check_port, pages, serve

    store = find_store(workspace)
    for title, address in pages(store, port).items():
        print(f"{title}: {address}")
    if store.database:
        check_port(port)
        print(f"Serving {store}. It is ready in a few seconds; stop it with Ctrl+C.", flush=True)
        serve(store, port)
