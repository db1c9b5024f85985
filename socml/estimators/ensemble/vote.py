"""The ensemble of Ogundana 2024, algorithm 3, over any members; the first of them leads at the start."""

from typing import Any, NamedTuple

import numpy as np

from socml.compute.encoding import added_later
from socml.estimators.base import (
    HEADER,
    SIGMA,
    SOC,
)
from socml.estimators.ensemble.coverage import Coverage
from socml.estimators.ensemble.hypotheses import Hypotheses
from socml.estimators.layout import layout
from socml.estimators.narx.residual import ResidualNarx
from socml.kernel import Array, clamp, kernel, locate, mix, scratch, select


@layout
class EnsembleState(NamedTuple):
    header: int = HEADER
    settled: int = 1
    """From 0 to 2: up to 1 the leader is alone, and from there the others join."""
    clock: int = 1
    """The seconds since the last reset."""
    end: int = 0
    """The members' states follow."""


STATE = EnsembleState()
SETTLING_S = 30.0
"""The leader is alone until its band has been steady for this long in all. The others then join as slowly."""


class EnsembleParameters(NamedTuple):
    temperatures_c: Array
    weights: Array
    """[temperatures, members]. With `hypotheses`, each member's precision on the tested cell, and with
    `coverage` too, a factor on the precision that the member reports."""
    settled_slope: float
    """The change per second of the leader's 3-sigma bound below which it counts as steady."""
    reset_every_s: float
    leader_reset: float
    """The share of a reset that the leader takes; the others take it whole."""
    voltage_min_v: float
    voltage_max_v: float
    disagreement: float
    """The members' spread around which the weights begin to follow their own variances."""
    sigma_scale: float = 1.0
    sigma_floor: float = 0.0
    # The rest follows from the members.
    members: Any = ()
    offsets: Any = ()
    """Where each member's state begins, and last where they end."""
    feedback: Any = ()
    """Rows of a member's number and a place in the state that holds its SOC."""
    hypotheses: Hypotheses = Hypotheses()
    coverage: Coverage = Coverage()
    """It is empty in a model of format 2, which weighs its members before the count."""
    residual: ResidualNarx = ResidualNarx()


added_later(EnsembleParameters, "hypotheses", "coverage", "residual")


@kernel
def weigh(p: EnsembleParameters, state: Array, temperature_c: float, weights: Array) -> None:
    cold, warm, share = locate(p.temperatures_c, temperature_c)
    joined = clamp(state[STATE.settled] - 1.0, 0.0, 1.0)
    for m in range(len(weights)):
        weights[m] = mix(p.weights[cold, m], p.weights[warm, m], share) * (joined if m else 1.0)
    normalise(weights)

    spread = 0.0
    for m in range(1, len(weights)):
        spread += (state[p.offsets[m] + SOC] - state[p.offsets[0] + SOC]) ** 2
    apart = spread / (spread + p.disagreement**2)
    by_variance = scratch(len(weights))
    for m in range(len(weights)):
        by_variance[m] = weights[m] / (state[p.offsets[m] + SIGMA] ** 2 + 1e-8)
    normalise(by_variance)
    for m in range(len(weights)):
        weights[m] = mix(weights[m], by_variance[m], apart)


@kernel
def normalise(weights: Array) -> None:
    total = 0.0
    for m in range(len(weights)):
        total += weights[m]
    for m in range(len(weights)):
        weights[m] /= total


@kernel
def vote(p: EnsembleParameters, state: Array, weights: Array) -> None:
    # Summed as departures from the leader, so that float32 rounding cannot creep in at each reset.
    lead, shift = state[p.offsets[0] + SOC], 0.0
    for m in range(1, len(weights)):
        shift += weights[m] * (state[p.offsets[m] + SOC] - lead)
    state[SOC] = lead + shift
    # Precisions are averaged, as for estimates of unknown correlation: a vague member adds no vagueness.
    precision, spread = 0.0, 0.0
    for m in range(len(weights)):
        precision += weights[m] / (state[p.offsets[m] + SIGMA] ** 2 + 1e-8)
        spread += weights[m] * (state[p.offsets[m] + SOC] - state[SOC]) ** 2
    state[SIGMA] = np.sqrt(p.sigma_scale**2 * (1.0 / precision + spread) + p.sigma_floor**2)


@kernel
def reset(p: EnsembleParameters, state: Array, voltage_v: float) -> None:
    """Bring the members to the ensemble: on the clock, at a voltage limit, and while the leader is alone."""
    on_time = state[STATE.clock] + 1.5 > p.reset_every_s
    state[STATE.clock] = select(on_time, 0.0, state[STATE.clock] + 1.0)
    due = select(on_time | (voltage_v <= p.voltage_min_v) | (voltage_v >= p.voltage_max_v), 1.0, 0.0)
    following = np.maximum(due, clamp(2.0 - state[STATE.settled], 0.0, 1.0))
    shifts = scratch(len(p.offsets) - 1)
    for m in range(len(shifts)):
        shifts[m] = (following if m else due * p.leader_reset) * (state[SOC] - state[p.offsets[m] + SOC])
    for n in range(len(p.feedback)):
        state[p.feedback[n, 1]] += shifts[p.feedback[n, 0]]
