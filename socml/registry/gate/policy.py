"""`registry/policy.yaml`: what a version must pass to become the champion."""

import math
from typing import Literal, Self

from pydantic import Field, model_validator

from socml.compute.progress import say
from socml.errors import SocmlError
from socml.params.lineup import LINEUP
from socml.params.loading import advise, load_params, read_yaml, validate
from socml.params.section import Section
from socml.workspace.files import check_format
from socml.workspace.paths import Workspace, template_path

FORMAT = 1
# Spelled out, not imported, so that reading the policy does not load Numba. A test holds them equal.
Scenario = Literal["known_start", "offset_start", "blind_start", "current_bias", "sensor_noise"]
Metric = Literal[
    "mae_pct",
    "rmse_pct",
    "max_pct",
    "mape_pct",
    "low_soc_mae_pct",
    "convergence_s",
    "outside_3sigma_pct",
    "band_width_pct",
]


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
    share: float = Field(0.1, ge=0)
    margin_pct: float = Field(0.1, ge=0)
    each_temperature_margin_pct: float = Field(1.0, ge=0)


class Footprint(Section):
    state_bytes: int | None = Field(None, ge=0)
    flash_bytes: int | None = Field(None, ge=0)
    stack_bytes: int | None = Field(None, ge=0)
    instructions_per_step: int | None = Field(None, ge=0)


class Policy(Section):
    format: int = FORMAT
    promote_on_retrain: bool = True
    limits: tuple[Limit, ...]
    regression: Regression = Regression()
    parity_soc: float = Field(0.001, ge=0)
    footprint: Footprint = Footprint()


def load_policy(workspace: Workspace) -> Policy:
    path = workspace.registry / "policy.yaml"
    if not path.exists():
        say(f"warning: {path} is missing, so the default policy applies.")
        path = template_path("registry/policy.yaml")
    content = read_yaml(path)
    if isinstance(version := content.get("format", FORMAT), int):
        check_format(path, version, FORMAT)
    policy = validate(Policy, content, path)
    # A rule for a mistyped key would silently never apply.
    for key in sorted({key for limit in policy.limits for key in limit.estimators} - set(LINEUP)):
        if key not in (known := [*LINEUP, *load_params(workspace.params).custom]):
            raise SocmlError(f"{path}: a limit names `{key}`, which is no estimator. {advise(key, known)}")
    return policy
