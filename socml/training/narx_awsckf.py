"""Tuning the cubature filter over the trained NARX."""

import optuna
from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution

from socml.estimators.coulomb import Counting
from socml.estimators.narx.cubature import Cubature, NarxAwsckf, NarxAwsckfParameters
from socml.estimators.narx.net import NarxParameters
from socml.params.filters import NarxAwsckfSettings
from socml.training.calibration import with_band
from socml.training.method import Context, Fit
from socml.training.tuning.objective import Validation, staged_error
from socml.training.tuning.study import Study, run_studies

SPACE: dict[str, BaseDistribution] = {
    "soc_noise": FloatDistribution(1e-6, 1e-2, log=True),
    "narx_noise": FloatDistribution(1e-3, 1.0, log=True),
    "gain_exponent": FloatDistribution(1.0, 4.0, log=True),
    "window": IntDistribution(1, 5),
}


def fit(context: Context, settings: NarxAwsckfSettings) -> Fit:
    validation, cell = Validation.whole(context.data, context.faults, context.cell), context.data.cell
    parts = (context.trained["narx"].parameters, Counting.of(cell))
    first = settings.model_dump(include=set(SPACE))
    study = Study(context.key, _objective, (*parts, validation), SPACE, first, settings.trials, context.seed)
    [best] = run_studies([study], context.jobs, context.key)
    estimator = NarxAwsckf(NarxAwsckfParameters(*parts, Cubature(**best.params)))
    return Fit(with_band(estimator, validation), {}, [best.record], best.params)


def _objective(
    trial: optuna.Trial, narx: NarxParameters, counting: Counting, validation: Validation
) -> tuple[float, None]:
    estimator = NarxAwsckf(NarxAwsckfParameters(narx, counting, Cubature(**trial.params)))
    return staged_error(trial, estimator, validation.cases()), None
