"""From the periods' figures to a verdict."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median
from typing import NamedTuple

from socml.operations.monitor.periods import Period

RECENT = 5
"""A check is the median of this many latest periods: no odd day fires it, and no good past hides it."""
OVER_VALIDATION = 2.0
AS_IT_IS_NOW = "Test the cell as it is now, its slow discharge included, and retrain on those runs."


class Rule(NamedTuple):
    figure: str
    title: str
    unit: str
    least_limit: float
    signed: bool
    needs: str
    finding: str
    remedy: str = AS_IT_IS_NOW
    fitted: bool = True
    """Whether the validation runs can raise the limit."""
    recent: int = RECENT
    fires: bool = True


RULES = {
    "voltage": Rule(
        "residual_ratio",
        "voltage residual",
        "× stated error",
        3.0,
        signed=False,
        needs="a cell model, and ten minutes under load",
        finding="The cell model no longer follows the voltage, or a sensor is failing.",
    ),
    "resistance": Rule(
        "resistance_change_pct",
        "resistance",
        "% from the model's",
        20.0,
        signed=True,
        needs="a cell model, and a changing current",
        finding="The resistance has changed, or the wiring, or the temperature sensor.",
    ),
    "capacity": Rule(
        "capacity_change_pct",
        "capacity",
        "% from the model's",
        5.0,
        signed=True,
        needs="a cell model, and a discharge from full that is deep enough to show in the voltage",
        finding="The capacity has changed, or the current sensor's gain.",
    ),
    "disagreement": Rule(
        "disagreement_pct",
        "members apart",
        "points of SOC",
        3.0,
        signed=False,
        needs="an ensemble, and ten minutes under load",
        finding="The members disagree, so at least one is outside what it learned.",
        remedy="Add runs that are like these logs to the training data, and retrain.",
    ),
    "range": Rule(
        "outside_pct",
        "outside the trained range",
        "% of the time",
        10.0,
        signed=False,
        needs="five minutes of use",
        finding="The cell works outside the trained range of {inputs}.",
        remedy="Test it there, and retrain with those runs.",
        # Validation runs outside the trained range do not make that range any wider.
        fitted=False,
    ),
}
"""For a model that knows only the cell as it was tested."""

CHECK_THE_SENSORS = "Check the sensors, and that the logs are of this cell type."
HEALTH_RULES = {
    "voltage": RULES["voltage"]._replace(
        finding="Even with the learned health, the cell model does not follow the voltage."
    ),
    "resistance": RULES["resistance"]._replace(
        least_limit=60.0,
        needs="enough load to learn it from",
        finding="The resistance has changed by more than the estimator has been shown to follow.",
        fitted=False,
    ),
    "capacity": RULES["capacity"]._replace(
        least_limit=25.0,
        needs="cycles that are deep enough to learn it from",
        finding="The capacity has changed by more than the estimator has been shown to follow.",
        fitted=False,
        # The filter has already averaged it, and a median would lag behind the ageing.
        recent=1,
    ),
    # The other members know only the tested cell, and the ensemble leaves them out on any other.
    "disagreement": RULES["disagreement"]._replace(least_limit=100.0, fitted=False, fires=False),
    "range": RULES["range"]._replace(
        figure="skipped_pct",
        title="samples skipped",
        finding="The estimator skips readings that no working cell of this type could give.",
        remedy="Check the log's units with `socml inspect`.",
    ),
    "contradiction": Rule(
        "contradicted_pct",
        "estimate contradicted",
        "% of the minutes",
        10.0,
        signed=False,
        needs="ten minutes under load",
        finding="The voltage keeps contradicting the estimate, or making it start again.",
    ),
    "bound": Rule(
        "at_bound_pct",
        "state at a bound",
        "% of the time",
        # On an old cell the voltage offset takes up some of the tables' error, and touches its bound.
        30.0,
        signed=False,
        needs="ten minutes under load",
        finding="The health or a sensor's offset sits at its bound, or the SOC stays below empty.",
        fitted=False,
    ),
    "band": Rule(
        "band_pct",
        "band on deep cycles",
        "points, 3 sigma",
        10.0,
        signed=False,
        needs="a cycle of 70 points",
        finding="The estimate stays vague even on deep cycles.",
    ),
}
"""For a model that tracks health: change alone is no reason to retrain it."""


@dataclass(frozen=True)
class Check:
    """`value` is None if no period gave the figure; `validation` is its worst on the validation runs."""

    value: float | None
    limit: float
    validation: float | None
    fired: bool


def judge(
    periods: Sequence[Period], validation: Sequence[Period], rules: dict[str, Rule] = RULES
) -> dict[str, Check]:
    """A limit is the rule's own, or more for a model that was already this far off on its validation runs."""
    checks = {}
    for name, rule in rules.items():
        worst = max(
            (abs(period[rule.figure]) for period in validation if rule.figure in period), default=None
        )
        limit = max(rule.least_limit, OVER_VALIDATION * (worst or 0.0) * rule.fitted)
        recent = [period[rule.figure] for period in periods if rule.figure in period][-rule.recent :]
        value = median(recent) if recent else None
        checks[name] = Check(value, limit, worst, value is not None and abs(value) > limit)
    return checks


def verdict(checks: dict[str, Check]) -> str:
    """`keep` needs the voltage to have been judged: inputs that are merely in range prove nothing."""
    if any(check.fired for check in checks.values()):
        return "retrain"
    return "undecided" if checks["voltage"].value is None else "keep"
