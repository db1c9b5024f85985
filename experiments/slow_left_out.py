"""Score the slow cycles with that temperature's slow test left out of the fit, beside the same in sample.

The ensemble is fitted again to a workspace's prepared runs, once with all of them and once for each
temperature. No fit is tuned, since tuned settings would carry over what tuning saw of the slow test. The
labels keep the workspace's capacity, whichever slow test gave it.
"""

import argparse
import os
import shutil
import sys
import tempfile
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path

from socml.cli import THREAD_COUNTS

# Before NumPy is imported, as the `socml` command does.
os.environ.update(dict.fromkeys(THREAD_COUNTS, "1"))

from experiments.pages import table
from socml.data.dataset.runs import Dataset, load_dataset, save_dataset
from socml.errors import SocmlError
from socml.estimators.base import Estimator
from socml.estimators.store import load_model
from socml.evaluation.charging import least_seen_cases
from socml.evaluation.metrics import combine, run_rows
from socml.evaluation.scenarios import Case
from socml.params import Params, load_params
from socml.params.lineup import LINEUP
from socml.stages import gather, identify, train
from socml.workspace.paths import Workspace

ENSEMBLE = "ensemble"
HEADING = ("°C", "Slow test", "MAE", "Inside 3 sigma, %", "Capacity's error, %")


def untuned(params: Params) -> Params:
    """With no trials, and with nothing switched on that the ensemble does without."""
    needed = [ENSEMBLE]
    for key in needed:
        needed += params.needs(key)
    if own := set(needed) - set(LINEUP):
        raise SocmlError(f"The ensemble has a member of your own, {min(own)}, which cannot be fitted here.")
    changes = {key: {"trials": 0, "enabled": key in needed} for key in LINEUP} | {"identify": {"trials": 0}}
    sections = {name: getattr(params, name).model_copy(update=change) for name, change in changes.items()}
    return params.model_copy(update=sections)


def fit_ensemble(data: Dataset, params: Params, trials_from: Workspace | None = None) -> Estimator:
    """By the pipeline's own stages. The cell model's trials that are the same in `trials_from` are
    recalled."""
    with tempfile.TemporaryDirectory(prefix="socml-left-out-") as temporary:
        workspace = Workspace(Path(temporary))
        save_dataset(data, workspace.prepared)
        if trials_from and (trials_from.cache / "cell").is_dir():
            shutil.copytree(trials_from.cache / "cell", workspace.cache / "cell")
        identify.run(workspace, params)
        for stage in dict.fromkeys(LINEUP[key].stage for key in LINEUP if key in params.enabled()):
            if stage == LINEUP[ENSEMBLE].stage:
                gather.run(workspace, params)
            train.run(workspace, params, stage)
        return load_model(workspace.trained()[ENSEMBLE]).estimator


def without_slow_tests(data: Dataset, temperature_c: float) -> Dataset:
    kept = [run for run in data.runs if run.role != "ocv" or run.temperature_c != temperature_c]
    curves = [curve for curve in data.ocv_curves if curve.temperature_c != temperature_c]
    return replace(data, runs=tuple(kept), ocv_curves=tuple(curves))


def rows(workspace: Workspace, temperatures_c: Collection[float]) -> Iterator[list[str]]:
    def cells(estimator: Estimator, cases: list[Case]) -> list[str]:
        found = combine(run_rows(estimator, cases))
        capacity = f"{found['capacity_error_pct']:.1f}" if "capacity_error_pct" in found else "–"
        return [f"{found['mae_pct']:.2f}", f"{100 - found['outside_3sigma_pct']:.0f}", capacity]

    data, params = load_dataset(workspace.prepared), untuned(load_params(workspace.params))
    slow = [run for run in data.select("ocv") if not temperatures_c or run.temperature_c in temperatures_c]
    if not (cases := least_seen_cases(slow, data.cell, ["slow_cycles"])):
        raise SocmlError(f"{workspace.root}: has no slow test with a whole cycle at those temperatures.")
    whole = fit_ensemble(data, params)
    for t in sorted({case.temperature_c for case in cases}):
        here = [case for case in cases if case.temperature_c == t]
        yield [f"{t:g}", "in sample", *cells(whole, here)]
        yield [f"{t:g}", "left out", *cells(fit_ensemble(without_slow_tests(data, t), params), here)]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.slow_left_out", description=__doc__)
    parser.add_argument("workspace", type=Path, help="it needs only its prepared data, and is not changed")
    parser.add_argument("temperatures", nargs="*", type=float, help="in °C; by default those of the report")
    given = parser.parse_args()
    workspace = Workspace(given.workspace)
    try:
        found = table(HEADING, rows(workspace, given.temperatures))
    except SocmlError as error:
        sys.exit(f"error: {error}")
    cell = load_dataset(workspace.prepared, "test").cell
    print(f"\nThe untuned ensemble in the slow cycles of {cell.label}\n\n{found}")


if __name__ == "__main__":
    main()
