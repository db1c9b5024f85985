"""Fitting and scoring single estimators, outside a workspace."""

import importlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from socml.cell.model import CellModel
from socml.data.dataset.runs import Dataset, Run
from socml.estimators.base import Estimator
from socml.estimators.store import Model
from socml.evaluation.metrics import combine, measure
from socml.evaluation.scenarios import KNOWN_SIGMA, Case, make_case
from socml.params import Params
from socml.params.lineup import LINEUP
from socml.params.presets import read_preset
from socml.params.stages import FaultSettings
from socml.training.identify import untuned_cell
from socml.training.method import Context
from socml.training.tuning.objective import REST_C, REST_S

NO_FAULTS = FaultSettings(**dict.fromkeys(FaultSettings.model_fields, 0))
"""The papers' cells and sensors are as tested."""
PLAIN_NARX = read_preset("paper")["narx"]


@dataclass
class Lab:
    """Runs at one temperature, the untuned cell model that they give, and what has been fitted to them."""

    data: Dataset
    seed: int
    faults: FaultSettings = field(default_factory=FaultSettings)
    trained: dict[str, Estimator] = field(default_factory=dict)

    @cached_property
    def cell(self) -> CellModel:
        return untuned_cell(self.data, Params().identify)

    def fit(self, key: str, changes: Mapping[str, Any], parent: Model | None = None) -> Model:
        method = importlib.import_module(f"socml.training.{LINEUP[key].trainer}").fit
        context = Context(
            key, self.data, self.seed, cell=self.cell, trained=self.trained, parent=parent, faults=self.faults
        )
        self.trained[key] = method(context, Params().settings_of(key).model_copy(update=changes)).estimator
        return Model(key, self.trained[key], self.data.cell, tuple(self.data.temperatures_c))


def at_temperature(data: Dataset, temperature_c: float) -> Dataset:
    """The slow tests of every temperature stay."""
    return Dataset(
        data.cell, tuple(r for r in data.runs if r.role == "ocv" or r.temperature_c == temperature_c)
    )


def split(data: Dataset, train: Run, validation: Run) -> Dataset:
    runs = (replace(train, role="train"), replace(validation, role="validation"))
    return Dataset(data.cell, (*data.select("ocv"), *runs))


def drive(data: Dataset, cycle: str, temperature_c: float) -> Run:
    """The run of this drive cycle, from its last long rest on: a file may hold the charge before it too."""
    (run,) = (
        run
        for run in data.runs
        if run.temperature_c == temperature_c and cycle in run.name.replace(".", "_").split("_")
    )
    moving = np.flatnonzero(np.abs(run.samples[:, 0]) > REST_C * data.cell.capacity_ah)
    wakes = moving[1:][np.diff(moving) > REST_S]
    return run.cut(wakes[-1] - 1) if len(wakes) else run


def from_known_start(run: Run, capacity_ah: float, sigma: float = KNOWN_SIGMA) -> Case:
    return make_case("known_start", run, capacity_ah, guess=run.soc[0], sigma=sigma)


def score(estimator: Estimator, cases: Iterable[Case]) -> dict[str, float]:
    return combine([measure(case, case.trace(estimator)) for case in cases])


def named(prefix: str, figures: Mapping[str, float]) -> dict[str, float]:
    return {f"{prefix}/{name}": value for name, value in figures.items()}
