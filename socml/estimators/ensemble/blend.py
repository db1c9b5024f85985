"""From the sources of an ensemble that weighs hypotheses to its estimate, and each source's share of it.

The filter and the count make a first estimate. The residual NARX and then each member take a share of it.
Nothing of theirs flows back, so a net that fails cannot lead the filter or the count astray.
"""

from typing import Any, NamedTuple

import numpy as np

from socml.cell.model import (
    COLUMNS,
    OCV,
    REGRESSORS,
    SLOW_ERROR,
    CellModel,
    bracket,
    look_up,
    terminal_voltage,
)
from socml.estimators.base import SIGMA, SOC
from socml.estimators.cdkf.lookup import look_up_table
from socml.estimators.cdkf.parameters import CdkfParameters
from socml.estimators.cdkf.state import row_of
from socml.estimators.cdkf.system import read_regressors
from socml.estimators.ensemble.coverage import covered
from socml.estimators.ensemble.hypotheses import (
    COUNT,
    FADE,
    FAULTS,
    FIELDS,
    LEADER,
    condition,
    count,
    weigh_count,
    weigh_member,
)
from socml.estimators.ensemble.vote import EnsembleParameters
from socml.estimators.layout import layout
from socml.estimators.narx.residual import (
    INPUTS,
    answer,
    average_voltage,
    familiar,
    has_net,
    recall,
    softened,
    unit_of,
)
from socml.kernel import Array, interpolate, kernel, locate, mix, scratch

LEAST_PRECISION, LEAST_MEMBER_VARIANCE = 1e-6, 1e-6
READ = (*FIELDS[:FAULTS], LEADER.model_error)
"""The filter's states that the residual NARX reads."""
LEAST_ERROR_V, SLOPE_SPAN = 0.005, 0.03


@layout
class Findings(NamedTuple):
    """What a step finds on the way to its output. Calibration and the report read it."""

    soc: int = 1
    variance: int = 1
    """Of the filter and the count, before any net."""
    tested: int = 1
    """The chance that the cell and its voltage sensor are as tested."""
    covered: int = 1
    """How well the training runs cover the present state of the cell."""
    past_apart: int = 1
    residual: int = 1
    """How far the residual NARX's past SOC, and its present one, lie above `soc`."""
    residual_say: int = 1
    """From 0 to 1: the factor on that net's weight."""
    inputs: int = INPUTS.end
    count_share: int = 1
    residual_share: int = 1
    member_shares: int = 0
    """One for each member, the leader first. All the shares add up to 1."""
    end: int = 0


FOUND = Findings()


@kernel
def has_coverage(p: EnsembleParameters) -> bool:
    return len(p.coverage.socs) > 0


@kernel
def give_share(found: Array, source: int, share: float) -> None:
    """A source takes a share of the estimate so far, from all that made it."""
    for n in range(FOUND.count_share, len(found)):
        found[n] *= 1.0 - share
    found[source] += share


@kernel
def member_precision(weight: Any, sigma: Any) -> Any:
    return weight / (sigma**2 + LEAST_MEMBER_VARIANCE) + LEAST_PRECISION


@kernel
def weigh_members(
    p: EnsembleParameters,
    leader: CdkfParameters,
    state: Array,
    temperature_c: float,
    soc: float,
    variance: float,
    say: float,
    found: Array,
) -> tuple[float, float]:
    cold, warm, between = locate(p.temperatures_c, temperature_c)
    for m in range(1, len(p.offsets) - 1):
        precision = mix(p.weights[cold, m], p.weights[warm, m], between)
        if has_coverage(p):
            precision = member_precision(precision, state[p.offsets[m] + SIGMA])
        soc, variance, share = weigh_member(
            leader.thresholds.ensemble, soc, variance, state[p.offsets[m] + SOC], precision, say
        )
        give_share(found, FOUND.member_shares + m, share)
    return soc, variance


@kernel
def read_filter(
    leader: CdkfParameters, state: Array, own: Array, tested_soc: float, tested_variance: float, found: Array
) -> None:
    """Fill in the residual NARX's inputs, but for those of the voltage. `own` is the filter's state."""
    inputs, soc, unit = found[FOUND.inputs :], found[FOUND.soc], unit_of(found[FOUND.variance])
    inputs[INPUTS.log_sigma] = np.log(unit)
    inputs[INPUTS.log_filter_sigma] = np.log(unit_of(tested_variance))
    inputs[INPUTS.log_counted_sigma] = np.log(unit_of(np.minimum(state[COUNT.counted_sigma], 1.0) ** 2))
    inputs[INPUTS.tested] = found[FOUND.tested]
    inputs[INPUTS.nis] = softened(own[LEADER.nis])
    inputs[INPUTS.sustained] = softened(own[LEADER.slow_pair])
    inputs[INPUTS.past_soc] = softened(found[FOUND.past_apart] / unit)
    inputs[INPUTS.filter_soc] = softened((own[SOC] - soc) / unit)
    inputs[INPUTS.tested_soc] = softened((tested_soc - soc) / unit)
    inputs[INPUTS.counted_soc] = softened((state[COUNT.counted] - soc) / unit)
    for n in range(len(READ)):
        inputs[INPUTS.states + n] = softened(own[READ[n]] / leader.rested_sigma[row_of(READ[n])])


@kernel
def read_voltage(
    cell: CellModel, own: Array, memory: Array, voltage_v: float, temperature_c: float, found: Array
) -> None:
    """Set the voltage beside the table's at the estimate, and fill in the inputs that follow.

    The cell model's own nets are left out, as running them again would double the cost of this one.
    """
    inputs, soc, span = found[FOUND.inputs :], found[FOUND.soc], bracket(cell, temperature_c)
    regressors, row, open_circuit = scratch(REGRESSORS), scratch(COLUMNS), scratch(1)
    read_regressors(cell, LEADER, own, own[LEADER.last_rate], regressors)
    look_up_table(cell, own, soc, span, row)
    error_v = np.sqrt(row[SLOW_ERROR] ** 2 + LEAST_ERROR_V**2)
    average_voltage(memory, (voltage_v - terminal_voltage(row, regressors)) / error_v, inputs)
    rise_v = 0.0
    for side in (-1.0, 1.0):
        look_up(cell, soc + side * SLOPE_SPAN, span.cold, span.warm, span.share, open_circuit)
        rise_v += side * open_circuit[OCV]
    inputs[INPUTS.sensitivity] = softened(rise_v * unit_of(found[FOUND.variance]) / (SLOPE_SPAN * error_v))


@kernel
def blend(
    p: EnsembleParameters,
    leader: CdkfParameters,
    state: Array,
    current_a: float,
    voltage_v: float,
    temperature_c: float,
    support: float,
    found: Array,
) -> None:
    """Set the output, once the members have stepped. `support` is the filter's before its step."""
    t, own, mean = leader.thresholds.ensemble, state[p.offsets[0] : p.offsets[1]], scratch(FAULTS + 1)
    tested_variance, tested = condition(p.hypotheses, t, leader.rested_sigma, own, mean)
    soc, variance = mean[FAULTS], tested_variance
    found[FOUND.member_shares] = 1.0
    if not has_coverage(p):
        soc, variance = weigh_members(p, leader, state, temperature_c, soc, variance, tested, found)
    counted = count(p.hypotheses, leader, state, own, mean, current_a, support)
    soc, variance, share = weigh_count(p.hypotheses, t, state, own, soc, variance)
    give_share(found, FOUND.count_share, share)
    found[FOUND.soc], found[FOUND.variance], found[FOUND.tested] = soc, variance, tested

    if has_coverage(p):
        found[FOUND.covered] = covered(p.coverage, soc, own[LEADER.slow_pair], temperature_c)
        if has_net(p.residual):
            memory, inputs = state[p.offsets[len(p.offsets) - 1] :], found[FOUND.inputs :]
            found[FOUND.past_apart] = recall(memory, soc, counted)
            read_filter(leader, state, own, mean[FAULTS], tested_variance, found)
            read_voltage(leader.cell, own, memory, voltage_v, temperature_c, found)
            found[FOUND.residual] = answer(p.residual, memory, inputs, soc, unit_of(variance))
            found[FOUND.residual_say] = found[FOUND.covered] * familiar(p.residual, inputs)
            weight = interpolate(p.temperatures_c, p.residual.weights, temperature_c)
            soc += found[FOUND.residual_say] * weight * found[FOUND.residual]
            give_share(found, FOUND.residual_share, found[FOUND.residual_say] * weight)
        say = tested * found[FOUND.covered]
        soc, variance = weigh_members(p, leader, state, temperature_c, soc, variance, say, found)

    ageing = leader.health.ageing_sigma * mean[FADE]
    state[SOC] = soc
    state[SIGMA] = np.sqrt(p.sigma_scale**2 * (variance + ageing**2) + p.sigma_floor**2)
