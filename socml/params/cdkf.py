"""The central difference Kalman filter's noise."""

from pydantic import Field

from socml.params.section import Section


class CdkfSettings(Section):
    enabled: bool = True
    """Calibrate this estimator."""
    trials: int = Field(80, ge=0)
    """Optuna trials over the noise, starting from the values below; 0 takes them as they are."""
    extended: bool = True
    """Track sensor errors and the model's own error; false is Ogundana 2024's filter, with two noises."""
    soc_drift: float = Field(2e-6, gt=0)
    """Process noise of the SOC, per root second."""
    bias_sigma_c: float = Field(0.012, ge=0)
    """The current sensor's likely bias, in C."""
    gain_sigma: float = Field(0.008, ge=0)
    """The likely error of the sensor's gain or of the capacity, as a fraction."""
    pair_drift_c: float = Field(1e-3, gt=0)
    """Process noise of the current through the slow RC pairs, in C per root second."""
    rested_sigma_c: float = Field(0.05, gt=0)
    """The current that may linger in the slow RC pairs at a start from rest, in C."""
    loaded_scale: float = Field(1.0, gt=0)
    """The same at a start under load, as a multiple of its spread in the training runs."""
    offset_scale: float = Field(0.75, ge=0)
    """The persistent voltage error, as a multiple of the cell model's own."""
    offset_span: float = Field(0.025, gt=0)
    """The change of SOC over which that error is forgotten."""
    offset_time_s: float = Field(10000.0, ge=1)
    """The time over which it is forgotten at rest."""
    noise_scale: float = Field(10.0, ge=0)
    """The white voltage noise, as a multiple of the cell model's own fast error."""
    noise_v: float = Field(0.001, gt=0)
    """The white voltage noise that is always there."""
    load_scale: float = Field(0.5, ge=0)
    """How strongly both voltage errors follow the recent load, per C."""
    surprise_gain: float = Field(0.05, ge=0, le=1)
    """How fast the noise follows the innovations, per second; 0 keeps it fixed."""
    novelty_scale: float = Field(2.0, ge=0)
    """The share of the resistive drop that counts as error when charging harder than any training run."""
    unseen_span_c: float = Field(6.0, gt=0)
    """The distance from the trained temperatures at which the voltage error is taken to double."""
    search_widening: float = Field(1.5, ge=0)
    """How much wider than found the first sample's search leaves the SOC; 0 keeps a guess as given."""
