"""The ensemble, and an estimator of the user's own."""

from pydantic import Field, JsonValue, field_validator

from socml.params.section import Section

RESIDUAL_KEY = "residual_narx"
"""A candidate that has no stage: it is fed by the ensemble's filter, and so is trained with the ensemble."""
CANDIDATES = ("cdkf", RESIDUAL_KEY, "narx", "narx_lstm", "fnn")


class BudgetSettings(Section):
    flash_bytes: int = Field(48_000, ge=0)
    """The most flash for code and tables, the gauge's included."""
    state_bytes: int = Field(512, ge=0)
    """The most state."""
    instructions: int = Field(25_000, ge=0)
    """The most instructions in a step, in the mean."""


class ResidualNarxSettings(Section):
    units: int = Field(12, ge=1, le=64)
    """Hidden tanh units."""
    pieces: int = Field(40, ge=1, le=10_000)
    """Pieces of runs to train on. The filter is run on each with every kind of start and of fault."""
    model_error: float = Field(0.35, ge=0, le=10)
    """The mean random voltage error added to a measured piece, as a multiple of the cell model's own."""
    open_loop_epochs: int = Field(8, ge=1, le=100_000)
    """The most epochs in which the net is fed a teacher's past SOC."""
    closed_loop_epochs: int = Field(10, ge=1, le=100_000)
    """The most epochs in which it is then fed its own."""
    patience: int = Field(6, ge=1)
    """Each stops after this many epochs without a lower validation error."""
    learning_rate: float = Field(0.01, gt=0, le=1)
    """AdamW's highest learning rate."""
    weight_decay: float = Field(0.3, gt=0, le=10)
    """AdamW's weight decay."""


class EnsembleSettings(Section):
    enabled: bool = True
    """Calibrate this estimator."""
    trials: int = Field(6, ge=0)
    """Optuna trials over the settings below, starting from their values; 0 takes them as they are."""
    members: tuple[str, ...] = Field(CANDIDATES, min_length=1, max_length=8)
    """The candidates. The first leads, so make it a filter; [cdkf] gives an ensemble with no nets."""
    hypotheses: bool = True
    """Weigh hypotheses by likelihood, if a `cdkf` with `health` leads; otherwise vote (Ogundana 2024)."""
    tested_log_odds: float = Field(1.3, ge=-10, le=10)
    """Hypotheses: the log odds, before any data, that each fault of the cell or a sensor is absent."""
    guess_log_odds: float = Field(2.0, ge=-10, le=20)
    """Hypotheses: the log odds that an initial guess is as good as its sigma claims."""
    member_trust: float = Field(1.0, gt=0, le=100)
    """Hypotheses: a factor on the precision that the other members showed on the validation runs."""
    least_gain: float = Field(0.02, ge=-1, lt=1)
    """Hypotheses: the share of the validation error that a candidate must remove to join."""
    budget: BudgetSettings = BudgetSettings()
    """Hypotheses: a candidate stays out if it would take the estimate for a Cortex-M4 beyond these."""
    residual_narx: ResidualNarxSettings = ResidualNarxSettings()
    """Hypotheses: the NARX that is fed the estimate of filter and count, and trained on its errors."""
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

    @field_validator("members")
    @classmethod
    def _a_filter_can_lead(cls, members: tuple[str, ...]) -> tuple[str, ...]:
        if members[0] == RESIDUAL_KEY:
            raise ValueError(f"`{RESIDUAL_KEY}` is fed by a filter, so it cannot lead. Put `cdkf` first")
        return members


class CustomSettings(Section):
    module: str = Field(min_length=1)
    """A .py file, relative to the workspace, or the name of an installed module."""
    enabled: bool = True
    """Train and evaluate this estimator."""
    settings: dict[str, JsonValue] = Field(default_factory=dict)
    """Passed to the module's `fit`, as its `Settings` class if it has one."""
