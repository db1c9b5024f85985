"""The ensemble that a health-tracking CDKF leads. It weighs hypotheses by their likelihood.

Each source of the SOC fails in its own way:

- The filter allows for any cell and any sensor, and so is vague on a flat voltage curve.
- The same filter, given that the cell and its sensors are as tested, is sharper, and wrong if they are not.
- Charge counted from the guess is exact at first, unless the guess is stale.
- The other members know only the tested cell, but forget a bad start.
"""

from typing import NamedTuple

import numpy as np

from socml.cell.model import soc_change
from socml.estimators.base import HEADER, SIGMA, SOC, UNKNOWN_SIGMA, is_first, is_unknown
from socml.estimators.cdkf.parameters import CdkfParameters
from socml.estimators.cdkf.recovery import gap_sigma, unread_sigma, unseen_current
from socml.estimators.cdkf.state import AT as LEADER
from socml.estimators.cdkf.state import covariance, row_of
from socml.estimators.layout import layout
from socml.estimators.thresholds import EnsembleThresholds
from socml.kernel import Array, clamp, kernel, mix, possibly, ramp, scratch, select

SERIES, OFFSET, RESISTANCE, FADE, BIAS, FAULTS = range(6)
"""The leader's states that are 0 in the lab, in the order in which they are judged. The SOC comes last."""
FIELDS = (
    LEADER.series_resistance,
    LEADER.voltage_offset,
    LEADER.resistance,
    LEADER.fade,
    LEADER.bias,
    LEADER.carry,
)
MOST_LOG_ODDS, LEAST_VARIANCE = 30.0, 1e-8
"""These keep an exponential finite, and a variance positive, in float32."""


@layout
class CountState(NamedTuple):
    header: int = HEADER
    counted: int = 1
    """The SOC by counting from the guess, and later from the last estimate that was surer."""
    counted_sigma: int = 1
    end: int = 0


COUNT = CountState()


class Hypotheses(NamedTuple):
    tested_sigmas: Array = np.zeros(0)
    """[FAULTS]: the spread of each where the cell and its sensors are as tested. Empty for the plain vote."""
    log_odds: Array = np.zeros(0)
    """[FAULTS]: that this is so, before any evidence."""
    ageing_link: float = 0.0
    """What a resistance that has certainly grown takes from the log odds of the tested capacity."""
    guess_log_odds: float = 0.0
    """That a guess is as good as it claims."""
    count_drift: float = 0.0
    """The share of the filter's uncertainty of the current by which the count's standard deviation grows."""


@kernel
def probability(log_odds: float) -> float:
    return 1.0 / (1.0 + np.exp(-clamp(log_odds, -MOST_LOG_ODDS, MOST_LOG_ODDS)))


@kernel
def condition(
    p: Hypotheses, t: EnsembleThresholds, prior_sigmas: Array, own: Array, mean: Array
) -> tuple[float, float]:
    """Narrow the filter's estimate by each fault's chance of being absent.

    Returns the SOC's variance, and the chance that the cell and its voltage sensor are as tested. `own` is
    the filter's state, and `mean` is filled with the faults and then the SOC.

    A narrower prior is a measurement of 0, and its Bayes factor is the ratio of that measurement's density
    now to its density before any data (Dickey 1971). So one filter serves for every hypothesis.
    """
    size = FAULTS + 1
    matrix, tested, aged = scratch(size * size), 1.0, 0.0
    for i in range(size):
        mean[i] = own[FIELDS[i]] if i < FAULTS else own[SOC]
        for j in range(i, size):
            matrix[i * size + j] = covariance(own, min(FIELDS[i], FIELDS[j]), max(FIELDS[i], FIELDS[j]))
    for n in range(FAULTS):
        # The variance of the measurement of 0 that turns the filter's prior into the tested cell's.
        prior_sigma = prior_sigmas[row_of(FIELDS[n])]
        noise = 1.0 / (1.0 / p.tested_sigmas[n] ** 2 - 1.0 / prior_sigma**2)
        total = matrix[n * size + n] + noise
        nis = mean[n] ** 2 / total
        log_odds = p.log_odds[n] + 0.5 * (np.log((prior_sigma**2 + noise) / total) - nis)
        absent = probability(log_odds - p.ageing_link * aged if n == FADE else log_odds)
        if n in (SERIES, RESISTANCE):
            aged = np.maximum(aged, (1.0 - absent) * clamp(mean[n] / (t.aged_sigmas * prior_sigma), 0.0, 1.0))
        if n != BIAS:
            tested *= absent
        # The mean and covariance of the mixture of the two hypotheses.
        shrink = absent * (1.0 - (1.0 - absent) * nis) / total
        for i in range(n + 1, size):
            mean[i] -= absent * matrix[n * size + i] * mean[n] / total
            for j in range(i, size):
                matrix[i * size + j] -= shrink * matrix[n * size + i] * matrix[n * size + j]
        mean[n] *= 1.0 - absent * matrix[n * size + n] / total
    return np.maximum(matrix[size * size - 1], LEAST_VARIANCE), tested


@kernel
def prepare(leader: CdkfParameters, state: Array, own: Array) -> None:
    """Before the members step: hand out the guess, and allow for a gap."""
    # The count takes the guess. The filter starts in doubt of it, or it could not tell a stale one.
    t, first = leader.thresholds, is_first(state)
    sigma = select(is_unknown(state), t.start.no_guess_sigma, state[SIGMA])
    state[COUNT.counted] = select(first, state[SOC], state[COUNT.counted])
    state[COUNT.counted_sigma] = select(first, sigma, state[COUNT.counted_sigma])
    own[SOC] = select(first, state[SOC], own[SOC])
    own[SIGMA] = select(is_unknown(state), 0.0, select(first, np.maximum(sigma, UNKNOWN_SIGMA), own[SIGMA]))

    state[COUNT.counted] += unseen_current(t.recovery, own) * own[LEADER.missed] * (1.0 / 3600.0)
    state[COUNT.counted_sigma] += gap_sigma(t.recovery, leader.health.missed_c, own)
    forgets = own[LEADER.missed] + own[LEADER.asleep] > t.ensemble.forgetting_gap_s
    if possibly(forgets):
        for n in range(COUNT.end + len(own), len(state)):
            state[n] = select(forgets, 0.0, state[n])


@kernel
def weigh_member(
    t: EnsembleThresholds, soc: float, variance: float, member_soc: float, precision: float, tested: float
) -> tuple[float, float, float]:
    """The new estimate, its variance, and the member's share of it.

    A member counts by its precision on the tested cell, and not at all once it is far from the filter.
    """
    apart, total = member_soc - soc, variance + 1.0 / precision
    weight = tested * variance / total / (1.0 + apart**2 / (t.member_nis * total)) ** 2
    variance = variance * (1.0 - t.member_share * weight) + weight * (1.0 - weight) * apart**2
    return soc + weight * apart, variance, weight


@kernel
def count(
    p: Hypotheses,
    leader: CdkfParameters,
    state: Array,
    own: Array,
    mean: Array,
    current_a: float,
    support: float,
) -> float:
    """Count and return this second's charge, as corrected by the filter. `support` is the filter's before
    its step."""
    change = soc_change(leader.cell.coulombic_efficiency, current_a / leader.cell.capacity_ah)
    change = select(is_first(state), 0.0, change * (1.0 + mean[FADE]) - mean[BIAS] * (1.0 / 3600.0))
    state[COUNT.counted] = clamp(state[COUNT.counted] + change, 0.0, 1.0)
    # The count widens by the doubt of the bias and the capacity, and faster while the voltage contradicts.
    t = leader.thresholds
    by_bias = np.sqrt(covariance(own, LEADER.bias, LEADER.bias)) * (1.0 / 3600.0)
    by_fade = t.ensemble.count_fade_share * np.sqrt(covariance(own, LEADER.fade, LEADER.fade)) * abs(change)
    contradicts = clamp(support - own[LEADER.support], 0.0, 1.0)
    uncounted = contradicts * t.correction.uncounted_factor * leader.health.missed_c * (1.0 / 3600.0)
    uncounted += unread_sigma(t.sensors, current_a / leader.cell.capacity_ah)
    state[COUNT.counted_sigma] += p.count_drift * (by_bias + by_fade) + uncounted
    return change


@kernel
def weigh_count(
    p: Hypotheses, t: EnsembleThresholds, state: Array, own: Array, soc: float, variance: float
) -> tuple[float, float, float]:
    """The new estimate, its variance, and the count's share of it: none unless the two can both be right."""
    apart, count_variance = state[COUNT.counted] - soc, state[COUNT.counted_sigma] ** 2
    total = t.count_variance_share * variance + count_variance + t.least_apart**2
    # A good count is normal about the estimate. A stale one is uniform from 0 to 1, with a density of 1.
    agrees = probability(p.guess_log_odds - 0.5 * (apart**2 / total + np.log(2.0 * np.pi * total)))
    # The count may descend from the estimate, so the surer of the two prevails and nothing is gained.
    weight = variance**2 / (variance**2 + count_variance**2)
    soc += agrees * weight * apart
    variance = (
        mix(variance, count_variance, agrees * weight) + agrees * (1.0 - agrees) * (weight * apart) ** 2
    )

    # A count that has become far the vaguer starts again from the estimate, for the filter's next mishap.
    sigma, settled = t.renewed_sigmas * np.sqrt(variance), ramp(own[LEADER.support], t.settled_support_s)
    renewed = settled * ramp(state[COUNT.counted_sigma] / sigma, t.renewal_ratio)
    state[COUNT.counted] = mix(state[COUNT.counted], soc, renewed)
    state[COUNT.counted_sigma] = (
        mix(state[COUNT.counted_sigma], sigma, renewed) + (1.0 - agrees) * t.stale_drift
    )
    return soc, variance, agrees * weight
