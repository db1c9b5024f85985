"""An ensemble's step, composed from those of its members."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, Self

import numpy as np

from socml.compute.encoding import stored_fields
from socml.estimators.base import (
    SIGMA,
    SOC,
    STARTED,
    UNKNOWN_SIGMA,
    Estimator,
    Gaps,
    HealthReader,
    Limits,
    Step,
    hand_down_guess,
    is_first,
)
from socml.estimators.cdkf.step import read_health
from socml.estimators.ensemble.blend import FOUND, blend, has_coverage
from socml.estimators.ensemble.hypotheses import COUNT, LEADER, prepare
from socml.estimators.ensemble.vote import SETTLING_S, STATE, EnsembleParameters, reset, vote, weigh
from socml.estimators.gauge.tracking import Tracking
from socml.estimators.narx import residual
from socml.estimators.store import pack, unpack
from socml.kernel import Array, kernel, scratch, select

Explain = Callable[[EnsembleParameters, Array, float, float, float, Array], None]
"""A step that also fills its last argument with the `Findings` that lead to its output."""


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
def _compose_vote(kernels: tuple[Step, ...]) -> Explain:
    step_members: Callable[..., None] = _nobody
    for m, member in enumerate(kernels):
        step_members = _followed_by(step_members, m, member)
    size = len(kernels)

    @kernel
    def explain_vote(
        p: EnsembleParameters,
        state: Array,
        current_a: float,
        voltage_v: float,
        temperature_c: float,
        found: Array,
    ) -> None:
        before = state[p.offsets[0] + SIGMA]
        step_members(p, state, current_a, voltage_v, temperature_c)
        slope = 3.0 * (state[p.offsets[0] + SIGMA] - before) / p.settled_slope
        state[STATE.settled] = np.minimum(state[STATE.settled] + (1.0 / SETTLING_S) / (1.0 + slope**4), 2.0)
        weights = found[FOUND.member_shares : FOUND.member_shares + size]
        weigh(p, state, temperature_c, weights)
        vote(p, state, weights)
        reset(p, state, voltage_v)

    return explain_vote


@cache
def _compose_hypotheses(kernels: tuple[Step, ...]) -> Explain:
    lead, step_others = kernels[0], _nobody
    for m in range(1, len(kernels)):
        step_others = _followed_by(step_others, m, kernels[m])

    @kernel
    def explain_hypotheses(
        p: EnsembleParameters,
        state: Array,
        current_a: float,
        voltage_v: float,
        temperature_c: float,
        found: Array,
    ) -> None:
        leader, own = p.members[0], state[p.offsets[0] : p.offsets[1]]
        support = own[LEADER.support]
        prepare(leader, state, own)
        lead(leader, own, current_a, voltage_v, temperature_c)
        own[STARTED] = 1.0
        if has_coverage(p):
            # The members start in doubt of the guess, as the filter does. The count has taken it.
            doubts = is_first(state) & (state[SIGMA] > 0.0)
            state[SIGMA] = select(doubts, np.maximum(state[SIGMA], UNKNOWN_SIGMA), state[SIGMA])
        step_others(p, state, current_a, voltage_v, temperature_c)
        blend(p, leader, state, current_a, voltage_v, temperature_c, support, found)

    return explain_hypotheses


@cache
def _without_findings(explain: Explain, members: int) -> Step:
    @kernel
    def step(
        p: EnsembleParameters, state: Array, current_a: float, voltage_v: float, temperature_c: float
    ) -> tuple[float, float]:
        explain(p, state, current_a, voltage_v, temperature_c, scratch(FOUND.member_shares + members))
        return state[SOC], state[SIGMA]

    return step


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
    def explaining_kernel(self) -> Explain:
        compose = _compose_hypotheses if self.tracks_health else _compose_vote
        return compose(tuple(part.kernel for part in self.parts))

    @property
    def kernel(self) -> Step:
        return _without_findings(self.explaining_kernel, len(self.members))

    @property
    def state_size(self) -> int:
        own = residual.STATE.end if residual.has_net(self.parameters.residual) else 0
        return int(self.parameters.offsets[-1]) + own

    @property
    def least_format(self) -> int:
        return 3 if has_coverage(self.parameters) else super().least_format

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

    @cached_property
    def tracking(self) -> Tracking:
        t = self.parts[0].tracking
        if not (t.at and self.tracks_health):
            return Tracking()
        return t._replace(at=COUNT.end + t.at, sustained=COUNT.end + t.sustained)

    def place_soc(self, state: Array, soc: float, sigma: float) -> None:
        """The filter and the count take the SOC. The other members start again, as after a long gap."""
        leader_end = self.parameters.offsets[1]
        self.parts[0].place_soc(state[COUNT.end : leader_end], soc, sigma)
        state[SOC], state[SIGMA], state[COUNT.counted], state[COUNT.counted_sigma] = soc, sigma, soc, sigma
        state[leader_end:] = 0.0

    def stored(self) -> Any:
        own = {k: v for k, v in stored_fields(self.parameters).items() if k not in ("offsets", "feedback")}
        return own | {"members": [{"key": key, **pack(member)} for key, member in self.members]}

    @classmethod
    def restore(cls, stored: Any, limits: Limits) -> Self:
        return cls(stored, limits, tuple((member["key"], unpack(member)) for member in stored["members"]))
