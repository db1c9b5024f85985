"""The real `dvc repro`, on the cut-down demo."""

import json
import re
import shutil
from pathlib import Path

import pytest
from ruamel.yaml import YAML

import socml
from socml.evaluation.scenarios import ALL_SCENARIOS
from socml.params import Params
from socml.params.lineup import BASELINES, LINEUP, TRAINING_STAGES
from socml.workspace.files import read_json, sha256
from socml.workspace.paths import Workspace

DEFAULT = Params().enabled()
ALWAYS = {"check", "register"}
PLUGIN = """
from socml.estimators.coulomb import Coulomb, Counting
from socml.params.section import Section
from socml.training.method import Fit

class Settings(Section):
    start_from: str

def fit(context, settings):
    assert not context.data.select("test")
    return Fit(Coulomb(Counting(2 * context.parent.cell.capacity_ah, 1.0)))
"""


@pytest.fixture
def repro(dvc_cli):
    """Runs `dvc repro`, and returns the stages that it ran."""

    def repro(root, *arguments):
        done = dvc_cli("repro", *arguments, cwd=root)
        assert done.returncode == 0, done.stdout + done.stderr
        return set(re.findall(r"^> socml stage (\w+)", done.stdout, re.MULTILINE))

    return repro


def edit(root, **sections):
    yaml, path = YAML(), root / "params.yaml"
    params = yaml.load(path)
    for key, value in sections.items():
        params[key] = {**params[key], **value} if isinstance(value, dict) else value
    yaml.dump(params, path)


def model_hashes(root):
    return {key: sha256(folder / "model.json") for key, folder in Workspace(root).trained().items()}


def test_the_pipeline_ends_in_a_champion_that_beats_counting(trained_workspace):
    metrics = read_json(trained_workspace / "reports/metrics.json")
    assert set(metrics) == {*DEFAULT, "coulomb", "coulomb_reset"}
    assert all(set(scenarios) == set(ALL_SCENARIOS) for scenarios in metrics.values())
    assert metrics["ensemble"]["offset_start"]["mae_pct"] < 3 < metrics["coulomb"]["offset_start"]["mae_pct"]
    champions = {model["name"]: model["champion"] for model in socml.list_models(workspace=trained_workspace)}
    assert champions == {f"soc-{key}".replace("_", "-"): 1 for key in DEFAULT}


def test_the_tests_share_the_ensemble_that_users_get(trained_workspace):
    ensemble = socml.load_model(trained_workspace / "exports/ensemble").estimator
    chosen = read_json(Workspace(trained_workspace).trained()["ensemble"] / "training.json")["chosen"]
    left_out = {key for key in Params().ensemble.members if f"left_out.{key}" in chosen}
    joined = {name.removeprefix("share.") for name in chosen if name.startswith("share.")} - {"coulomb"}
    assert joined == set(Params().ensemble.members) - left_out
    assert {key for key, _ in ensemble.members} | {"residual_narx"} == joined
    assert ensemble.tracks_health


def test_an_idle_run_repeats_nothing_and_says_where_things_are(workspace_copy, socml_cli):
    done = socml_cli("run", cwd=workspace_copy, env={"PATH": str(Path(shutil.which("git")).parent)})
    assert done.returncode == 0, done.stderr
    assert set(re.findall(r"> socml stage (\w+)", done.stdout)) == ALWAYS
    summary = done.stdout[done.stdout.rindex("MAE in points") :]
    for part in ("(simulated)", "soc-ensemble", "reports/report.html", "dvc repro"):
        assert part in summary
    versions = [len(model["versions"]) for model in socml.list_models(workspace=workspace_copy)]
    assert versions == [1] * len(DEFAULT)


@pytest.mark.long
def test_the_same_seed_gives_the_same_models_and_metrics_on_any_number_of_workers(
    tmp_path, demo_raw, trained_workspace, repro
):
    root = socml.init_workspace(tmp_path, data=demo_raw, preset=str(Path(__file__).parents[1] / "tiny.yaml"))
    edit(root, compute={"workers": 2})
    repro(root, "evaluate")
    assert model_hashes(root) == model_hashes(trained_workspace)
    assert read_json(root / "reports/metrics.json") == read_json(trained_workspace / "reports/metrics.json")


def test_a_changed_setting_reruns_only_what_depends_on_it(workspace_copy, repro, dvc_cli):
    root, before = workspace_copy, model_hashes(workspace_copy)
    edit(root, lssvm={"kernel_width": 3.0}, compute={"workers": 2}, name="other")
    assert repro(root, "calibrate") == {"check", "baselines"}

    edit(root, cdkf={"noise_v": 0.004}, compute={"workers": 1})
    assert repro(root, "calibrate") == {"check", "cdkf", "gather", "calibrate"}
    assert {key for key, _ in model_hashes(root).items() - before.items()} == {"cdkf", "ensemble"}
    assert set(json.loads(dvc_cli("status", "--json", cwd=root).stdout)) == {"evaluate", "export", *ALWAYS}


def test_a_changed_test_run_retrains_nothing(workspace_copy, repro, dvc_cli):
    run = workspace_copy / "data/raw/simulated_commute_25C.bdf.csv"
    run.write_text("".join(run.read_text().splitlines(keepends=True)[:3000]))
    assert repro(workspace_copy, "calibrate") == {"check", "prepare"}
    assert "evaluate" in json.loads(dvc_cli("status", "--json", cwd=workspace_copy).stdout)


def test_a_plugin_trains_from_a_parent_without_touching_the_ensemble(workspace_copy, repro):
    root = workspace_copy
    (root / "mine.py").write_text(PLUGIN)
    edit(
        root, custom={"mine": {"module": "mine.py", "settings": {"start_from": "models:/soc-narx@champion"}}}
    )
    assert repro(root, "calibrate") == {"check", "custom", "gather"}
    model = socml.load_model(Workspace(root).trained()["mine"])
    assert model.estimator.parameters.capacity_ah == 2 * model.cell.capacity_ah
    assert model.estimator.limits.trained[1, 1] == pytest.approx(4.2, abs=0.05)
    parent = read_json(root / "models/custom/mine/training.json")["parent"]
    assert parent == {"uri": "models:/soc-narx/1", "sha256": socml.load_model(root / "exports/narx").sha256}


@pytest.mark.long
def test_every_estimator_and_a_plugin_as_a_member_reach_the_registry(workspace_copy, repro):
    root = workspace_copy
    shutil.copy(Path(__file__).parents[2] / "examples/voltage_observer.py", root)
    edit(root, **{key: {"enabled": True} for key in LINEUP})
    edit(
        root,
        custom={"observer": {"module": "voltage_observer.py"}},
        ensemble={"members": ["cdkf", "observer"]},
    )
    repro(root)
    assert set(read_json(root / "reports/metrics.json")) == {*LINEUP, "observer", "coulomb", "coulomb_reset"}
    registered = {model["estimator"] for model in socml.list_models(workspace=root)}
    assert registered == {*LINEUP, "observer"} - set(BASELINES)


def lose_a_file(raw):
    (raw / "simulated_mixed_25C.bdf.csv").unlink()


def lose_a_column(raw):
    path = raw / "simulated_mixed_25C.bdf.csv"
    path.write_text(path.read_text().replace("Voltage / V", "Remark", 1))


def lose_the_start(raw):
    path, manifest = raw / "simulated_mixed_25C.bdf.csv", raw / "runs.csv"
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join([lines[0], *lines[3000:]]))
    manifest.write_text(manifest.read_text().replace("train,25,1", "train,25,"))


def lose_a_temperatures_training(raw):
    manifest = raw / "runs.csv"
    manifest.write_text(manifest.read_text().replace("simulated_mixed_45C.bdf.csv,train,45,1\n", ""))


@pytest.mark.parametrize(
    ("damage", "named"),
    [
        (lose_a_file, "simulated_mixed_25C"),
        (lose_a_column, "voltage"),
        (lose_the_start, "start_soc"),
        (lose_a_temperatures_training, "45"),
    ],
)
def test_bad_data_gets_one_error_and_leaves_the_registry_as_it_was(workspace_copy, dvc_cli, damage, named):
    def registry():
        return {path: sha256(path) for path in (workspace_copy / "registry").rglob("*") if path.is_file()}

    before = registry()
    damage(workspace_copy / "data/raw")
    done = dvc_cli("repro", cwd=workspace_copy)
    assert done.returncode != 0
    assert "Traceback" not in done.stderr
    (error,) = re.findall(r"^error: .*", done.stderr, re.MULTILINE)
    assert named in error
    assert not set(re.findall(r"> socml stage (\w+)", done.stdout)) & {"identify", *TRAINING_STAGES}
    assert registry() == before
