"""The step contract, over every estimator and every rendering that it declares.

Each example comes from the estimator's own `fit`, on the demo cell and with the least training that runs.
"""

import importlib
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from socml.compute.hashing import modules_in
from socml.compute.jobs import Jobs
from socml.data.dataset.runs import Dataset
from socml.errors import SocmlError
from socml.estimators.base import KINDS, SIGMA, SOC, STARTED
from socml.estimators.coulomb import Coulomb, Counting
from socml.estimators.forecast import forecast
from socml.estimators.store import Model, load_model, save_model
from socml.evaluation.baseline import resetting_counter
from socml.export.c import toolchain
from socml.export.c.renderings import missing_renderings
from socml.export.folder import render
from socml.export.numpy.package import model_source
from socml.export.onnx import to_onnx
from socml.export.onnx.runtime import replay_onnx
from socml.export.package import Origin, export_package
from socml.params import Params
from socml.params.lineup import BASELINES, LINEUP
from socml.params.stages import ExportSettings
from socml.training.calibration import sample_limits
from socml.training.catalogue import method
from socml.training.identify import fit_cell
from socml.training.method import Context
from socml.workspace.paths import Workspace

ROOT = Path(__file__).parents[2]
PLUGIN = "voltage_observer"
KEYS = ["coulomb", "coulomb_reset", *LINEUP, PLUGIN]
CHEAPEST = {
    "enabled": True,
    "trials": 0,
    "epochs": 1,
    "iterations": 10,
    "simulated_runs": 0,
    "episodes": 6,
    "open_loop_iterations": 5,
    "closed_loop_iterations": 5,
    "support_vectors": 30,
    "least_gain": -1,
    "residual_narx": {"pieces": 2, "open_loop_epochs": 1, "closed_loop_epochs": 1},
}
STARTS = [(None, 0.3), (0.5, 0.3), (0.9, 0.005)]
WILD = [
    (0, np.nan),
    (1, np.nan),
    (2, np.nan),
    (0, np.inf),
    (1, -np.inf),
    (0, 1e6),
    (1, 0.0),
    (1, 65.5),
    (2, -273.0),
]


@pytest.fixture(scope="module")
def data(demo_data):
    return Dataset(demo_data.cell, tuple(run for run in demo_data.runs if run.role != "test"))


@pytest.fixture(scope="module")
def example(data):
    sections = {
        key: {name: value for name, value in CHEAPEST.items() if name in type(section).model_fields}
        for key in ("identify", *LINEUP)
        for section in [getattr(Params(), key)]
    }
    params = Params(**sections, custom={PLUGIN: {"module": f"examples/{PLUGIN}.py"}})
    cell, _ = fit_cell(data, params.identify, 0, Jobs())

    @cache
    def make(key):
        if key == "coulomb":
            estimator = Coulomb(Counting.of(data.cell))
        elif key == "coulomb_reset":
            estimator = resetting_counter(cell, data)
        else:
            fit, settings = method(Workspace(ROOT), params, key)
            trained = {needed: make(needed).estimator for needed in params.needs(key)}
            estimator = fit(Context(key, data, cell=cell, trained=trained), settings).estimator
        estimator = replace(estimator, limits=sample_limits(data))
        return Model(key, estimator, data.cell, tuple(data.temperatures_c))

    yield make
    # Other tests load a copy of the plugin under the same name.
    sys.modules.pop(PLUGIN, None)
    sys.path[:] = [folder for folder in sys.path if folder != str(ROOT.resolve() / "examples")]


@pytest.fixture(scope="module")
def rendered(data):
    """A model's folder, whose graph has been replayed over whole validation runs from each kind of start."""
    return cache(lambda model: render(model, data, [], ExportSettings()))


@pytest.fixture(params=KEYS)
def model(request, example):
    return example(request.param)


@pytest.fixture
def estimator(model):
    return model.estimator


@pytest.fixture
def samples(data):
    """Joined under load, at a temperature between the trained ones."""
    return data.select("validation")[0].samples[500:1700] + np.array([0.0, 0.0, 7.0])


def same(one, other):
    return all(np.array_equal(a, b) for a, b in zip(one, other, strict=True))


def test_every_kind_has_an_example(example):
    for module in modules_in("socml.estimators"):
        importlib.import_module(module)
    built_in = {kind for kind, estimator in KINDS.items() if estimator.__module__.startswith("socml.")}
    assert built_in | {PLUGIN} == {example(key).estimator.kind for key in KEYS}


def test_it_is_causal(estimator, samples):
    changed = samples.copy()
    changed[700:] += [1.0, -0.1, 5.0]
    one, other = estimator.run(samples), estimator.run(changed)
    assert same((one.soc[:700], one.soc_sigma[:700]), (other.soc[:700], other.soc_sigma[:700]))
    assert not np.array_equal(one.soc[700:], other.soc[700:])


@pytest.mark.parametrize("start", STARTS[:2])
def test_stepping_equals_the_batch_run(estimator, samples, start):
    state, outputs = estimator.start(*start), []
    for sample in samples[:300]:
        output, state = estimator.step(state, sample)
        outputs.append(output)
        # Another cell's step in between must leave no trace.
        estimator.step(estimator.start(0.1), samples[-1])
    assert same((*np.transpose(outputs), state), estimator.run(samples[:300], estimator.start(*start)))


def test_it_changes_nothing_that_it_is_given(model, samples):
    estimator, before = model.estimator, model.sha256
    state = estimator.run(samples[:100]).state
    kept = (state.copy(), samples.copy())
    estimator.run(samples, state)
    estimator.step(state, samples[0])
    assert same((state, samples), kept) and model.sha256 == before


@pytest.mark.parametrize("start", STARTS)
def test_it_starts_with_or_without_a_guess(estimator, samples, start):
    state = estimator.start(*start)
    assert np.flatnonzero(state).tolist() == ([] if start[0] is None else [SOC, SIGMA])
    soc, sigma, state = estimator.run(samples, state)
    assert np.all((soc >= 0) & (soc <= 1)) and np.all((sigma > 0) & np.isfinite(sigma))
    assert state.shape == (estimator.state_size,) and np.isfinite(state).all()
    assert (state[STARTED], np.clip(state[SOC], 0, 1), state[SIGMA]) == (1.0, soc[-1], sigma[-1])


def test_a_wild_sample_repeats_the_last_soc(estimator, samples):
    wild = np.tile(samples[0], (len(WILD), 1))
    for row, (column, value) in zip(wild, WILD, strict=True):
        row[column] = value
    clean = estimator.run(samples)
    assert not estimator.run(wild).state.any()
    during = estimator.run(wild, estimator.run(samples[:400]).state)
    assert np.all(during.soc == clean.soc[399])
    after = estimator.run(samples[400:], during.state)
    if estimator.gaps.missed:
        assert np.all(np.diff([clean.soc_sigma[399], *during.soc_sigma]) > 0)
        assert after.soc == pytest.approx(clean.soc[400:], abs=0.01)
    else:
        assert np.all(during.soc_sigma == clean.soc_sigma[399])
        assert same(after, (clean.soc[400:], clean.soc_sigma[400:], clean.state))


def test_it_wakes_with_its_soc(estimator, samples):
    trace = estimator.run(samples)
    woken = estimator.wake(trace.state, 3600.0)
    assert np.clip(woken[SOC], 0, 1) == trace.soc[-1] and np.isfinite(estimator.run(samples, woken).soc).all()
    assert same([estimator.wake(trace.state, 0.0)], [trace.state])
    assert not estimator.wake(estimator.start(), 3600.0).any()
    for asleep_s in (-1.0, np.nan, np.inf):
        with pytest.raises(SocmlError, match="time asleep"):
            estimator.wake(trace.state, asleep_s)


def test_no_accepted_sample_can_break_it(estimator, samples):
    random, (low, high) = np.random.default_rng(0), estimator.limits.accepted
    corners = np.where(random.random((40, 3)) < 0.5, low, high).repeat(50, axis=0)
    for absurd in (random.uniform(low, high, (2000, 3)), corners):
        soc, sigma, state = estimator.run(np.vstack([absurd, samples]))
        assert np.isfinite(soc).all() and np.isfinite(state).all() and np.all(sigma > 0)


def test_it_comes_back_from_its_file_unchanged(model, samples, tmp_path):
    save_model(model, tmp_path)
    loaded = load_model(tmp_path)
    assert loaded.sha256 == model.sha256
    assert same(loaded.estimator.run(samples), model.estimator.run(samples))


def test_it_does_not_jump_as_the_temperature_drifts(estimator, data):
    """Under a steady load, from below the coldest trained temperature to above the warmest."""
    settling, drifting = 1500, 6000
    temperature_c = np.linspace(data.temperatures_c[0] - 5, data.temperatures_c[-1] + 5, drifting)
    steady = np.tile([-0.02 * data.cell.capacity_ah, 3.7, temperature_c[0]], (settling + drifting, 1))
    steady[settling:, 2] = temperature_c
    assert np.abs(np.diff(estimator.run(steady).soc[settling:])).max() < 0.002


def test_a_forecast_starts_from_its_estimate(model, samples):
    trace = model.estimator.run(samples)
    assert forecast(model, trace.state, [0.0]) == (trace.soc[-1], trace.soc_sigma[-1])


def test_onnx_agrees_over_whole_runs_and_wild_samples_or_is_refused(model, rendered, samples):
    estimator = model.estimator
    if not estimator.traceable:
        assert model.key in BASELINES
        with pytest.raises(SocmlError):
            to_onnx(estimator)
        return
    exported = rendered(model)
    assert exported.facts["parity_soc"] < 0.001

    troubled = samples[:900].astype(np.float32).astype(np.float64)
    troubled[:, 2] = np.linspace(15.0, 55.0, len(troubled), dtype=np.float32)
    for n, (column, value) in enumerate(WILD):
        troubled[100 * n, column] = value
    states = [estimator.start(*start) for start in STARTS]
    for state, found in zip(states, replay_onnx(exported.graph, [troubled] * 3, states), strict=True):
        expected = estimator.run(troubled, state)
        assert np.abs(found.soc - expected.soc).max() < 0.001
        assert np.abs(found.soc_sigma - expected.soc_sigma).max() < 0.001


@pytest.mark.parametrize("start", STARTS[::2])
def test_model_py_agrees_through_wild_samples_and_a_sleep(estimator, samples, start):
    troubled, module = samples[:60].copy(), {"__name__": "Model"}
    troubled[:, 2] = np.linspace(15.0, 55.0, len(troubled))
    for n, (column, value) in enumerate(WILD):
        troubled[6 * n, column] = value
    exec(model_source(estimator), module)
    state, z = estimator.start(*start), module["start"](*start)
    for k, sample in enumerate(troubled):
        if k == 40:
            state, z = estimator.wake(state, 900.0), module["wake"](z, 900.0)
        (output, state), (soc, z) = estimator.step(state, sample), module["Model"](sample, z)
        assert (soc, module["read"](z).soc_sigma) == pytest.approx(output, abs=1e-9)
    assert z == pytest.approx(state, rel=1e-6, abs=1e-9)
    if estimator.tracks_health:
        assert module["read_health"](z) == pytest.approx(estimator.read_health(state))


def test_c_agrees_over_whole_runs_or_is_refused(model, rendered, tmp_path):
    origin = Origin(tmp_path / "model", model, model.key)
    if missing_renderings(model.estimator):
        assert model.key not in ("ensemble", "cdkf", "narx", "fnn", "narx_lstm")
        with pytest.raises(SocmlError, match="no C rendering"):
            export_package(origin, "c", tmp_path / "package")
        return
    if toolchain.host() is None:
        pytest.skip("no C compiler is installed")
    rendered(model).save(origin.folder)
    [parity] = export_package(origin, "c", tmp_path / "package").parity_soc.values()
    assert parity < 0.001
