"""The ensemble at a temperature, and under loads, that it was not trained on, with no initial SOC.

python -m experiments.beyond_training WORKSPACE --leave-out 10  # fit again, untuned, without one temperature
python -m experiments.beyond_training WORKSPACE --log FILE --temperature 40 --from-charge 3
python -m experiments.beyond_training WORKSPACE --data FOLDER  # the test runs of another cell
"""

import argparse
from pathlib import Path

import numpy as np

from experiments.fitting import named
from experiments.pages import table
from experiments.spread import Figures, formatted
from experiments.workspaces import A123, CELLS, LG, Setup
from socml.data.dataset.labels import LabelBasis, label
from socml.data.dataset.prepare import prepare_dataset
from socml.data.dataset.runs import Dataset, Run, load_dataset
from socml.data.dataset.source import load_source
from socml.estimators.base import Estimator
from socml.estimators.store import load_model
from socml.params import Params, load_params
from socml.training import cdkf, ensemble
from socml.training.identify import untuned_cell
from socml.training.method import Context
from socml.training.nets import fnn
from socml.workspace.paths import Workspace

WORKSPACES = (A123, LG)
LEFT_OUT_C, WHOLE_TEST_C, SLOW_TEST_C, LAST_CHARGE = 10.0, 40.0, 25.0, 3
CASES = {
    f"{A123}/left out": f"{CELLS[A123]} at 10 °C, left out between 0 and 25 °C",
    f"{LG}/left out": f"{CELLS[LG]}, the same",
    "charge": f"{CELLS[A123]} through a charge and FUDS, after two earlier cycles",
    "slow": f"{CELLS[A123]} through its C/20 test at 25 °C, which also gave its OCV",
}


def errors(estimator: Estimator, run: Run, first: int = 0) -> dict[str, float]:
    trace = estimator.run(run.samples)
    error, sigma = np.abs(trace.soc - run.soc)[first:], trace.soc_sigma[first:]
    return {
        "mae": 100 * error.mean(),
        "largest": 100 * error.max(),
        "inside": 100 * np.mean(error <= 3 * sigma),
    }


def report(estimator: Estimator, run: Run, first: int = 0) -> None:
    line = "MAE {mae:.2f} points, largest {largest:.1f}, {inside:.0f} % inside 3 sigma"
    print(f"{run.name}: {(len(run) - first) / 3600:.1f} h, {line.format_map(errors(estimator, run, first))}")


def fit_without(data: Dataset, temperature_c: float, seed: int = 0) -> Estimator:
    """Tuned settings would carry over what tuning saw at that temperature. A lone OCV test has to stay."""
    spare_ocv = any(run.temperature_c != temperature_c for run in data.select("ocv"))
    kept = [r for r in data.runs if r.temperature_c != temperature_c or (r.role == "ocv" and not spare_ocv)]
    data, params, trained = Dataset(data.cell, tuple(kept)), Params(), {}
    cell = untuned_cell(data, params.identify)
    for key, method in (("cdkf", cdkf), ("fnn", fnn), ("ensemble", ensemble)):
        settings = params.settings_of(key).model_copy(update={"trials": 0})
        trained[key] = method.fit(Context(key, data, seed, cell=cell, trained=trained), settings).estimator
    return trained["ensemble"]


def labelled(log: Path, temperature_c: float, workspace: Workspace) -> Run:
    """The whole log, labelled from its full charges with the workspace's capacity."""
    facts = load_dataset(workspace.prepared).cell
    source = load_source(log.parent, log.name, load_params(workspace.params).data, facts.capacity_ah)
    (labels,) = label(
        source, None, LabelBasis(facts.capacity_ah, facts.coulombic_efficiency, facts.voltage_max_v, True)
    )
    samples = np.nan_to_num(source.samples[labels.rows], nan=temperature_c)
    return Run(log.name, "test", temperature_c, samples, labels.soc)


def charge_start(run: Run, number: int) -> int:
    """The row at which the charge that ends in the run's `number`-th full cell begins."""
    full = np.flatnonzero(run.soc > 0.98)
    arrivals = full[np.r_[True, np.diff(full) > 1800]]
    since = arrivals[number - 2] if number > 1 else 0
    return int(since + np.argmin(run.soc[since : arrivals[number - 1]]))


def measure(setup: Setup, seed: int) -> dict[str, float]:
    figures: dict[str, float] = {}
    for name in WORKSPACES:
        (run,) = setup.runs(name, seed, "test").select("test", LEFT_OUT_C)
        figures |= named(
            f"{name}/left out", errors(fit_without(setup.runs(name, seed), LEFT_OUT_C, seed), run)
        )
    ensemble, ((_, path),) = setup.models(A123, seed)["ensemble"].estimator, setup.logs(A123)
    whole = labelled(path, WHOLE_TEST_C, setup.workspace(A123, seed))
    figures |= named("charge", errors(ensemble, whole, charge_start(whole, LAST_CHARGE)))
    return figures | named("slow", errors(ensemble, setup.runs(A123, seed).select("ocv", SLOW_TEST_C)[0]))


def tables(figures: Figures) -> dict[str, str]:
    columns = {"mae": ".2f", "largest": ".1f", "inside": ".0f"}
    rows = [[title, *formatted(figures, case, columns)] for case, title in CASES.items()]
    return {"beyond-training": table(["Case", "MAE", "Largest", "Inside 3 sigma, %"], rows)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("workspace", type=lambda text: Workspace(Path(text)))
    what = parser.add_mutually_exclusive_group(required=True)
    what.add_argument("--leave-out", type=float, metavar="C")
    what.add_argument("--log", type=Path)
    what.add_argument("--data", type=Path)
    parser.add_argument("--temperature", type=float, default=25.0)
    parser.add_argument("--from-charge", type=int, help="score the log from the start of this charge")
    given = parser.parse_args()
    workspace = given.workspace
    estimator = load_model(workspace.trained()["ensemble"]).estimator
    if given.log:
        run = labelled(given.log, given.temperature, workspace)
        report(estimator, run, charge_start(run, given.from_charge) if given.from_charge else 0)
        return
    if given.data:
        params = load_params(workspace.params)
        data, _ = prepare_dataset(given.data, params.cell, params.data)
        print(f"{data.cell.label}, {data.cell.capacity_ah:.3f} Ah")
    else:
        data = load_dataset(workspace.prepared, "test")
        estimator = fit_without(load_dataset(workspace.prepared), given.leave_out)
    for run in data.select("test", given.leave_out):
        report(estimator, run)


if __name__ == "__main__":
    main()
