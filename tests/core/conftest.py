"""A simulated cell whose circuit is known, and data from it."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from socml.cell.grid import SOCS, warmths
from socml.cell.model import COLUMNS, DRIVES, HYSTERESIS, OCV, CellModel
from socml.cell.simulate import simulate_voltage
from socml.data.dataset import CellFacts, Dataset, Run
from socml.encoding import build
from socml.params.identify import IdentifySettings

TEMPERATURES_C = np.array([10.0, 40.0])


@pytest.fixture(scope="session")
def oracles():
    return SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "oracles.py")))


@pytest.fixture(scope="session")
def true_cell():
    s = IdentifySettings()
    table = np.full((2, len(SOCS), COLUMNS), 0.002)
    table[:, :, OCV] = 3.3 + 0.6 * SOCS + 0.25 * SOCS**3 - 0.3 * np.exp(-15 * SOCS)
    coefficients = np.array([0.008, 0.04, 0.01, 0.01, 0.015, 0.02, 0.02])
    table[:, :, HYSTERESIS:DRIVES] = np.array([2.0, 1.0])[:, None, None] * coefficients
    gains = -np.expm1(-1 / np.array([s.tau1_s, s.tau2_s, s.tau3_s, s.tau4_s]))
    axes = (TEMPERATURES_C, warmths(TEMPERATURES_C), SOCS)
    return build(CellModel, CellModel(2.0, 1.0, *axes, table, gains, s.hysteresis_rate, s.kinetic_c))


@pytest.fixture(scope="session")
def make_run(true_cell):
    def make(rate_c, temperature_c=10.0, role="test", first=1.0, cell=true_cell, seed=0):
        soc = first + np.r_[0.0, np.cumsum(rate_c[1:])] / 3600
        samples = np.column_stack([rate_c * cell.capacity_ah, 0 * soc, temperature_c + 0 * soc])
        noise = 0.0005 * np.random.default_rng(seed).normal(size=len(soc))
        samples[:, 1] = simulate_voltage(cell, samples, soc) + noise
        return Run(f"{role} {seed}", role, float(np.mean(temperature_c)), samples, soc)

    return make


@pytest.fixture(scope="session")
def profile():
    def make(seed, drawn=0.95):
        random = np.random.default_rng(seed)
        levels = random.choice([0.0, 1.0], 2000, p=[0.2, 0.8]) * random.uniform(-3.0, 1.0, 2000)
        rate_c = np.r_[0.0, np.full(60, -1.0), np.repeat(levels, random.integers(2, 30, 2000))]
        return rate_c[: np.argmax(np.cumsum(rate_c) < -3600 * drawn)]

    return make


@pytest.fixture(scope="session")
def known_data(make_run, profile):
    slow = np.r_[0.0, np.full(36000, -0.1), np.zeros(600), np.full(36000, 0.1)]
    runs = [make_run(slow, t, "ocv") for t in TEMPERATURES_C]
    for seed, role in enumerate(["train", "train", "validation"]):
        runs += [make_run(profile(seed), t, role, seed=seed) for t in TEMPERATURES_C]
    return Dataset(CellFacts("circuit", True, 2.0, 2.5, 4.15), tuple(runs))
