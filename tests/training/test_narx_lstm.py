"""The LSTM over the NARX: its kernel against torch, and what training may and may not do to the NARX."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch

from socml.compute.jobs import Jobs
from socml.data.dataset.runs import Dataset
from socml.estimators.base import SOC
from socml.estimators.coulomb import Counting
from socml.estimators.narx.lstm import INPUTS, NarxLstm, NarxLstmParameters
from socml.estimators.nets.banks import Banks, Scale
from socml.estimators.nets.recurrent import Gated
from socml.estimators.store import Model
from socml.evaluation.metrics import mean_mae_pct
from socml.evaluation.scenarios import make_cases
from socml.params.loading import read_yaml
from socml.params.nets import NarxLstmSettings, NarxSettings
from socml.params.stages import IdentifySettings
from socml.training import identify
from socml.training.method import Context
from socml.training.narx import lstm as narx_lstm
from socml.training.narx import net as narx
from socml.training.nets import examples as training
from socml.training.nets.descent import level_head, random_gates, random_layer
from socml.training.nets.examples import by_stride
from socml.training.nets.modules import Lstm

UNITS, STRIDE_S = 4, 10
CHEAP_NARX = read_yaml(Path(__file__).parents[1] / "tiny.yaml")["narx"]


@pytest.fixture(autouse=True)
def short_epochs(monkeypatch):
    monkeypatch.setattr(training, "CASES", 40)
    monkeypatch.setattr(narx_lstm, "PLAN", narx_lstm.PLAN._replace(steps=30))


@pytest.fixture(scope="module")
def context(demo_data):
    runs = tuple(run for run in demo_data.runs if run.role != "test" and run.temperature_c == 25.0)
    data = Dataset(demo_data.cell, runs)
    cell, _ = identify.fit_cell(data, IdentifySettings(trials=0), 0, Jobs())
    inner = narx.fit(Context("narx", data, cell=cell), NarxSettings(**CHEAP_NARX)).estimator
    return Context("narx_lstm", data, cell=cell, trained={"narx": inner})


@pytest.fixture(scope="module")
def cases(context):
    return make_cases(context.data.select("validation"), context.data.cell.capacity_ah)


def built(context, gates, head):
    banks, cell = Banks.of([25.0], np.full((1, 2), 25.0), np.array([[0.01, 1.0]])), context.data.cell
    net = Gated(banks, STRIDE_S, False, gates[None], head[None])
    return NarxLstm(
        NarxLstmParameters(context.trained["narx"].parameters, Counting.of(cell), Scale.of(cell), net)
    )


def fit(context, **changes):
    return narx_lstm.fit(context, NarxLstmSettings(**{"trials": 0, "epochs": 4} | changes)).estimator


def test_kernel_equals_the_narx_plus_its_torch_module(context, cases):
    random = np.random.default_rng(0)
    layers = [random_gates(random, UNITS, INPUTS.end, 20), 0.05 * random_layer(random, 1, UNITS)]
    estimator = built(context, *layers)
    for case in cases:
        if case.scenario == "dropout":  # its samples never reach the net, in training or in use
            continue
        p = estimator.parameters
        inputs, soc = narx_lstm.lstm_inputs(context.trained["narx"], p.scale, p.counting, case)
        means = torch.tensor(by_stride(inputs, soc, STRIDE_S)[0][None]).float()
        correction = np.repeat(Lstm(layers, 0.01)(means)[0][0].detach().numpy(), STRIDE_S)[: len(soc)]
        assert np.ptp(correction) > 0.001
        np.testing.assert_allclose(case.trace(estimator).soc, np.clip(soc + correction, 0, 1), atol=1e-6)


def test_a_silent_head_is_the_narx_and_is_reset_with_it(context, cases):
    inner, case = context.trained["narx"], cases[0]
    outer = built(
        context, random_gates(np.random.default_rng(0), UNITS, INPUTS.end, 20), level_head(UNITS, 0.0)
    )
    traces = []
    for estimator in (inner, outer):
        state = estimator.run(case.samples[:1000], estimator.start(0.9, 0.01)).state
        state[list(estimator.feedback)] -= 0.2
        traces.append(estimator.run(case.samples[1000:], state).soc)
    assert SOC in outer.feedback
    np.testing.assert_allclose(*traces, atol=1e-9)


def test_learns_to_correct_its_narx(context):
    data = context.data
    shifted = Dataset(data.cell, tuple(replace(run, soc=run.soc - 0.02) for run in data.runs))
    cases = make_cases(shifted.select("validation"), data.cell.capacity_ah)
    assert mean_mae_pct(fit(replace(context, data=shifted)), cases) < 0.9 * mean_mae_pct(
        context.trained["narx"], cases
    )


def test_misleading_training_runs_leave_it_no_worse_than_its_narx(context, cases):
    data = context.data
    runs = tuple(replace(run, soc=0.5 * run.soc) if run.role == "train" else run for run in data.runs)
    estimator = fit(replace(context, data=Dataset(data.cell, runs)))
    assert mean_mae_pct(estimator, cases) <= mean_mae_pct(context.trained["narx"], cases) + 1e-9


def test_transfer_keeps_the_frozen_lstm(context):
    parent = fit(context, units=3, stride_s=20, epochs=1)
    child = fit(
        replace(context, parent=Model("narx_lstm", parent, context.data.cell, (25.0,))), frozen_layers=1
    )
    assert child.parameters.net.stride_s == 20
    assert np.array_equal(child.parameters.net.gates, parent.parameters.net.gates)
