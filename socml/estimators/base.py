"""The step contract: causal, constant in time and memory, and seeing only what a BMS sees."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from socml.compute.encoding import build
from socml.errors import SocmlError
from socml.kernel import Array, clamp, compiled, kernel, select

STARTED, SOC, SIGMA, HEADER = range(4)
"""Every state begins: 0 until the first step, then 1; the guess, then the SOC; its standard deviation."""

UNKNOWN_SOC, UNKNOWN_SIGMA = 0.5, 0.3
WOKEN_SIGMA, MOST_ASLEEP_S = 0.1, 1e9
KINDS: dict[str, type["Estimator"]] = {}

Step = Callable[[Any, Array, float, float, float], tuple[float, float]]
HealthReader = Callable[[Any, Array], tuple[float, float, float]]


class Output(NamedTuple):
    soc: float
    soc_sigma: float


class Trace(NamedTuple):
    soc: Array
    soc_sigma: Array
    state: Array


class Health(NamedTuple):
    capacity_ah: float
    capacity_sigma_ah: float
    resistance_ratio: float
    """1 for the cell as it was tested."""


class HealthTrace(NamedTuple):
    soc: Array
    soc_sigma: Array
    capacity_ah: Array
    capacity_sigma_ah: Array
    resistance_ratio: Array
    state: Array


class Gaps(NamedTuple):
    """Where a kernel wants to be told of the seconds that it did not see. 0 is nowhere."""

    missed: int = 0
    asleep: int = 0
    sigma_per_s: float = 0.0
    """How fast the reported standard deviation grows while samples are rejected."""


class Limits(NamedTuple):
    """Each is [2, 3]: the lowest and the highest current, voltage and temperature."""

    trained: Array
    accepted: Array


WIDE = np.array([[-1e4, 0.0, -100.0], [1e4, 10.0, 200.0]])
NO_LIMITS = Limits(WIDE, WIDE)


@kernel
def is_first(state: Array) -> Any:
    """True on the first step, which counts no charge: the guess is the SOC at that sample."""
    return state[STARTED] < 0.5


@kernel
def is_unknown(state: Array) -> Any:
    """True on the first step if no guess was given."""
    return is_first(state) & (state[SOC] == 0.0) & (state[SIGMA] == 0.0)


@kernel
def hand_down_guess(outer: Array, inner: Array) -> None:
    """An estimator inside another starts from the same guess."""
    inner[SOC] = select(is_first(outer), outer[SOC], inner[SOC])
    inner[SIGMA] = select(is_first(outer), outer[SIGMA], inner[SIGMA])


def _step(parameters: Any, state: Array, *sample: float) -> tuple[float, float]:
    raise NotImplementedError("rebound to an estimator's kernel when `_run` is compiled")


@kernel
def _health(parameters: Any, state: Array) -> tuple[float, float, float]:
    return 0.0, 0.0, 0.0


@kernel
def skip(gaps: Gaps, state: Array) -> None:
    """A rejected sample: the SOC stands while the cell's may not, so its band widens."""
    if gaps.missed:
        widened = np.maximum(np.minimum(state[SIGMA] + gaps.sigma_per_s, UNKNOWN_SIGMA), state[SIGMA])
        state[SIGMA] = select(is_unknown(state), 0.0, widened)
        state[gaps.missed] += select(is_first(state), 0.0, 1.0)


def _run(parameters: Any, accepted: Array, gaps: Gaps, state: Array, samples: Array, outputs: Array) -> None:
    last_soc, last_sigma = (UNKNOWN_SOC, UNKNOWN_SIGMA) if is_unknown(state) else (state[SOC], state[SIGMA])
    for k in range(len(samples)):
        usable = True
        for n in range(3):
            usable &= accepted[0, n] <= samples[k, n] <= accepted[1, n]
        if usable:
            last_soc, last_sigma = _step(parameters, state, samples[k, 0], samples[k, 1], samples[k, 2])
            state[STARTED] = 1.0
        elif gaps.missed and not is_unknown(state):
            skip(gaps, state)
            last_sigma = state[SIGMA]
        outputs[0, k], outputs[1, k] = clamp(last_soc, 0.0, 1.0), last_sigma
        if len(outputs) > 2:
            outputs[2, k], outputs[3, k], outputs[4, k] = _health(parameters, state)


_RUNNERS: dict[tuple[Step, HealthReader], Callable[..., None]] = {}


@dataclass(frozen=True, eq=False)
class Estimator:
    """Fitted parameters with the kernel that steps them.

    A subclass names its `kind`, its `Parameters` (a named tuple of numbers, arrays and such tuples), its
    `state_size` and its `kernel(parameters, state, current_a, voltage_v, temperature_c)`. The kernel updates
    the state in place, leaves its output in `state[SOC]` and `state[SIGMA]`, and returns those two. The
    caller sets `state[STARTED]` afterwards, holds the reported SOC within 0 to 1, and skips a sample outside
    `limits.accepted`, repeating the last output.
    """

    kind: ClassVar[str]
    Parameters: ClassVar[Any]
    traceable: ClassVar[bool] = True
    """Whether the kernel keeps to the rules of `socml.kernel`, and so renders as ONNX."""

    parameters: Any
    limits: Limits = NO_LIMITS

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            KINDS[cls.kind] = cls

    def __post_init__(self) -> None:
        object.__setattr__(self, "parameters", build(self.Parameters, self.parameters))
        object.__setattr__(self, "limits", build(Limits, self.limits))

    @property
    def kernel(self) -> Step:
        raise NotImplementedError

    @property
    def state_size(self) -> int:
        raise NotImplementedError

    @property
    def feedback(self) -> tuple[int, ...]:
        """The places in the state that hold a past SOC; an ensemble shifts them to reset this member."""
        return (SOC,)

    @property
    def parts(self) -> tuple["Estimator", ...]:
        """The estimators that this one's kernel was composed from at run time."""
        return ()

    @property
    def tracks_health(self) -> bool:
        """Whether it learns the cell's capacity and resistance."""
        return False

    @property
    def health_kernel(self) -> HealthReader:
        return _health

    @property
    def gaps(self) -> Gaps:
        return Gaps()

    def stored(self) -> Any:
        """What the model file holds of the parameters."""
        return self.parameters

    @classmethod
    def restore(cls, stored: Any, limits: Limits) -> Self:
        return cls(stored, limits)

    def start(self, soc: float | None = None, sigma: float = UNKNOWN_SIGMA) -> Array:
        """The state at power-on, with a guess of the SOC and its standard deviation, or with none."""
        state = np.zeros(self.state_size)
        if soc is not None:
            if not 0.0 <= soc <= 1.0:
                raise SocmlError(f"The initial SOC is {soc}. Give a fraction from 0 to 1.")
            if not 0.0 < sigma <= 1.0:
                raise SocmlError(f"The initial sigma is {sigma}. Give a fraction above 0 and up to 1.")
            state[SOC], state[SIGMA] = soc, sigma
        return state

    def step(self, state: Array, sample: ArrayLike) -> tuple[Output, Array]:
        """Advance one second. The state passed in is left as it was."""
        trace = self.run(np.reshape(sample, (1, -1)), state)
        return Output(float(trace.soc[0]), float(trace.soc_sigma[0])), trace.state

    def run(self, samples: ArrayLike, state: Array | None = None) -> Trace:
        """Step through rows of current (A), voltage (V) and temperature (°C), a second apart."""
        (soc, sigma), state = self._outputs(samples, state, 2)
        return Trace(soc, sigma, state)

    def health(self, samples: ArrayLike, state: Array | None = None) -> HealthTrace:
        """As `run`, with what has been learned of the cell at each row."""
        self._require_health()
        outputs, state = self._outputs(samples, state, 5)
        return HealthTrace._make([*outputs, state])

    def read_health(self, state: Array) -> Health:
        self._require_health()
        return Health(*map(float, self.health_kernel(self.parameters, self._checked(state))))

    def wake(self, state: Array, asleep_s: float) -> Array:
        """The state after the cell has rested, unseen, for this long. The state passed in is left as it was.

        What was learned of the cell and its sensors is kept, and so is the SOC unless the next voltages
        contradict it. An estimator that learns nothing starts again, with its SOC as a guess.
        """
        if not 0.0 <= asleep_s < np.inf:
            raise SocmlError(f"The time asleep is {asleep_s}. Give seconds, from 0 up.")
        state = self._checked(state)
        if is_first(state) or asleep_s == 0.0:
            return state
        if not self.gaps.asleep:
            return self.start(
                float(clamp(state[SOC], 0.0, 1.0)), float(clamp(state[SIGMA], WOKEN_SIGMA, 1.0))
            )
        state[self.gaps.asleep] = min(state[self.gaps.asleep] + asleep_s, MOST_ASLEEP_S)
        return state

    def _require_health(self) -> None:
        if not self.tracks_health:
            raise SocmlError(
                f"This {self.kind} model does not track capacity and resistance. "
                "Use a `cdkf` or an `ensemble` that was trained with `cdkf.health` on."
            )

    def _checked(self, state: Array) -> Array:
        state = np.array(state, np.float64)
        if state.shape != (self.state_size,):
            raise SocmlError(
                f"The state has shape {state.shape}, not ({self.state_size},). Get one from start()."
            )
        return state

    def _outputs(self, samples: ArrayLike, state: Array | None, count: int) -> tuple[Array, Array]:
        rows = np.require(samples, np.float64, ["C", "W"])
        if rows.ndim != 2 or rows.shape[1] != 3:
            raise SocmlError(
                f"The samples have shape {rows.shape}. Give rows of current, voltage, temperature."
            )
        state = self.start() if state is None else self._checked(state)
        outputs = np.empty((count, len(rows)))
        self._runner()(self.parameters, self.limits.accepted, self.gaps, state, rows, outputs)
        return outputs, state

    def _runner(self) -> Callable[..., None]:
        step, health = kernels = self.kernel, self.health_kernel
        if kernels not in _RUNNERS:
            _RUNNERS[kernels] = compiled(_run, variant=self._sources(), _step=step, _health=health)
        return _RUNNERS[kernels]

    def _sources(self) -> list[Any]:
        """What the machine code depends on; a user's estimator lies outside the package."""
        source = Path(inspect.getfile(self.kernel))
        text = source.read_bytes() if source.is_file() else self.kernel.__code__.co_code
        return [self.kind, self.kernel.__qualname__, text, *(part._sources() for part in self.parts)]


WIDEST = 0.5


class Band(NamedTuple):
    """A Kalman filter takes its errors for white noise; a model's errors last, so it is too sure."""

    scale: float = 1.0
    floor: float = 0.0


@kernel
def reported_sigma(band: Band, variance: float) -> float:
    return np.minimum(np.sqrt(band.scale * band.scale * variance + band.floor * band.floor), WIDEST)
