"""`socml run`."""

import os

from socml.cli.options import WorkspaceOption, chosen_workspace


def run(workspace: WorkspaceOption = None) -> None:
    """Run `dvc repro`, then show the leaderboard. It works without the environment on the PATH."""
    from socml.data.dataset import CellFacts
    from socml.evaluation.leaderboard import leaderboard_text
    from socml.files import read_json
    from socml.params import load_params
    from socml.pipeline import run_pipeline
    from socml.registry.registration import register
    from socml.tools import activation

    place = chosen_workspace(workspace)
    metrics = run_pipeline(place.root)
    cell = CellFacts(**read_json(place.prepared / "fit" / "index.json")["cell"])
    print(f"\n{leaderboard_text(metrics, cell.label)}\n")
    # All is registered by now, so this only says which version each model is.
    print(*register(place, load_params(place.params)), sep="\n")
    print(f"\nThe report is {os.path.relpath(place.reports / 'report.html')}. `socml ui` opens MLflow.")
    print("After a change to params.yaml or data/raw, run:", *activation(), "dvc repro", sep="\n  ")
