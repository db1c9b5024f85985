"""That the experiments measure what they say."""

from types import SimpleNamespace

import numpy as np
import pytest

from experiments import accuracy, elmenshawy2024, ogundana2024
from experiments.fitting import NO_FAULTS, PLAIN_NARX, Lab, drive, from_known_start, score, split
from socml.data.dataset.runs import CellFacts, Dataset, Run, load_dataset
from socml.estimators.base import Trace
from socml.estimators.store import load_model
from socml.evaluation.scenarios import SCENARIOS
from socml.training.ekf.filter import make_filter
from socml.workspace.files import read_json
from socml.workspace.paths import Workspace


def test_the_accuracy_tables_agree_with_a_workspaces_own_metrics(trained_workspace):
    workspace = Workspace(trained_workspace)
    models = {"ensemble": load_model(workspace.trained()["ensemble"])}
    figures = accuracy.scores(models, load_dataset(workspace.prepared, "test"))
    metrics = read_json(workspace.reports / "metrics.json")["ensemble"]
    for scenario in SCENARIOS:
        for name, value in metrics[scenario].items():
            assert figures[f"ensemble/{scenario}/{name}"] == pytest.approx(value, abs=1e-4)


def test_a_wrong_guess_in_mid_drive_is_never_made_at_a_full_cell(demo_data):
    cases = list(accuracy.wrong_guesses(Dataset(demo_data.cell, tuple(demo_data.select("test", 25.0)))))
    assert [case.soc[0] for case in cases] == pytest.approx([0.8, 0.8, 0.6, 0.6, 0.4, 0.4], abs=0.001)
    assert [case.guess for case in cases] == pytest.approx([1.0, 0.5, 0.9, 0.3, 0.7, 0.1], abs=0.001)


def test_a_filter_that_strays_at_the_end_arrives_early_but_converges_late():
    run = Run("run", "test", 25.0, np.zeros((1000, 3)), np.full(1000, 0.5))
    soc = run.soc + np.r_[[0.2] * 3, np.zeros(987), [0.04] * 10]
    filter_ = SimpleNamespace(start=lambda *_: None, run=lambda *_: Trace(soc, np.ones(1000), None))
    case = from_known_start(run, 1.0)
    assert (ogundana2024.first_arrival_s(filter_, case), score(filter_, [case])["convergence_s"]) == (3, 1000)


def test_a_drive_is_found_by_its_whole_name_and_cut_from_its_last_rest():
    samples = np.zeros((5000, 3))
    samples[:500, 0], samples[4000:, 0] = 1.0, -1.0
    runs = [Run(name, "train", 0.0, samples, np.zeros(5000)) for name in ("a_BJDST_80.xls", "a_DST_80.xls")]
    found = drive(Dataset(CellFacts("cell", True, 1.0, 2.5, 4.2), tuple(runs)), "DST", 0.0)
    assert (found.name, len(found)) == ("a_DST_80.xls", 1001)


def test_elmenshawys_cell_is_the_filters_circuit_and_only_its_noise_steps():
    circuit = elmenshawy2024.make_circuit()
    clean = elmenshawy2024.simulate(circuit, "clean")
    assert sum(elmenshawy2024.DST_S) == 360
    assert clean.samples[:360, 0].mean() == pytest.approx(clean.samples[:, 0].min() / 8)
    ekf = make_filter(circuit, elmenshawy2024.CELL, elmenshawy2024.CONSTANTS)
    assert score(ekf, [from_known_start(clean, 1.5, 0.05)])["max_pct"] < 0.05
    (case,) = elmenshawy2024.noisy_cases(circuit, 0.3, "noisy", 1)
    halves = (case.samples - clean.samples)[:, 0].reshape(2, -1) / 1.5
    assert halves.std(axis=1) == pytest.approx([0.01, 0.3], rel=0.05)


def test_no_seed_leaves_the_plain_narx_running_away_in_closed_loop(demo_data):
    """With one random start, seed 6 errs by 48 points."""
    train, validation = (demo_data.select(role, 25.0)[0] for role in ("train", "validation"))
    data = split(demo_data, train.cut(0, 2000), validation.cut(0, 1500))
    cases = [from_known_start(run, data.cell.capacity_ah) for run in data.select("validation")]
    for seed in range(4, 8):
        net = Lab(data, seed, NO_FAULTS).fit("narx", PLAIN_NARX | {"open_loop_iterations": 100})
        assert score(net.estimator, cases)["mae_pct"] < 2
