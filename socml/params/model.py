"""All of `params.yaml`, and the rules that span its sections."""

import re
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from socml.params.data import DataSettings
from socml.params.ensemble import CANDIDATES, RESIDUAL_KEY, CustomSettings, EnsembleSettings
from socml.params.filters import (
    AekfSettings,
    CdkfSettings,
    DffAekfSettings,
    EkfFnnSettings,
    EkfSettings,
    NarxAwsckfSettings,
    TffAekfSettings,
)
from socml.params.lineup import CUSTOM, LINEUP
from socml.params.nets import (
    BilstmSettings,
    FnnSettings,
    LssvmSettings,
    LstmSettings,
    NarxLstmSettings,
    NarxSettings,
    PsoFnnSettings,
)
from socml.params.section import Section
from socml.params.stages import (
    CellSettings,
    ComputeSettings,
    EvaluateSettings,
    ExportSettings,
    FaultSettings,
    IdentifySettings,
)

FORMAT = 1


class Params(Section):
    format: int = Field(FORMAT, ge=1)
    """The version of this file's layout."""
    name: str = "soc"
    """Models are registered as <name>-<estimator>. Give each cell type its own."""
    seed: int = Field(0, ge=0, lt=2**31)
    """The same data, settings and seed give the same models."""
    cell: CellSettings = CellSettings()
    """The cell that was tested."""
    data: DataSettings = DataSettings()
    """How the cycler files are read. Each setting is found from the file unless it is given here."""
    faults: FaultSettings = FaultSettings()
    """The sensor faults and the ageing that training and tuning draw from. The test scenarios are fixed."""
    identify: IdentifySettings = IdentifySettings()
    """The cell model: OCV, resistances and hysteresis over SOC and temperature."""
    cdkf: CdkfSettings = CdkfSettings()
    """A square-root central difference Kalman filter on the cell model (Ogundana 2024)."""
    narx: NarxSettings = NarxSettings()
    """A NARX net per temperature, trained in open loop and then in closed loop (Ogundana 2024)."""
    ensemble: EnsembleSettings = EnsembleSettings()
    """Other estimators, weighed as hypotheses or in a vote (Ogundana 2024)."""
    fnn: FnnSettings = FnnSettings()
    """A feedforward net on a window and running averages (Zhou 2021)."""
    narx_lstm: NarxLstmSettings = NarxLstmSettings()
    """An LSTM over the closed-loop output of narx (Wei 2020)."""
    ekf: EkfSettings = EkfSettings()
    """An EKF on a one-RC model that is identified online (Zhou 2021)."""
    ekf_fnn: EkfFnnSettings = EkfFnnSettings()
    """The EKF of ekf, fused with a net at low SOC (Zhou 2021)."""
    aekf: AekfSettings = AekfSettings()
    """An adaptive EKF with a moving window (ElMenshawy 2024)."""
    dff_aekf: DffAekfSettings = DffAekfSettings()
    """An adaptive EKF with two forgetting factors (ElMenshawy 2024)."""
    tff_aekf: TffAekfSettings = TffAekfSettings()
    """An adaptive EKF with three forgetting factors (ElMenshawy 2024)."""
    narx_awsckf: NarxAwsckfSettings = NarxAwsckfSettings()
    """The output of narx, filtered by an adaptive square-root cubature filter (Takyi-Aninakwa 2023)."""
    lstm: LstmSettings = LstmSettings()
    """Baseline: an LSTM."""
    gru: LstmSettings = LstmSettings()
    """Baseline: a GRU."""
    bilstm: BilstmSettings = BilstmSettings()
    """Baseline: a bidirectional LSTM over a trailing window."""
    pso_fnn: PsoFnnSettings = PsoFnnSettings()
    """Baseline: a feedforward net trained by particle swarm."""
    lssvm: LssvmSettings = LssvmSettings()
    """Baseline: a least-squares support vector machine."""
    custom: dict[str, CustomSettings] = Field(default_factory=dict)
    """Estimators of your own, such as {my_filter: {module: plugins/my_filter.py, settings: {gain: 0.1}}}."""
    evaluate: EvaluateSettings = EvaluateSettings()
    """The scoring on test runs, and the report."""
    export: ExportSettings = ExportSettings()
    """The ONNX graphs and their parity check."""
    compute: ComputeSettings = ComputeSettings()
    """Where the work runs. Changing it reruns nothing."""

    def settings_of(self, key: str) -> Any:
        return self.custom[key] if key in self.custom else getattr(self, key)

    def enabled(self, stage: str | None = None) -> list[str]:
        """The keys of the estimators that are switched on, in all stages or in one."""
        entries = LINEUP | dict.fromkeys(self.custom, CUSTOM)
        return [
            key
            for key, entry in entries.items()
            if stage in (None, entry.stage) and self.settings_of(key).enabled
        ]

    def needs(self, key: str) -> tuple[str, ...]:
        """The estimators that this one is built from."""
        if key != "ensemble":
            return LINEUP.get(key, CUSTOM).needs
        leader, *others = (member for member in self.ensemble.members if member != RESIDUAL_KEY)
        if self.ensemble.members == CANDIDATES:
            # Switching a net off is enough to take it out of the default list.
            others = [member for member in others if self.settings_of(member).enabled]
        return (leader, *others)

    @field_validator("name")
    @classmethod
    def _name_fits_a_uri(cls, name: str) -> str:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}", name):
            raise ValueError(f"{name!r} cannot name a model. Use up to 64 letters, digits, `.`, `_` and `-`")
        return name

    @field_validator("custom")
    @classmethod
    def _keys_are_free(cls, custom: dict[str, CustomSettings]) -> dict[str, CustomSettings]:
        for key in custom:
            if key in cls.model_fields or key in ("coulomb", "coulomb_reset", RESIDUAL_KEY):
                raise ValueError(f"`{key}` is one of socml's own names. Choose another key")
            if not re.fullmatch(r"[a-z][a-z0-9_]{0,39}", key):
                raise ValueError(f"{key!r} cannot be a key. Use up to 40 small letters, digits and `_`")
        return custom

    @model_validator(mode="after")
    def _needs_are_met(self) -> Self:
        enabled = self.enabled()
        if not enabled:
            raise ValueError("every estimator is switched off. Set `enabled: true` for at least one")
        candidates = [key for key in (*LINEUP, *self.custom) if key != "ensemble"]
        for key in enabled:
            for needed in self.needs(key):
                if needed not in candidates:
                    raise ValueError(
                        f"`{key}.members` lists `{needed}`, which cannot be a member. "
                        f"Choose from: {', '.join([*candidates, RESIDUAL_KEY])}"
                    )
                if needed not in enabled:
                    section = f"custom.{needed}" if needed in self.custom else needed
                    other = (
                        "take it out of `ensemble.members`" if key == "ensemble" else f"switch `{key}` off"
                    )
                    raise ValueError(
                        f"`{key}` needs `{needed}`, which is switched off. "
                        f"Set `{section}.enabled` to true, or {other}"
                    )
        return self
