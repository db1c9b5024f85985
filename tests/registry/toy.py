"""A whole pipeline in a second: a charge counter, "trained" by reading its capacity from data/raw/train.csv.

The cell's true capacity is in test.csv, so the two files set how good the model is. All else is real: the
scores, the ONNX graph and the files that the register stage reads.
"""

from pathlib import Path

import numpy as np

from socml.data.dataset import CellFacts, Dataset, Run, save_dataset
from socml.errors import SocmlError
from socml.estimators.coulomb import Coulomb, Counting
from socml.estimators.store import Model, save_model
from socml.evaluation.metrics import by_scenario, run_rows
from socml.evaluation.scenarios import make_cases
from socml.export.folder import render
from socml.files import write_json
from socml.params import load_params
from socml.workspace import Workspace

SECONDS = 1500


def discharge(role, temperature_c, capacity_ah):
    current = -2.0 - 0.5 * np.sin(np.arange(SECONDS) / 20)
    soc = 1 + np.concatenate([[0], np.cumsum(current[1:])]) / 3600 / capacity_ah
    samples = np.column_stack([current, 3 + soc, np.full(SECONDS, temperature_c)])
    return Run(f"{role}_{temperature_c:g}C", role, temperature_c, samples, soc)


def train(root):
    workspace = Workspace(root)
    params = load_params(workspace.params)
    fitted, true = (float((workspace.raw / f"{role}.csv").read_text()) for role in ("train", "test"))
    if fitted <= 0:
        raise SocmlError("data/raw/train.csv: the capacity is not positive. Correct it.")
    cell = CellFacts(params.cell.type, params.cell.simulated, 1.0, 3.0, 4.0)
    runs = [discharge(role, 25.0, 1.0) for role in ("train", "validation")]
    tests = [discharge("test", temperature_c, true) for temperature_c in (0.0, 25.0)]
    data = Dataset(cell, (*runs, *tests))
    save_dataset(data, workspace.prepared)
    model = Model("narx", Coulomb(Counting(fitted, 1.0)), cell, (25.0,))
    baseline = Model("gru", Coulomb(Counting(1.2, 1.0)), cell, (25.0,))
    estimators = {"narx": model.estimator, "gru": baseline.estimator, "coulomb": Coulomb(Counting(1.0, 1.0))}
    cases = make_cases(tests, cell.capacity_ah)
    write_json(
        workspace.reports / "metrics.json",
        {key: by_scenario(run_rows(estimator, cases)) for key, estimator in estimators.items()},
    )
    save_model(baseline, workspace.stage_models("baselines") / "gru")
    save_model(model, workspace.stage_models("narx") / "narx")
    write_json(
        workspace.stage_models("narx") / "narx" / "training.json",
        {"format": 1, "curves": {"25C.loss": [3.0, 2.0, 1.0]}, "studies": [], "chosen": {"25C.units": 5}},
    )
    render(model, data, tests, params.export).save(workspace.exports / "narx")


if __name__ == "__main__":
    try:
        train(Path.cwd())
    except SocmlError as error:
        raise SystemExit(f"error: {error}") from None
