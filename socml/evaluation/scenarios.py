"""The five closed-loop scenarios, as cases made from a labelled run."""

import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from socml.data.dataset.runs import Run
from socml.estimators.base import Estimator, Trace
from socml.kernel import Array

SCENARIOS = ("known_start", "offset_start", "blind_start", "current_bias", "sensor_noise")

KNOWN_SIGMA = 0.005
OFFSET_SOC, OFFSET_SIGMA = 0.5, 0.3
BLIND_LEVELS, BLIND_MIN_S = (0.8, 0.6, 0.4), 600
BIAS_C = 0.02
GAIN_ERROR = 0.02
NOISE_C, NOISE_V = (0.01, 0.03), (0.002, 0.006)
"""Standard deviations in the first and the second half of a run."""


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

    def trace(self, estimator: Estimator) -> Trace:
        return estimator.run(self.samples, estimator.start(self.guess, self.guess_sigma))


def make_cases(runs: Iterable[Run], capacity_ah: float) -> list[Case]:
    """Every scenario of every run. The noise is seeded by the run's name, so all models meet the same."""
    return [case for run in runs for case in _cases(run, capacity_ah)]


def _cases(run: Run, capacity_ah: float) -> Iterator[Case]:
    def case(scenario: str, variant: str, samples: Array, guess: float | None, sigma: float) -> Case:
        return Case(
            scenario, variant, run.name, run.temperature_c, samples, run.soc[-len(samples) :], guess, sigma
        )

    known = float(np.clip(run.soc[0], 0.0, 1.0))
    yield case("known_start", "", run.samples, known, KNOWN_SIGMA)
    yield case("offset_start", "", run.samples, OFFSET_SOC, OFFSET_SIGMA)
    for level in BLIND_LEVELS:
        falls = np.flatnonzero((run.soc[:-1] > level) & (run.soc[1:] <= level)) + 1
        if len(falls) and len(run) - falls[0] >= BLIND_MIN_S:
            yield case("blind_start", f"from {level}", run.samples[falls[0] :], None, OFFSET_SIGMA)
    for bias_c in (BIAS_C, -BIAS_C):
        biased = run.samples + np.array([bias_c * capacity_ah, 0.0, 0.0])
        yield case("current_bias", f"{bias_c:+} C", biased, known, KNOWN_SIGMA)
    yield case("sensor_noise", "", _noisy(run, capacity_ah), known, KNOWN_SIGMA)


def _noisy(run: Run, capacity_ah: float) -> Array:
    random = np.random.default_rng(zlib.crc32(run.name.encode()))
    half = (np.arange(len(run)) >= len(run) // 2).astype(int)
    samples = run.samples * np.array([1.0 + GAIN_ERROR, 1.0, 1.0])
    samples[:, 0] += random.normal(size=len(run)) * np.take(NOISE_C, half) * capacity_ah
    samples[:, 1] += random.normal(size=len(run)) * np.take(NOISE_V, half)
    return samples
