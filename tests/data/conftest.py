"""A simulated cell, and files of it as a lab would have them."""

import itertools

import numpy as np
import pytest
from scipy.signal import lfilter

from socml.data.dataset.prepare import prepare_dataset
from socml.data.inspection import inspect_file
from socml.params.data import DataSettings
from socml.params.stages import CellSettings

HEADER = "Test Time / s,Current / A,Voltage / V,Surface Temperature / degC"


class Lab:
    """Profiles are in C, a value a second. A table is time, current, voltage and temperature."""

    def __init__(self, folder):
        self.folder, self.capacity_ah, self.names = folder, 2.0, itertools.count()

    def drive(self, seed, seconds=2400):
        random = np.random.default_rng(seed)
        return np.r_[np.zeros(5), np.repeat(random.uniform(-2.4, 0.6, seconds // 10), 10)]

    def charge(self, depth):
        """At 1 C, then tapering to C/25; `depth` is the SOC that it adds."""
        taper = np.geomspace(1, 0.04, 900)
        return np.r_[np.ones(round(depth * 3600 - taper.sum())), taper, np.zeros(300)]

    def table(self, rate_c, start_soc=1.0, temperature_c=25.0):
        rate_c = np.r_[0.0, rate_c]
        soc = start_soc + np.cumsum(rate_c) / 3600
        voltage_v = 3.3 + 0.9 * soc - 0.5 * np.exp(-20 * soc) + 0.05 * rate_c
        voltage_v = np.minimum(voltage_v + lfilter([0.001], [1, -0.95], rate_c), 4.2)
        columns = (
            np.arange(len(soc)),
            rate_c * self.capacity_ah,
            voltage_v,
            np.full(len(soc), temperature_c),
        )
        return np.column_stack(columns)

    def ocv(self, temperature_c=25.0):
        slow = np.full(72_000, 0.05)
        return self.table(np.r_[-slow, np.zeros(3600), slow, np.zeros(600)], 1.0, temperature_c)[::60]

    def write(self, table, name=None, header=HEADER):
        path = self.folder / (name or f"{next(self.names)}.csv")
        path.parent.mkdir(exist_ok=True)
        np.savetxt(path, table, "%.5f", ",", header=header, comments="")
        return path

    def text(self, content, encoding="utf-8"):
        path = self.folder / f"{next(self.names)}.dat"
        path.write_bytes(content.encode(encoding))
        return path

    def inspect(self, source, **settings):
        """Of a table, a file's text or a path."""
        if isinstance(source, np.ndarray):
            source = self.write(source)
        return inspect_file(
            self.text(source) if isinstance(source, str) else source, DataSettings(**settings)
        )

    def prepare(self, manifest, cell=None, **settings):
        (self.folder / "runs.csv").write_text(manifest)
        return prepare_dataset(self.folder, CellSettings(**cell or {}), DataSettings(**settings))

    def full_set(self):
        """Writes an OCV test and three cycles, and returns their manifest."""
        self.write(self.ocv(), "ocv.csv")
        for seed, role in enumerate(("train", "validation", "test")):
            self.write(self.table(self.drive(seed)), f"{role}.csv")
        rows = "".join(f"{role}.csv,{role},25,1\n" for role in ("ocv", "train", "validation", "test"))
        return "file,role,temperature_c,start_soc\n" + rows


@pytest.fixture
def lab(tmp_path):
    return Lab(tmp_path)
