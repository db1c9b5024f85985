"""What each part of the default design is worth, on the validation runs.

    python -m experiments.ablation WORKSPACE...

Every row starts from the default settings, untuned, and takes one thing away. Figures are MAE in points,
as the mean over the scenarios of the tuning objective.
"""

import sys
from pathlib import Path

from experiments.fitting import named
from experiments.pages import table
from experiments.spread import Figures
from experiments.workspaces import CELLS, Setup
from socml.data.dataset.runs import load_dataset
from socml.estimators.store import load_model
from socml.evaluation.metrics import mean_mae_pct
from socml.params.ensemble import EnsembleSettings
from socml.params.filters import CdkfSettings
from socml.params.stages import FaultSettings, IdentifySettings
from socml.training import ensemble
from socml.training.cdkf import make_cdkf
from socml.training.identify import untuned_cell
from socml.training.method import Context
from socml.training.tuning.objective import Validation
from socml.workspace.paths import Workspace

WORKSPACES = tuple(CELLS)
ONE_SEED = True
CELL = {
    "no tables over SOC": {"tables": False},
    "no nets in the cell model": {"nets": {"enabled": False}},
    "two RC pairs": {"rc_pairs": 2},
    "no saturating kinetic drop": {"kinetic_c": 1e3},
    "no whitening of the fit": {"whitening": 0.0},
}
FILTER = {
    "whole": {},
    "no health, no recovery": {"health": False},
    "no bias state": {"bias_sigma_c": 0.0},
    "no series resistance": {"series_sigma_v": 1e-6},
    "no voltage offset": {"voltage_sigma_v": 1e-6},
    "no state for the model's error": {"offset_scale": 0.0},
    "constant voltage noise of 30 mV": {"noise_scale": 0.0, "noise_v": 0.03},
    "no search over the curve at the start": {"search_widening": 0.0},
}
ENSEMBLE = {
    "whole": {},
    "no hypothesis that all is as tested": {"tested_log_odds": -10.0},
    "a guess is never believed": {"guess_log_odds": -10.0},
    "no net": {"members": ("cdkf",)},
    "no residual NARX": {"members": ("cdkf", "narx", "narx_lstm", "fnn")},
    "Ogundana 2024's vote": {"hypotheses": False, "members": ("cdkf", "fnn")},
}


def ablate(workspace: Workspace) -> dict[str, float]:
    """The nets that stand alone are the workspace's own; everything else is fitted here."""
    data, faults = load_dataset(workspace.prepared).as_tested(), FaultSettings()
    cell = untuned_cell(data, IdentifySettings())

    found = {f"CDKF, {name}": make_cdkf(cell, data, CdkfSettings(**s)) for name, s in FILTER.items()}
    for name, s in CELL.items():
        found[f"CDKF, {name}"] = make_cdkf(untuned_cell(data, IdentifySettings(**s)), data, CdkfSettings())
    nets = {key: load_model(workspace.trained()[key]).estimator for key in ("narx", "narx_lstm", "fnn")}
    context = Context("ensemble", data, cell=cell, trained={"cdkf": found["CDKF, whole"], **nets})
    for name, s in ENSEMBLE.items():
        found[f"Ensemble, {name}"] = ensemble.fit(context, EnsembleSettings(trials=0, **s)).estimator
    cases = Validation.whole(data, faults, cell).cases()
    return {name: mean_mae_pct(estimator, cases) for name, estimator in found.items()}


def measure(setup: Setup, seed: int) -> dict[str, float]:
    figures: dict[str, float] = {}
    for name in CELLS:
        figures |= named(name, ablate(setup.workspace(name, seed)))
    return figures


def tables(figures: Figures) -> dict[str, str]:
    variants = [*(f"Ensemble, {name}" for name in ENSEMBLE), *(f"CDKF, {name}" for name in FILTER | CELL)]
    rows = [[variant, *(figures[f"{name}/{variant}"] for name in CELLS)] for variant in variants]
    return {"ablation": table(["Variant", *CELLS.values()], rows)}


def main(folders: list[Path]) -> None:
    columns = [ablate(Workspace(folder)) for folder in folders]
    print("| Variant | " + " | ".join(folder.name for folder in folders) + " |")
    print("|---" * (len(folders) + 1) + "|")
    for name in columns[0]:
        print(f"| {name} | " + " | ".join(f"{column[name]:.2f}" for column in columns) + " |")


if __name__ == "__main__":
    main([Path(argument) for argument in sys.argv[1:]] or sys.exit(__doc__))
