"""The CDKF's state at its first sample, and at a restart.

The functions that take a layout serve the filter without health too.
"""

import numpy as np

from socml.cell.loop import DISCHARGED, charged_share, flowing, has_loop
from socml.cell.model import OHMIC, REGRESSORS, Span, rested_hysteresis, saturated, under_load
from socml.estimators.base import SIGMA, SOC, STARTED, UNKNOWN_SOC, is_first, is_unknown
from socml.estimators.cdkf.parameters import CdkfParameters
from socml.estimators.cdkf.recovery import is_implausible
from socml.estimators.cdkf.search import FirstVoltage, search
from socml.estimators.cdkf.state import AT, FURTHER, Layout, covariance, diagonal, order, row_of
from socml.estimators.cdkf.system import read_regressors, resistance_factor
from socml.estimators.thresholds import StartThresholds
from socml.kernel import Array, kernel, mix, scratch, select


@kernel
def set_priors(p: CdkfParameters, at: Layout, fresh: Array, rate_c: float) -> None:
    """Set the estimated states but the SOC, given only the first current."""
    loaded = under_load(p.cell, rate_c)
    discharging = select(rate_c < 0.0, loaded, 0.0)
    for n in range(1, order(at)):
        fresh[at.carry + n] = discharging * p.loaded_mean[n]
        # A charging current is a charger's or a brake's, so the history may lie on either side.
        spread = p.loaded_sigma[n] + (loaded - discharging) * abs(p.loaded_mean[n])
        fresh[diagonal(at, at.carry + n)] = mix(p.rested_sigma[n], spread, loaded)


@kernel
def set_known_states(p: CdkfParameters, at: Layout, fresh: Array, rate_c: float) -> None:
    """Set the two fastest RC pairs, the recent load and the recent NIS. The medium pair must be set."""
    t, loaded = p.thresholds.start, under_load(p.cell, rate_c)
    fresh[at.fastest_pair] = loaded * saturated(p.cell, rate_c)
    fresh[at.fast_pair] = mix(fresh[at.medium_pair], rate_c, t.fast_share * loaded)
    fresh[at.load] = abs(rate_c)
    fresh[at.nis] = select(p.surprise_gain > 0.0, t.loaded_nis * loaded, 0.0)


@kernel
def set_soc(
    p: CdkfParameters,
    at: Layout,
    fresh: Array,
    unknown: bool,
    regressors: Array,
    span: Span,
    first: FirstVoltage,
) -> None:
    """Replace the guess in `fresh` by what it and the first voltage say together."""
    t, widest = p.thresholds.start, p.thresholds.bounds.soc_sigma
    guess = select(unknown, UNKNOWN_SOC, fresh[SOC])
    sigma = select(unknown, t.no_guess_sigma, np.maximum(fresh[SIGMA], t.least_sigma))
    soc, variance = search(t, p.cell, span, regressors, first, guess, sigma)
    if p.search_widening > 0.0:
        vagueness = sigma**4 / (sigma**4 + t.trusted_sigma**4)
        found = np.minimum(p.search_widening * np.sqrt(variance), widest)
        fresh[SOC], fresh[SIGMA] = mix(guess, soc, vagueness), mix(sigma, np.minimum(found, sigma), vagueness)
    else:
        fresh[SOC], fresh[SIGMA] = select(unknown, soc, guess), np.minimum(sigma, widest)
    fresh[at.root] = fresh[SIGMA]
    fresh[at.hysteresis] += first.rested * rested_hysteresis(fresh[SOC])


@kernel
def set_branch(p: CdkfParameters, fresh: Array, recent_c: float) -> None:
    """However small the recent current, the cell is most likely on its branch of the major loop."""
    t, moving = p.thresholds.start, flowing(p.cell, recent_c)
    fresh[FURTHER.branch] = mix(
        t.rested_branch, select(recent_c < 0.0, DISCHARGED, t.charging_branch), moving
    )
    fresh[FURTHER.branch_doubt] = t.branch_sigma * select(recent_c < 0.0, 1.0 - moving, 1.0)


@kernel
def doubt_history(t: StartThresholds, fresh: Array, slept: float) -> None:
    """After a sleep the load has probably only just begun, so the usual history under load is in doubt."""
    for field in (AT.slow_pair, AT.hysteresis):
        dropped = slept * t.woken_share * fresh[field]
        fresh[field] -= dropped
        fresh[diagonal(AT, field)] = np.sqrt(fresh[diagonal(AT, field)] ** 2 + dropped**2)


@kernel
def keep_health(p: CdkfParameters, state: Array, fresh: Array) -> None:
    """A restart keeps what was learned of the cell and its sensors, but is less sure of it."""
    kept = select(is_first(state), 0.0, 1.0 - is_implausible(p.thresholds.recovery, state))
    for field in (AT.bias, AT.fade, AT.series_resistance, AT.resistance, AT.voltage_offset):
        doubt = p.thresholds.start.restart_share**2 * (p.rested_sigma[row_of(field)] ** 2 + state[field] ** 2)
        sigma, own = np.sqrt(covariance(state, field, field) + doubt), diagonal(AT, field)
        fresh[field], fresh[own] = kept * state[field], mix(fresh[own], np.minimum(sigma, fresh[own]), kept)
    for field in (AT.lag, AT.last_rate, AT.last_voltage):
        fresh[field] = state[field]


@kernel
def start(
    p: CdkfParameters, state: Array, fresh: Array, rate_c: float, voltage_v: float, span: Span, slept: float
) -> None:
    """Fill `fresh`, which holds only the guess, with the state to correct as if this were the first sample.

    A filter that restarts has lost the SOC, so it has no guess.
    """
    t, loaded = p.thresholds.start, under_load(p.cell, rate_c)
    set_priors(p, AT, fresh, rate_c)
    doubt_history(t, fresh, slept)
    fresh[AT.medium_pair] = mix(fresh[AT.slow_pair], rate_c, t.medium_share * loaded)
    set_known_states(p, AT, fresh, rate_c)
    fresh[AT.nis] *= mix(1.0, t.woken_nis_factor, slept)
    keep_health(p, state, fresh)
    if has_loop(p.cell):
        set_branch(p, fresh, select(is_first(state), rate_c, state[AT.slow_pair]))

    # The search takes the tested cell's table, so what was learned goes into its regressors and its voltage.
    regressors, factor = scratch(REGRESSORS), resistance_factor(p.health, fresh)
    read_regressors(p.cell, AT, fresh, rate_c, regressors)
    for n in range(OHMIC, REGRESSORS):
        regressors[n] *= factor
    series_v = p.health.pulse_resistance_v * rate_c
    series_sigma_v = fresh[diagonal(AT, AT.series_resistance)] * series_v
    first = FirstVoltage(
        voltage_v=voltage_v - fresh[AT.voltage_offset] - fresh[AT.series_resistance] * series_v,
        rested=1.0 - loaded,
        hysteresis_sigma=fresh[diagonal(AT, AT.hysteresis)],
        medium_sigma_c=fresh[diagonal(AT, AT.slow_pair)],
        slow_sigma_c=fresh[diagonal(AT, AT.slow_pair)],
        resistance_sigma=fresh[diagonal(AT, AT.resistance)],
        sensor_sigma_v=np.sqrt(fresh[diagonal(AT, AT.voltage_offset)] ** 2 + series_sigma_v**2),
        charged_sigma_v=(1.0 - loaded) * t.charged_share * p.error.charged_shift_v,
        top_soc=p.thresholds.error.top_soc,
        most_error_v=t.most_error_v,
        above_full=True,
        charged=charged_share(fresh[FURTHER.branch]),
        charged_sigma=fresh[FURTHER.branch_doubt],
    )
    set_soc(p, AT, fresh, is_unknown(fresh) | (state[STARTED] > 0.5), regressors, span, first)
