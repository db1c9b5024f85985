"""Fits on the demo cell: what they reach, what Lightning adds, and transfer learning."""

import pickle
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from optuna.distributions import FloatDistribution

from socml.compute.hashing import value_hash
from socml.compute.jobs import Jobs
from socml.data.dataset.runs import Dataset
from socml.errors import SocmlError
from socml.estimators.store import Model, pack
from socml.evaluation.metrics import combine, run_rows
from socml.evaluation.scenarios import make_cases
from socml.params.nets import BilstmSettings, FnnSettings, LssvmSettings, LstmSettings, PsoFnnSettings
from socml.training.method import Context
from socml.training.nets import bilstm, descent, fnn, lssvm, recurrent
from socml.training.nets import examples as cases
from socml.training.nets import swarm as pso_fnn
from socml.training.nets.learner import Learner

METHODS = {
    "fnn": (fnn, FnnSettings, {"epochs": 3}),
    "lstm": (recurrent, LstmSettings, {"epochs": 3, "truncation": 10, "stride_s": 30}),
    "gru": (recurrent, LstmSettings, {"epochs": 3, "truncation": 10, "stride_s": 30}),
    "bilstm": (bilstm, BilstmSettings, {"epochs": 3, "window": 4}),
    "pso_fnn": (pso_fnn, PsoFnnSettings, {"iterations": 20, "particles": 8}),
    "lssvm": (lssvm, LssvmSettings, {"support_vectors": 60}),
}
NETS = [key for key in METHODS if key != "lssvm"]


@pytest.fixture(autouse=True)
def short_epochs(monkeypatch):
    monkeypatch.setattr(cases, "CASES", 24)
    for module in (fnn, recurrent, bilstm):
        monkeypatch.setattr(module, "PLAN", module.PLAN._replace(steps=30))


@pytest.fixture(scope="module")
def data(demo_data):
    return Dataset(demo_data.cell, tuple(run for run in demo_data.runs if run.role != "test"))


def at(data, temperature_c):
    return Dataset(data.cell, tuple(run for run in data.runs if run.temperature_c == temperature_c))


def fit(context, **changes):
    module, kind, cheap = METHODS[context.key]
    return module.fit(context, kind(**{"trials": 0, "simulated_runs": 0} | cheap | changes))


def figures(fitted, data):
    return combine(run_rows(fitted.estimator, make_cases(data.select("validation"), data.cell.capacity_ah)))


def fingerprint(fitted):
    return value_hash((pack(fitted.estimator), fitted.curves, fitted.studies))


def as_parent(key, fitted, data):
    return Model(key, fitted.estimator, data.cell, tuple(data.temperatures_c))


def layers_of(fitted):
    p = fitted.estimator.parameters
    p = getattr(p, "net", p)
    return next(getattr(p, name) for name in ("first", "gates", "forward") if hasattr(p, name)), p.head


@pytest.mark.parametrize("key", METHODS)
def test_learns_the_soc_with_an_honest_sigma(key, data):
    found = figures(fit(Context(key, at(data, 25.0))), at(data, 25.0))
    assert found["mae_pct"] < 8.0  # Always answering one half scores about 20.
    assert found["outside_3sigma_pct"] < 2.0
    assert found["band_width_pct"] < 15 * found["rmse_pct"]


def test_a_seed_repeats_and_another_differs(data):
    prints = [fingerprint(fit(Context("fnn", at(data, 25.0), seed), epochs=1)) for seed in (1, 1, 2)]
    assert prints[0] == prints[1] != prints[2]


@pytest.mark.parametrize("key", ["fnn", "lstm"])
def test_a_killed_fit_resumes_to_the_same_result(key, data, tmp_path, monkeypatch):
    context = Context(key, at(data, 25.0), checkpoints=tmp_path)
    whole, epochs = fit(context), []

    def start_epoch(learner):
        epochs.append(learner.current_epoch)
        if epochs == [0, 1, 2]:
            raise MemoryError

    monkeypatch.setattr(Learner, "on_train_epoch_start", start_epoch)
    with pytest.raises(MemoryError):
        fit(context)
    assert len(list(tmp_path.rglob("*.json"))) == 1
    assert fingerprint(fit(context)) == fingerprint(whole)
    assert epochs == [0, 1, 2, 2]
    assert not list(tmp_path.rglob("*.json"))


def test_a_damaged_checkpoint_or_an_unusable_folder_costs_only_time(data, tmp_path, monkeypatch):
    context = Context("fnn", at(data, 25.0), checkpoints=tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr("socml.training.nets.trainer.EveryEpoch.discard", lambda _: None)
        whole = fit(context)
    (checkpoint,) = tmp_path.rglob("*.json")
    checkpoint.write_text(checkpoint.read_text()[:1000])
    assert fingerprint(fit(replace(context, checkpoints=checkpoint))) == fingerprint(whole)
    assert fingerprint(fit(context)) == fingerprint(whole)


def test_stops_early_and_keeps_the_best_epoch(data):
    fitted = fit(Context("fnn", at(data, 25.0)), epochs=40, patience=1, learning_rate=0.2)
    curve = fitted.curves["25C.validation_mae_pct"]
    assert len(curve) == len(fitted.curves["25C.train_loss_pct"]) < 40
    assert curve[-1] > curve[-2] == min(curve)
    assert fitted.studies[0]["trials"][0]["value"] == pytest.approx(curve[-2], rel=0.1)


def test_tuning_prunes_poor_trials_and_improves_on_the_first(data, monkeypatch):
    monkeypatch.setattr(descent, "SPACE", {"learning_rate": FloatDistribution(1e-5, 0.04, log=True)})
    fitted = fit(Context("fnn", at(data, 25.0)), trials=8, epochs=4, learning_rate=1e-4)
    trials = fitted.studies[0]["trials"]
    pruned = [trial for trial in trials if trial["state"] == "pruned"]
    assert pruned
    assert all(len(trial["steps"]) < 4 for trial in pruned)
    assert trials[fitted.studies[0]["best"]]["value"] < trials[0]["value"]
    assert fitted.chosen["25C.learning_rate"] > 1e-4


def test_new_data_retrains_only_its_own_temperature(data, tmp_path):
    jobs = Jobs(cache=tmp_path / "jobs")
    before = fit(Context("fnn", data, jobs=jobs, checkpoints=tmp_path / "a"), epochs=1)
    runs = tuple(run.cut(0, -100) if run.temperature_c == 45.0 else run for run in data.runs)
    after = fit(Context("fnn", Dataset(data.cell, runs), jobs=jobs, checkpoints=tmp_path / "b"), epochs=1)
    assert len(list(jobs.cache.iterdir())) == 3
    assert [
        np.array_equal(*pair) for pair in zip(layers_of(before)[0], layers_of(after)[0], strict=True)
    ] == [True, False]


def test_an_absent_accelerator_is_refused_by_name(data):
    with pytest.raises(SocmlError, match=r"compute\.accelerator is 'tpu'.*Set it to cpu"):
        fit(Context("fnn", at(data, 25.0), accelerator="tpu"))


def test_a_stage_opens_its_pool_without_torch_or_another_slow_import():
    code = (
        "import sys, socml.stages.fitting, socml.training.nets.fnn, socml.training.narx.lstm\n"
        "sys.exit(len({'torch', 'sklearn', 'scipy.signal', 'pandas'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


IN_A_NEW_PROCESS = """
import os, pickle, signal, sys
from socml.compute.hashing import value_hash
from socml.compute.jobs import Jobs
from socml.compute.pools import SerialPool, open_pool
from socml.params.nets import FnnSettings
from socml.params.stages import ComputeSettings
from socml.training.method import Context
from socml.training.nets import examples, fnn

examples.CASES, fnn.PLAN = 24, fnn.PLAN._replace(steps=30)
data = pickle.load(sys.stdin.buffer)

def fit(pool):
    fitted = fnn.fit(Context("fnn", data, jobs=Jobs(pool)), FnnSettings(trials=2, epochs=1, simulated_runs=0))
    print(value_hash((fitted.estimator.parameters, fitted.curves, fitted.studies)), flush=True)

with open_pool(ComputeSettings(workers=2)) as pool:
    fit(pool)
fit(SerialPool())

from socml.training.nets.learner import Learner
Learner.on_train_epoch_start = lambda _: os.kill(os.getpid(), signal.SIGTERM)
fit(SerialPool())
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only there are workers forked")
def test_forked_workers_give_the_same_fit_and_a_terminated_fit_is_no_success(data):
    command, given = [sys.executable, "-c", IN_A_NEW_PROCESS], pickle.dumps(at(data, 25.0))
    done = subprocess.run(command, input=given, capture_output=True, timeout=600)
    assert done.returncode == -signal.SIGTERM, done.stderr.decode()
    forked, alone = done.stdout.split()
    assert forked == alone


def test_ctrl_c_reaches_the_caller(data, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Learner, "on_train_epoch_start", interrupt)
    handler = signal.getsignal(signal.SIGINT)
    try:
        with pytest.raises(KeyboardInterrupt):
            fit(Context("fnn", at(data, 25.0)))
    finally:
        signal.signal(signal.SIGINT, handler)  # Lightning ignores any further one.


@pytest.mark.parametrize("key", NETS)
def test_transfer_takes_the_parents_sizes_and_keeps_frozen_layers(key, data):
    parent = fit(Context(key, at(data, 25.0)), units=5)
    context = Context(key, at(data, 45.0), parent=as_parent(key, parent, at(data, 25.0)))
    frozen, free = fit(context, frozen_layers=1), fit(context)
    assert np.array_equal(layers_of(frozen)[0], layers_of(parent)[0])
    assert not np.allclose(layers_of(frozen)[1], layers_of(parent)[1], atol=1e-4)
    assert layers_of(free)[0].shape == layers_of(parent)[0].shape
    assert not np.allclose(layers_of(free)[0], layers_of(parent)[0], atol=1e-4)
    assert figures(frozen, context.data)["mae_pct"] < figures(parent, context.data)["mae_pct"]


@pytest.mark.parametrize(("start_temperature_c", "bank"), [(None, 1), (20.0, 0)])
def test_transfer_starts_from_the_chosen_temperature(start_temperature_c, bank, data):
    parent = fit(Context("fnn", data), epochs=1)
    context = Context("fnn", at(data, 45.0), parent=as_parent("fnn", parent, data))
    child = fit(context, epochs=1, learning_rate=1e-9, start_temperature_c=start_temperature_c)
    for inherited, layer in zip(layers_of(child), layers_of(parent), strict=True):
        np.testing.assert_allclose(inherited[0], layer[bank], atol=1e-4)


def test_transfer_refuses_a_parent_of_another_kind_and_freezing_without_one(data):
    parent = as_parent("lssvm", fit(Context("lssvm", at(data, 25.0))), data)
    with pytest.raises(SocmlError, match=r"fnn\.start_from names a model of lssvm.*fnn or pso_fnn"):
        fit(Context("fnn", data, parent=parent))
    with pytest.raises(SocmlError, match=r"Set fnn\.start_from"):
        fit(Context("fnn", data), frozen_layers=1)
