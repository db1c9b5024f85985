"""Which nets join the ensemble, and their weights at each temperature.

No net feeds back into the filter or the count. So each is run once over the validation cases, and any weights
can then be tried on those records with the step's own formulas.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from socml.compute.cores import in_threads
from socml.estimators.base import UNKNOWN_SIGMA, Estimator
from socml.estimators.ensemble.blend import FOUND, member_precision
from socml.estimators.ensemble.findings import EVERY_S, record
from socml.estimators.ensemble.hypotheses import weigh_member
from socml.estimators.ensemble.members import Ensemble
from socml.estimators.thresholds import EnsembleThresholds
from socml.evaluation.metrics import case_weights
from socml.evaluation.scenarios import Case
from socml.kernel import Array
from socml.training.coverage import nearness

RESIDUAL_WEIGHTS = np.linspace(0.0, 1.0, 11)
MEMBER_WEIGHTS = np.r_[0.0, np.geomspace(0.1, 100.0, 10)]
"""A member's band has to cover faults too, so on the tested cell it may deserve far more than it claims."""
POOLED = 0.5
"""How much all the cases count in the choice at one temperature, beside its own, which are few."""


class Estimate(NamedTuple):
    soc: Array
    variance: Array


Blend = Callable[[Estimate, Array | float], Estimate]
"""From the estimate so far and a net's weight at each row, the estimate with that net."""


@dataclass(frozen=True)
class Rows:
    """The validation cases end to end, one row in every `EVERY_S`."""

    cases: Sequence[Case]
    found: Array
    truth: Array
    weights: Array
    """Each row's share of the tuning objective."""
    temperatures: Array
    """[temperatures, rows]: the share of each trained temperature's weights in the row."""
    leader: Estimator

    @classmethod
    def of(cls, ensemble: Ensemble, cases: Sequence[Case]) -> Self:
        records = in_threads(
            lambda c: record(ensemble, c.samples, ensemble.start(c.guess, c.guess_sigma)), cases
        )
        lengths = [len(own.soc) for own in records]
        measured_c = [_held(case.samples[:, 2])[::EVERY_S] for case in cases]
        return cls(
            cases,
            np.concatenate([own.found for own in records]),
            np.concatenate([case.soc[::EVERY_S] for case in cases]),
            np.repeat(np.divide(case_weights(cases), lengths), lengths),
            nearness(ensemble.parameters.temperatures_c, np.concatenate(measured_c)),
            ensemble.parts[0],
        )

    @property
    def without_nets(self) -> Estimate:
        return Estimate(self.found[:, FOUND.soc], self.found[:, FOUND.variance])

    def errors(self, estimate: Estimate) -> Array:
        return 100 * self.weights * np.abs(estimate.soc.clip(0.0, 1.0) - self.truth)

    def mae_pct(self, estimate: Estimate) -> float:
        return float(self.errors(estimate).sum())

    def residual(self) -> Blend:
        apart = self.found[:, FOUND.residual_say] * self.found[:, FOUND.residual]
        return lambda before, weight: before._replace(soc=before.soc + weight * apart)

    def member(self, member: Estimator) -> Blend:
        t = self.leader.parameters.thresholds.ensemble
        soc, sigma = np.hstack(in_threads(lambda case: _as_member(member, case, t), self.cases))
        say = self.found[:, FOUND.tested] * self.found[:, FOUND.covered]

        def blend(before: Estimate, weight: Array | float) -> Estimate:
            precision = member_precision(weight, sigma)
            return Estimate(*weigh_member(t, *before, soc, precision, say)[:2])  # type: ignore

        return blend

    def calibrate(self, before: Estimate, blend: Blend, choices: Array) -> tuple[Array, Estimate]:
        """The best of the choices for each temperature, and the estimate that they give."""
        errors = np.array([self.errors(blend(before, weight)) for weight in choices])
        pooled = POOLED * errors.sum(axis=1, keepdims=True) / len(self.temperatures)
        weights = choices[(errors @ self.temperatures.T + pooled).argmin(axis=0)]
        return weights, blend(before, weights @ self.temperatures)


def _held(values: Array) -> Array:
    """With the last reading in place of each missing one."""
    return np.nan_to_num(values[np.maximum.accumulate(np.arange(len(values)) * ~np.isnan(values))])


def _as_member(member: Estimator, case: Case, t: EnsembleThresholds) -> Array:
    """[2, rows]: its SOC and sigma in an ensemble, which starts it in doubt, and again after a gap."""
    read = np.flatnonzero(~np.isnan(case.samples).any(axis=1))
    starts = [0, *read[1:][np.diff(read) - 1 > t.forgetting_gap_s]]
    traces = []
    for start, stop in zip(starts, [*starts[1:], None], strict=True):
        state = member.start(None if start else case.guess, max(case.guess_sigma, UNKNOWN_SIGMA))
        traces.append(member.run(case.samples[start:stop], state)[:2])
    return np.hstack(traces)[:, ::EVERY_S]


def with_member(ensemble: Ensemble, key: str, member: Estimator, weights: Array) -> Ensemble:
    p = ensemble.parameters
    parameters = p._replace(weights=np.column_stack([p.weights, weights]))
    return replace(ensemble, parameters=parameters, members=(*ensemble.members, (key, member)))
