"""The ensemble of Ogundana 2024, algorithm 3, over any members; the first of them leads at the start."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np

from socml.estimators.base import (
    HEADER,
    SIGMA,
    SOC,
    STARTED,
    Estimator,
    Limits,
    Step,
    hand_down_guess,
)
from socml.estimators.layout import layout
from socml.estimators.store import pack, unpack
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
"""The leader is alone until its band has been steady for this long; the others join over as long again."""


class EnsembleParameters(NamedTuple):
    temperatures_c: Array
    weights: Array
    """[temperatures, members]"""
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
    """Where each member's state begins, and last where the whole ends."""
    feedback: Any = ()
    """Rows of a member's number and a place in the state that holds its SOC."""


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


@kernel
def _nobody(
    p: EnsembleParameters, state: Array, current_a: float, voltage_v: float, temperature_c: float
) -> None:
    pass


def _followed_by(earlier: Callable[..., None], m: int, member: Step) -> Callable[..., None]:
    @kernel
    def step_members(
        p: EnsembleParameters, state: Array, current_a: float, voltage_v: float, temperature_c: float
    ) -> None:
        earlier(p, state, current_a, voltage_v, temperature_c)
        own = state[p.offsets[m] : p.offsets[m + 1]]
        hand_down_guess(state, own)
        member(p.members[m], own, current_a, voltage_v, temperature_c)
        own[STARTED] = 1.0

    return step_members


@cache
def _compose(kernels: tuple[Step, ...]) -> Step:
    step_members: Callable[..., None] = _nobody
    for m, member in enumerate(kernels):
        step_members = _followed_by(step_members, m, member)
    size = len(kernels)

    @kernel
    def step(
        p: EnsembleParameters, state: Array, current_a: float, voltage_v: float, temperature_c: float
    ) -> tuple[float, float]:
        before = state[p.offsets[0] + SIGMA]
        step_members(p, state, current_a, voltage_v, temperature_c)
        slope = 3.0 * (state[p.offsets[0] + SIGMA] - before) / p.settled_slope
        state[STATE.settled] = np.minimum(state[STATE.settled] + (1.0 / SETTLING_S) / (1.0 + slope**4), 2.0)
        weights = scratch(size)
        weigh(p, state, temperature_c, weights)
        vote(p, state, weights)
        reset(p, state, voltage_v)
        return state[SOC], state[SIGMA]

    return step


@dataclass(frozen=True, eq=False)
class Ensemble(Estimator):
    kind = "ensemble"
    Parameters = EnsembleParameters

    members: tuple[tuple[str, Estimator], ...] = ()
    """Each member under its key, the leader first."""

    def __post_init__(self) -> None:
        offsets = np.cumsum([STATE.end, *(part.state_size for part in self.parts)])
        derived = {
            "members": tuple(part.parameters for part in self.parts),
            "offsets": offsets,
            "feedback": np.array(
                [(m, offsets[m] + n) for m, part in enumerate(self.parts) for n in part.feedback]
            ),
        }
        own = self.parameters if isinstance(self.parameters, dict) else self.parameters._asdict()
        object.__setattr__(self, "parameters", own | derived)
        super().__post_init__()

    @property
    def parts(self) -> tuple[Estimator, ...]:
        return tuple(member for _, member in self.members)

    @property
    def kernel(self) -> Step:
        return _compose(tuple(part.kernel for part in self.parts))

    @property
    def state_size(self) -> int:
        return int(self.parameters.offsets[-1])

    def stored(self) -> Any:
        own = {k: v for k, v in self.parameters._asdict().items() if k not in ("offsets", "feedback")}
        return own | {"members": [{"key": key, **pack(member)} for key, member in self.members]}

    @classmethod
    def restore(cls, stored: Any, limits: Limits) -> Self:
        return cls(stored, limits, tuple((member["key"], unpack(member)) for member in stored["members"]))
