"""What each release left behind, as scripts/pin_release.py stored it. Never edit or remake the fixtures."""

import json
import runpy
import shutil
import sqlite3
import tarfile
from contextlib import closing
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import pytest

import socml

HERE = Path(__file__).parent
SURFACES = {
    path.parent.name: json.loads(path.read_bytes()) for path in sorted(HERE.glob("fixtures/*/surface.json"))
}
assert SURFACES, "tests/released/fixtures holds no release"


MODELS = {"model": None, "onnx_model": "onnx", "c_model": "c", "field_model": "field", "pack_model": "pack"}
"""A test's argument, and what must have been recorded of a model that it takes."""


def pytest_generate_tests(metafunc):
    """A test runs for each release, and for each of its models of the kind that the test's argument names."""
    for argument, target in MODELS.items():
        if argument in metafunc.fixturenames:
            cases = [
                (commit, name)
                for commit, surface in SURFACES.items()
                for name, targets in surface["models"].items()
                if target in (None, *targets)
            ]
            metafunc.parametrize(("commit", argument), cases)
            return
    if "commit" in metafunc.fixturenames:
        needed = {mark.args[0] for mark in metafunc.definition.iter_markers("recorded")}
        metafunc.parametrize("commit", [commit for commit in SURFACES if needed <= SURFACES[commit].keys()])


@pytest.fixture(scope="session")
def probe():
    return SimpleNamespace(**runpy.run_path(str(HERE / "probe.py")))


@pytest.fixture(scope="session")
def field():
    return SimpleNamespace(**runpy.run_path(str(HERE / "field.py")))


@pytest.fixture(scope="session")
def unpack(tmp_path_factory):
    @cache
    def unpacked(commit):
        folder = tmp_path_factory.mktemp(f"released-{commit}")
        with tarfile.open(HERE / "fixtures" / commit / "stored.tar.xz") as archive:
            archive.extraction_filter = getattr(tarfile, "data_filter", None)  # Not in Debian 12's Python.
            archive.extractall(folder)
        for program in (HERE / "fixtures" / commit).glob("*.c"):
            shutil.copy(program, folder)
        return folder

    return unpacked


@pytest.fixture(scope="session")
def c_package(tmp_path_factory):
    """Exports a model's folder to C, once."""
    return cache(lambda folder: socml.export_model(folder, "c", tmp_path_factory.mktemp("c") / "package"))


@pytest.fixture
def stored(unpack, commit):
    """The release's files. Read-only."""
    return unpack(commit)


@pytest.fixture
def surface(commit):
    return SURFACES[commit]


@pytest.fixture
def workspace(stored, tmp_path):
    """The release's workspace, as if it had been made in this place. A test may change it."""
    root = shutil.copytree(stored / "workspace", tmp_path / "workspace")
    dump = root / "registry/mlflow.sql"
    script = dump.read_text(encoding="utf-8").replace("file:///WORKSPACE", root.as_uri())
    with closing(sqlite3.connect(root / "registry/mlflow.db")) as store:
        store.executescript(script)
    dump.unlink()
    return root
