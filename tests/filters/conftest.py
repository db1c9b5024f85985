"""A simulated Thevenin cell whose parameters the tests know."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.signal import lfilter

from socml.cell.model import COLUMNS, OCV, PAIRS, CellModel, warmth
from socml.data.dataset import CellFacts, Dataset, Run


@dataclass(frozen=True)
class Thevenin:
    series_ohm: float = 0.05
    pairs: tuple = ((0.02, 12.0), (0.03, 200.0))
    """Ohms and seconds."""
    facts = CellFacts("thevenin", True, 2.0, 2.8, 4.3)

    @staticmethod
    def ocv(soc):
        return 3.45 + 0.5 * soc + 0.2 * soc**2 - 0.3 * np.exp(-15 * soc)

    def run(self, seed, role="validation", temperature_c=25.0, start=0.98, end=0.03):
        random = np.random.default_rng(seed)
        current = np.repeat(random.uniform(-5.0, 2.0, 2000), random.integers(1, 30, 2000))
        current[0] = 0.0
        soc = start + np.cumsum(current) / (3600 * self.facts.capacity_ah)
        stop = np.argmax(soc < end)
        return self.driven(current[:stop], start, temperature_c, role, f"{role} {seed}")

    def driven(self, current, start, temperature_c=25.0, role="validation", name="driven"):
        soc = start + np.cumsum(current) / (3600 * self.facts.capacity_ah)
        drop = self.series_ohm * current
        for ohm, seconds in self.pairs:
            decay = np.exp(-1 / seconds)
            drop = drop + lfilter([ohm * (1 - decay)], [1, -decay], current)
        voltage = self.ocv(soc) + drop * self.colder(temperature_c)
        samples = np.column_stack([current, voltage, np.full(len(soc), temperature_c)])
        return Run(name, role, temperature_c, samples, soc)

    @staticmethod
    def colder(temperature_c):
        return np.exp(0.02 * (25.0 - temperature_c))

    def dataset(self, temperatures_c=(25.0,)):
        roles = enumerate(("train", "train", "validation"))
        return Dataset(self.facts, tuple(self.run(n, role, t) for n, role in roles for t in temperatures_c))

    def ocv_model(self):
        """A cell model that knows the open-circuit voltage and nothing else."""
        socs, table = np.linspace(0, 1, 101), np.zeros((1, 101, COLUMNS))
        table[0, :, OCV] = self.ocv(socs)
        return CellModel(
            2.0, 1.0, np.array([25.0]), np.array([warmth(25.0)]), socs, table, np.full(PAIRS, 0.1), 1.0, 1.0
        )


@pytest.fixture(scope="session")
def thevenin():
    return Thevenin
