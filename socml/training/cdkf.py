"""Calibrating the CDKF: its noise by a study, then its reported standard deviation."""

from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, FloatDistribution

from socml.cell.model import HYSTERESIS, MEDIUM_PAIR, SLOW_PAIR, CellModel
from socml.cell.simulate import loaded_regressors, simulate_regressors
from socml.data.dataset.runs import Run
from socml.estimators.cdkf.filter import Cdkf
from socml.estimators.cdkf.state import CdkfParameters, order, row_of, state_layout
from socml.params.filters import CdkfSettings
from socml.training.method import Context, Fit
from socml.training.tuning.objective import sigma_calibration, staged_error, tuning_cases
from socml.training.tuning.study import Study, run_studies

SETTLING_S = 1e6
"""The time in which a sensor's bias or gain may wander by its likely error."""
LEAST = 1e-9


def _log(low: float, high: float) -> FloatDistribution:
    return FloatDistribution(low, high, log=True)


SPACE: dict[str, BaseDistribution] = {
    "bias_sigma_c": _log(0.008, 0.02),
    "gain_sigma": _log(0.006, 0.02),
    "pair_drift_c": _log(1e-4, 2e-2),
    "rested_sigma_c": _log(0.01, 0.2),
    "loaded_scale": _log(0.4, 2.5),
    "offset_scale": _log(0.3, 1.5),
    "offset_span": _log(0.01, 0.15),
    "noise_scale": _log(5.0, 25.0),
    "load_scale": _log(0.05, 4.0),
    "search_widening": _log(1.0, 3.0),
}
PLAIN_SPACE: dict[str, BaseDistribution] = {
    "soc_drift": _log(1e-7, 1e-3),
    "pair_drift_c": _log(1e-4, 1e-1),
    "noise_v": _log(1e-3, 0.5),
}
PLAIN = {
    "bias_sigma_c": 0.0,
    "gain_sigma": 0.0,
    "offset_scale": 0.0,
    "noise_scale": 0.0,
    "surprise_gain": 0.0,
    "novelty_scale": 0.0,
    "unseen_span_c": 1e6,
    "search_widening": 0.0,
}


def make_cdkf(cell: CellModel, train: list[Run], settings: CdkfSettings) -> Cdkf:
    """The filter with these settings. What to expect at a start under load comes from the training runs."""
    s = settings if settings.extended else settings.model_copy(update=PLAIN)
    regressors = np.concatenate([simulate_regressors(cell, run.samples, run.soc[0]) for run in train])
    loaded = loaded_regressors(cell, train)
    at = state_layout()
    sensor = [row_of(at, at.bias), row_of(at, at.gain)]
    tracked = [row_of(at, field) for field in (at.medium_pair, at.slow_pair, at.hysteresis)]
    columns = [MEDIUM_PAIR, SLOW_PAIR, HYSTERESIS]

    drift, rested, loaded_mean = np.zeros((3, order(at)))
    rested[[*sensor, row_of(at, at.model_error)]] = s.bias_sigma_c + LEAST, s.gain_sigma + LEAST, 1.0
    rested[tracked] = s.rested_sigma_c, s.rested_sigma_c, 0.6
    loaded_sigma = rested.copy()
    loaded_sigma[tracked] = s.loaded_scale * np.hypot(loaded[:, columns].std(axis=0), 0.15)
    loaded_mean[tracked] = loaded[:, columns].mean(axis=0)
    drift[0] = s.soc_drift
    drift[sensor] = rested[sensor] / np.sqrt(SETTLING_S)
    drift[tracked] = s.pair_drift_c, s.pair_drift_c / 3, 1e-4
    return Cdkf(
        CdkfParameters(
            cell=cell,
            drift=drift,
            rested_sigma=rested,
            loaded_sigma=loaded_sigma,
            loaded_mean=loaded_mean,
            offset_scale=s.offset_scale,
            offset_per_soc=1 / s.offset_span,
            offset_per_s=1 / s.offset_time_s,
            noise_scale=s.noise_scale,
            noise_v=s.noise_v,
            load_scale=s.load_scale,
            surprise_gain=s.surprise_gain,
            charge_seen_c=float(np.quantile(regressors[:, MEDIUM_PAIR], 0.99).clip(0.0)),
            novelty_scale=s.novelty_scale,
            unseen_span_c=s.unseen_span_c,
            search_widening=s.search_widening,
        )
    )


def _objective(
    trial: optuna.Trial, cell: CellModel, train: list[Run], validation: list[Run]
) -> tuple[float, Any]:
    cdkf = make_cdkf(cell, train, CdkfSettings(**trial.params))
    return staged_error(trial, cdkf, tuning_cases(validation, cell.capacity_ah)), None


def fit(context: Context, settings: CdkfSettings) -> Fit:
    cell, train, validation = context.cell, context.data.select("train"), context.data.select("validation")
    assert cell is not None
    space = SPACE if settings.extended else PLAIN_SPACE
    first = settings.model_dump(exclude={"trials", "enabled"})
    study = Study("cdkf", _objective, (cell, train, validation), space, first, settings.trials, context.seed)
    (best,) = run_studies([study], context.jobs, "cdkf")
    cdkf = make_cdkf(cell, train, CdkfSettings(**best.params))
    scale, floor = sigma_calibration(cdkf, tuning_cases(validation, cell.capacity_ah))
    calibration = {"sigma_scale": scale, "sigma_floor": floor}
    return Fit(
        Cdkf(cdkf.parameters._replace(**calibration)),
        studies=[best.record],
        chosen={name: best.params[name] for name in space} | calibration,
    )
