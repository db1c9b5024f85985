"""The nets, which are fitted one temperature at a time, and the baselines among them."""

from typing import Annotated

from pydantic import Field

from socml.params.section import Section


class NarxSettings(Section):
    enabled: bool = True
    """Train this estimator."""
    trials: int = Field(4, ge=0)
    """Optuna trials per temperature, starting from the values below; 0 takes them as they are."""
    corrects: bool = True
    """Correct counted charge; false is Ogundana 2024's net, which outputs the SOC itself."""
    units: int = Field(6, ge=1, le=32)
    """Hidden tanh units."""
    input_delays: int = Field(1, ge=0, le=8)
    """Past samples of current and voltage that the net sees."""
    feedback_delays: int = Field(1, ge=1, le=8)
    """Past SOC estimates that the net sees."""
    weight_decay: float = Field(1e-8, ge=0)
    """The penalty on squared weights."""
    drift: float = Field(5e-5, gt=0)
    """How fast a correcting net comes to doubt its count, per root second."""
    episodes: int = Field(24, ge=0)
    """Training pieces with wrong starts and poor sensors; 0 trains on the runs as measured."""
    simulated_runs: int = Field(6, ge=0)
    """Random profiles, simulated with the cell model, to draw pieces from beside the measured runs."""
    model_error: float = Field(0.3, ge=0)
    """Random voltage error added to each piece, as a multiple of the cell model's own."""
    open_loop_iterations: int = Field(20, ge=0)
    """Levenberg-Marquardt steps with the loop open."""
    closed_loop_iterations: int = Field(30, ge=0)
    """The most steps with the loop closed."""
    patience: int = Field(8, ge=1)
    """Closed-loop steps without a better validation error before stopping."""
    start_from: str | None = None
    """A registered NARX to start from, such as models:/other-narx@champion; its shape is kept."""
    start_temperature_c: float | None = None
    """Which of its nets to start from; by default the nearest to each temperature trained."""
    frozen_layers: int = Field(0, ge=0, le=1)
    """1 keeps that net's hidden layer as it is."""


Seconds = Annotated[float, Field(ge=1, le=1e5)]


class PerTemperatureSettings(Section):
    enabled: bool = False
    """Train and evaluate this estimator."""
    trials: int = Field(4, ge=0, le=10_000)
    """Optuna trials per temperature; 0 or 1 trains once with the settings as given."""
    simulated_runs: int = Field(24, ge=0, le=1000)
    """Random profiles per temperature, simulated with the cell model; 0 needs no cell model."""
    simulated_share: float = Field(0.5, gt=0, lt=1)
    """The share of the training examples that is drawn from them. Tuned."""


class NetSettings(PerTemperatureSettings):
    units: int = Field(16, ge=1, le=256)
    """The width of each hidden layer."""
    start_from: str | None = None
    """A model (a models:/ URI or a folder) whose weights, and so whose sizes, training starts from."""
    start_temperature_c: float | None = None
    """Start from the parent's net nearest this temperature; by default, nearest the one being trained."""
    frozen_layers: int = Field(0, ge=0, le=2)
    """How many of the parent's layers, counted from the input, keep their weights."""


class GradientSettings(NetSettings):
    epochs: int = Field(12, ge=1, le=100_000)
    """The most epochs of a fit. Each ends with a validation."""
    patience: int = Field(6, ge=1)
    """Stop after this many epochs without a lower validation error."""
    learning_rate: float = Field(0.01, gt=0, le=1)
    """AdamW's highest learning rate. Tuned."""
    weight_decay: float = Field(0.01, gt=0, le=10)
    """AdamW's weight decay. Tuned."""


class HistorySettings(Section):
    window: int = Field(3, ge=1, le=100)
    """How many of the latest samples of current and voltage are inputs."""
    averages_s: tuple[Seconds, ...] = Field((10.0, 40.0, 160.0, 640.0), min_length=1, max_length=16)
    """The time constants of the running averages of current and voltage."""


class FnnSettings(HistorySettings, GradientSettings):
    enabled: bool = True
    """Train and evaluate this estimator."""
    trials: int = Field(2, ge=0, le=10_000)
    """Optuna trials per temperature; 0 or 1 trains once with the settings as given."""
    units: int = Field(10, ge=1, le=256)
    """The width of each hidden layer."""
    learning_rate: float = Field(0.02, gt=0, le=1)
    """AdamW's highest learning rate. Tuned."""


class RecurrentSettings(GradientSettings):
    stride_s: int = Field(10, ge=1, le=600)
    """The net steps once in this many seconds, on the means of its inputs over them."""
    frozen_layers: int = Field(0, ge=0, le=1)
    """1 keeps the weights of the parent's recurrent layer, and trains only the output."""


class LstmSettings(RecurrentSettings):
    truncation: int = Field(50, ge=2, le=10_000)
    """How many of the net's steps a gradient reaches back. The state is carried on."""


class NarxLstmSettings(LstmSettings):
    enabled: bool = True
    """Train and evaluate this estimator. It needs narx."""
    trials: int = Field(2, ge=0, le=10_000)
    """Optuna trials per temperature; 0 or 1 trains once with the settings as given."""
    simulated_runs: int = Field(12, ge=0, le=1000)
    """Random profiles per temperature, simulated with the cell model, to train on as well."""
    simulated_share: float = Field(0.3, gt=0, lt=1)
    """The share of the training examples that is drawn from them. Tuned."""
    units: int = Field(8, ge=1, le=256)
    """The width of the LSTM."""


class BilstmSettings(RecurrentSettings):
    window: int = Field(24, ge=2, le=500)
    """How many of the latest means the net reads, forwards and backwards."""


class PsoFnnSettings(HistorySettings, NetSettings):
    units: int = Field(8, ge=1, le=64)
    """The width of each hidden layer."""
    particles: int = Field(30, ge=2, le=10_000)
    """The size of the swarm."""
    iterations: int = Field(300, ge=1, le=1_000_000)
    """How often the swarm moves."""
    inertia: float = Field(0.7, gt=0, lt=1)
    """The share of its velocity that a particle keeps. Tuned."""
    attraction: float = Field(1.5, gt=0, le=4)
    """The pull towards a particle's own best place and towards the swarm's. Tuned."""


class LssvmSettings(HistorySettings, PerTemperatureSettings):
    trials: int = Field(12, ge=0, le=10_000)
    """Optuna trials per temperature; 0 or 1 trains once with the settings as given."""
    support_vectors: int = Field(300, ge=2, le=5000)
    """How many training examples the kernel expansion keeps."""
    kernel_width: float = Field(20.0, gt=0)
    """The width of the Gaussian kernel, in standard deviations of the inputs. Tuned."""
    stretch: float = Field(15.0, gt=0)
    """How much narrower the kernel is in the direction in which the SOC rises. Tuned."""
    regularisation: float = Field(1e-8, gt=0)
    """The penalty on the weights, beside the mean squared error. Tuned."""
