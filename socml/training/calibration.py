"""Calibrating an estimator: its reported standard deviation, and the samples that it accepts."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from socml.data.dataset.runs import Dataset, Run
from socml.estimators.base import Band, Estimator, Limits
from socml.evaluation.metrics import case_weights
from socml.evaluation.scenarios import Case
from socml.kernel import Array
from socml.training.tuning.objective import sigma_calibration, tuning_cases

E = TypeVar("E", bound=Estimator)


def with_band(estimator: E, runs: Sequence[Run], capacity_ah: float) -> E:
    """The estimator, whose parameters have a `band` still at its default, with that band calibrated."""
    band = Band(*sigma_calibration(estimator, tuning_cases(runs, capacity_ah)))
    return replace(estimator, parameters=estimator.parameters._replace(band=band))


UNCALIBRATED = np.array([[0.0, 1.0]])
"""The calibration under which a net reports its uncertainty as its sigma."""

COVERED = 0.99
SMALLEST = 1e-4


def calibrate(uncalibrated: Estimator, cases: Sequence[Case]) -> Array:
    """The settled standard deviation, and its growth with the uncertainty of `banks.calibrated`.

    Their ratio is the likeliest for Gaussian errors. Real errors have longer tails, so both are then widened
    until three sigmas hold `COVERED` of each scenario's samples.
    """
    traces = [case.trace(uncalibrated) for case in cases]
    lengths = [len(case.soc) for case in cases]
    errors = np.concatenate([np.abs(t.soc - case.soc) for t, case in zip(traces, cases, strict=True)])
    uncertainties = np.concatenate([trace.soc_sigma for trace in traces])
    weights = np.repeat(np.divide(case_weights(cases), lengths), lengths)
    scenarios = np.repeat([case.scenario for case in cases], lengths)

    def negative_log_likelihood(ratio: float) -> float:
        shape = 1.0 + (ratio * uncertainties) ** 2
        return np.log(weights @ (errors**2 / shape) + SMALLEST**2) + weights @ np.log(shape)

    ratio = min([0.0, *np.geomspace(0.3, 1000.0, 16)], key=negative_log_likelihood)
    relative = errors / np.hypot(1.0, ratio * uncertainties)
    tails = [np.quantile(relative[scenarios == name], COVERED) for name in {case.scenario for case in cases}]
    settled = max(np.sqrt(weights @ relative**2), max(tails) / 3.0, SMALLEST)
    return np.array([settled, settled * ratio])


MOST_C_RATE, MOST_OVER_TRAINED = 30.0, 3.0
VOLTAGE_SHARES = (0.5, 1.25)
TEMPERATURES_C = (-60.0, 120.0)


def sample_limits(data: Dataset) -> Limits:
    """Accepted is whatever a working cell could show, so only a broken sensor's reading is refused."""
    samples = np.concatenate([run.samples for run in data.select("train")])
    low, high = samples.min(axis=0), samples.max(axis=0)
    current_a = max(MOST_C_RATE * data.cell.capacity_ah, MOST_OVER_TRAINED * max(-low[0], high[0]))
    lowest = [-current_a, VOLTAGE_SHARES[0] * data.cell.voltage_min_v, TEMPERATURES_C[0]]
    highest = [current_a, VOLTAGE_SHARES[1] * data.cell.voltage_max_v, TEMPERATURES_C[1]]
    return Limits(np.array([low, high]), np.array([np.minimum(lowest, low), np.maximum(highest, high)]))
