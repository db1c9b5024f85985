"""The Kalman filters: the CDKF, the EKFs of Zhou 2021 and ElMenshawy 2024, and Takyi-Aninakwa 2023's."""

from pydantic import Field

from socml.params.section import Section


class CdkfSettings(Section):
    enabled: bool = True
    """Calibrate this estimator."""
    trials: int = Field(24, ge=0)
    """Optuna trials over the noise, starting from the values below; 0 takes them as they are."""
    extended: bool = True
    """Track sensor errors and the model's own error; false is Ogundana 2024's filter, with two noises."""
    soc_drift: float = Field(2e-6, gt=0)
    """Process noise of the SOC, per root second."""
    bias_sigma_c: float = Field(0.01, ge=0)
    """The current sensor's likely bias, in C."""
    gain_sigma: float = Field(0.008, ge=0)
    """The likely error of the sensor's gain, or of the tested cell's capacity, as a fraction."""
    pair_drift_c: float = Field(5e-3, gt=0)
    """Process noise of the current through the slow RC pairs, in C per root second."""
    rested_sigma_c: float = Field(0.05, gt=0)
    """The current that may linger in the slow RC pairs at a start from rest, in C."""
    loaded_scale: float = Field(1.0, gt=0)
    """The same at a start under load, as a multiple of its spread in the training runs."""
    offset_scale: float = Field(0.65, ge=0)
    """The persistent voltage error, as a multiple of the cell model's own."""
    offset_span: float = Field(0.04, gt=0)
    """The change of SOC over which that error is forgotten."""
    offset_time_s: float = Field(10000.0, ge=1)
    """The time over which it is forgotten at rest."""
    noise_scale: float = Field(13.0, ge=0)
    """The white voltage noise, as a multiple of the cell model's own fast error."""
    noise_v: float = Field(0.003, gt=0)
    """The white voltage noise that is always there."""
    load_scale: float = Field(0.5, ge=0)
    """How strongly both voltage errors follow the recent load, per C, if the cell model has no nets."""
    curvature_span: float = Field(0.1, ge=0, le=10)
    """How long the error from a bend of the voltage curve repeats, in standard deviations of the SOC."""
    surprise_gain: float = Field(0.05, ge=0, le=1)
    """How fast the noise follows the innovations, per second; 0 keeps it fixed."""
    novelty_scale: float = Field(0.5, ge=0)
    """Without nets: the share of the drop that counts as error under a harder current than the runs hold."""
    unseen_span_c: float = Field(6.0, gt=0)
    """Without nets: the distance from the trained temperatures at which the voltage error doubles."""
    search_widening: float = Field(1.5, ge=0)
    """How much wider than found the first sample's search leaves the SOC; 0 keeps a guess as given."""
    health: bool = True
    """Learn capacity, resistance and the voltage sensor's errors, and recover from faults and sleep."""
    capacity_sigma: float = Field(0.065, gt=0, le=0.5)
    """How far a cell's capacity may be from the tested one's, as a fraction."""
    resistance_sigma: float = Field(0.065, gt=0, le=2)
    """The same for all its resistances."""
    series_sigma_v: float = Field(0.012, gt=0, le=1)
    """The resistance that its contacts or its age may add in series, in volts per C."""
    voltage_sigma_v: float = Field(0.005, gt=0, le=0.1)
    """The voltage sensor's likely offset."""
    missed_c: float = Field(0.5, gt=0, le=10)
    """The current, in C, by which the SOC's standard deviation grows while samples are rejected."""
    patience_s: float = Field(400.0, ge=20, le=100_000)
    """How long the voltage must contradict a settled estimate before the filter starts again."""
    voltage_resolution_v: float = Field(0.003, ge=0, le=0.1)
    """The largest step of the cell's voltage that may leave the sensor's reading unchanged."""
    voltage_error_v: float = Field(0.004, gt=0, le=0.1)
    """The error of a sound voltage sensor. Readings are not called faulty for errors of this size."""
    stuck_v: float = Field(0.02, gt=0, le=1)
    """A reading counts as stuck once it has stood still while the voltage should have moved this far."""
    jump_v: float = Field(0.05, gt=0, le=1)
    """A change of the reading in one second, beyond what the current explains, that counts as a fault."""
    most_lag_s: float = Field(1.5, ge=0, le=2)
    """How far the voltage's reading may be behind the current's. The filter learns the lag up to this."""
    most_lead_s: float = Field(0.5, ge=0, le=1)
    """How far it may be ahead."""
    idle_current_c: float = Field(0.06, ge=0, le=1)
    """The largest current, in C, that the sensor may show at rest. The voltage need not move with it."""
    current_noise_c: float = Field(0.02, ge=0, le=1)
    """The current sensor's noise, in C. Changes of the current that it could explain leave health alone."""
    dead_band_c: float = Field(0.02, ge=0, le=1)
    """The largest current, in C, that the sensor may report as exactly zero. The band allows for it."""
    hiding_s: float = Field(900.0, ge=1, le=1e10)
    """During a longer sleep than this, the cell may have been charged. 1e10 says that it never is."""
    self_discharge_per_month: float = Field(0.02, ge=0, le=1)
    """The SOC that a sleeping cell and its electronics may lose in a month, as a standard deviation."""
    pack_channel_v: float = Field(0.0035, gt=0, le=0.1)
    """In a pack, the lasting difference between two cells' voltage channels."""
    pack_noise_v: float = Field(0.005, gt=0, le=0.1)
    """In a pack, the white noise between two cells' voltage channels."""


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
