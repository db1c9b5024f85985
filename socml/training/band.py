"""Calibrating a filter's reported standard deviation on validation runs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

from socml.data.dataset import Run
from socml.estimators.band import Band
from socml.estimators.base import Estimator
from socml.training.objective import sigma_calibration, tuning_cases

E = TypeVar("E", bound=Estimator)


def with_band(estimator: E, runs: Sequence[Run], capacity_ah: float) -> E:
    """The estimator, whose parameters have a `band` still at its default, with that band calibrated."""
    band = Band(*sigma_calibration(estimator, tuning_cases(runs, capacity_ah)))
    return replace(estimator, parameters=estimator.parameters._replace(band=band))
