"""The closed-loop scenarios, as cases made from a labelled run, and the faults that they are made of."""

import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from socml.data.dataset.runs import Run
from socml.estimators.base import Estimator, Trace
from socml.kernel import Array

SCENARIOS = (
    "known_start",
    "offset_start",
    "blind_start",
    "current_bias",
    "sensor_noise",
    "aged_cell",
    "voltage_offset",
    "temperature_offset",
    "late_voltage",
    "stale_guess",
    "glitch",
    "dropout",
)
"""The twelve discharges. The mean that ranks the estimators is over these alone."""
CHARGING_SCENARIOS = ("charge_start", "full_charge", "slow_cycles", "hidden_charge")
"""`socml.evaluation.charging` makes their cases."""
ALL_SCENARIOS = SCENARIOS + CHARGING_SCENARIOS

KNOWN_SIGMA = 0.005
OFFSET_SOC, OFFSET_SIGMA = 0.5, 0.3
BLIND_LEVELS, BLIND_MIN_S = (0.8, 0.6, 0.4), 600
BIAS_C = 0.02
GAIN_ERROR = 0.02
NOISE_C, NOISE_V = (0.01, 0.03), (0.002, 0.006)
"""Standard deviations in the first and the second half of a run."""
AGED_CAPACITY, AGED_DROP_V = 0.85, 0.02
VOLTAGE_OFFSET_V, TEMPERATURE_OFFSET_C, LATE_S = 0.01, 3.0, 1.0
JOIN_LEVEL, STALE_BY, STALE_SIGMA, GLITCH = 0.6, 0.2, 0.01, -0.2
DROPOUT_FROM, DROPOUT_S = 0.25, 600
JOIN_LEVELS = {"blind_start": BLIND_LEVELS, "stale_guess": (JOIN_LEVEL,), "glitch": (JOIN_LEVEL,)}
"""The scenarios that start in the middle of a run, and the SOCs at which they join it."""


@dataclass(frozen=True, eq=False)
class Case:
    """What an estimator gets, and the SOC that it should find."""

    scenario: str
    variant: str
    run: str
    temperature_c: float
    samples: Array
    soc: Array
    guess: float | None
    guess_sigma: float
    capacity_ah: float = 0.0
    """The cell's true capacity, as the estimator's current sensor would measure it."""
    scored_from: int = 0
    """The rows before this one only lead up to what is scored."""
    wakes_at: int = 0
    asleep_s: float = 0.0
    """The estimator is told, just before the row `wakes_at`, that it has slept this long."""
    role: str = "test"
    """Of its run. With any other role than `test`, the case is in sample."""

    @property
    def scored(self) -> slice:
        return slice(self.scored_from, None)

    def trace(self, estimator: Estimator) -> Trace:
        """The output at every row, scored or not."""
        state = estimator.start(self.guess, self.guess_sigma)
        if not self.asleep_s:
            return estimator.run(self.samples, state)
        before = estimator.run(self.samples[: self.wakes_at], state)
        after = estimator.run(self.samples[self.wakes_at :], estimator.wake(before.state, self.asleep_s))
        return Trace(np.r_[before.soc, after.soc], np.r_[before.soc_sigma, after.soc_sigma], after.state)

    def error(self, trace: Trace) -> Array:
        """The estimate less the truth, at the scored rows."""
        return trace.soc[self.scored] - self.soc[self.scored]


class Faults(NamedTuple):
    """How the cell and its sensors differ from the lab's. The defaults are none."""

    capacity: float = 1.0
    """Emulated ageing: a smaller cell takes this share of the current, at the same voltage."""
    drop_v: float = 0.0
    """More resistance, in volts per C of the original current."""
    gain: float = 0.0
    bias_c: float = 0.0
    offset_v: float = 0.0
    offset_c: float = 0.0
    late_s: float = 0.0
    noise_c: tuple[float, float] = (0.0, 0.0)
    noise_v: tuple[float, float] = (0.0, 0.0)
    """Standard deviations in the first and the second half."""
    glitch: float = 0.0
    """The first voltage is off by this share."""
    dropout: tuple[float, int] = (0.0, 0)
    """The share of the run after which all readings are NaN, and for how many seconds."""

    def applied(self, run: Run, capacity_ah: float) -> Array:
        """The noise is seeded by the run's name, so all models meet the same."""
        samples, seconds = run.samples.copy(), np.arange(len(run))
        current_a, voltage_v, temperature_c = samples.T
        voltage_v += self.drop_v * current_a / capacity_ah + self.offset_v
        current_a[:] = current_a * (self.capacity * (1.0 + self.gain)) + self.bias_c * capacity_ah
        temperature_c += self.offset_c
        if self.late_s:
            voltage_v[:] = np.interp(seconds - self.late_s, seconds, voltage_v)
        if any(self.noise_c + self.noise_v):
            random = np.random.default_rng(zlib.crc32(run.name.encode()))
            half = (seconds >= len(run) // 2).astype(int)
            current_a += random.normal(size=len(run)) * np.take(self.noise_c, half) * capacity_ah
            voltage_v += random.normal(size=len(run)) * np.take(self.noise_v, half)
        voltage_v[0] *= 1.0 + self.glitch
        samples[int(self.dropout[0] * len(run)) :][: self.dropout[1]] = np.nan
        return samples


NO_FAULTS = Faults()


def make_case(
    scenario: str,
    run: Run,
    capacity_ah: float,
    faults: Faults = NO_FAULTS,
    guess: float | None = None,
    sigma: float = OFFSET_SIGMA,
    variant: str = "",
) -> Case:
    samples = run.samples if faults == NO_FAULTS else faults.applied(run, capacity_ah)
    guess = None if guess is None else float(np.clip(guess, 0.0, 1.0))
    measured_ah = (run.capacity_ah or capacity_ah) * faults.capacity * (1.0 + faults.gain)
    return Case(
        scenario,
        variant,
        run.name,
        run.temperature_c,
        samples,
        run.soc,
        guess,
        sigma,
        measured_ah,
        role=run.role,
    )


def fall_to(run: Run, level: float) -> int | None:
    """The row at which the run's SOC first falls to `level`, if it ever does."""
    falls = np.flatnonzero((run.soc[:-1] > level) & (run.soc[1:] <= level)) + 1
    return int(falls[0]) if len(falls) else None


def joined(run: Run, level: float) -> Run | None:
    """The run from where its SOC first falls to `level`, if enough of it is left."""
    row = fall_to(run, level)
    return run.cut(row) if row is not None and len(run) - row >= BLIND_MIN_S else None


def make_cases(runs: Iterable[Run], capacity_ah: float) -> list[Case]:
    """Every scenario of every run. One that joins a run is left out where the run cannot be joined."""
    return [case for run in runs for case in _cases(run, capacity_ah)]


def _cases(run: Run, capacity_ah: float) -> Iterator[Case]:
    def unguessed(scenario: str, faults: Faults, variant: str = "") -> Case:
        return make_case(scenario, run, capacity_ah, faults, variant=variant)

    def known(scenario: str, faults: Faults, variant: str = "") -> Case:
        return make_case(scenario, run, capacity_ah, faults, run.soc[0], KNOWN_SIGMA, variant)

    yield known("known_start", NO_FAULTS)
    yield make_case("offset_start", run, capacity_ah, guess=OFFSET_SOC)
    for level in BLIND_LEVELS:
        if rest := joined(run, level):
            yield make_case("blind_start", rest, capacity_ah, variant=f"from {level}")
    for bias_c in (BIAS_C, -BIAS_C):
        yield known("current_bias", Faults(bias_c=bias_c), f"{bias_c:+} C")
    yield known("sensor_noise", Faults(gain=GAIN_ERROR, noise_c=NOISE_C, noise_v=NOISE_V))
    yield unguessed("aged_cell", Faults(capacity=AGED_CAPACITY, drop_v=AGED_DROP_V))
    for offset_v in (VOLTAGE_OFFSET_V, -VOLTAGE_OFFSET_V):
        yield unguessed("voltage_offset", Faults(offset_v=offset_v), f"{1000 * offset_v:+g} mV")
    for offset_c in (TEMPERATURE_OFFSET_C, -TEMPERATURE_OFFSET_C):
        yield unguessed("temperature_offset", Faults(offset_c=offset_c), f"{offset_c:+g} °C")
    yield unguessed("late_voltage", Faults(late_s=LATE_S))
    if rest := joined(run, JOIN_LEVEL):
        for by in (STALE_BY, -STALE_BY):
            yield make_case(
                "stale_guess", rest, capacity_ah, NO_FAULTS, rest.soc[0] + by, STALE_SIGMA, f"{by:+}"
            )
        yield make_case("glitch", rest, capacity_ah, Faults(glitch=GLITCH))
    yield unguessed("dropout", Faults(dropout=(DROPOUT_FROM, DROPOUT_S)))
