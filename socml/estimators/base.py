"""The step contract: causal, constant in time and memory, and seeing only what a BMS sees."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from socml.compute.encoding import build
from socml.errors import SocmlError
from socml.estimators.gauge.tracking import GAUGE, Tracking, track
from socml.kernel import Array, clamp, kernel, select, specialised, unflatten

if TYPE_CHECKING:
    from socml.estimators.gauge.reading import Gauge, PowerLimits, Remaining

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


def _run(
    flat: Any,
    state: Array,
    samples: Array,
    outputs: Array,
    current_a: float,
    voltage_v: float,
    temperature_c: float,
) -> tuple[float, float]:
    """Through `samples`, or without any through the one that follows them, so that one compilation serves
    both `run` and `step`. Returns the last output."""
    parameters, accepted, gaps, tracking = unflatten(flat)
    soc, sigma = (UNKNOWN_SOC, UNKNOWN_SIGMA) if is_unknown(state) else (state[SOC], state[SIGMA])
    for k in range(len(samples) or 1):
        if len(samples):
            current_a, voltage_v, temperature_c = samples[k, 0], samples[k, 1], samples[k, 2]
        if (
            accepted[0, 0] <= current_a <= accepted[1, 0]
            and accepted[0, 1] <= voltage_v <= accepted[1, 1]
            and accepted[0, 2] <= temperature_c <= accepted[1, 2]
        ):
            first, asleep_s = is_first(state), state[gaps.asleep]
            soc, sigma = _step(parameters, state, current_a, voltage_v, temperature_c)
            if tracking.at:
                track(tracking, state, soc, first, asleep_s, current_a, voltage_v, temperature_c)
            state[STARTED] = 1.0
        elif gaps.missed and not is_unknown(state):
            skip(gaps, state)
            sigma = state[SIGMA]
        soc = clamp(soc, 0.0, 1.0)
        if len(outputs):
            outputs[0, k], outputs[1, k] = soc, sigma
        if len(outputs) > 2:
            outputs[2, k], outputs[3, k], outputs[4, k] = _health(parameters, state)
        for n in range(5, len(outputs)):
            outputs[n, k] = state[(tracking.at + GAUGE.end if tracking.at else len(state)) - len(outputs) + n]
    return soc, sigma


_NO_ROWS = np.empty((0, 3))
_FLOAT64, _REAL, _new_tuple = _NO_ROWS.dtype, (float, int), tuple.__new__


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

    @property
    def tracking(self) -> Tracking:
        """What the caller of its kernel keeps up to date for its gauge."""
        return Tracking()

    @property
    def has_gauge(self) -> bool:
        return self.tracking.at > 0

    @property
    def least_format(self) -> int:
        """The earliest format of model.json that can hold its own parameters."""
        return 2 if self.tracks_health else 1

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
        # Every line here costs a share of the whole step, so the usual arguments go by the shortest way.
        run, flat, shape = self._machine_code
        if type(state) is np.ndarray and state.dtype is _FLOAT64 and state.shape == shape:
            state = state.copy()
        else:
            state = self.start() if state is None else self._checked(state)
        values: Any = sample.tolist() if type(sample) is np.ndarray and sample.ndim == 1 else sample
        if (type(values) is tuple or type(values) is list) and len(values) == 3:
            a, v, c = values
            if isinstance(a, _REAL) and isinstance(v, _REAL) and isinstance(c, _REAL):
                output = run(flat, state, _NO_ROWS, _NO_ROWS, float(a), float(v), float(c))
                return _new_tuple(Output, output), state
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

    def set_soc(self, state: Array, soc: float, sigma: float) -> Array:
        """The state with this SOC and standard deviation, and all that was learned of the cell and its
        sensors. An estimator that learns nothing starts again. The state passed in is left as it was."""
        state, fresh = self._checked(state), self.start(soc, sigma)
        if is_first(state) or not self.tracks_health:
            return fresh
        self.place_soc(state, soc, sigma)
        return state

    def place_soc(self, state: Array, soc: float, sigma: float) -> None:
        """Overwrite the SOC in a running state. One that tracks health extends this to its own fields."""
        state[SOC], state[SIGMA] = soc, sigma

    def power_limits(
        self,
        state: Array,
        horizon_s: float = 10.0,
        sigmas: float = 2.0,
        voltage_min_v: float | None = None,
        voltage_max_v: float | None = None,
    ) -> "PowerLimits":
        """The most that can be held this long without passing a voltage limit, a cap, empty or full.

        With `sigmas=0` it is the best estimate, and more is safer. It does not guard against plating or heat.
        """
        now = self.gauge.condition(self._checked(state))
        return self.gauge.power_limits(now, horizon_s, sigmas, voltage_min_v, voltage_max_v)

    def remaining(
        self, state: Array, current_a: float | None = None, power_w: float | None = None
    ) -> "Remaining":
        """What is left until the cut-off under this load, or until full if it charges. With neither a current
        nor a power, the load is like the recent one, peaks included."""
        return self.gauge.remaining(self.gauge.condition(self._checked(state)), current_a, power_w)

    def display_soc(self, state: Array) -> float:
        """The SOC to show to people. It never rises on discharge or falls on charge."""
        return self.gauge.display(self.gauge.condition(self._checked(state)))

    def record(
        self, samples: ArrayLike, state: Array | None = None, last: int = 0
    ) -> tuple[HealthTrace, Array]:
        """As `health`, and [rows, fields]: the state after each row, as far as the end of the gauge's fields.

        With `last`, only that many of those fields are kept.
        """
        size = self.tracking.at + GAUGE.end if self.has_gauge else self.state_size
        outputs, state = self._outputs(samples, state, 5 + (last or size))
        return HealthTrace._make([*outputs[:5], state]), outputs[5:].T

    @cached_property
    def gauge(self) -> "Gauge":
        from socml.estimators.gauge.reading import Gauge

        self.require_gauge()
        return Gauge(self)

    def require_gauge(self) -> None:
        if not self.has_gauge:
            raise SocmlError(
                f"This {self.kind} model has no gauge. "
                "Train a `cdkf` or an `ensemble` with this version of socml, and with `cdkf.health` on."
            )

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
        rows = np.require(samples, np.float64, ["C", "A", "W"])
        if rows.ndim != 2 or rows.shape[1] != 3:
            raise SocmlError(
                f"The samples have shape {rows.shape}. Give rows of current, voltage, temperature."
            )
        state = self.start() if state is None else self._checked(state)
        outputs = np.empty((count, len(rows)))
        if len(rows):
            run, flat, _ = self._machine_code
            run(flat, state, rows, outputs, 0.0, 0.0, 0.0)
        return outputs, state

    @cached_property
    def _machine_code(self) -> tuple[Callable[..., tuple[float, float]], Any, tuple[int]]:
        """`_run` for this kernel, its first argument, and the shape of a state."""
        fixed = self.parameters, self.limits.accepted, self.gaps, self.tracking
        examples = np.empty(0), _NO_ROWS, _NO_ROWS, 0.0, 0.0, 0.0
        run, flat = specialised(_run, fixed, *examples, _step=self.kernel, _health=self.health_kernel)
        return run, flat, (self.state_size,)

    def __getstate__(self) -> dict[str, Any]:
        """Machine code is not copied: a copy finds it again, for arrays of its own."""
        return {name: value for name, value in vars(self).items() if name not in ("_machine_code", "gauge")}


WIDEST = 0.5


class Band(NamedTuple):
    """A Kalman filter takes its errors for white noise; a model's errors last, so it is too sure."""

    scale: float = 1.0
    floor: float = 0.0


@kernel
def reported_sigma(band: Band, variance: float) -> float:
    return np.minimum(np.sqrt(band.scale * band.scale * variance + band.floor * band.floor), WIDEST)
