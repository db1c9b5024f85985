"""What is known about the cell."""

from typing import Self

from pydantic import Field, model_validator

from socml.params.section import Section


class CellSettings(Section):
    type: str = Field("cell", min_length=1, max_length=200)
    """The cell's make and model. One registered name holds one cell type."""
    simulated: bool = False
    """Whether the data is simulated; results then say so."""
    capacity_ah: float | None = Field(None, gt=0, le=1e5)
    """The capacity behind the SOC label; null takes the slow discharge nearest to 25 °C."""
    coulombic_efficiency: float = Field(1.0, ge=0.8, le=1.0)
    """The share of a charging current that is stored."""
    voltage_min_v: float | None = Field(None, gt=0, lt=6)
    """The voltage at which a discharge ends; null takes it from the runs that are not test runs."""
    voltage_max_v: float | None = Field(None, gt=0, lt=6)
    """The voltage at which a charge ends; null takes it from the runs that are not test runs."""

    @model_validator(mode="after")
    def _limits_in_order(self) -> Self:
        if self.voltage_min_v and self.voltage_max_v and self.voltage_min_v >= self.voltage_max_v:
            raise ValueError("voltage_min_v must be below voltage_max_v")
        return self
