"""Calibrating the CDKF: its noise by a study, then its reported standard deviation."""

from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, FloatDistribution

from socml.cell.error import ErrorModel
from socml.cell.loop import has_loop
from socml.cell.model import (
    FAST_PAIR,
    HYSTERESIS,
    MEDIUM_PAIR,
    OCV,
    OHMIC,
    SLOW_PAIR,
    CellModel,
    resistance,
)
from socml.cell.nets import has_nets
from socml.cell.simulate import loaded_regressors, ocv_on_branch, rows_at, simulate_regressors
from socml.data.dataset.runs import Dataset
from socml.estimators.cdkf import without_health
from socml.estimators.cdkf.estimator import Cdkf
from socml.estimators.cdkf.parameters import Anchors, CdkfParameters, HealthParameters
from socml.estimators.cdkf.state import AT, Layout, order, row_of
from socml.estimators.thresholds import (
    SECONDS_PER_MONTH,
    AnchorThresholds,
    PackThresholds,
    RecoveryThresholds,
    SensorThresholds,
    Thresholds,
)
from socml.evaluation.scenarios import Case
from socml.kernel import Interval
from socml.params.filters import CdkfSettings
from socml.training.calibration import AS_REPORTED, OVER_WEEKS, calibrate_band
from socml.training.gauge.fitting import with_gauge
from socml.training.method import Context, Fit
from socml.training.tuning.objective import Validation, staged_error
from socml.training.tuning.study import Study, run_studies

SENSOR_S, CAPACITY_S, RESISTANCE_S = 1e6, 1e7, 3e4
"""The times in which each may wander by its likely error. Resistance also covers a wrong temperature."""
CAPACITY_COUPLING, AGEING_SIGMA, AGEING_ERROR, AGEING_NOISE = 1.0, 0.045, 0.7, 2.0
"""What every cell is expected to do as it ages. `HealthParameters` and `ErrorModel` say what each is."""
UNCOUPLING = 15.0
"""A larger capacity may explain a resistance up to 1/15 below the table's, which is about
`capacity_sigma`."""
MOVEMENT_CREDIT, CHARGER_MARGIN_V = 30.0, 0.05
"""A reading is stuck if it moves by less than 1/30 of what is due, unless it is charged this near its
limit."""
LEAST_FADE, NO_RESTART = -0.2, -1.0
"""The capacity is held within a quarter above the tested one. A restart there would turn a trace of noise
into points of SOC, since it decides in which second the filter forgets all."""
HYSTERESIS_SIGMA, LEAST_PULSE_V = 0.5, 0.005
LEAST_SPREAD = 0.15
"""A few drives understate how much a cell's history under load varies, so this adds to their spread."""
HYSTERESIS_DRIFT = 1e-4
"""Per root second: it keeps the hysteresis from becoming certain, and the covariance singular."""
SLOW_DRIFT_SHARE = 1 / 3
"""The slow RC pair keeps its noise about nine times as long as the medium one, so it gets a third."""
TOP_SOC, LEAST_SLOPE_V = 0.9, 0.5
"""The slope of the voltage towards full is taken from this SOC on. No chemistry's is below this there."""
COUNTED_C, LOADED_NIS = Interval(0.005, 0.015), 12.0
"""`SensorThresholds` and `StartThresholds` say what these are."""
LEAST = 1e-9


def _log(low: float, high: float) -> FloatDistribution:
    return FloatDistribution(low, high, log=True)


SPACE: dict[str, BaseDistribution] = {
    "search_widening": _log(1.2, 2.0),
    "pair_drift_c": _log(0.001, 0.015),
    "curvature_span": _log(0.07, 0.5),
    "loaded_scale": _log(0.5, 2.0),
    "offset_scale": _log(0.4, 1.1),
    "offset_span": _log(0.02, 0.07),
    "noise_scale": _log(8.0, 20.0),
}
"""Only how far to trust the cell model is tuned. A few runs of one cell say nothing of other cells."""
RULES_SPACE: dict[str, BaseDistribution] = {"offset_scale": _log(0.35, 0.9), "load_scale": _log(0.2, 1.2)}
"""For a filter that does not use the cell model's nets."""
PLAIN_SPACE: dict[str, BaseDistribution] = {
    "soc_drift": _log(1e-7, 1e-3),
    "pair_drift_c": _log(1e-4, 1e-1),
    "noise_v": _log(1e-3, 0.5),
}
NO_RULES = {"load_scale": 0.0, "novelty_scale": 0.0}
PLAIN = {
    "health": False,
    "bias_sigma_c": 0.0,
    "gain_sigma": 0.0,
    "offset_scale": 0.0,
    "noise_scale": 0.0,
    "surprise_gain": 0.0,
    "novelty_scale": 0.0,
    "unseen_span_c": 1e6,
    "search_widening": 0.0,
}


def make_cdkf(cell: CellModel, data: Dataset, settings: CdkfSettings) -> Cdkf:
    """The filter with these settings. What to expect at a start under load comes from the training runs."""
    s, train = settings if settings.extended else settings.model_copy(update=PLAIN), data.select("train")
    loaded = loaded_regressors(cell, train)
    at: Layout = AT if s.health else without_health.AT
    health = _health(cell, s) if s.health else HealthParameters()

    # Each state's standard deviation at a start from rest, and its process noise.
    priors = {
        at.carry: (0.0, s.soc_drift),
        at.bias: _wandering(s.bias_sigma_c + LEAST, SENSOR_S),
        at.fade: _wandering(np.hypot(s.capacity_sigma, s.gain_sigma), CAPACITY_S)
        if s.health
        else _wandering(s.gain_sigma + LEAST, SENSOR_S),
        at.slow_pair: (s.rested_sigma_c, SLOW_DRIFT_SHARE * s.pair_drift_c),
        at.hysteresis: (HYSTERESIS_SIGMA, HYSTERESIS_DRIFT),
        at.model_error: (1.0, 0.0),
    }
    columns = {at.slow_pair: SLOW_PAIR, at.hysteresis: HYSTERESIS}
    if s.health:
        priors[at.series_resistance] = _wandering(s.series_sigma_v / health.pulse_resistance_v, SENSOR_S)
        priors[at.resistance] = _wandering(s.resistance_sigma, RESISTANCE_S)
        priors[at.voltage_offset] = _wandering(s.voltage_sigma_v, SENSOR_S)
    else:
        priors[at.medium_pair], columns[at.medium_pair] = (s.rested_sigma_c, s.pair_drift_c), MEDIUM_PAIR
    rested, drift = np.array([priors[at.carry + n] for n in range(order(at))]).T
    loaded_sigma, loaded_mean = rested.copy(), np.zeros(order(at))
    for field, column in columns.items():
        loaded_sigma[row_of(field)] = s.loaded_scale * np.hypot(loaded[:, column].std(), LEAST_SPREAD)
        loaded_mean[row_of(field)] = loaded[:, column].mean()
    return Cdkf(
        CdkfParameters(
            cell=cell,
            drift=drift,
            rested_sigma=rested,
            loaded_sigma=loaded_sigma,
            loaded_mean=loaded_mean,
            error=_error_model(cell, data, s),
            surprise_gain=s.surprise_gain,
            search_widening=s.search_widening,
            health=health,
            anchors=_anchors(cell, data) if s.health and has_loop(cell) else Anchors(),
            thresholds=_thresholds(data, s),
        )
    )


def _wandering(sigma: float, time_s: float) -> tuple[float, float]:
    return sigma, sigma / np.sqrt(time_s)


def _health(cell: CellModel, settings: CdkfSettings) -> HealthParameters:
    row = rows_at(cell, np.array([0.5]), np.array([25.0]))[0]
    return HealthParameters(
        pulse_resistance_v=max(float(row[OHMIC : FAST_PAIR + 1].sum()), LEAST_PULSE_V),
        capacity_coupling=CAPACITY_COUPLING,
        missed_c=settings.missed_c,
        patience_s=settings.patience_s,
        ageing_sigma=AGEING_SIGMA,
        uncoupling=UNCOUPLING,
    )


def _anchors(cell: CellModel, data: Dataset) -> Anchors:
    """Where no run holds a finished charge, the data's highest voltage may be a resting cell's. So the anchor
    is kept above what the cell shows under a tapered charge at `TOP_SOC`."""
    t, row = AnchorThresholds(), rows_at(cell, np.array([TOP_SOC]), np.array([25.0]))[0]
    charging_v = row[OCV] + row[HYSTERESIS] + resistance(row) * t.tapered_c.high
    full_v = float(max(data.cell.voltage_max_v, charging_v - t.near_full_v.low))
    slope_v = max(float(full_v - row[OCV]) / (1.0 - TOP_SOC), LEAST_SLOPE_V)
    socs, room_c = np.linspace(0.1, 0.6, 11), np.full(11, 25.0)
    charged_v = ocv_on_branch(cell, socs + 1 / 3, room_c, 1.0) - ocv_on_branch(cell, socs, room_c, 0.0)
    return Anchors(full_v, slope_v, max(float(charged_v.min()), LEAST_PULSE_V))


def _thresholds(data: Dataset, s: CdkfSettings) -> Thresholds:
    t = Thresholds(
        recovery=RecoveryThresholds(self_discharge_per_s=s.self_discharge_per_month / SECONDS_PER_MONTH),
        pack=PackThresholds(channel_v=s.pack_channel_v, noise_v=s.pack_noise_v),
    )
    if not s.health:
        return t
    sensors = SensorThresholds(
        resolution_v=s.voltage_resolution_v,
        idle_c=s.idle_current_c,
        movement_credit=MOVEMENT_CREDIT,
        charger_v=data.cell.voltage_max_v - CHARGER_MARGIN_V,
        stuck_v=s.stuck_v,
        sensor_error_v=s.voltage_error_v,
        jump_v=s.jump_v,
        lag_s=Interval(-s.most_lead_s, s.most_lag_s),
        noise_c=Interval(3.0 * s.current_noise_c, 6.0 * s.current_noise_c + LEAST),
        steady_noise_c=Interval(s.idle_current_c, 2.0 * s.idle_current_c + LEAST),
        counted_c=COUNTED_C,
        dead_band_c=s.dead_band_c,
    )
    return t._replace(
        correction=t.correction._replace(curvature_span=s.curvature_span),
        sensors=sensors,
        start=t.start._replace(loaded_nis=LOADED_NIS),
        recovery=t.recovery._replace(
            restart_fade=NO_RESTART, hiding_s=Interval(s.hiding_s, 2.0 * s.hiding_s)
        ),
        bounds=t.bounds._replace(fade=Interval(LEAST_FADE, t.bounds.fade.high)),
    )


def _error_model(cell: CellModel, data: Dataset, s: CdkfSettings) -> ErrorModel:
    if s.health and has_nets(cell):
        s = s.model_copy(update=NO_RULES)
    train = data.select("train")
    regressors = np.concatenate([simulate_regressors(cell, run.samples, run.soc[0]) for run in train])
    model = ErrorModel(
        offset_scale=s.offset_scale,
        offset_per_soc=1 / s.offset_span,
        offset_per_s=1 / s.offset_time_s,
        noise_scale=s.noise_scale,
        noise_v=s.noise_v,
        load_scale=s.load_scale,
        charge_seen_c=float(np.quantile(regressors[:, MEDIUM_PAIR], 0.99).clip(0.0)),
        novelty_scale=s.novelty_scale,
        unseen_span_c=s.unseen_span_c,
    )
    if not s.health:
        return model
    # The table's errors were measured on the tested cell's validation runs too.
    measured = train + [run for run in data.select("validation") if not run.capacity_ah]
    return model._replace(
        ageing_error=AGEING_ERROR,
        ageing_noise=AGEING_NOISE,
        discharge_seen_c=float(np.quantile(-regressors[:, SLOW_PAIR], 0.99).clip(0.0)),
        peak_seen_c=max(np.abs(run.samples[:, 0]).max() for run in measured) / cell.capacity_ah,
    )


def _objective(
    trial: optuna.Trial, cell: CellModel, data: Dataset, validation: Validation
) -> tuple[float, Any]:
    return staged_error(
        trial, make_cdkf(cell, data, CdkfSettings(**trial.params)), tuning_cases(validation)
    ), None


def tuning_cases(validation: Validation) -> list[Case]:
    """A lone filter seldom notices a stale guess, and that large error would drown what its noise decides."""
    return [case for case in validation.cases() if case.scenario != "stale_guess"]


def fit(context: Context, settings: CdkfSettings) -> Fit:
    cell, data = context.cell, context.data
    assert cell is not None
    validation = Validation.whole(data, context.faults, cell)
    space = SPACE if settings.health and has_nets(cell) else SPACE | RULES_SPACE
    space = space if settings.extended else PLAIN_SPACE
    first = settings.model_dump(exclude={"trials", "enabled"})
    study = Study("cdkf", _objective, (cell, data, validation), space, first, settings.trials, context.seed)
    (best,) = run_studies([study], context.jobs, "cdkf")
    cdkf = make_cdkf(cell, data, CdkfSettings(**best.params))
    scale, floor = calibrate_band(cdkf, validation.cases(), OVER_WEEKS if cdkf.tracks_health else AS_REPORTED)
    calibration = {"sigma_scale": scale, "sigma_floor": floor}
    return Fit(
        with_gauge(Cdkf(cdkf.parameters._replace(**calibration)), data),
        studies=[best.record],
        chosen={name: best.params[name] for name in space} | calibration,
    )
