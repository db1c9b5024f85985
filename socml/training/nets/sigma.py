"""A net's standard deviation, from its errors on the validation cases."""

from collections.abc import Sequence

import numpy as np

from socml.estimators.base import Estimator
from socml.evaluation.metrics import case_weights
from socml.evaluation.scenarios import Case
from socml.kernel import Array

DOUBT_ONLY = np.array([[0.0, 1.0]])
"""The calibration under which a net reports its doubt as its sigma."""

COVERED = 0.99
SMALLEST = 1e-4


def calibrate(doubting: Estimator, cases: Sequence[Case]) -> Array:
    """The settled error and the error per unit of doubt.

    Their ratio is the likeliest for Gaussian errors. Real errors have longer tails, so both are then widened
    until three sigmas hold `COVERED` of each scenario's samples.
    """
    traces = [case.trace(doubting) for case in cases]
    lengths = [len(case.soc) for case in cases]
    errors = np.concatenate([np.abs(t.soc - case.soc) for t, case in zip(traces, cases, strict=True)])
    doubts = np.concatenate([trace.soc_sigma for trace in traces])
    weights = np.repeat(np.divide(case_weights(cases), lengths), lengths)
    scenarios = np.repeat([case.scenario for case in cases], lengths)

    def surprise(ratio: float) -> float:
        shape = 1.0 + (ratio * doubts) ** 2
        return np.log(weights @ (errors**2 / shape) + SMALLEST**2) + weights @ np.log(shape)

    ratio = min([0.0, *np.geomspace(0.3, 1000.0, 16)], key=surprise)
    relative = errors / np.hypot(1.0, ratio * doubts)
    tails = [np.quantile(relative[scenarios == name], COVERED) for name in {case.scenario for case in cases}]
    settled = max(np.sqrt(weights @ relative**2), max(tails) / 3.0, SMALLEST)
    return np.array([settled, settled * ratio])
