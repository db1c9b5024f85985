"""The figures of each period for a model that tracks health: what it has learned, and how well it follows."""

from collections.abc import Iterator

import numpy as np

from socml.cell.model import HYSTERESIS, OHMIC
from socml.cell.simulate import simulate_regressors
from socml.data.log import Log
from socml.estimators.base import SOC
from socml.estimators.cdkf.estimator import Cdkf
from socml.estimators.cdkf.recovery import constrain
from socml.estimators.cdkf.state import covariance, row_of
from socml.estimators.cdkf.system import resistance_factor
from socml.estimators.store import Model
from socml.kernel import Array
from socml.operations.monitor.periods import LEAST_JUDGED_S, Period, cut, full_rows, range_figures, screen
from socml.operations.monitor.tracking import Track
from socml.operations.monitor.voltage import Expected, expect, residual_figures

LEARNED = 0.5
"""A state has been learned once its standard deviation is this share of what it began with."""
CLEAR_SIGMAS = 3.0
DEEP = 0.7
"""A cycle of this much SOC leaves even LFP's plateau, on which a wide band is no fault."""
SUPPORTED = 0.9
NEAR_BOUND = 0.02
"""As a share of the bound."""
BELOW_TABLES = 0.01
DROP_ERROR = 0.1
"""One factor and one resistor describe an aged cell's drop to about this share."""


def health_periods(model: Model, cdkf: Cdkf, log: Log, track: Track) -> Iterator[Period]:
    """A gap at rest does not end a period, as the estimate goes on across it."""
    for start, stop in ((rows.start, rows.stop) for rows in log.unbroken()):
        read = (start <= track.rows) & (track.rows < stop)
        if not read.any():
            continue
        part = Track(
            track.soc[start:stop],
            track.soc_sigma[start:stop],
            track.rows[read] - start,
            track.filter_states[:, read],
            track.member_socs[:, read],
        )
        for period in _periods(model, cdkf, log.samples[start:stop], part):
            yield period | {name: period[name] + start for name in ("start_s", "end_s")}


def _periods(model: Model, cdkf: Cdkf, samples: Array, track: Track) -> Iterator[Period]:
    seen, (outside, usable, judged, held) = ~np.isnan(track.soc), screen(model, samples)
    judged &= seen
    expected, contradicted = _expect(cdkf, held, track), _contradicted(cdkf, track, usable & seen)
    at_bound = _at_bound(cdkf, track.filter_states)
    for _, _, rows in cut(full_rows(model, held), len(samples)):
        awake = seen[rows]
        if np.count_nonzero(awake) < LEAST_JUDGED_S or not (judged[rows].any() or outside[rows][awake].any()):
            continue
        period: Period = {"start_s": rows.start, "end_s": rows.stop} | range_figures(outside[rows][awake])
        period["skipped_pct"] = float(100 * np.mean(~usable[rows][awake]))
        read = (rows.start <= track.rows) & (track.rows < rows.stop) & judged[track.rows]
        if np.count_nonzero(judged[rows]) >= LEAST_JUDGED_S and read.any():
            period |= residual_figures(held[rows, 1], Expected(*(x[rows] for x in expected)), judged[rows])
            period |= _learned(cdkf, track.filter_states[:, read])
            period["contradicted_pct"] = float(100 * contradicted[read].mean())
            period["at_bound_pct"] = float(100 * at_bound[read].mean())
            if len(track.member_socs) > 1:
                socs = track.member_socs[:, read].clip(0.0, 1.0)
                period["disagreement_pct"] = float(100 * np.median(np.ptp(socs, axis=0)))
            # By the count, since an estimate that is lost may swing anywhere.
            swing_ah = np.ptp(np.cumsum(held[rows, 0] * (usable & seen)[rows])) / 3600
            if swing_ah >= DEEP * period.get("capacity_ah", model.cell.capacity_ah):
                period["band_pct"] = float(300 * np.median(track.soc_sigma[rows][judged[rows]]))
        yield period


def _expect(cdkf: Cdkf, samples: Array, track: Track) -> Expected:
    """The cell model along the estimated SOC, with the health and sensor errors as last read before each row.

    The filter's own error states are left out: they would absorb the misfit that is to be judged.
    """
    p, at, states = cdkf.parameters, cdkf.layout, track.filter_states
    last = np.maximum(np.searchsorted(track.rows, np.arange(len(samples))) - 1, 0)
    soc, delayed = np.nan_to_num(track.soc, nan=0.5), samples.copy()
    delayed[1:, 0] -= states[at.lag][last[1:]] * np.diff(samples[:, 0])
    regressors = simulate_regressors(p.cell, delayed, soc[0])
    rest_v, drop_v, error_v = expect(p.cell, delayed, soc, regressors)
    series_v = states[at.series_resistance][last] * p.health.pulse_resistance_v * regressors[:, OHMIC]
    drop_v = np.take(resistance_factor(p.health, states), last) * drop_v + series_v
    charged = regressors[:, HYSTERESIS].clip(0.0, 1.0) ** 2
    rest_v += states[at.voltage_offset][last] + charged * p.error.charged_shift_v
    history_v = charged * p.error.charged_error_v
    return Expected(rest_v, drop_v, np.sqrt(error_v**2 + history_v**2 + (DROP_ERROR * drop_v) ** 2))


def _learned(cdkf: Cdkf, states: Array) -> Period:
    """The last capacity of these states and their median resistance, each only if the data show it."""
    p, at, tested = cdkf.parameters, cdkf.layout, cdkf.read_health(cdkf.start())
    health, figures = cdkf.read_health(states[:, -1]), {}
    change_ah = health.capacity_ah - tested.capacity_ah
    if _is_learned(change_ah, health.capacity_sigma_ah, tested.capacity_sigma_ah):
        figures = {
            "capacity_ah": health.capacity_ah,
            "capacity_change_pct": 100 * change_ah / tested.capacity_ah,
            "capacity_sigma_pct": 100 * health.capacity_sigma_ah / tested.capacity_ah,
        }
    weights = {at.fade: p.health.capacity_coupling, at.series_resistance: 1.0, at.resistance: 1.0}
    variance = sum(
        weights[i] * weights[j] * covariance(states, min(i, j), max(i, j)) for i in weights for j in weights
    )
    prior = np.linalg.norm([weight * p.rested_sigma[row_of(i)] for i, weight in weights.items()])
    change = float(np.median(resistance_factor(p.health, states) + states[at.series_resistance])) - 1
    if _is_learned(change, float(np.sqrt(np.median(variance))), float(prior)):
        figures["resistance_change_pct"] = 100 * change
    return figures


def _is_learned(change: float, sigma: float, prior_sigma: float) -> bool:
    return sigma <= max(LEARNED * prior_sigma, abs(change) / CLEAR_SIGMAS)


def _contradicted(cdkf: Cdkf, track: Track, stepped: np.ndarray) -> np.ndarray:
    """For each reading of the state, whether the filter has less support than agreeing voltages would give.

    So a contradiction or a restart counts until it is made up for. A gap takes support too, and is excused.
    """
    last_gap = np.maximum.accumulate(np.where(stepped, 0, np.arange(len(stepped))))[track.rows]
    agreeing = np.minimum(track.rows - last_gap, cdkf.parameters.health.patience_s)
    return track.filter_states[cdkf.layout.support] < SUPPORTED * agreeing


def _at_bound(cdkf: Cdkf, states: Array) -> np.ndarray:
    """Whether a learned state is at a bound, or the SOC below the tables, where the voltage is ignored.

    The bounds are found by letting the filter constrain a state that is far beyond each.
    """
    at, near = cdkf.layout, states[SOC] < cdkf.parameters.cell.socs[0] + BELOW_TABLES
    fields = [at.bias, at.fade, at.series_resistance, at.resistance, at.voltage_offset]
    for far in (-1e9, 1e9):
        bounds = np.ones(at.end)
        bounds[SOC], bounds[fields] = 0.5, far
        constrain(cdkf.parameters.thresholds.bounds, cdkf.parameters.rested_sigma, bounds)
        # A filter with no bias state holds it at about 0.
        free = [field for field in fields if abs(bounds[field]) > 1e-6]
        near |= (states[free] / bounds[free, None] > 1 - NEAR_BOUND).any(axis=0)
    return near
