"""The filter of Takyi-Aninakwa 2023."""

from pydantic import Field

from socml.params.section import Section


class NarxAwsckfSettings(Section):
    """The NARX, filtered by an adaptive weighted square-root cubature Kalman filter (Takyi-Aninakwa 2023)."""

    enabled: bool = False
    """Train, evaluate and register this estimator. It needs `narx`."""
    trials: int = Field(40, ge=0, le=10_000)
    """Optuna trials. The first is the settings below; 0 keeps them as they are."""
    soc_noise: float = Field(1e-4, gt=0, le=0.1)
    """Standard deviation that each second adds to the counted SOC, before adaptation."""
    narx_noise: float = Field(0.01, gt=0, le=1)
    """Standard deviation of the NARX's output, before adaptation."""
    gain_exponent: float = Field(1.0, ge=1, le=4)
    """The power to which the Kalman gain is raised; higher trusts the counted charge more."""
    window: int = Field(5, ge=1, le=100)
    """Seconds of innovations from which the noise is estimated."""
