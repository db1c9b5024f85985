"""The cell model's structure."""

from pydantic import Field

from socml.params.section import Section


class IdentifySettings(Section):
    trials: int = Field(24, ge=0)
    """Optuna trials over the structure, starting from the values below; 0 takes them as they are."""
    tables: bool = True
    """Let resistances vary with SOC and the drive cycles refine the OCV; false is Ogundana 2024's circuit."""
    rc_pairs: int = Field(4, ge=1, le=4)
    """How many RC pairs to use, counted from the slowest."""
    tau1_s: float = Field(2.0, gt=0)
    """The time constant of the fastest RC pair."""
    tau2_s: float = Field(10.0, gt=0)
    """The time constant of the second RC pair."""
    tau3_s: float = Field(60.0, gt=0)
    """The time constant of the third RC pair."""
    tau4_s: float = Field(500.0, gt=0)
    """The time constant of the slowest RC pair."""
    hysteresis_rate: float = Field(60.0, gt=0, le=1000)
    """How fast hysteresis changes sides, per unit of SOC moved."""
    kinetic_c: float = Field(0.7, gt=0)
    """The current, in C, at which the kinetic drop levels off."""
    ocv_smoothing: float = Field(8.0, gt=0)
    """How closely the OCV keeps the shape of the slow tests."""
    resistance_smoothing: float = Field(10.0, gt=0)
    """How smooth resistances and hysteresis are over SOC."""
    temperature_smoothing: float = Field(0.3, gt=0)
    """How alike the tables' shapes are at neighbouring temperatures."""
    whitening: float = Field(0.5, ge=0, lt=1)
    """The share of the error of 20 s before that the fit discounts, since model errors persist."""
