"""An ensemble's step, composed from those of its members."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np

from socml.compute.encoding import stored_fields
from socml.estimators.base import (
    SIGMA,
    SOC,
    STARTED,
    Estimator,
    Gaps,
    HealthReader,
    Limits,
    Step,
    hand_down_guess,
)
from socml.estimators.cdkf.step import read_health
from socml.estimators.ensemble.hypotheses import (
    COUNT,
    FADE,
    FAULTS,
    LEADER,
    condition,
    count,
    prepare,
    weigh_count,
    weigh_member,
)
from socml.estimators.ensemble.vote import SETTLING_S, STATE, EnsembleParameters, reset, vote, weigh
from socml.estimators.store import pack, unpack
from socml.kernel import Array, kernel, locate, mix, scratch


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


@cache
def _compose_hypotheses(kernels: tuple[Step, ...]) -> Step:
    lead, size, step_others = kernels[0], len(kernels), _nobody
    for m in range(1, size):
        step_others = _followed_by(step_others, m, kernels[m])

    @kernel
    def step_hypotheses(
        p: EnsembleParameters, state: Array, current_a: float, voltage_v: float, temperature_c: float
    ) -> tuple[float, float]:
        leader, own = p.members[0], state[p.offsets[0] : p.offsets[1]]
        support = own[LEADER.support]
        prepare(leader, state, own)
        lead(leader, own, current_a, voltage_v, temperature_c)
        own[STARTED] = 1.0
        step_others(p, state, current_a, voltage_v, temperature_c)

        t, mean = leader.thresholds.ensemble, scratch(FAULTS + 1)
        variance, tested = condition(p.hypotheses, t, leader.rested_sigma, own, mean)
        soc = mean[FAULTS]
        cold, warm, share = locate(p.temperatures_c, temperature_c)
        for m in range(1, size):
            precision = mix(p.weights[cold, m], p.weights[warm, m], share)
            soc, variance = weigh_member(t, soc, variance, state[p.offsets[m] + SOC], precision, tested)
        count(p.hypotheses, leader, state, own, mean, current_a, support)
        state[SOC], variance = weigh_count(p.hypotheses, t, state, own, soc, variance)
        ageing = leader.health.ageing_sigma * mean[FADE]
        state[SIGMA] = np.sqrt(p.sigma_scale**2 * (variance + ageing**2) + p.sigma_floor**2)
        return state[SOC], state[SIGMA]

    return step_hypotheses


@kernel
def _leaders_health(p: EnsembleParameters, state: Array) -> tuple[float, float, float]:
    return read_health(p.members[0], state[COUNT.end :])


@dataclass(frozen=True, eq=False)
class Ensemble(Estimator):
    kind = "ensemble"
    Parameters = EnsembleParameters

    members: tuple[tuple[str, Estimator], ...] = ()
    """Each member under its key, the leader first."""

    def __post_init__(self) -> None:
        offsets = np.cumsum([max(STATE.end, COUNT.end), *(part.state_size for part in self.parts)])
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
        return (_compose_hypotheses if self.tracks_health else _compose)(
            tuple(part.kernel for part in self.parts)
        )

    @property
    def state_size(self) -> int:
        return int(self.parameters.offsets[-1])

    @property
    def tracks_health(self) -> bool:
        return len(self.parameters.hypotheses.tested_sigmas) > 0

    @property
    def health_kernel(self) -> HealthReader:
        return _leaders_health if self.tracks_health else super().health_kernel

    @property
    def gaps(self) -> Gaps:
        if not self.tracks_health:
            return Gaps()
        missed, asleep, sigma_per_s = self.parts[0].gaps
        return Gaps(COUNT.end + missed, COUNT.end + asleep, sigma_per_s)

    def stored(self) -> Any:
        own = {k: v for k, v in stored_fields(self.parameters).items() if k not in ("offsets", "feedback")}
        return own | {"members": [{"key": key, **pack(member)} for key, member in self.members]}

    @classmethod
    def restore(cls, stored: Any, limits: Limits) -> Self:
        return cls(stored, limits, tuple((member["key"], unpack(member)) for member in stored["members"]))
