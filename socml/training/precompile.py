"""Compiling the kernels that the stages will need, on all cores at once.

Left to each stage, every worker would compile the same one. Machine code depends only on the types of the
parameters, so estimators without weights will do. What is compiled already is merely loaded.
"""

from functools import partial

import numpy as np

from socml.cell.identify import blank_cell
from socml.compute.pools import FORKS, in_forks, local_workers
from socml.compute.progress import Progress
from socml.data.dataset.runs import Dataset
from socml.estimators.base import Estimator
from socml.estimators.coulomb import Counting
from socml.estimators.ensemble.findings import record
from socml.estimators.ensemble.members import Ensemble
from socml.estimators.narx.lstm import INPUTS, NarxLstm, NarxLstmParameters
from socml.estimators.nets.banks import Banks, Scale
from socml.estimators.nets.fnn import Fnn, FnnParameters, History
from socml.estimators.nets.recurrent import Gated
from socml.params import Params
from socml.training.cdkf import make_cdkf
from socml.training.ensemble import make_ensemble, weighs_hypotheses
from socml.training.narx.levenberg import Problem
from socml.training.narx.net import blank_narx
from socml.training.narx.sensitivity import Episode, flatten

SAMPLES = np.array([[0.0, 3.0, 25.0]])


def precompile(data: Dataset, params: Params) -> None:
    if (workers := local_workers(params.compute)) == 1 or not FORKS or params.compute.scheduler:
        return
    blanks = blank_estimators(data, params)
    tasks = [partial(_step_once, *item) for item in blanks.items()]
    if isinstance(ensemble := blanks.get("ensemble"), Ensemble):
        tasks.insert(0, partial(_record_once, ensemble))
    with Progress("compiling", len(tasks)) as progress:
        for _ in in_forks(tasks, workers):
            progress.advance()


def blank_estimators(data: Dataset, params: Params) -> dict[str, Estimator]:
    """Those of the default preset that are switched on, the slowest to compile first."""
    cell, scale = blank_cell(data, params.identify), Scale.of(data.cell)
    short = Dataset(data.cell, tuple(run.cut(0, 100) for run in data.select("train")))
    banks, unit = Banks.of([0.0], np.zeros((1, 2)), np.ones((1, 2))), np.zeros((1, 1, 2))
    narx, lstm = (
        blank_narx(cell, short, params.narx),
        Gated(banks, 1, False, np.zeros((1, 4, INPUTS.end + 2)), unit),
    )
    blanks: dict[str, Estimator] = {
        "cdkf": make_cdkf(cell, short, params.cdkf),
        "narx": narx,
        "narx_lstm": NarxLstm(NarxLstmParameters(narx.parameters, Counting.of(data.cell), scale, lstm)),
        "fnn": Fnn(FnnParameters(History(scale, 1, np.ones(1)), banks, np.zeros((1, 1, 6)), unit, unit)),
    }
    if set(keys := params.needs("ensemble")) <= set(blanks):
        members = tuple((key, blanks[key]) for key in keys)
        # Which of the other candidates will join is not known yet.
        members = members[:1] if weighs_hypotheses(members, params.ensemble) else members
        errors = np.ones((len(data.temperatures_c), len(members)))
        blanks = {"ensemble": make_ensemble(members, errors, data, params.ensemble), **blanks}
    return {key: estimator for key, estimator in blanks.items() if key in params.enabled()}


def _record_once(ensemble: Ensemble) -> None:
    record(ensemble, SAMPLES, ensemble.start())


def _step_once(key: str, estimator: Estimator) -> None:
    estimator.run(SAMPLES)
    if key == "narx":
        episode = Episode(estimator.start(), SAMPLES, np.zeros(1))
        Problem(estimator.parameters, [episode]).errors(flatten(estimator.parameters))
