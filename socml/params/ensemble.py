"""The ensemble, and an estimator of the user's own."""

from pydantic import Field, JsonValue

from socml.params.section import Section


class EnsembleSettings(Section):
    enabled: bool = True
    """Calibrate this estimator."""
    trials: int = Field(12, ge=0)
    """Optuna trials over the settings below, starting from their values; 0 takes them as they are."""
    members: tuple[str, ...] = Field(("cdkf", "fnn"), min_length=1, max_length=8)
    """The estimators that vote. The first leads, so make it a filter."""
    hypotheses: bool = True
    """Weigh hypotheses by likelihood, if a `cdkf` with `health` leads; otherwise vote (Ogundana 2024)."""
    tested_log_odds: float = Field(1.3, ge=-10, le=10)
    """Hypotheses: the log odds, before any data, that each fault of the cell or a sensor is absent."""
    guess_log_odds: float = Field(2.0, ge=-10, le=20)
    """Hypotheses: the log odds that an initial guess is as good as its sigma claims."""
    member_trust: float = Field(1.0, gt=0, le=100)
    """Hypotheses: a factor on the precision that the other members showed on the validation runs."""
    sharpness: float = Field(4.0, ge=0, le=20)
    """Vote: weights are the inverse validation MAE to this power; Ogundana 2024 has 1."""
    settled_slope: float = Field(1e-4, gt=0)
    """Vote: the change per second of the leader's 3-sigma bound below which it has settled."""
    reset_every_s: int = Field(1000, ge=1, le=1_000_000)
    """Vote: how often the members are reset to the ensemble."""
    leader_reset: float = Field(0.0, ge=0, le=1)
    """Vote: the share of each reset that the leader takes; Ogundana 2024 has 1."""
    disagreement: float = Field(0.02, gt=0)
    """Vote: the difference in SOC around which weights begin to follow each member's own variance."""


class CustomSettings(Section):
    module: str = Field(min_length=1)
    """A .py file, relative to the workspace, or the name of an installed module."""
    enabled: bool = True
    """Train and evaluate this estimator."""
    settings: dict[str, JsonValue] = Field(default_factory=dict)
    """Passed to the module's `fit`, as its `Settings` class if it has one."""
