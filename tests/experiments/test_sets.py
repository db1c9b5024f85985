"""The command that takes every data set to a champion."""

import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from experiments.pages import ROOT
from experiments.sets import Outcome, undraftable
from experiments.stability import NOISE_V, largest_move_pct
from socml.data.dataset.runs import Run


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
