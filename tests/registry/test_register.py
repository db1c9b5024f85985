import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

from socml.errors import SocmlError
from socml.export.vectors import load_vectors
from socml.registry.gate.promotion import rollback
from socml.registry.versions.listing import list_models
from socml.registry.versions.resolve import resolve_model


def add_to_training(path, **content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps((json.loads(path.read_text()) if path.exists() else {}) | content))


def study(name, count):
    trials = [
        {"number": n, "params": {"units": n}, "value": 9.0 - n, "state": "complete", "steps": [[0, 9.5]]}
        for n in range(count)
    ]
    trials[0] |= {"value": None, "state": "pruned"}
    return {"name": name, "trials": trials, "best": count - 1, "importances": {"units": 1.0}}


def test_every_estimator_gets_a_run_and_only_an_export_gets_a_version(first_lab):
    runs = {run.data.tags["estimator"]: run for run in first_lab.runs()}
    metrics = json.loads((first_lab.root / "reports/metrics.json").read_text())
    assert set(runs) == {"narx", "gru", "coulomb"}
    for key, run in runs.items():
        assert run.info.status == "FINISHED"
        assert run.data.metrics["blind_start.mae_pct"] == metrics[key]["blind_start"]["mae_pct"]
        assert run.data.tags["mlflow.source.git.commit"] == first_lab.git("rev-parse", "HEAD")
    assert runs["narx"].data.params["chosen.25C.units"] == "5"
    with first_lab.open() as client:
        curve = client.get_metric_history(runs["narx"].info.run_id, "curves/25C.loss")
    assert sorted((point.step, point.value) for point in curve) == [(0, 3.0), (1, 2.0), (2, 1.0)]
    assert [model["name"] for model in list_models(workspace=first_lab.root)] == ["soc-narx"]


def test_a_version_carries_what_made_it(first_lab):
    resolved = first_lab.resolve()
    for name in ("params.yaml", "dvc.yaml", "data/raw.dvc"):
        assert (resolved.folder / "lineage" / name).read_bytes() == (first_lab.root / name).read_bytes()
    assert f"numpy=={np.__version__}\n" in (resolved.folder / "lineage/packages.txt").read_text()
    assert resolved.lineage["git_commit"] == first_lab.git("rev-parse", "HEAD")
    assert resolved.lineage["git_dirty"] == "false"
    assert resolved.lineage["data_hash"] in (first_lab.root / "data/raw.dvc").read_text()
    assert load_vectors(resolved.folder)
    assert not [path for path in resolved.folder.rglob("*") if path.suffix in (".pkl", ".pickle")]


def test_a_second_model_is_the_challenger_and_nothing_is_registered_twice(lab):
    assert "version 2, for toy, is the challenger" in lab.train(1.02).register()
    before = lab.model(), len(lab.runs())
    (lab.root / ".socml/cache/registered.json").unlink()
    lab.register()
    assert (lab.model(), len(lab.runs())) == before
    assert (before[0]["champion"], before[0]["challenger"], before[1]) == (1, 2, 4)
    assert "version 1, for toy, is the champion" in lab.train(1.05).register()
    assert len(lab.model()["versions"]) == 2


def test_new_test_runs_give_a_new_run_but_no_new_version(lab):
    lab.train(1.05, true_ah=1.01).register()
    assert len(lab.model()["versions"]) == 1
    names = {run.info.run_name for run in lab.runs()}
    assert len(names) == 6
    assert any(name.startswith("narx v1 rescored ") for name in names)


def test_an_idle_run_loads_neither_mlflow_nor_numba(lab):
    lab.register()
    script = (
        "import sys, pathlib; from socml.stages import run_stage;"
        "from socml.workspace.paths import Workspace;"
        "run_stage('register', Workspace(pathlib.Path.cwd())); print({'mlflow', 'numba'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=lab.root, capture_output=True, text=True)
    assert done.stdout.splitlines() == ["soc-narx version 1, for toy, is the champion.", "set()"]


def test_a_deleted_store_is_filled_again_and_a_broken_first_version_is_no_champion(lab):
    lab.register()
    lab.forget()
    assert list_models(workspace=lab.root) == []
    with pytest.raises(SocmlError, match="no model store here yet"):
        lab.resolve()
    assert not (lab.root / "registry/mlflow.db").exists()
    assert "is NOT the champion" in lab.train(3.0).register()
    assert (lab.model()["champion"], lab.model()["challenger"]) == (None, 1)
    lab.train(1.05).register()
    assert (lab.model()["champion"], lab.model()["challenger"]) == (2, None)


def test_the_default_policy_rejects_a_perfect_charge_counter(lab):
    lab.forget()
    (lab.root / "registry/policy.yaml").unlink()
    assert re.search("is NOT the champion.*offset_start.mae_pct is", lab.train(1.0).register())


def test_another_teams_models_are_left_alone(lab):
    with lab.open() as client:
        client.create_registered_model("churn", {"estimator": "xgboost"})
        client.create_registered_model("soc-other", {"estimator": "it's", "name": "soc"})
        client.create_model_version("soc-narx", "s3://elsewhere/model")
    assert "version 3, for toy, is the challenger" in lab.train(1.01).register()
    assert [model["name"] for model in list_models(workspace=lab.root)] == ["soc-narx"]
    assert lab.command("promote", "narx").exit_code == lab.command("models").exit_code == 0


def test_a_new_store_is_closed_before_it_is_renamed_and_after_use(lab, monkeypatch):
    """Windows renames no open file."""
    rename = Path.replace

    def open_files():
        return [file.path for file in psutil.Process().open_files() if file.path.startswith(str(lab.root))]

    def strict(source, target):
        assert str(source) not in open_files()
        return rename(source, target)

    lab.forget()
    monkeypatch.setattr(Path, "replace", strict)
    lab.register()
    assert (lab.resolve().version, open_files()) == (1, [])


def test_a_deleted_version_is_registered_again(lab):
    lab.register()
    with lab.open() as client:
        client.delete_model_version("soc-narx", "1")
    lab.register()
    assert lab.resolve().version == 2
    assert lab.moves() == [("promote", None, 1), ("outside", 1, None), ("promote", None, 2)]


@pytest.mark.parametrize("cell", [{"cell": "other"}, {"simulated": True}])
def test_another_cell_under_the_same_name_is_refused(lab, cell):
    lab.settings(**cell)
    with pytest.raises(SocmlError, match="Set `name`"):
        lab.train(1.02).register()
    assert (len(lab.runs()), len(lab.model()["versions"])) == (3, 1)


def test_real_data_replaces_a_demo_champion_for_good(lab):
    lab.settings(name="pack", cell="demo", simulated=True)
    assert "for demo (simulated), is the champion" in lab.train(1.0).register()
    lab.settings(name="pack", cell="real")
    assert "version 2, for real, is the champion" in lab.train(1.1).register()
    with pytest.raises(SocmlError, match="cannot stand in for a real cell"):
        rollback("narx", workspace=lab.root)


def test_trials_are_nested_in_their_own_experiment_once(lab):
    add_to_training(lab.root / "models/cell/training.json", studies=[study("structure", 3)])
    add_to_training(lab.root / "models/narx/narx/training.json", studies=[study("narx 25C", 4)])
    lab.register()
    (lab.root / ".socml/cache/registered.json").unlink()
    lab.register()
    runs = {re.sub(" [0-9a-f]{6}", "", run.info.run_name): run for run in lab.runs("soc-tuning")}
    assert len(lab.runs("soc-tuning")) == 2 + 3 + 4
    parent, trial = runs["narx 25C"], runs["narx 25C trial 2"]
    assert trial.data.tags["mlflow.parentRunId"] == parent.info.run_id
    assert (trial.data.params, trial.data.metrics["objective"]) == ({"units": "2"}, 7.0)
    assert (parent.data.params["best_trial"], parent.data.metrics["objective"]) == ("3", 6.0)
    assert runs["cell structure trial 0"].data.tags["state"] == "pruned"
    assert len(lab.runs()) == 3


def test_a_transferred_version_records_its_parent(lab):
    parent = lab.resolve()
    lab.train(1.02)
    origin = {"uri": parent.uri, "sha256": parent.model.sha256}
    add_to_training(lab.root / "models/narx/narx/training.json", parent=origin)
    lab.register()
    assert lab.model()["versions"][1]["parent"] == "models:/soc-narx/1"
    assert lab.resolve("@challenger").lineage["parent_sha256"] == parent.model.sha256


def test_an_experiment_logs_runs_to_the_main_store_and_moves_no_alias(lab):
    lab.dvc("exp", "run", "--temp", "--name", "trying", "-S", "cell.type=other")
    model = lab.model()
    assert (model["champion"], model["challenger"], len(model["versions"])) == (1, None, 1)
    (run,) = (r for r in lab.runs() if r.info.run_name.startswith("narx trying "))
    assert resolve_model(f"runs:/{run.info.run_id}/model", lab.root).model.cell.type == "other"
