"""The sections for the cell, its identification, the evaluation, the export, and where the work runs."""

from typing import Annotated, Self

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
    discharge_max_a: float | None = Field(None, gt=0, le=1e6)
    """The most that the gauge's discharge limit may be, as the data sheet says; null sets no cap."""
    charge_max_a: float | None = Field(None, gt=0, le=1e6)
    """The same for its charge limit."""

    @model_validator(mode="after")
    def _limits_in_order(self) -> Self:
        if self.voltage_min_v and self.voltage_max_v and self.voltage_min_v >= self.voltage_max_v:
            raise ValueError("voltage_min_v must be below voltage_max_v")
        return self


class CellNetSettings(Section):
    enabled: bool = True
    """Train them. They need `tables`. Without them, fixed rules say where the tables may be wrong."""
    trials: int = Field(4, ge=0, le=10_000)
    """Optuna trials of each net, starting from the values below; 0 takes them as they are."""
    units: int = Field(12, ge=1, le=16)
    """Hidden tanh units of the voltage's net. The error's has two thirds as many."""
    epochs: int = Field(12, ge=1, le=100_000)
    """The most epochs of a fit. Each ends with a validation."""
    patience: int = Field(12, ge=1)
    """Stop after this many epochs without a lower validation error."""
    learning_rate: float = Field(0.03, gt=0, le=1)
    """AdamW's highest learning rate. Tuned."""
    weight_decay: float = Field(0.03, gt=0, le=10)
    """AdamW's weight decay. Tuned."""
    smoothing: float = Field(0.7, ge=0.1, le=30)
    """Over how many of the table's SOCs a net's answer is smoothed. Tuned."""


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
    """How fast the hysteresis of a drive's minor loops changes sides, per unit of SOC moved."""
    branch_span: float = Field(0.08, ge=0.005, le=2)
    """The SOC that takes the cell from one branch of its major hysteresis loop to the other."""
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
    slow_weight: float = Field(0.04, ge=0, le=100)
    """How much a slow test's error counts in the tables, against a training run's."""
    nets: CellNetSettings = CellNetSettings()
    """The nets for what the tables' voltage lacks, and for how far off the sum may be."""


class FaultSettings(Section):
    """Each is the largest that is drawn, of either sign; 0 leaves that fault out."""

    share: float = Field(0.15, ge=0, le=1)
    """The chance that a piece of training data has each of these faults."""
    bias_c: float = Field(0.03, ge=0, le=0.5)
    """The current sensor's bias, in C."""
    gain: float = Field(0.03, ge=0, le=0.3)
    """Its gain error, as a fraction."""
    noise_c: float = Field(0.04, ge=0, le=0.5)
    """Its noise, in C."""
    noise_v: float = Field(0.008, ge=0, le=0.1)
    """The voltage sensor's noise."""
    offset_v: float = Field(0.015, ge=0, le=0.1)
    """Its offset."""
    late_s: float = Field(1.5, ge=0, le=10)
    """Its delay behind the current; it may also lead by a fifth of this."""
    offset_c: float = Field(5.0, ge=0, le=20)
    """The temperature sensor's offset."""
    capacity_loss: float = Field(0.25, ge=0, le=0.5)
    """Emulated ageing: the share of the capacity that is lost. A sister cell may gain a fifth of this."""
    drop_v: float = Field(0.035, ge=0, le=0.5)
    """The resistance that comes with it, in volts per C."""
    stale_by: float = Field(0.35, ge=0, le=1)
    """The error of a stored guess that claims to be sure."""
    glitch: float = Field(0.3, ge=0, le=0.5)
    """The error of the first voltage, as a share of it."""
    dropout_s: int = Field(900, ge=0, le=10_000)
    """The length of a stretch without readings."""


class EvaluateSettings(Section):
    headline: str = "ensemble"
    """The estimator that the report opens with; if it is not trained, the one that ranks first."""
    forecast: tuple[str, ...] = ("narx_lstm",)
    """Estimators whose forecast error is shown beside the headline's, if they are trained."""
    trace_points: Annotated[int, Field(ge=50, le=5000)] = 300
    """Points in each trace that `dvc plots` draws."""


class ExportSettings(Section):
    tolerance_soc: float = Field(0.001, gt=0.0, le=0.001)
    """An estimator is not exported if its ONNX graph strays further than this from Python on a test run."""
    replay_runs: int = Field(6, ge=1, le=100)
    """How many validation runs a model carries, spread over temperature, for verifying later exports."""


class ComputeSettings(Section):
    workers: int = Field(0, ge=0, le=256)
    """Local worker processes; 0 is one per core, up to 8."""
    scheduler: str | None = None
    """A Dask scheduler's address, to run trials and per-temperature training on a cluster."""
    timeout_s: float = Field(30.0, ge=1, le=86_400)
    """How long the scheduler may be silent, or without a worker, before the stage fails."""
    accelerator: str = "cpu"
    """Where nets train: cpu, gpu, mps or auto."""
