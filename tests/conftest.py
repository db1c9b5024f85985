"""Fixtures that several test modules share."""

import gc
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from filelock import FileLock

from socml.cli import THREAD_COUNTS
from socml.workspace.tools import tool_environment

# Before any test imports NumPy. No test may reach the developer's own tracking server.
os.environ.update(dict.fromkeys(THREAD_COUNTS, "1"))
os.environ.pop("MLFLOW_TRACKING_URI", None)
# Tests also call MLflow and DVC directly, which must report nothing either.
os.environ.update(MLFLOW_DISABLE_TELEMETRY="true", MLFLOW_DISABLE_AGENT_HINT="true", DVC_NO_ANALYTICS="1")
# With torch, MLflow and Numba loaded, each full collection visits millions of objects.
gc.set_threshold(20_000)

pytest_plugins = [
    "fixtures.cells",
    "fixtures.packs",
    "fixtures.thevenin",
    "fixtures.registries",
    "fixtures.order",
]

ROOT = Path(__file__).parents[1]
TINY = ROOT / "tests" / "tiny.yaml"
LEFT_OUT = "_5C."


def run_module(module, arguments, cwd, env):
    command = [sys.executable, "-m", module, *map(str, arguments)]
    environment = tool_environment() | (env or {})
    return subprocess.run(
        command, cwd=cwd, env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True
    )


@pytest.fixture(scope="session")
def socml_cli(tmp_path_factory):
    """Runs `socml` in a process of its own, by default outside any workspace."""
    nowhere = tmp_path_factory.mktemp("nowhere")
    return lambda *arguments, cwd=nowhere, env=None: run_module("socml", arguments, cwd, env)


@pytest.fixture(scope="session")
def dvc_cli():
    return lambda *arguments, cwd, env=None: run_module("dvc", arguments, cwd, env)


@pytest.fixture(scope="session")
def shared_data():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip(f"the real cell tests are not at {folder}")
    return folder


@pytest.fixture(scope="session")
def demo_raw(tmp_path_factory):
    """The demo at 25 and 45 °C: an OCV test and a train, a validation and a test run at each. Read-only."""
    demo, folder = ROOT / "socml" / "demo", tmp_path_factory.mktemp("demo")
    for file in demo.iterdir():
        if LEFT_OUT not in file.name:
            shutil.copyfile(file, folder / file.name)
    rows = (demo / "runs.csv").read_text().splitlines(keepends=True)
    (folder / "runs.csv").write_text("".join(row for row in rows if LEFT_OUT not in row))
    return folder


@pytest.fixture(scope="session")
def demo_data(demo_raw):
    """`demo_raw`, prepared. It holds the test runs too."""
    from socml.data.dataset.prepare import prepare_dataset
    from socml.params.data import DataSettings
    from socml.params.loading import read_yaml
    from socml.params.stages import CellSettings

    return prepare_dataset(demo_raw, CellSettings(**read_yaml(demo_raw / "cell.yaml")), DataSettings())[0]


@pytest.fixture(scope="session")
def trained_workspace(tmp_path_factory, demo_raw, socml_cli, dvc_cli):
    """A real `dvc repro` of `demo_raw` with tests/tiny.yaml, made once for all workers. Read-only.

    To skip the wait while working on one test, point SOCML_TEST_WORKSPACE at a folder: it is kept there.
    """
    base = tmp_path_factory.getbasetemp()
    base = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    root = Path(os.environ.get("SOCML_TEST_WORKSPACE", base / "trained")).resolve()
    outcome = root.with_name(f"{root.name}.outcome")
    with FileLock(root.with_name(f"{root.name}.lock")):
        if not outcome.exists():
            done = socml_cli("init", root, "--data", demo_raw, "--preset", TINY)
            done = done if done.returncode else dvc_cli("repro", cwd=root)
            outcome.write_text(f"failed:\n{done.stdout}{done.stderr}" if done.returncode else "")
    if failure := outcome.read_text():
        pytest.fail(f"building {root} {failure}", pytrace=False)
    return root


@pytest.fixture
def workspace_copy(trained_workspace, tmp_path):
    """A copy of `trained_workspace` that a test may change."""
    return shutil.copytree(trained_workspace, tmp_path / "workspace", symlinks=True)
