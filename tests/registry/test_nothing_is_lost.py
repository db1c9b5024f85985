"""Kills, a full disk, damage and moves, each met by a real process."""

import json
import re
import resource
import shutil
import sqlite3
import subprocess
import sys
import tarfile
from contextlib import closing
from pathlib import Path

import pytest

from socml.errors import SocmlError
from socml.registry.gate.promotion import promote
from socml.registry.store.connection import find_store
from socml.registry.versions.resolve import resolve_model
from socml.workspace.files import sha256
from socml.workspace.tools import run_dvc, tool_environment


def one_error(process, pattern):
    said = process.communicate(timeout=120)[1]
    assert process.returncode == 2, said
    assert re.fullmatch(f"error: .*{pattern}.*\n", said), said


@pytest.mark.parametrize("stride", [4, pytest.param(1, marks=pytest.mark.long)])
def test_a_kill_after_any_write_leaves_a_champion_and_the_next_run_finishes(lab, tmp_path, stride):
    lab.train(1.01)
    training = lab.root / "models/narx/narx/training.json"
    trials = [{"number": n, "params": {}, "value": 1.0, "state": "complete", "steps": []} for n in range(2)]
    studies = [{"name": "narx", "trials": trials, "best": 0, "importances": {}}]
    training.write_text(json.dumps(json.loads(training.read_text()) | {"studies": studies}))
    subprocess.run(
        [sys.executable, Path(__file__).with_name("killer.py"), lab.root, tmp_path / "killed", str(stride)],
        check=True,
    )
    survivors = [type(lab)(root) for root in (tmp_path / "killed").iterdir()]
    assert len(survivors) > 16 / stride
    for survivor in survivors:
        assert survivor.resolve().version in (1, 2)
        survivor.register()
        promote("narx", version=2, workspace=survivor.root)
        model = survivor.model()
        assert [version["aliases"] for version in model["versions"]] == [[], ["champion"]]
        assert survivor.moves() == [("promote", None, 1), ("promote", 1, 2)]
        assert [run.info.status for run in survivor.runs()] == ["FINISHED"] * 4
        assert [run.info.status for run in survivor.runs("soc-tuning")] == ["FINISHED"] * 3


def test_files_that_cannot_grow_give_one_error_and_change_nothing(lab):
    before = lab.train(1.01).model()
    limit = lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))  # noqa: E731
    one_error(lab.start("stage", "register", preexec_fn=limit), "free space")
    assert lab.model() == before
    assert "version 2, for toy, is the challenger" in lab.register()


def test_a_disk_that_fills_during_an_upload_gives_one_error_and_no_version(lab):
    private = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    if (
        not shutil.which("unshare")
        or subprocess.run([*private, "mount -t tmpfs tmpfs data"], cwd=lab.root).returncode
    ):
        pytest.skip("a small file system of this test's own cannot be mounted")
    lab.train(1.01)
    script = "mount -t tmpfs -o size=16k tmpfs registry/artifacts && exec socml stage register"
    options = {"cwd": lab.root, "env": tool_environment(), "stderr": subprocess.PIPE, "text": True}
    one_error(subprocess.Popen([*private, script], **options), "No space left on device.*free space")
    assert (lab.resolve().version, len(lab.model()["versions"])) == (1, 1)
    lab.register()
    assert (lab.resolve("@challenger").version, len(lab.runs())) == (2, 4)


def test_a_corrupt_artifact_is_caught_by_its_hash(lab):
    graph = lab.resolve().folder / "model.onnx"
    graph.write_bytes(graph.read_bytes()[:-1] + b"\xff")
    export = lab.start("export", "models:/soc-narx@champion", "--target", "onnx", "-o", "package")
    one_error(export, "soc-narx version 1 .* model.onnx does not match its hash")
    assert not (lab.root / "package").exists()


def test_a_version_in_a_newer_format_asks_for_an_upgrade(lab):
    seal = lab.resolve().folder / "version.json"
    seal.write_text(json.dumps(json.loads(seal.read_text()) | {"format": 2}))
    with lab.open() as client:
        client.set_model_version_tag("soc-narx", "1", "files_sha256", sha256(seal))
    export = lab.start("export", "models:/soc-narx@champion", "--target", "onnx", "-o", "package")
    one_error(export, "has format 2.*Upgrade socml")


def test_a_damaged_store_and_one_from_another_mlflow_are_named(lab, first_lab, tmp_path):
    (lab.root / "registry/mlflow.db").write_bytes(b"not a database" * 100)
    with pytest.raises(SocmlError, match=r"mlflow\.db: is damaged.*backup"):
        lab.resolve()
    other = first_lab.copy(tmp_path / "other")
    with closing(sqlite3.connect(other.root / "registry/mlflow.db")) as connection, connection:
        connection.execute("UPDATE alembic_version SET version_num = 'earlier'")
    with pytest.raises(SocmlError, match="mlflow db upgrade"):
        other.model()
    assert other.resolve().version == 1
    with closing(sqlite3.connect(other.root / "registry/mlflow.db")) as connection, connection:
        connection.execute("ALTER TABLE registered_model_aliases RENAME TO aliases")
    with pytest.raises(SocmlError, match="mlflow db upgrade"):
        other.resolve()


def test_a_workspace_restored_elsewhere_from_a_backup_loads_and_retrains(lab, tmp_path, monkeypatch):
    import mlflow

    lab.register()
    with tarfile.open(tmp_path / "backup.tar", "w") as backup:
        backup.add(lab.root, "cell tests 100% (é) #2?")
    shutil.rmtree(lab.root)
    with tarfile.open(tmp_path / "backup.tar") as backup:
        backup.extraction_filter = getattr(tarfile, "tar_filter", None)  # Not in Debian 12's Python.
        backup.extractall(tmp_path)
    lab.root = tmp_path / "cell tests 100% (é) #2?"
    assert lab.resolve().folder.is_relative_to(lab.root)
    lab.measure(1.01)
    # The backup was taken in mid-write.
    (lab.root / "dvc.lock").write_text("schema: '2.0'\nstages:\n  train:\n    deps:\n    - pa")
    (lab.root / ".dvc/tmp/rwlock").write_text("")
    (lab.root / "data/raw.dvc").write_text("outs:\n- md5: 12")
    retraining = lab.start("retrain")
    said = retraining.communicate()[1]
    assert retraining.returncode == 0, said
    assert said.count("was damaged") == 3
    lab.root = lab.root.rename(tmp_path / "renamed again")
    assert lab.resolve().version == 2
    monkeypatch.setenv("MLFLOW_TRACKING_URI", find_store(lab.root).uri)
    for version in (1, 2):
        found = mlflow.artifacts.download_artifacts(f"models:/soc-narx/{version}")
        assert Path(found).is_relative_to(lab.root)
        assert mlflow.onnx.load_model(f"models:/soc-narx/{version}").graph.node


def test_a_version_is_rebuilt_in_a_fresh_clone_from_what_it_carries(workspace_copy, tmp_path):
    run_dvc(workspace_copy, "remote", "add", "--local", "--default", "shelf", str(tmp_path / "shelf"))
    run_dvc(workspace_copy, "push", "data/raw.dvc")
    version, clone = resolve_model("models:/soc-ensemble@champion", workspace_copy), tmp_path / "clone"
    subprocess.run(["git", "clone", "--quiet", workspace_copy, clone], check=True)
    subprocess.run(["git", "checkout", "--quiet", version.lineage["git_commit"]], cwd=clone, check=True)
    for name in ("params.yaml", "dvc.yaml", "data/raw.dvc"):
        (clone / name).unlink()
    shutil.copytree(version.folder / "lineage", clone, dirs_exist_ok=True)
    run_dvc(clone, "remote", "add", "--local", "--default", "shelf", str(tmp_path / "shelf"))
    run_dvc(clone, "pull", "data/raw.dvc")
    run_dvc(clone, "repro", "evaluate")
    assert json.loads((clone / "reports/metrics.json").read_text())["ensemble"] == version.metrics
    assert resolve_model(clone / "models/calibrate/ensemble").model.sha256 == version.model.sha256
