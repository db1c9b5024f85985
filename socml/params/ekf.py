"""The extended Kalman filters of Zhou 2021 and ElMenshawy 2024."""

from pydantic import Field

from socml.params.section import Section


class FilterSettings(Section):
    enabled: bool = False
    """Train, evaluate and register this estimator."""
    trials: int = Field(40, ge=0, le=10_000)
    """Optuna trials. The first is the settings below; 0 keeps them as they are."""
    soc_noise: float = Field(5e-5, gt=0, le=0.01)
    """Standard deviation that each second adds to the SOC."""
    polarisation_noise_v: float = Field(3e-4, gt=0, le=0.1)
    """Standard deviation that each second adds to the voltage of an RC pair."""
    voltage_noise_v: float = Field(0.05, ge=0.001, le=1)
    """Standard deviation of the voltage's error; an adaptive filter adds its own estimate to it."""


class EkfSettings(FilterSettings):
    """EKF on one RC pair that recursive least squares identifies online (Zhou 2021)."""

    forgetting: float = Field(0.99, ge=0.9, le=0.9995)
    """Forgetting factor of the recursive least squares."""
    anchor_s: float = Field(300.0, ge=0.01, le=1e5)
    """The circuit fitted to the training runs weighs as much as this many seconds of driving."""


class EkfFnnSettings(Section):
    """That EKF, fused below 20 % SOC with a feedforward net (Zhou 2021)."""

    enabled: bool = False
    """Train, evaluate and register this estimator. It needs `ekf`."""
    trials: int = Field(20, ge=0, le=10_000)
    """Optuna trials of the fusion. The first is the settings below; 0 keeps them as they are."""
    hidden: int = Field(15, ge=1, le=64)
    """Units in each of the net's two hidden layers."""
    iterations: int = Field(300, ge=1, le=100_000)
    """L-BFGS iterations for the net of each temperature."""
    net_share: float = Field(0.7, gt=0, le=1)
    """How far the fusion moves from the EKF's estimate to the net's."""
    bound_sigmas: float = Field(3.0, gt=0, le=100)
    """The net is held within this many of the EKF's standard deviations of the EKF's estimate."""
    smoothing_s: float = Field(60.0, ge=1, le=10_000)
    """Time constant with which the fused SOC, otherwise counted, follows the net."""


class AekfSettings(FilterSettings):
    """EKF on two RC pairs that estimates its noise over a moving window (ElMenshawy 2024)."""

    window: int = Field(20, ge=1, le=100)
    """Seconds of innovations from which the noise is estimated."""


class DffAekfSettings(FilterSettings):
    """EKF on two RC pairs that estimates its noise with two forgetting factors (ElMenshawy 2024)."""

    process_forgetting: float = Field(0.98, ge=0.5, le=0.9999)
    """Forgetting factor of the process noise."""
    voltage_forgetting: float = Field(0.98, ge=0.5, le=0.9999)
    """Forgetting factor of the measurement noise."""


class TffAekfSettings(DffAekfSettings):
    """The same with a third factor, which inflates the covariance on a large residual (ElMenshawy 2024)."""

    least_forgetting: float = Field(0.98, ge=0.9, le=1)
    """The lowest that the covariance's forgetting factor falls."""
    base_error_v: float = Field(0.05, gt=0, le=10)
    """The voltage residual at which that factor has gone a tenth of the way to its lowest."""
