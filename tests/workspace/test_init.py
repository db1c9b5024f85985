import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import socml
from socml.operations import creation
from socml.workspace.paths import template_files
from socml.workspace.tools import run_git

ROOT = Path(__file__).parents[2]


def tree(folder):
    return {str(p.relative_to(folder)): p.is_file() and p.read_bytes() for p in folder.rglob("*")}


@pytest.fixture
def no_git_identity(monkeypatch, tmp_path):
    (tmp_path / "gitconfig").write_text("[user]\n\tuseConfigOnly = true\n")
    for name in [name for name in os.environ if name.startswith("GIT_") or name == "EMAIL"]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("GIT_CONFIG_GLOBAL", str(tmp_path / "gitconfig"))
    monkeypatch.setenv("GIT_CONFIG_NOSYSTEM", "1")


def test_init_from_a_built_wheel(tmp_path, socml_cli, no_git_identity):
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    site, root = tmp_path / "site", tmp_path / "my cell"
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    packaged = site / "socml/_template"
    assert (
        sorted(name for name, content in tree(packaged).items() if content is not False) == template_files()
    )

    with (packaged / "dvc.yaml").open("a") as pipeline:
        pipeline.write("# from the wheel\n")
    done = socml_cli("init", root, env={"PYTHONPATH": str(site)})
    assert done.returncode == 0, done.stderr
    assert "simulated" in done.stdout
    assert (root / "dvc.yaml").read_text().endswith("# from the wheel\n")
    assert run_git(root, "status", "--porcelain").stdout == ""
    assert run_git(root, "log", "--format=%an").stdout == "socml\n"
    for name in ("params.yaml", "data/raw.dvc"):
        assert (root / name).read_text() == (ROOT / name).read_text(), f"the checkout's {name} is stale"

    # The hashes cover templates and C sources, so equal hashes show that the wheel lacks none.
    hashes = []
    for env in ({"PYTHONPATH": str(site)}, {}):
        assert socml_cli("stage", "check", cwd=root, env=env).returncode == 0
        hashes.append(tree(root / ".socml/code"))
    assert hashes[0] == hashes[1]


def test_inside_another_repository_its_history_and_files_are_left_alone(tmp_path, demo_raw, dvc_cli):
    run_git(tmp_path, "init")
    (tmp_path / ".gitignore").write_text("data/\n*.lock\n")
    root = tmp_path / "cells" / "one"
    root.mkdir(parents=True)
    (root / ".gitignore").write_text("*.log")
    (root / "notes.txt").write_text("mine")
    socml.init_workspace(root, data=demo_raw, preset="quick")
    assert not (root / ".git").exists()
    assert run_git(tmp_path, "rev-list", "--all").stdout == run_git(tmp_path, "ls-files").stdout == ""
    assert (root / ".gitignore").read_text().startswith("*.log\n")
    assert (root / "notes.txt").read_text() == "mine"
    assert socml.load_params(root / "params.yaml").cell.simulated
    assert dvc_cli("repro", "check", cwd=root).returncode == 0


def test_a_folder_that_the_outer_repository_ignores_gets_its_own(tmp_path):
    run_git(tmp_path, "init")
    (tmp_path / ".gitignore").write_text("/scratch\n")
    for name in ("scratch", "kept"):
        (tmp_path / name).mkdir()
    assert creation.needs_repository(tmp_path / "scratch")
    assert not creation.needs_repository(tmp_path / "kept")


def test_a_labs_folder_without_a_manifest_gets_a_draft_and_stays_as_it_was(tmp_path, demo_raw, socml_cli):
    lab = tmp_path / "LG M50" / "data"
    shutil.copytree(demo_raw, lab, ignore=shutil.ignore_patterns("runs.csv", "cell.yaml"))
    for file in lab.iterdir():
        file.chmod(0o444)
    before = tree(lab)
    done = socml_cli("init", ".", "--data", "data", cwd=lab.parent)
    assert done.returncode == 0, done.stderr
    manifest = lab / "raw" / "runs.csv"
    assert all(name in manifest.read_text() and name in done.stderr for name in before)
    assert tree(lab).items() >= before.items()
    assert set(tree(lab / "raw")) == {*before, "runs.csv"}
    assert all(file.stat().st_mode & 0o200 for file in (lab / "raw").iterdir())
    cell = socml.load_params(lab.parent / "params.yaml").cell
    assert (cell.type, cell.simulated) == ("LG M50", False)
    assert "simulated_" not in run_git(lab.parent, "ls-files").stdout


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"data": "missing"}, "is not a folder"),
        ({"data": "empty"}, "holds no files"),
        ({"data": "empty", "dataset": "calce-a123"}, "lacks A123_OCV-10-20120629.zip"),
        ({"dataset": "lg-hg2"}, "cannot be downloaded.*--data FOLDER"),
        ({"check_hashes": False}, "Give --dataset and --data"),
        ({"dataset": "calce-a132"}, "Did you mean `calce-a123`"),
        ({"preset": "quik"}, "Did you mean `quick`"),
    ],
)
def test_a_refusal_leaves_nothing(tmp_path, monkeypatch, options, expected):
    monkeypatch.chdir(tmp_path)
    Path("empty").mkdir()
    with pytest.raises(socml.SocmlError, match=expected):
        socml.init_workspace("new/deep", **options)
    assert tree(tmp_path) == {"empty": False}


@pytest.mark.parametrize(
    "name", ["params.yaml", "models/mine.txt", "data/raw/mine.csv", "reports/report.html"]
)
def test_nothing_of_the_users_is_overwritten(tmp_path, name):
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / name).write_text("mine")
    before = tree(tmp_path)
    with pytest.raises(socml.SocmlError, match="would overwrite"):
        socml.init_workspace(tmp_path)
    assert tree(tmp_path) == before


def test_an_interruption_at_the_last_step_is_undone(tmp_path, demo_raw, monkeypatch):
    def interrupt(root, paths):
        assert (root / "data/raw.dvc").exists()
        raise KeyboardInterrupt

    monkeypatch.setattr(creation, "first_commit", interrupt)
    (tmp_path / ".gitignore").write_text("*.log\n")
    with pytest.raises(KeyboardInterrupt):
        socml.init_workspace(tmp_path, data=demo_raw)
    assert tree(tmp_path) == {".gitignore": b"*.log\n"}


@pytest.fixture
def with_manifest(tmp_path, demo_raw):
    def write(header, *lines):
        shutil.copytree(demo_raw, tmp_path / "lab", ignore=shutil.ignore_patterns("runs.csv"))
        cycles = [
            line.split(",")[0] for line in (demo_raw / "runs.csv").read_text().splitlines() if "train" in line
        ]
        (tmp_path / "lab/Runs.csv").write_text("\n".join([header, *lines]).format(*cycles))
        return tmp_path / "lab"

    return write


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["absent.csv,train,25"], "does not exist"),
        (["{0},trian,25"], "is not a role"),
        (["{0},test,25"], "has no training run"),
        (["{0},train,25", "{1},test,40"], "where there is no training run"),
        (["{0},train,25,1,9999999"], "nothing of it is left"),
        (["{0},train,25,1", "{1},train,25,1", "{0},test,25,1,100"], "hold the same measurements"),
    ],
)
def test_a_broken_manifest_is_refused_at_once(tmp_path, with_manifest, lines, cause):
    with pytest.raises(socml.SocmlError, match=cause) as refusal:
        socml.init_workspace(
            tmp_path / "new", data=with_manifest("file,role,temperature_c,start_soc,start_s", *lines)
        )
    assert str(tmp_path / "lab") in str(refusal.value)
    assert not (tmp_path / "new").exists()


def test_a_near_miss_and_a_file_that_needs_a_setting_are_only_reported(tmp_path, with_manifest, capsys):
    lab = with_manifest("file,role,temperature_c,initial_soc", "odd.csv,train,25,1")
    (lab / "odd.csv").write_text("when,flow,level\n0,1,3.7\n")
    assert (socml.init_workspace(tmp_path / "new", data=lab) / "data/raw/runs.csv").is_file()
    said = capsys.readouterr().err
    assert "If it means start_soc" in said
    assert "odd.csv, line 1: has no time" in said
