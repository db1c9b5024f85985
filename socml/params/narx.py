"""The NARX net."""

from pydantic import Field

from socml.params.section import Section


class NarxSettings(Section):
    enabled: bool = True
    """Train this estimator."""
    trials: int = Field(8, ge=0)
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
