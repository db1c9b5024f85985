"""What each part of the design is worth on the validation runs: python scripts/ablate.py WORKSPACE...

Every row starts from the default settings, untuned, and takes one thing away. Figures are MAE in points,
as the mean over the scenarios of the tuning objective.
"""

import sys
from pathlib import Path

from socml.cell.identify import gather, identify
from socml.data.dataset.runs import load_dataset
from socml.evaluation.metrics import mean_mae_pct
from socml.params.ensemble import EnsembleSettings
from socml.params.filters import CdkfSettings
from socml.params.nets import NarxSettings
from socml.params.stages import IdentifySettings
from socml.training.cdkf import make_cdkf
from socml.training.ensemble import make_ensemble, member_errors
from socml.training.method import Context
from socml.training.narx import net as narx
from socml.training.tuning.objective import tuning_cases
from socml.workspace.paths import Workspace

CELL = {
    "no tables over SOC": {"tables": False},
    "two RC pairs": {"rc_pairs": 2},
    "no saturating kinetic drop": {"kinetic_c": 1e3},
    "no whitening of the fit": {"whitening": 0.0},
}
FILTER = {
    "whole": {},
    "no bias state": {"bias_sigma_c": 0.0},
    "no gain state": {"gain_sigma": 0.0},
    "no state for the model's error": {"offset_scale": 0.0},
    "constant voltage noise of 30 mV": {"noise_scale": 0.0, "noise_v": 0.03},
    "noise that ignores load": {"load_scale": 0.0},
    "no search over hypotheses at the start": {"search_widening": 0.0},
}
NET = {
    "whole": {},
    "no simulated profiles": {"simulated_runs": 0},
    "no added model error": {"model_error": 0.0},
    "no wrong starts or sensor faults": {"episodes": 0},
    "no closed-loop training": {"closed_loop_iterations": 0},
}
VOTE = {
    "whole": {},
    "weights of plain inverse MAE": {"sharpness": 1.0},
    "weights that ignore variance": {"disagreement": 1e3},
    "the CDKF is reset too": {"leader_reset": 1.0},
}


def ablate(workspace: Workspace) -> dict[str, float]:
    data = load_dataset(workspace.prepared)
    train, cases = data.select("train"), tuning_cases(data.select("validation"), data.cell.capacity_ah)
    evidence = gather(data)
    cell = identify(evidence, IdentifySettings())
    found = {f"CDKF, {name}": make_cdkf(cell, train, CdkfSettings(**s)) for name, s in FILTER.items()}
    for name, s in CELL.items():
        found[f"CDKF, {name}"] = make_cdkf(identify(evidence, IdentifySettings(**s)), train, CdkfSettings())
    for name, s in NET.items():
        found[f"NARX, {name}"] = narx.fit(
            Context("narx", data, cell=cell), NarxSettings(trials=0, **s)
        ).estimator
    members = (("cdkf", found["CDKF, whole"]), ("narx", found["NARX, whole"]))
    errors = member_errors(members, data)
    for name, s in VOTE.items():
        found[f"Ensemble, {name}"] = make_ensemble(members, errors, data, EnsembleSettings(**s))
    return {name: mean_mae_pct(estimator, cases) for name, estimator in found.items()}


def main(folders: list[Path]) -> None:
    columns = [ablate(Workspace(folder)) for folder in folders]
    print("| Variant | " + " | ".join(folder.name for folder in folders) + " |")
    print("|---" * (len(folders) + 1) + "|")
    for name in columns[0]:
        print(f"| {name} | " + " | ".join(f"{column[name]:.2f}" for column in columns) + " |")


if __name__ == "__main__":
    main([Path(argument) for argument in sys.argv[1:]] or sys.exit(__doc__))
