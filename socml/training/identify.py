"""Choosing the cell model's structure by how well a filter does with it."""

from typing import Any

import optuna
from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution

from socml.cell.evidence import Evidence, gather, slow_tests
from socml.cell.identify import identify
from socml.cell.misfit import voltage_error
from socml.cell.model import CellModel
from socml.compute.encoding import build
from socml.compute.jobs import Jobs
from socml.data.dataset.runs import Dataset
from socml.params.filters import CdkfSettings
from socml.params.stages import FaultSettings, IdentifySettings
from socml.training.cdkf import make_cdkf, tuning_cases
from socml.training.cell.nets import fit_nets
from socml.training.tuning.objective import Validation, staged_error
from socml.training.tuning.study import Study, run_studies

SPACE: dict[str, BaseDistribution] = {
    "rc_pairs": IntDistribution(3, 4),
    "tau2_s": FloatDistribution(5.0, 20.0, log=True),
    "tau3_s": FloatDistribution(40.0, 100.0, log=True),
    "tau4_s": FloatDistribution(250.0, 1200.0, log=True),
    "hysteresis_rate": FloatDistribution(20.0, 200.0, log=True),
    "branch_span": FloatDistribution(0.04, 0.25, log=True),
    "kinetic_c": FloatDistribution(0.3, 2.0, log=True),
    "ocv_smoothing": FloatDistribution(1.0, 60.0, log=True),
    "resistance_smoothing": FloatDistribution(3.0, 60.0, log=True),
    "temperature_smoothing": FloatDistribution(0.03, 1.0, log=True),
    "whitening": FloatDistribution(0.2, 0.75),
}
TABLE_OFFSET_SCALE = 0.45
"""The trials' cell models have no nets yet, and a table's own errors are the larger."""
PLAIN_SPACE: dict[str, BaseDistribution] = {
    "tau4_s": FloatDistribution(3.0, 1000.0, log=True),
    "hysteresis_rate": FloatDistribution(1.0, 250.0, log=True),
}


def _objective(trial: optuna.Trial, evidence: Evidence, validation: Validation) -> tuple[float, Any]:
    """The filter keeps its default noise here, so that the cell model does not depend on its section."""
    settings, data = IdentifySettings(**trial.params), evidence.data
    cell = identify(evidence, settings)
    if not settings.tables:
        # Ogundana 2024 identifies the circuit by its voltage error alone.
        errors = [voltage_error(cell, run)["rmse_mv"] for run in data.select("validation")]
        return sum(errors) / len(errors), cell
    cdkf = make_cdkf(cell, data, CdkfSettings(offset_scale=TABLE_OFFSET_SCALE))
    return staged_error(trial, cdkf, tuning_cases(validation)), cell


def untuned_cell(data: Dataset, settings: IdentifySettings, seed: int = 0) -> CellModel:
    """The cell model with its nets, at the settings as they are."""
    cell = identify(gather(data), settings)
    if not (settings.tables and settings.nets.enabled):
        return cell
    return fit_nets(cell, data, settings.nets.model_copy(update={"trials": 0}), seed, Jobs(), "cpu")[0]


def fit_cell(
    data: Dataset,
    settings: IdentifySettings,
    seed: int,
    jobs: Jobs,
    faults: FaultSettings | None = None,
    accelerator: str = "cpu",
) -> tuple[CellModel, dict[str, Any]]:
    """The best cell model, and the record of its study and its voltage errors."""
    evidence, space = gather(data), SPACE if settings.tables else PLAIN_SPACE
    validation = Validation.whole(data, faults or FaultSettings())
    study = Study(
        "cell",
        _objective,
        (evidence, validation),
        space,
        settings.model_dump(exclude={"trials", "nets"}),
        settings.trials,
        seed,
    )
    (best,) = run_studies([study], jobs, "cell model")
    cell = build(CellModel, best.fitted)
    nets: dict[str, Any] = {"studies": [], "chosen": {}}
    if settings.tables and settings.nets.enabled:
        cell, nets = fit_nets(cell, data, settings.nets, seed, jobs, accelerator)
    return cell, nets | {
        "studies": [best.record, *nets["studies"]],
        "chosen": {name: best.params[name] for name in space} | nets["chosen"],
        "voltage_error": [voltage_error(cell, run) for run in (*evidence.data.runs, *slow_tests(data))],
    }
