"""Training material beyond the measured runs: simulated profiles, wrong starts and poor sensors."""

from collections.abc import Sequence

import numpy as np
from scipy.signal import lfilter

from socml.cell.model import FAST_ERROR, SLOW_ERROR, CellModel
from socml.cell.simulate import simulate_voltage, table_rows
from socml.data.dataset.runs import Dataset, Run
from socml.evaluation.scenarios import BIAS_C, GAIN_ERROR, KNOWN_SIGMA, NOISE_C, NOISE_V, OFFSET_SIGMA, Case
from socml.kernel import Array

LONGEST_S = 12000
SHORTEST_S = 600


def simulated_runs(cell: CellModel, data: Dataset, temperature_c: float, count: int, seed: int) -> list[Run]:
    """Random discharges through the cell model, as hard as the training runs, with its usual errors."""
    random = np.random.default_rng(seed)
    measured = data.select("train", temperature_c)
    rates_c = np.concatenate([run.samples[:, 0] for run in measured]) / cell.capacity_ah
    lowest = min(run.soc.min() for run in measured)
    heat_c = float(np.mean([np.median(run.samples[:, 2]) for run in measured]))
    runs = []
    for n in range(count):
        rate_c = _random_profile(random, rates_c)
        first = 1.0 if n % 2 == 0 else random.uniform(0.5 * (1 + lowest), 1.0)
        # A charging pulse has no room in a cell that is still full.
        rate_c[(first + np.cumsum(rate_c) / 3600 > 0.99) & (rate_c > 0)] = 0.0
        soc = first + np.cumsum(np.where(rate_c > 0, cell.coulombic_efficiency, 1.0) * rate_c) / 3600
        length = max(int(np.argmax(np.r_[soc, -np.inf] < lowest)), 2)
        samples = np.column_stack(
            [rate_c * cell.capacity_ah, np.zeros(LONGEST_S), np.full(LONGEST_S, heat_c)]
        )
        samples, soc = samples[:length], soc[:length]
        samples[:, 1] = simulate_voltage(cell, samples, soc) + model_error(random, cell, samples, soc)
        runs.append(Run(f"simulated {n} at {temperature_c:g} °C", "train", temperature_c, samples, soc))
    return runs


def model_error(random: np.random.Generator, cell: CellModel, samples: Array, soc: Array) -> Array:
    """A random voltage error of the size and persistence that the cell model shows on real runs."""
    rows = table_rows(cell, samples, soc)
    return rows[:, SLOW_ERROR] * _wander(random, len(soc), 400) + rows[:, FAST_ERROR] * _wander(
        random, len(soc), 8
    )


def _wander(random: np.random.Generator, length: int, time_s: float) -> Array:
    kept = np.exp(-1 / time_s)
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], random.normal(size=length), zi=[random.normal()])[0]


def _random_profile(random: np.random.Generator, rates_c: Array) -> Array:
    """Steps of random height and length with stops among them, smoothed, inside the measured range."""
    discharging = rates_c[rates_c < -0.02] if (rates_c < -0.02).any() else np.array([-0.5])
    mean_c = min(random.uniform(0.4, 1.1) * discharging.mean(), -0.3)
    lengths = random.geometric(1 / random.uniform(3, 25), LONGEST_S)
    levels = mean_c * (2.0 * random.exponential(size=LONGEST_S) - 0.7) * (random.random(LONGEST_S) > 0.2)
    profile = np.repeat(levels, lengths)[:LONGEST_S].clip(min(rates_c.min(), mean_c), max(rates_c.max(), 0.0))
    kept = random.uniform(0.0, 0.7)
    return np.r_[np.zeros(5), lfilter([1 - kept], [1, -kept], profile)[:-5]]


def hardened_cases(
    runs: Sequence[Run], cell: CellModel, count: int, error_scale: float, seed: int
) -> list[Case]:
    """Pieces of the runs, started well, wrongly or blind, each with its own sensor faults and model error."""
    random = np.random.default_rng(seed)
    cases = []
    for n in range(count):
        run = runs[n % len(runs)]
        scenario = random.choice(["known_start", "offset_start", "blind_start"], p=[0.5, 0.25, 0.25])
        anywhere = scenario == "blind_start" or (len(run) > LONGEST_S and random.random() < 0.7)
        first = int(random.integers(max(len(run) - SHORTEST_S, 1))) if anywhere else 0
        piece = run.cut(first, first + LONGEST_S)
        samples = piece.samples.copy()
        samples[:, 1] += error_scale * model_error(random, cell, samples, piece.soc)
        noise = random.normal(size=(2, len(piece))) * random.random() ** 2
        samples[:, 0] *= 1 + 0.5 * GAIN_ERROR * random.normal()
        samples[:, 0] += cell.capacity_ah * (0.6 * BIAS_C * random.normal() + NOISE_C[1] * noise[0])
        samples[:, 1] += NOISE_V[1] * noise[1]
        guess, sigma = float(random.uniform(0.2, 0.8)), OFFSET_SIGMA
        if scenario == "known_start":
            guess, sigma = (
                float(np.clip(piece.soc[0] + 0.3 * KNOWN_SIGMA * random.normal(), 0, 1)),
                KNOWN_SIGMA,
            )
        given = None if scenario == "blind_start" else guess
        cases.append(Case(str(scenario), "", run.name, run.temperature_c, samples, piece.soc, given, sigma))
    return cases
