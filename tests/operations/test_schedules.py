"""What can be checked of the schedule templates without the schedulers."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from socml.params.loading import read_yaml
from socml.workspace.paths import template_path
from socml.workspace.tools import SCRIPTS

SCHEDULES = template_path("pipelines/schedules")


@pytest.fixture
def stand_in(tmp_path):
    """A `socml` that says how it was called, and exits with $STATUS."""
    program = tmp_path / "socml"
    program.write_text('#!/bin/sh\necho "$* in $PWD against $MLFLOW_TRACKING_URI"\nexit $STATUS\n')
    program.chmod(0o755)
    return program


@pytest.mark.parametrize("status", [0, 3])
def test_the_cron_line_runs_in_crons_shell_and_speaks_only_of_trouble(stand_in, tmp_path, status):
    (line,) = re.findall(r"(?m)^30 2 \* \* \* (.*)", (SCHEDULES / "retrain.cron").read_text())
    assert "%" not in line, "cron would take it for a line end"
    workspace = tmp_path / "a workspace"
    (workspace / "registry").mkdir(parents=True)
    (tmp_path / "env").write_text(f"MLFLOW_TRACKING_URI=server\nSTATUS={status}\n")
    paths = {"SOCML": stand_in, "WORKSPACE": workspace, "SETTINGS": tmp_path / "env", "PATH": "/usr/bin:/bin"}
    mail = subprocess.run(["/bin/sh", "-c", line], env=paths, capture_output=True, text=True).stdout
    log = (workspace / "registry/retrain.log").read_text()
    assert log == f"retrain in {workspace} against server\n"
    assert mail == (f"socml retrain exited with 3\n{log}" if status else "")


def test_systemd_accepts_the_units(tmp_path):
    if not shutil.which("systemd-analyze"):
        pytest.skip("systemd-analyze is not installed")
    units = [tmp_path / name for name in ("socml-retrain.service", "socml-retrain.timer")]
    for unit in units:
        unit.write_text((SCHEDULES / unit.name).read_text().replace("/opt/socml/bin", str(SCRIPTS)))
    done = subprocess.run(["systemd-analyze", "verify", *units], capture_output=True, text=True)
    assert (done.returncode, [line for line in done.stderr.splitlines() if "socml" in line]) == (0, [])


def test_the_workflow_fits_githubs_schema():
    pytest.importorskip("check_jsonschema")
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.github-workflows"]
    done = subprocess.run([*check, SCHEDULES / "github-actions.yaml"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize(("uri", "status"), [("server", 0), ("", 1)])
def test_the_workflow_retrains_only_with_a_server(stand_in, uri, status):
    steps = read_yaml(SCHEDULES / "github-actions.yaml")["jobs"]["retrain"]["steps"]
    (script,) = (step["run"] for step in steps if step.get("name") == "Retrain")
    env = {"PATH": f"{stand_in.parent}:{os.defpath}", "MLFLOW_TRACKING_URI": uri, "STATUS": "0"}
    done = subprocess.run(["bash", "-e", "-c", script], env=env, capture_output=True, text=True)
    assert (done.returncode, done.stdout.startswith("retrain")) == (status, not status)
