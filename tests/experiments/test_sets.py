"""The command that takes every data set to a champion."""

import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from experiments.headline import headline
from experiments.more_drives import merge
from experiments.pages import ROOT
from experiments.sets import Outcome, scenario_lines, undraftable
from experiments.slow_left_out import untuned, without_slow_tests
from experiments.stability import NOISE_V, largest_move_pct
from socml.data.dataset.runs import Run
from socml.params import Params


def metrics_of(mae_pct, **learned):
    charging = {"mae_pct": 2 * mae_pct, "outside_3sigma_pct": 5.0}
    return {
        "known_start": {"mae_pct": mae_pct},
        "slow_cycles": charging | learned | {"in_sample": 1.0},
        "hidden_charge": charging | {"in_sample": 0.0},
    }


METRICS = {"ensemble": metrics_of(0.5, capacity_error_pct=3.0), "coulomb_reset": metrics_of(4.0)}


def test_each_scenario_is_shown_beside_the_counter_and_only_driving_is_in_the_mean():
    assert [" ".join(line.split()) for line in scenario_lines(METRICS)] == [
        "driving MAE 0.50 counter 4.00",
        "charge_start missing",
        "full_charge missing",
        "slow_cycles MAE 1.00 counter 8.00 inside 95.0 % capacity 3.0 % off (in sample)",
        "hidden_charge MAE 1.00 counter 8.00 inside 95.0 %",
    ]
    assert "| a | **0.50** / 4.00 | – | – | **1.00** / 8.00 † | **1.00** / 8.00 |" in headline({"a": METRICS})


def test_a_fit_without_a_slow_test_keeps_that_temperatures_drives_and_is_not_tuned(demo_data):
    left = without_slow_tests(demo_data, 25.0)
    assert [(run.role, run.temperature_c) for run in demo_data.runs if run not in left.runs] == [
        ("ocv", 25.0)
    ]
    params = untuned(Params())
    assert {params.settings_of(key).trials for key in params.enabled()} == {params.identify.trials} == {0}
    assert {"ensemble", *params.ensemble.members} - {"residual_narx"} <= set(params.enabled())


def test_further_runs_join_a_copy_of_the_data_set(tmp_path):
    for folder, listing, run in (("set", "runs.csv", "cold/a.csv"), ("set-more", "more-runs.csv", "b.csv")):
        (tmp_path / folder / run).parent.mkdir(parents=True)
        (tmp_path / folder / run).write_text(folder)
        (tmp_path / folder / listing).write_text(f"file,role\n{run},train")
    merge(tmp_path / "set", tmp_path / "set-more", merged := tmp_path / "merged")
    assert (merged / "runs.csv").read_text() == "file,role\ncold/a.csv,train\nb.csv,train\n"
    assert [(merged / run).read_text() for run in ("cold/a.csv", "b.csv")] == ["set", "set-more"]
    (tmp_path / "set-more/more-runs.csv").write_text("role,file\n")
    with pytest.raises(ValueError, match="other columns"):
        merge(tmp_path / "set", tmp_path / "set-more", merged)


def test_a_move_is_the_largest_change_that_the_noise_makes():
    run = Run("flat", "test", 25.0, np.tile([-1.0, 3.3, 25.0], (5000, 1)), np.full(5000, 0.5))
    voltmeter = SimpleNamespace(
        start=lambda *_: None, run=lambda samples, _: SimpleNamespace(soc=0.01 * samples[:, 1] / NOISE_V)
    )
    # One sigma of the noise moves this estimator by one point, and the largest of 5,000 draws is near four.
    assert largest_move_pct(voltmeter, [run]) == pytest.approx(4.0, abs=0.7)


def test_each_set_gets_a_row_in_each_form_although_the_first_fails(tmp_path):
    for name in ("empty", "unlisted"):
        (tmp_path / name).mkdir()
    (tmp_path / "empty/runs.csv").write_text("file,role,temperature_c\nabsent.csv,train,25\n")
    command = [sys.executable, "-m", "experiments.sets", tmp_path, "--work", tmp_path / "work"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    rows = [line.split()[:3] for line in done.stdout.splitlines() if line.startswith(("empty", "unlisted"))]
    assert sorted(rows) == [["empty", "drafted", "NO"], ["empty", "given", "NO"]]
    assert (
        done.returncode == 1 and done.stdout.count("stopped in init: ") == 2 and "absent.csv" in done.stdout
    )


def test_only_a_left_out_run_that_starts_part_full_excuses_a_draft_from_the_gate(tmp_path):
    starts = {"kept.csv": "0.5", "half.csv": "0.5", "full.csv": "1", "empty.csv": "0", "unsaid.csv": ""}
    for form, files in {"given": starts, "drafted": ["kept.csv"]}.items():
        (tmp_path / form).mkdir()
        for file in starts:
            (tmp_path / form / file).touch()
        lines = "".join(f"{file},train,25,{starts[file]}\n" for file in files)
        (tmp_path / form / "runs.csv").write_text(f"file,role,temperature_c,start_soc\n{lines}")
    assert undraftable(tmp_path / "given", tmp_path / "drafted") == ["half.csv"]
    assert Outcome(finished=True, needs_champion=False).succeeded
    assert not Outcome(finished=True).succeeded
    assert not Outcome(finished=False, needs_champion=False).succeeded
