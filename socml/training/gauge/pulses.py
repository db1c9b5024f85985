"""How the cell answers a step of its current, fitted to every stretch of the runs that is like a pulse."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import minimize
from scipy.special import ndtr

from socml.cell.model import OHMIC, REGRESSORS, CellModel, temperature_axis
from socml.cell.simulate import simulate_regressors
from socml.data.dataset.runs import Run
from socml.estimators.gauge.condition import AGEING, ERROR, NET, NOW, PARTS, TERMS, split_voltage
from socml.estimators.gauge.parameters import CHARGE, DISCHARGE, Pulses
from socml.estimators.gauge.reading import SIGMAS
from socml.estimators.gauge.tracking import GAUGE
from socml.kernel import Array, compiled

HORIZONS_S = (5, 9, 20, 50)
LEAST_STEP_C, MOST_UNEVEN, HALF_UNEVEN = 0.1, 0.3, 0.12
"""A stretch counts less the further its current strays, on average, as a share of its step."""
SOC_KNOTS = np.linspace(0.0, 1.0, 11)
RIDGE, SHARED_SCALE, ROBUST_SHARE, SMALL_V = 3.0, 2.0, 0.03, 0.02
"""The fit is of relative errors: by least absolute values beyond `ROBUST_SHARE`, and of changes from about
`SMALL_V` up. It is pulled towards the cell model as it is."""
ERROR_BOUNDS, UNSEEN_ERRORS, FEWEST = ((0.04, 0.25), (0.1, 1.0)), (0.1, 0.5), 50
"""No cell is as like the tested one as that is like itself. With too few stretches, the errors are these."""
SEEN_S = 3


class Steps(NamedTuple):
    soc: Array
    temperature_c: Array
    rate_c: Array
    changes: Array
    """[steps, terms]: of the cell model's voltage."""
    error_v: Array
    measured_v: Array
    weight: Array

    def take(self, rows: np.ndarray) -> "Steps":
        return Steps(*(values[rows] for values in self))


@compiled
def _split(cell: CellModel, conditions: Array, parts: Array) -> None:
    for k in range(len(conditions)):
        split_voltage(cell, conditions[k], True, parts[k])


def steps_of(cell: CellModel, run: Run, conditions: Array) -> list[Steps]:
    """What is known at the end of a step is only its current: the filter's later corrections are left out."""
    now, rates_c, found = conditions.copy(), run.samples[:, 0] / cell.capacity_ah, []
    now[:, NOW.regressors :] = simulate_regressors(cell, run.samples, run.soc[0])
    now[:, GAUGE.temperature], counted = run.samples[:, 2], np.cumsum(rates_c) / 3600.0
    for horizon_s in (h for h in HORIZONS_S if h < len(run)):
        windows = sliding_window_view(rates_c, horizon_s + 1)
        step_c, end_c = windows[:, -1] - windows[:, 0], windows[:, -1]
        k = np.flatnonzero((step_c * end_c > 0.0) & (np.minimum(abs(step_c), abs(end_c)) > LEAST_STEP_C))
        uneven = np.abs(windows[k, 1:] - end_c[k, None]).mean(axis=1) / np.abs(step_c[k])
        k, uneven = k[uneven < MOST_UNEVEN], uneven[uneven < MOST_UNEVEN]
        ahead, (before, after) = now[k], np.zeros((2, len(k), PARTS))
        ahead[:, NOW.load :] = now[k + horizon_s, NOW.load :]
        ahead[:, NOW.soc] += (counted[k + horizon_s] - counted[k]) / now[k, NOW.capacity]
        _split(cell, now[k], before)
        _split(cell, ahead, after)
        measured_v = run.samples[k + horizon_s, 1] - run.samples[k, 1]
        changes, weight = (after - before)[:, :TERMS], 1.0 / (1.0 + (uneven / HALF_UNEVEN) ** 2) ** 2
        found.append(
            Steps(now[k, NOW.soc], run.samples[k, 2], end_c[k], changes, after[:, ERROR], measured_v, weight)
        )
    return found


def fit_pulses(cell: CellModel, runs: Sequence[Run], conditions: Sequence[Array], most_c: Array) -> Pulses:
    parts = [part for pair in zip(runs, conditions, strict=True) for part in steps_of(cell, *pair)]
    steps = Steps(*map(np.concatenate, zip(*parts, strict=True)))
    sides = [_fit_side(cell, steps.take((steps.rate_c > 0.0) == side)) for side in (DISCHARGE, CHARGE)]
    held_c = [sliding_window_view(run.samples[:, 0] / cell.capacity_ah, SEEN_S) for run in runs]
    seen_c = [max(0.0, *((sign * held).min(axis=1).max() for held in held_c)) for sign in (-1.0, 1.0)]
    return Pulses._make([*map(np.array, zip(*sides, strict=True)), np.array(seen_c), most_c])


def _hats(knots: Array, values: Array) -> Array:
    """[values, knots]: the weights of a linear interpolation."""
    return np.column_stack([np.interp(values, knots, unit) for unit in np.eye(len(knots))])


def _fit_side(cell: CellModel, steps: Steps) -> tuple[Array, Array, Array, Array]:
    # The net and the learned resistance were fitted to drives, and fit a pulse only in part.
    prior = np.ones(TERMS)
    prior[[AGEING, NET]] = 0.5
    drop_v = steps.changes[:, OHMIC:REGRESSORS].sum(axis=1, keepdims=True)
    places = _hats(SOC_KNOTS, steps.soc), _hats(cell.warmths, temperature_axis(steps.temperature_c))
    design = np.hstack([SHARED_SCALE * steps.changes, *(drop_v * place for place in places)])
    expected_v = steps.changes @ prior
    size_v = np.hypot(expected_v, SMALL_V)
    scaled, lacking, weight = design / size_v[:, None], (steps.measured_v - expected_v) / size_v, steps.weight
    for _ in range(6):
        normal = scaled.T @ (scaled * weight[:, None]) + RIDGE * np.eye(design.shape[1])
        fitted = np.linalg.solve(normal, scaled.T @ (weight * lacking))
        weight = steps.weight / np.hypot(1.0, (lacking - scaled @ fitted) / ROBUST_SHARE)
    shared, by_soc, by_temperature = np.split(fitted, [TERMS, TERMS + len(SOC_KNOTS)])
    errors = _fit_errors(steps, expected_v + design @ fitted)
    return prior + SHARED_SCALE * shared, np.interp(cell.socs, SOC_KNOTS, by_soc), by_temperature, errors


def _fit_errors(steps: Steps, expected_v: Array) -> Array:
    """By quantile regression, so that the default margin is passed as seldom as its sigmas say."""
    large = np.abs(expected_v) > 1.5 * SMALL_V
    if large.sum() < FEWEST:
        return np.array(UNSEEN_ERRORS)
    steps, expected_v, covered = steps.take(large), expected_v[large], ndtr(SIGMAS)
    shares = np.minimum(steps.error_v / np.abs(expected_v), 1.0)
    design = SIGMAS * np.column_stack([np.ones(len(shares)), shares])
    excess, weight = steps.measured_v / expected_v - 1.0, steps.weight / steps.weight.sum()

    def loss(errors: Array) -> tuple[float, Array]:
        beyond = excess - design @ errors
        slopes = weight * (covered - (beyond < 0.0))
        return float(slopes @ beyond), -slopes @ design

    return np.array(minimize(loss, UNSEEN_ERRORS, jac=True, bounds=ERROR_BOUNDS).x)
