"""Fitting and scoring the untuned ensemble on the simulated demo cell, and on ten copies of its runs."""

from dataclasses import replace

from timing import best_s

from socml.compute.hashing import PACKAGE
from socml.data.dataset.prepare import prepare_dataset
from socml.data.dataset.runs import Dataset
from socml.evaluation.metrics import run_rows
from socml.evaluation.scenarios import make_cases
from socml.params import Params
from socml.training import cdkf, ensemble
from socml.training.identify import untuned_cell
from socml.training.method import Context
from socml.training.nets import fnn


def fit_and_score(data: Dataset) -> None:
    params, trained = Params(), {}
    fitting = Dataset(data.cell, tuple(run for run in data.runs if run.role != "test"))
    cell = untuned_cell(fitting, params.identify)
    for key, method in (("cdkf", cdkf), ("fnn", fnn), ("ensemble", ensemble)):
        settings = params.settings_of(key).model_copy(update={"trials": 0})
        trained[key] = method.fit(Context(key, fitting, cell=cell, trained=trained), settings).estimator
    run_rows(trained["ensemble"], make_cases(data.select("test"), data.cell.capacity_ah))


def measure() -> dict[str, float]:
    whole, _ = prepare_dataset(PACKAGE / "demo", Params().cell, Params().data)
    runs = tuple(run for run in whole.runs if run.temperature_c == 25)
    copies = tuple(replace(run, name=f"{run.name} {n}") for n in range(10) for run in runs)
    once_s = best_s(lambda: fit_and_score(Dataset(whole.cell, runs)), 2)
    return {"tenfold_data_time": best_s(lambda: fit_and_score(Dataset(whole.cell, copies)), 1) / once_s}
