"""Fitting and tuning the EKF family. The settings' class says which member it is."""

from typing import Any

import optuna
from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution

from socml.data.dataset.runs import CellFacts
from socml.errors import SocmlError
from socml.estimators.coulomb import Counting
from socml.estimators.ekf.adaptation import FIXED, FORGETTING, WINDOW, Adaptation
from socml.estimators.ekf.filter import Ekf, EkfParameters
from socml.estimators.ekf.rls import Identification
from socml.estimators.ekf.thevenin import Thevenin
from socml.params.filters import EkfSettings, FilterSettings
from socml.training.calibration import with_band
from socml.training.ekf.thevenin import fit_thevenin
from socml.training.method import Context, Fit
from socml.training.tuning.objective import Validation, staged_error
from socml.training.tuning.study import Study, run_studies

SPACE: dict[str, BaseDistribution] = {
    "soc_noise": FloatDistribution(1e-6, 3e-4, log=True),
    "polarisation_noise_v": FloatDistribution(1e-5, 1e-2, log=True),
    "voltage_noise_v": FloatDistribution(0.005, 0.3, log=True),
    "forgetting": FloatDistribution(0.95, 0.9995),
    "anchor_s": FloatDistribution(1.0, 1000.0, log=True),
    "window": IntDistribution(5, 40),
    "process_forgetting": FloatDistribution(0.9, 0.9999),
    "voltage_forgetting": FloatDistribution(0.9, 0.9999),
    "base_error_v": FloatDistribution(0.005, 0.5, log=True),
}


def fit(context: Context, settings: FilterSettings) -> Fit:
    if context.cell is None:
        raise SocmlError(f"{context.key}: has no cell model to start from. Run the identify stage first.")
    data, validation = context.data, Validation.whole(context.data, context.faults, context.cell)
    circuit = fit_thevenin(context.cell, data, pairs=1 if isinstance(settings, EkfSettings) else 2)
    first = settings.model_dump(include={*SPACE, "least_forgetting"})
    space = {name: kind for name, kind in SPACE.items() if name in first}
    study = Study(
        context.key, _objective, (circuit, data.cell, validation), space, first, settings.trials, context.seed
    )
    [best] = run_studies([study], context.jobs, context.key)
    estimator = with_band(make_filter(circuit, data.cell, best.params), validation)
    return Fit(estimator, studies=[best.record], chosen=best.params)


def make_filter(circuit: Thevenin, cell: CellFacts, chosen: dict[str, Any]) -> Ekf:
    """The filter with those options for which `chosen` has settings."""
    method = WINDOW if "window" in chosen else FORGETTING if "process_forgetting" in chosen else FIXED
    return Ekf(
        EkfParameters(
            Counting.of(cell),
            circuit,
            chosen["soc_noise"],
            chosen["polarisation_noise_v"],
            chosen["voltage_noise_v"],
            online="forgetting" in chosen,
            identification=Identification(chosen.get("forgetting", 1.0), chosen.get("anchor_s", 1.0)),
            adaptation=Adaptation(
                method, **{name: chosen[name] for name in Adaptation._fields if name in chosen}
            ),
        )
    )


def _objective(
    trial: optuna.Trial, circuit: Thevenin, cell: CellFacts, validation: Validation
) -> tuple[float, None]:
    estimator = make_filter(circuit, cell, trial.params)
    return staged_error(trial, estimator, validation.cases()), None
