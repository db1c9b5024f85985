"""`registry/policy.yaml`: what a version must pass to become the champion."""

import math
from typing import TYPE_CHECKING, Literal, Self

from pydantic import Field, model_validator

from socml.compute.progress import say
from socml.errors import SocmlError
from socml.evaluation.metrics import METRICS
from socml.evaluation.scenarios import ALL_SCENARIOS, SCENARIOS
from socml.params.lineup import LINEUP
from socml.params.loading import advise, load_params, read_yaml, validate
from socml.params.section import Section
from socml.workspace.files import check_format
from socml.workspace.paths import Workspace, template_path

FORMAT = 3
FIRST_SCENARIOS = ("known_start", "offset_start", "blind_start", "current_bias", "sensor_noise")
"""All that there were when format 1 was written."""

if TYPE_CHECKING:
    Scenario = str
    Metric = str
else:
    Scenario, Metric = Literal[tuple(ALL_SCENARIOS)], Literal[tuple(METRICS)]


class Limit(Section):
    metric: Metric = "mae_pct"
    estimators: tuple[str, ...] = ()
    scenarios: tuple[Scenario, ...] = ()
    from_c: float = -math.inf
    to_c: float = math.inf
    mean: float | None = Field(None, ge=0)
    each_temperature: float | None = Field(None, ge=0)

    @model_validator(mode="after")
    def _bounds_something(self) -> Self:
        if self.mean is None and self.each_temperature is None:
            raise ValueError("the rule sets no limit. Give `mean`, `each_temperature` or both")
        if self.from_c > self.to_c:
            raise ValueError("`from_c` lies above `to_c`. Swap them")
        return self


class Regression(Section):
    scenarios: tuple[Scenario, ...] = ()
    share: float = Field(0.1, ge=0)
    margin_pct: float = Field(0.1, ge=0)
    each_temperature_margin_pct: float = Field(1.0, ge=0)
    from_best: float | None = Field(2.0, ge=1)


class Footprint(Section):
    state_bytes: int | None = Field(None, ge=0)
    flash_bytes: int | None = Field(None, ge=0)
    stack_bytes: int | None = Field(None, ge=0)
    instructions_per_step: int | None = Field(None, ge=0)


class Policy(Section):
    format: int = 1
    promote_on_retrain: bool = True
    limits: tuple[Limit, ...]
    regression: Regression = Regression()
    parity_soc: float = Field(0.001, ge=0)
    footprint: Footprint = Footprint()
    worn_after: int = Field(20, ge=1)

    @property
    def scenarios(self) -> tuple[str, ...]:
        """What a rule covers if it names no scenario. Nobody set a limit for one that did not exist yet."""
        return FIRST_SCENARIOS if self.format < 2 else SCENARIOS if self.format < 3 else ALL_SCENARIOS

    @property
    def judged_scenarios(self) -> tuple[str, ...]:
        """Those that some rule covers."""
        return self._covered([*self.limits, self.regression])

    def limited_scenarios(self, key: str) -> tuple[str, ...]:
        """Those in which this estimator has a limit: all that counts while there is no champion."""
        return self._covered([limit for limit in self.limits if key in (limit.estimators or (key,))])

    def _covered(self, rules: list[Limit | Regression]) -> tuple[str, ...]:
        return tuple(
            s for s in ALL_SCENARIOS if any(s in (rule.scenarios or self.scenarios) for rule in rules)
        )


def load_policy(workspace: Workspace) -> Policy:
    path = workspace.policy
    if not path.exists():
        say(f"warning: {path} is missing, so the default policy applies.")
        path = template_path("registry/policy.yaml")
    content = read_yaml(path)
    if isinstance(version := content.get("format", 1), int):
        check_format(path, version, FORMAT)
    policy = validate(Policy, content, path)
    # A rule for a mistyped key would silently never apply.
    for key in sorted({key for limit in policy.limits for key in limit.estimators} - set(LINEUP)):
        if key not in (known := [*LINEUP, *load_params(workspace.params).custom]):
            raise SocmlError(f"{path}: a limit names `{key}`, which is no estimator. {advise(key, known)}")
    return policy
