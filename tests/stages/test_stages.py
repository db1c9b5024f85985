"""What each stage depends on, without training anything."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import socml
from socml import SocmlError
from socml.compute.hashing import PACKAGE
from socml.params import Params
from socml.params.lineup import LINEUP, TRAINING_STAGES
from socml.params.loading import read_yaml
from socml.params.presets import params_text, read_preset
from socml.stages import STAGES, check, run_stage
from socml.stages.check import stage_sources
from socml.training.calibration import sample_limits
from socml.training.catalogue import method
from socml.workspace.paths import Workspace

PIPELINE = read_yaml(Path(__file__).parents[2] / "dvc.yaml")["stages"]
EVERYTHING = Params.model_validate(read_preset("all-papers"))
PLUGIN = """
from socml.params.section import Section

class Settings(Section):
    gain: float = 0.1

def fit(context, settings):
    return None
"""


def workspace_with(root, **settings):
    (root / "dvc.yaml").touch()
    (root / "params.yaml").write_text(params_text(Params.model_validate(settings)), encoding="utf-8")
    return Workspace(root)


def test_dvc_yaml_agrees_with_the_lineup():
    assert set(PIPELINE) == set(STAGES)
    for stage in TRAINING_STAGES:
        keys = [key for key, entry in LINEUP.items() if entry.stage == stage]
        needs = {f"models/{LINEUP[needed].stage}" for key in keys for needed in LINEUP[key].needs}
        needs |= {".socml/members"} if stage == "calibrate" else set()
        assert set(PIPELINE[stage]["params"]) == {"seed", *(keys or ["custom"])}
        assert set(PIPELINE[stage]["deps"]) == {
            f".socml/code/{stage}",
            "data/prepared/fit",
            "models/cell",
            *needs,
        }
    assert set(PIPELINE["gather"]["deps"]) == {f"models/{s}" for s in TRAINING_STAGES if s != "calibrate"}


def test_every_section_that_shapes_a_result_is_some_stages_dependency():
    read = {key for stage in PIPELINE.values() for key in stage.get("params", ())}
    assert set(Params.model_fields) - read == {"format", "name", "compute", "faults"}


def test_the_ranges_of_the_faults_reach_the_training_stages_through_their_hashes(tmp_path):
    workspace, hashes = Workspace(tmp_path), []
    for params in (Params(), Params(faults={"offset_v": 0.03})):
        workspace.params.write_text(params_text(params), encoding="utf-8")
        check.run(workspace, params)
        hashes.append({path.name: path.read_text() for path in (tmp_path / ".socml/code").iterdir()})
    changed = {stage for stage, digest in hashes[0].items() if digest != hashes[1][stage]}
    assert changed == {"identify", "narx", "cdkf", "fnn", "narx_lstm", "calibrate"}


@pytest.mark.parametrize("key", LINEUP)
def test_every_key_has_a_method(tmp_path, key):
    fit, settings = method(Workspace(tmp_path), EVERYTHING, key)
    assert callable(fit)
    assert settings is getattr(EVERYTHING, key)


@pytest.mark.parametrize(
    ("file", "reruns", "spares"),
    [
        ("data/cleaning/resample.py", {"prepare"}, {"identify", "narx", "cdkf"}),
        (
            "estimators/narx/net.py",
            {"narx", "narx_lstm", "evaluate", "export"},
            {"prepare", "filters"},
        ),
        ("training/nets/fnn.py", {"fnn", "calibrate"}, {"narx", "cdkf", "evaluate"}),
        ("params/filters.py", {"cdkf"}, {"prepare", "fnn"}),
        ("evaluation/tables.py", {"evaluate"}, {"prepare", "identify", *TRAINING_STAGES}),
        ("registry/versions/lookup.py", set(), set(STAGES)),
    ],
)
def test_a_change_of_code_reaches_only_the_stages_that_run_it(tmp_path, file, reruns, spares):
    assert (PACKAGE / file).is_file()
    sources = stage_sources(Workspace(tmp_path), EVERYTHING)
    reached = {stage for stage, files in sources.items() if PACKAGE / file in files}
    assert reruns <= reached
    assert not spares & reached


def test_templates_count_as_code_and_caches_do_not(tmp_path):
    sources = stage_sources(Workspace(tmp_path), EVERYTHING)
    assert ".j2" in {file.suffix for file in sources["evaluate"]}
    assert not [file for files in sources.values() for file in files if "__pycache__" in file.parts]


@pytest.mark.parametrize("stage", ["check", "baselines"])
def test_a_stage_with_nothing_to_train_imports_nothing_heavy(tmp_path, stage):
    workspace_with(tmp_path)
    command = [sys.executable, "-X", "importtime", "-m", "socml", "stage", stage]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "pydantic" in imported
    assert not imported & {"numpy", "numba", "pandas", "torch", "mlflow", "optuna"}


def test_a_missing_section_is_named_before_dvc_trips_over_it(tmp_path):
    (tmp_path / "params.yaml").write_text("seed: 1\n")
    with pytest.raises(SocmlError, match=r"narx: \{\}"):
        run_stage("check", Workspace(tmp_path))


def test_editing_a_plugin_changes_the_hash_of_the_stages_that_run_it(tmp_path, socml_cli):
    workspace_with(tmp_path, custom={"mine": {"module": "mine.py"}})
    hashes = []
    for text in (PLUGIN, PLUGIN + "# edited\n"):
        (tmp_path / "mine.py").write_text(text)
        assert socml_cli("stage", "check", cwd=tmp_path).returncode == 0
        hashes.append({path.name: path.read_text() for path in (tmp_path / ".socml/code").iterdir()})
    assert {stage for stage, _ in hashes[0].items() - hashes[1].items()} == {"custom", "evaluate", "export"}


@pytest.mark.parametrize(
    ("file", "text", "custom", "expected"),
    [
        (
            "mine.py",
            PLUGIN,
            {"module": "other.py"},
            "`custom.mine.module` is 'other.py', which was not found",
        ),
        ("mine.py", PLUGIN, {"module": "no.such.module"}, "was not found"),
        ("mine.py", PLUGIN, {"module": "mine.py", "settings": {"gian": 1}}, "Did you mean `gain`"),
        ("mine.py", "\n1 / 0", {"module": "mine.py"}, "line 2: fails on import (ZeroDivisionError"),
        ("mine.py", "", {"module": "mine.py"}, "has no function `fit"),
        ("random.py", PLUGIN, {"module": "plugins/random.py"}, "Rename the file"),
    ],
)
def test_a_broken_plugin_is_refused_before_any_work(tmp_path, socml_cli, file, text, custom, expected):
    workspace_with(tmp_path, custom={"mine": custom})
    folder = tmp_path / Path(custom["module"]).parent
    folder.mkdir(exist_ok=True)
    (folder / file).write_text(text)
    done = socml_cli("stage", "check", cwd=tmp_path)
    assert done.returncode == 2
    assert expected in done.stderr


def test_limits_accept_what_a_cell_can_do_and_refuse_a_broken_sensor(demo_data):
    trained, (low, high) = sample_limits(demo_data)
    samples = np.concatenate([run.samples for run in demo_data.select("train")])
    np.testing.assert_array_equal(trained, [samples.min(axis=0), samples.max(axis=0)])

    def accepted(*sample):
        return bool(np.all((low <= sample) & (sample <= high)))

    one_c = demo_data.cell.capacity_ah
    assert accepted(-20 * one_c, 2.0, -40.0)
    assert accepted(10 * one_c, 4.6, 80.0)
    for wild in [(1000 * one_c, 3.7, 25), (0, 0.0, 25), (0, 12.0, 25), (0, 3.7, 298), (np.nan, 3.7, 25)]:
        assert not accepted(*wild)


def test_a_lock_file_cut_short_by_a_kill_does_not_stop_a_run(tmp_path, demo_raw):
    root = socml.init_workspace(tmp_path, data=demo_raw)
    (root / "dvc.yaml").write_text("stages: {score: {cmd: mkdir reports && echo 7 > reports/metrics.json}}")
    (root / "dvc.lock").write_text("schema: '2.")
    assert socml.run_pipeline(root) == 7
