import ctypes
import shutil
import subprocess
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from socml.compute.jobs import Jobs
from socml.data.dataset.runs import Dataset
from socml.estimators.store import Model
from socml.export.folder import render
from socml.export.package import Origin, export_package
from socml.params import Params
from socml.params.loading import read_yaml
from socml.params.stages import ExportSettings
from socml.training.calibration import sample_limits
from socml.training.catalogue import method
from socml.training.identify import fit_cell
from socml.training.method import Context
from socml.workspace.paths import Workspace

HERE = Path(__file__).parent


@pytest.fixture(scope="session")
def needs():
    def skip_without(*tools):
        if missing := [tool for tool in tools if not shutil.which(tool)]:
            pytest.skip(f"{', '.join(missing)} is not installed")

    return skip_without


@pytest.fixture(scope="session")
def fit_data(demo_data):
    return Dataset(demo_data.cell, tuple(run for run in demo_data.runs if run.role != "test"))


def with_say(ensemble):
    """Nets that are trained so little may earn no weight, and then no rendering of them would be checked."""
    p = ensemble.parameters
    residual = p.residual._replace(weights=np.maximum(p.residual.weights, 0.5))
    return replace(ensemble, parameters=p._replace(weights=np.maximum(p.weights, 1.0), residual=residual))


@pytest.fixture(scope="session")
def fitted(fit_data):
    """A model by its key, trained as little as will run; `changes` go into its section of the params."""
    tiny = read_yaml(HERE.parent / "tiny.yaml")
    cell, _ = fit_cell(fit_data, Params(**tiny).identify, 0, Jobs())

    @cache
    def make(key, **changes):
        params = Params(**tiny | {key: tiny[key] | changes})
        fit, settings = method(Workspace(HERE), params, key)
        trained = {needed: make(needed).estimator for needed in params.needs(key)}
        estimator = fit(Context(key, fit_data, cell=cell, trained=trained), settings).estimator
        if key == "ensemble" and estimator.tracks_health:
            estimator = with_say(estimator)
        estimator = replace(estimator, limits=sample_limits(fit_data))
        return Model(key, estimator, fit_data.cell, tuple(fit_data.temperatures_c))

    return make


@pytest.fixture(scope="session")
def origin_of(fit_data, tmp_path_factory):
    """A model's folder, with short vectors."""
    short = replace(fit_data, runs=tuple(run.cut(0, 700) for run in fit_data.runs))

    @cache
    def make(model):
        folder = tmp_path_factory.mktemp("model")
        render(model, short, [], ExportSettings()).save(folder)
        return Origin(folder, model, f"soc-{model.key}", 3)

    return make


@pytest.fixture(scope="session")
def package_of(origin_of, needs, tmp_path_factory):
    """The folder of a model's verified C package. Read-only."""
    needs("gcc")

    @cache
    def make(model, prefix="soc", series=None):
        folder = tmp_path_factory.mktemp("c")
        return export_package(origin_of(model), "c", folder, prefix=prefix, series=series).folder

    return make


class Library:
    """A package loaded into this process. A state is an array of its floats, and last the settling word."""

    def __init__(self, package, folder, state_size):
        sources = [*package.glob("*.c"), HERE / "run_many.c"]
        options = ["-std=c99", "-O2", "-shared", "-fPIC", "-Wl,-Bsymbolic", "-I", package]
        subprocess.run(["gcc", *options, *sources, "-lm", "-o", folder / "soc.so"], check=True)
        self.library, self.state_size = ctypes.CDLL(str(folder / "soc.so")), state_size

    def call(self, name, *arguments):
        def as_c(value):
            if isinstance(value, np.ndarray):
                return ctypes.c_void_p(value.ctypes.data)
            return ctypes.c_float(value) if isinstance(value, float) else ctypes.c_size_t(value)

        return getattr(self.library, name)(*map(as_c, arguments))

    def start(self, *guess):
        state = np.full(self.state_size + 1, np.nan, np.float32)
        self.call("soc_init_from" if guess else "soc_init", state, *guess)
        return state

    def health(self, state):
        class Health(ctypes.Structure):
            _fields_ = [(name, ctypes.c_float) for name in ("capacity_ah", "sigma_ah", "ratio")]

        self.library.soc_read_health.restype = Health
        found = self.call("soc_read_health", state)
        return found.capacity_ah, found.sigma_ah, found.ratio

    def run(self, samples, state):
        """Steps `state` in place."""
        outputs = np.zeros(len(samples), [("soc", "f4"), ("soc_sigma", "f4"), ("flags", "u4")])
        self.call("run_many", state, np.ascontiguousarray(samples, np.float32), len(samples), outputs)
        return outputs


@pytest.fixture(scope="session")
def library_of(package_of, tmp_path_factory):
    @cache
    def make(model):
        return Library(package_of(model), tmp_path_factory.mktemp("library"), model.estimator.state_size)

    return make
