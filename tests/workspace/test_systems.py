"""Where Windows and macOS differ from Linux, imitated so that each cause is tested on any system."""

import os
import pickle
import pickletools
import runpy
import shutil
import socket
import stat
import subprocess
import sys
import tomllib
from pathlib import Path, PureWindowsPath

import pytest
from packaging.requirements import Requirement

from socml.compute import cluster
from socml.compute.hashing import PACKAGE
from socml.errors import SocmlError
from socml.export.c.toolchain import host
from socml.operations.creation import init_workspace
from socml.registry.store.ui import LOOPBACK, check_port
from socml.workspace import files, tools
from socml.workspace.tools import activation, quoted, run_git

ROOT = Path(__file__).parents[2]
posix_only = pytest.mark.skipif(os.name != "posix", reason="it makes files that only POSIX allows")


def test_a_checkout_with_crlf_has_the_same_code_hash(tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / "socml", ignore=shutil.ignore_patterns("__pycache__", "demo"))
    for path in (path for path in copy.rglob("*") if path.is_file()):
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))

    def hashes(package):
        hashing = runpy.run_path(str(package / "compute/hashing.py"))
        stage = hashing["source_files"](["socml.stages.export"])
        return hashing["code_hash"](*cluster.JOB_SOURCES), hashing["files_hash"](stage)

    assert hashes(copy) == hashes(PACKAGE)
    (copy / "kernel.py").write_text("")
    assert not set(hashes(copy)) & set(hashes(PACKAGE))


def test_autocrlf_leaves_the_files_that_dvc_has_hashed(tmp_path, demo_raw):
    root = init_workspace(tmp_path / "cell", data=demo_raw)
    for name in ("metrics.json", "summary.json"):
        files.write_json(root / "reports" / name, {"a": 1})
    run_git(root, "add", "reports")
    run_git(root, "-c", "core.autocrlf=true", "checkout-index", "--all", "--prefix=../windows/")
    assert b"\r\n" in (tmp_path / "windows/params.yaml").read_bytes()
    for name in ("reports/metrics.json", "reports/summary.json"):
        assert (tmp_path / "windows" / name).read_bytes() == (root / name).read_bytes()


def test_a_job_names_no_systems_own_path_class(tmp_path):
    payload = cluster._pickled({"checkpoints": [tmp_path]})
    texts = {argument for _, argument, _ in pickletools.genops(payload)}
    assert "Path" in texts
    assert not {"PosixPath", "WindowsPath"} & texts
    assert pickle.loads(payload) == {"checkpoints": [tmp_path]}


@posix_only
@pytest.mark.parametrize(
    ("name", "written", "options"),
    [
        (r"C:\tools\gcc.exe", "{}", ()),
        (r"C:\tools\gcc.exe", "{} -m64", ("-m64",)),
        (r"C:\Program Files\LLVM\clang.exe", "{}", ()),
        (r"C:\Program Files\LLVM\clang.exe", r'"{}" -IC:\include', (r"-IC:\include",)),
        ("O'Brien's gcc", "{}", ()),
        ("my gcc", r"{folder}/my\ gcc -O1", ("-O1",)),
    ],
)
def test_cc_keeps_backslashes_and_spaces(tmp_path, monkeypatch, name, written, options):
    (tmp_path / name).touch(0o755)
    monkeypatch.setenv("CC", written.format(tmp_path / name, folder=tmp_path))
    assert host().compiler == (str(tmp_path / name), *options)


def test_on_windows_no_libm_is_linked(monkeypatch):
    monkeypatch.setenv("CC", sys.executable)
    for windows, libraries in ((False, ("-lm",)), (True, ())):
        monkeypatch.setattr(tools, "WINDOWS", windows)
        assert host().libraries == libraries


def test_commands_are_written_for_powershell(tmp_path, monkeypatch):
    monkeypatch.setattr(tools, "WINDOWS", True)
    assert quoted(PureWindowsPath(r"C:\cells\lfp-1")) == r"C:\cells\lfp-1"
    assert quoted(PureWindowsPath(r"C:\Bo's $cells")) == r"'C:\Bo''s $cells'"
    scripts = tmp_path / "my env"
    monkeypatch.setattr(tools, "SCRIPTS", scripts)
    assert activation() == [f"$env:PATH = '{scripts};' + $env:PATH"]
    files.write_text(scripts / "activate", "")
    assert activation() == [f"& '{scripts / 'activate'}'"]


def test_a_write_outwaits_a_reader_and_names_a_lasting_one(tmp_path, monkeypatch):
    replace, refusals = Path.replace, iter([True, True, False, *[True] * 10])

    def as_on_windows(source, target):
        if next(refusals):
            raise PermissionError(13, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    monkeypatch.setattr(files, "RETRY_AFTER_S", (0, 0, 0))
    files.write_text(tmp_path / "runs.csv", "first")
    with pytest.raises(SocmlError, match="no program has it open"):
        files.write_text(tmp_path / "runs.csv", "second")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("runs.csv", "first")]


def test_read_only_files_are_removed_with_their_folder(tmp_path, monkeypatch):
    unlink = os.unlink

    def as_on_windows(path, *, dir_fd=None):
        if not os.stat(path, dir_fd=dir_fd).st_mode & stat.S_IWRITE:
            raise PermissionError(13, "Access is denied")
        unlink(path, dir_fd=dir_fd)

    files.write_text(stored := tmp_path / ".git/objects/ab", "")
    stored.chmod(0o444)
    monkeypatch.setattr(os, "unlink", as_on_windows)
    files.remove_folder(tmp_path / ".git")
    assert not list(tmp_path.iterdir())


def test_a_code_page_stops_no_command_and_garbles_no_name(tmp_path, demo_raw):
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    command = [sys.executable, "-m", "socml", "init", tmp_path / "电池", "--data", demo_raw]
    done = subprocess.run(command, env=environment, capture_output=True)
    assert (done.returncode, rb"\u7535\u6c60" in done.stdout) == (0, True), done.stderr
    with (tmp_path / "电池/.git/config").open("a", encoding="utf-8") as config:
        config.write("[user]\n\tname = José\n")
    script = "import pathlib, socml.workspace.lineage as l; print(ascii(l.who(pathlib.Path())))"
    environment |= {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    said = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path / "电池", env=environment)
    assert said.startswith(rb"'Jos\xe9 (")


def test_a_port_in_use_is_refused():
    with socket.create_server((LOOPBACK, 0)) as taken, pytest.raises(SocmlError, match="--port"):
        check_port(taken.getsockname()[1])


def test_every_dependency_has_a_lowest_version_that_the_tested_one_meets():
    lowest = runpy.run_path(str(ROOT / "scripts/lowest_versions.py"))["lowest_versions"]()
    lines = (ROOT / "constraints.txt").read_text("utf-8").lower().splitlines()
    tested = dict(line.replace("_", "-").split("==") for line in lines if "==" in line)
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    for requirement in map(Requirement, declared):
        assert lowest[requirement.name] in requirement.specifier
        assert tested[requirement.name.lower()] in requirement.specifier


def test_the_workflow_fits_githubs_schema_and_names_tests_that_exist():
    workflow = ROOT / ".github/workflows/test.yaml"
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.github-workflows"]
    done = subprocess.run([*check, workflow], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    named = [word for word in workflow.read_text("utf-8").split() if word.startswith("tests/")]
    assert named
    assert all((ROOT / name).exists() for name in named)
