"""The gate's checks, as a pure function of scores and a policy."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from socml.evaluation.metrics import Row, combine
from socml.evaluation.scenarios import SCENARIOS
from socml.registry.gate.policy import Limit, Policy, Regression


@dataclass(frozen=True)
class Measurements:
    """A version's rows by run and scenario, and the figures of its export."""

    rows: Sequence[Row]
    export: Mapping[str, Any]

    def figure(self, metric: str, scenario: str, from_c: float, to_c: float) -> float | None:
        rows = [r for r in self.rows if r["scenario"] == scenario and from_c <= r["temperature_c"] <= to_c]
        return combine(rows).get(metric)

    @property
    def temperatures_c(self) -> list[float]:
        return sorted({row["temperature_c"] for row in self.rows})


@dataclass(frozen=True)
class Check:
    name: str
    challenger: float | None
    champion: float | None
    limit: float

    @property
    def slack(self) -> float:
        """A figure that is missing or not a number fails."""
        if self.challenger is None or math.isnan(self.challenger):
            return -math.inf
        return self.limit - self.challenger

    @property
    def passed(self) -> bool:
        return self.slack >= 0

    def __str__(self) -> str:
        found = "not measured" if self.challenger is None else f"{self.challenger:.4g}"
        return f"{self.name} is {found}, with a limit of {self.limit:.4g}"


def run_checks(
    policy: Policy, key: str, challenger: Measurements, champion: Measurements | None
) -> list[Check]:
    """Where rules overlap, the tightest is reported."""
    checks = [
        check
        for limit in policy.limits
        if not limit.estimators or key in limit.estimators
        for scenario in limit.scenarios or SCENARIOS
        for check in _absolute(limit, scenario, challenger, champion)
    ]
    if champion is not None:
        for scenario in SCENARIOS:
            checks += _regression(policy.regression, scenario, challenger, champion)
    tightest: dict[str, Check] = {}
    for check in (*checks, *_export(policy, challenger, champion)):
        if check.name not in tightest or check.limit < tightest[check.name].limit:
            tightest[check.name] = check
    return list(tightest.values())


def _absolute(
    limit: Limit, scenario: str, challenger: Measurements, champion: Measurements | None
) -> Iterator[Check]:
    def check(place: str, from_c: float, to_c: float, bound: float | None) -> list[Check]:
        where = (limit.metric, scenario, from_c, to_c)
        if bound is None or (found := challenger.figure(*where)) is None:
            return []
        held = champion.figure(*where) if champion else None
        return [Check(f"{scenario}.{limit.metric}{place}", found, held, bound)]

    inside = [t for t in challenger.temperatures_c if limit.from_c <= t <= limit.to_c]
    if inside:
        span = "" if inside == challenger.temperatures_c else f" from {inside[0]:g} to {inside[-1]:g} °C"
        yield from check(span, limit.from_c, limit.to_c, limit.mean)
        yield from _worst([c for t in inside for c in check(f" at {t:g} °C", t, t, limit.each_temperature)])


def _regression(
    margins: Regression, scenario: str, challenger: Measurements, champion: Measurements
) -> Iterator[Check]:
    def check(place: str, from_c: float, to_c: float, margin_pct: float) -> list[Check]:
        where = ("mae_pct", scenario, from_c, to_c)
        if (held := champion.figure(*where)) is None or math.isnan(held):
            return []
        bound = held * (1 + margins.share) + margin_pct
        return [Check(f"regression of {scenario}.mae_pct{place}", challenger.figure(*where), held, bound)]

    yield from check("", -math.inf, math.inf, margins.margin_pct)
    margin_pct = margins.each_temperature_margin_pct
    yield from _worst([c for t in champion.temperatures_c for c in check(f" at {t:g} °C", t, t, margin_pct)])


def _worst(checks: list[Check]) -> list[Check]:
    """Every temperature that fails, or else the one that comes closest."""
    return [check for check in checks if not check.passed] or sorted(checks, key=lambda c: c.slack)[:1]


def _export(policy: Policy, challenger: Measurements, champion: Measurements | None) -> Iterator[Check]:
    limits = {"parity_soc": policy.parity_soc, **policy.footprint.model_dump(exclude_none=True)}
    for name, limit in limits.items():
        # An estimator without a C rendering has no flash, stack or instructions to bound.
        if name in ("parity_soc", "state_bytes") or challenger.export.get("has_c"):
            held = champion.export.get(name) if champion else None
            yield Check(name, challenger.export.get(name), held, limit)
