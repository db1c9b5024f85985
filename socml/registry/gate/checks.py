"""The gate's checks, as a pure function of measurements and a policy."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from socml.evaluation.coverage import SAME_TEMPERATURE_C
from socml.evaluation.metrics import Row, combine
from socml.registry.gate.policy import Limit, Policy

VERIFY = "Measure its footprint with `socml export {uri} --target c --verify cortex-m4 -o FOLDER`."
SHRINK = (
    "Train a smaller model: give its nets fewer `units`, or the ensemble fewer `members`, in params.yaml."
)
RESEED = "This model is too sensitive to float32. Choose another estimator, or another `seed`."


class Scope(NamedTuple):
    """What a check bounds: a metric of a scenario, over the test runs in a range of temperatures."""

    metric: str
    scenario: str
    from_c: float
    to_c: float


@dataclass(frozen=True)
class Measurements:
    """A version's rows by run and scenario, and the figures of its export."""

    rows: Sequence[Row]
    export: Mapping[str, Any]

    def figure(
        self, metric: str, scenario: str, from_c: float = -math.inf, to_c: float = math.inf
    ) -> float | None:
        return combine(self.within(scenario, from_c, to_c)).get(metric)

    def within(self, scenario: str, from_c: float = -math.inf, to_c: float = math.inf) -> list[Row]:
        return [r for r in self.rows if r["scenario"] == scenario and from_c <= r["temperature_c"] <= to_c]

    def at(self, temperature_c: float) -> Self:
        return replace(self, rows=[row for row in self.rows if row["temperature_c"] == temperature_c])

    def on(self, runs: Collection[str]) -> Self:
        return replace(self, rows=[row for row in self.rows if row["run"] in runs])

    @property
    def temperatures_c(self) -> list[float]:
        return sorted({row["temperature_c"] for row in self.rows})


@dataclass(frozen=True)
class Check:
    name: str
    challenger: float | None
    champion: float | None
    limit: float
    finding: str = ""
    """What a failure means, where the figures would not say."""
    scope: Scope | None = None
    relative: bool = False
    """Whether the limit comes from a champion's error."""
    remedy: str = ""
    """What mends a failure of a check that has no scope. `{uri}` stands for the version."""

    @property
    def slack(self) -> float:
        """A figure that is missing or not a number fails."""
        if self.challenger is None or math.isnan(self.challenger):
            return -math.inf
        return self.limit - self.challenger

    @property
    def passed(self) -> bool:
        return self.slack >= 0

    def is_met(self, measured: Measurements) -> bool:
        """Whether other measurements keep this limit. Those with no run in its scope do not break it."""
        if self.scope is None:
            return False
        return (found := measured.figure(*self.scope)) is None or found <= self.limit

    def __str__(self) -> str:
        found = "not measured" if self.challenger is None else f"{self.challenger:.4g}"
        return self.finding or f"{self.name} is {found}, with a limit of {self.limit:.4g}"


def run_checks(
    policy: Policy, key: str, challenger: Measurements, champion: Measurements | None
) -> list[Check]:
    """Where rules overlap, the tightest is reported."""
    checks = [
        check
        for limit in policy.limits
        if not limit.estimators or key in limit.estimators
        for scenario in limit.scenarios or policy.scenarios
        for check in _absolute(limit, scenario, challenger, champion)
    ]
    if champion is not None:
        checks += regression(policy, challenger, champion)
    tightest: dict[str, Check] = {}
    for check in (*checks, *_export(policy, challenger, champion)):
        if check.name not in tightest or check.limit < tightest[check.name].limit:
            tightest[check.name] = check
    return list(tightest.values())


def _absolute(
    limit: Limit, scenario: str, challenger: Measurements, champion: Measurements | None
) -> Iterator[Check]:
    def check(place: str, from_c: float, to_c: float, bound: float | None) -> list[Check]:
        where = Scope(limit.metric, scenario, from_c, to_c)
        if bound is None or (found := challenger.figure(*where)) is None:
            return []
        held = champion.figure(*where) if champion else None
        return [Check(f"{scenario}.{limit.metric}{place}", found, held, bound, scope=where)]

    inside = [t for t in challenger.temperatures_c if limit.from_c <= t <= limit.to_c]
    if inside:
        span = "" if inside == challenger.temperatures_c else f" from {inside[0]:g} to {inside[-1]:g} °C"
        yield from check(span, limit.from_c, limit.to_c, limit.mean)
        yield from _worst([c for t in inside for c in check(f" at {t:g} °C", t, t, limit.each_temperature)])


def coverage(what: str, held_c: Iterable[float], found_c: Collection[float]) -> Check:
    """How many temperatures the champion was `what` at (trained or tested), and the challenger is not."""
    lost = sorted({t for t in held_c if all(abs(t - near) > SAME_TEMPERATURE_C for near in found_c)})
    listed = ", ".join(f"{t:g}" for t in lost)
    finding = f"it loses coverage: the champion was {what} at {listed} °C, and the challenger is not"
    remedy = f"List runs at {listed} °C in runs.csv again, so that the model is {what} there."
    return Check(
        f"coverage: {what} temperatures lost", len(lost), None, 0, finding * bool(lost), remedy=remedy
    )


def regression(
    policy: Policy, challenger: Measurements, champion: Measurements, label: str = ""
) -> list[Check]:
    return list(_bounded(policy, challenger, {label: champion}, champion, 1.0))


def creep(
    policy: Policy, challenger: Measurements, earlier: Mapping[int, Measurements], champion: Measurements
) -> list[Check]:
    """Bound each MAE by the lowest among the `earlier` champions, so that small losses cannot add up."""
    if policy.regression.from_best is None:
        return []
    rivals = {f" from version {version}": found for version, found in earlier.items()}
    return list(_bounded(policy, challenger, rivals, champion, policy.regression.from_best))


def best_versions(accepted: Mapping[int, Measurements]) -> set[int]:
    """Those that have the lowest MAE somewhere: the only ones that `creep` will need again."""
    places = {(row["scenario"], row["temperature_c"]) for found in accepted.values() for row in found.rows}
    spans = {(s, t, t) for s, t in places} | {(s, -math.inf, math.inf) for s, _ in places}
    return {best[1] for span in spans if (best := _lowest(accepted, *span))}


def _lowest(
    rivals: Mapping[Any, Measurements], scenario: str, from_c: float, to_c: float
) -> tuple[float, Any] | None:
    errors = ((found.figure("mae_pct", scenario, from_c, to_c), key) for key, found in rivals.items())
    return min(((e, key) for e, key in errors if e is not None and not math.isnan(e)), default=None)


def _bounded(
    policy: Policy,
    challenger: Measurements,
    rivals: Mapping[str, Measurements],
    champion: Measurements,
    times: float,
) -> Iterator[Check]:
    """Each MAE may exceed the lowest of the rivals' by `times` the policy's allowance."""
    margins = policy.regression

    def check(scenario: str, place: str, from_c: float, to_c: float, margin_pct: float) -> list[Check]:
        if (best := _lowest(rivals, scenario, from_c, to_c)) is None:
            return []
        where, (lowest, label) = Scope("mae_pct", scenario, from_c, to_c), best
        bound = lowest + times * (lowest * margins.share + margin_pct)
        name, held = f"regression of {scenario}.mae_pct{place}{label}", champion.figure(*where)
        return [Check(name, challenger.figure(*where), held, bound, scope=where, relative=True)]

    temperatures_c = sorted({t for rival in rivals.values() for t in rival.temperatures_c})
    for s in margins.scenarios or policy.scenarios:
        yield from check(s, "", -math.inf, math.inf, margins.margin_pct)
        margin_pct = margins.each_temperature_margin_pct
        yield from _worst([c for t in temperatures_c for c in check(s, f" at {t:g} °C", t, t, margin_pct)])


def _worst(checks: list[Check]) -> list[Check]:
    """Every temperature that fails, or else the one that comes closest."""
    return [check for check in checks if not check.passed] or sorted(checks, key=lambda c: c.slack)[:1]


def _export(policy: Policy, challenger: Measurements, champion: Measurements | None) -> Iterator[Check]:
    limits = {"parity_soc": policy.parity_soc, **policy.footprint.model_dump(exclude_none=True)}
    for name, limit in limits.items():
        # An estimator without a C rendering has no flash, stack or instructions to bound.
        if name in ("parity_soc", "state_bytes") or challenger.export.get("has_c"):
            held = champion.export.get(name) if champion else None
            found = challenger.export.get(name)
            remedy = RESEED if name == "parity_soc" else VERIFY if found is None else SHRINK
            yield Check(name, found, held, limit, remedy=remedy)
