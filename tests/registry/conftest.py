"""Small real workspaces around the pipeline of toy.py."""

import runpy
import shutil
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from socml.creation.versioning import IGNORED
from socml.params import load_params
from socml.registry.listing import list_models
from socml.registry.registration import register
from socml.registry.resolve import resolve_model
from socml.registry.store import find_store
from socml.template import template_path
from socml.tools import run_dvc, run_git, tool_environment
from socml.workspace import Workspace

TOY = Path(__file__).with_name("toy.py")
train_toy = runpy.run_path(str(TOY))["train"]
PIPELINE = """\
stages:
  train:
    cmd: python toy.py
    deps: [data/raw]
    params: [cell]
    outs: [data/prepared, models, exports, reports]
  register:
    cmd: socml stage register
    always_changed: true
    deps: [exports]
"""
MANIFEST = "file,role,temperature_c\ntrain.csv,train,25\ntest.csv,test,25\n"


class Lab:
    """The true capacity is 1 Ah, and version 1 of soc-narx has 1.05."""

    def __init__(self, root):
        self.root = root

    def copy(self, root):
        return Lab(shutil.copytree(self.root, root))

    def settings(self, name="soc", cell="toy", simulated=False):
        text = f"name: {name}\ncell: {{type: {cell}, simulated: {str(simulated).lower()}}}\n"
        (self.root / "params.yaml").write_text(text)

    def measure(self, fitted_ah, true_ah=1.0):
        (self.root / "data/raw/train.csv").write_text(f"{fitted_ah}\n")
        (self.root / "data/raw/test.csv").write_text(f"{true_ah}\n")

    def train(self, fitted_ah, true_ah=1.0):
        self.measure(fitted_ah, true_ah)
        train_toy(self.root)
        return self

    def register(self):
        return "\n".join(register(Workspace(self.root), load_params(self.root / "params.yaml")))

    def forget(self):
        """Delete the store, and keep the policy."""
        (self.root / "registry/mlflow.db").unlink()
        shutil.rmtree(self.root / "registry/artifacts")

    def open(self):
        return find_store(self.root).open()

    def model(self, name="narx"):
        return list_models(name, workspace=self.root)[0]

    def moves(self):
        return [(move["action"], move["previous"], move["version"]) for move in self.model()["history"]]

    def resolve(self, which="@champion"):
        return resolve_model(f"models:/soc-narx{which}", self.root)

    def runs(self, experiment="soc-estimators"):
        with self.open() as client:
            return client.search_runs([client.get_experiment_by_name(experiment).experiment_id])

    def git(self, *arguments):
        author = ("-c", "user.name=Tester", "-c", "user.email=tester@localhost")
        return run_git(self.root, *author, *map(str, arguments)).stdout.strip()

    def dvc(self, *arguments):
        return run_dvc(self.root, *map(str, arguments))

    def start(self, *arguments, **options):
        """`socml` in a process of its own, still running."""
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        command = [sys.executable, "-m", "socml", *arguments]
        return subprocess.Popen(command, cwd=self.root, env=tool_environment(), text=True, **pipes | options)


@pytest.fixture(scope="session")
def first_lab(tmp_path_factory):
    lab = Lab(tmp_path_factory.mktemp("lab"))
    for name in ("registry/policy.yaml", ".dvc/config", ".dvc/.gitignore"):
        (lab.root / name).parent.mkdir(exist_ok=True)
        shutil.copyfile(template_path(name), lab.root / name)
    shutil.copyfile(TOY, lab.root / "toy.py")
    (lab.root / "data/raw").mkdir(parents=True)
    for name, text in {"dvc.yaml": PIPELINE, ".gitignore": IGNORED, "data/raw/runs.csv": MANIFEST}.items():
        (lab.root / name).write_text(text)
    lab.settings()
    lab.train(1.05)
    lab.git("init", "--quiet", "--initial-branch=main")
    lab.dvc("add", "data/raw")
    lab.dvc("commit", "--force", "train")
    lab.git("add", ".")
    lab.git("commit", "--quiet", "-m", "Start")
    lab.register()
    return lab


@pytest.fixture
def lab(first_lab, tmp_path):
    """A workspace whose version 1 is the champion."""
    return first_lab.copy(tmp_path / "lab")


@pytest.fixture(scope="session")
def reserved_port():
    """A loopback port that is ours, and closed, while the block lasts."""

    @contextmanager
    def reserve():
        with socket.socket() as held:
            held.bind(("127.0.0.1", 0))
            yield held

    return reserve


@pytest.fixture(scope="session")
def free_port(reserved_port):
    def find():
        with reserved_port() as held:
            return held.getsockname()[1]

    return find
