"""Calibrating a filter's reported standard deviation on validation runs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from socml.estimators.band import Band
from socml.estimators.base import Estimator
from socml.evaluation.scenarios import Case

E = TypeVar("E", bound=Estimator)

COVERAGE = 0.99
"""Of each validation scenario; above the 95 % that is promised, since new runs differ."""
SCALES = (0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 5.0)
LEAST_FLOOR = 0.001


def with_band(estimator: E, cases: Sequence[Case]) -> E:
    """The estimator with the narrowest band that covers every scenario. Its parameters have a `band`."""
    raw = replace(estimator, parameters=estimator.parameters._replace(band=Band()))
    scenarios: dict[str, list[np.ndarray]] = {}
    for case in cases:
        trace = case.trace(raw)
        scenarios.setdefault(case.scenario, []).append(
            np.stack([(trace.soc - case.soc) / 3, trace.soc_sigma])
        )
    squares = [np.hstack(parts) ** 2 for parts in scenarios.values()]

    def covering(scale: float) -> Band:
        lacking = max(np.quantile(needed - scale**2 * own, COVERAGE) for needed, own in squares)
        return Band(scale, float(np.sqrt(max(lacking, LEAST_FLOOR**2))))

    def width(band: Band) -> float:
        return sum(np.sqrt(band.scale**2 * own + band.floor**2).mean() for _, own in squares)

    band = min(map(covering, SCALES), key=width)
    return replace(estimator, parameters=estimator.parameters._replace(band=band))
