"""The real pipeline, killed with all its processes at random moments."""

import os
import random
import re
import signal
import subprocess
import sys
import time

import pytest

from socml.operations.mending import mend_dvc_files
from socml.registry.store.connection import find_store
from socml.registry.versions.listing import list_models
from socml.registry.versions.resolve import resolve_model
from socml.workspace.paths import Workspace
from socml.workspace.tools import run_dvc, tool_environment

KILLS = 20
EARLY_STAGES = ("check", "narx", "cdkf", "gather", "calibrate", "evaluate", "export")


def kill_in(stage, root, chance):
    """Kill a while into the stage; in `register`, after some writes to the store. False if it ended first."""
    database, env = root / "registry/mlflow.db", tool_environment() | {"PYTHONUNBUFFERED": "1"}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    command = [sys.executable, "-m", "dvc", "repro"]
    with subprocess.Popen(command, cwd=root, env=env, process_group=0, **pipes) as process:
        said = ""
        for line in process.stdout:
            said += line
            if f"tage '{stage}'" in line:
                break
        if stage == "register":
            for _ in range(chance.randint(1, 20)):
                written = database.stat().st_mtime_ns
                while database.stat().st_mtime_ns == written and process.poll() is None:
                    time.sleep(0.002)
        time.sleep(chance.uniform(0, 0.02 if stage == "register" else 3))
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        said += process.stdout.read()
    assert process.returncode in (0, -signal.SIGKILL), said
    mend_dvc_files(Workspace(root))  # as `socml retrain` does before it runs the pipeline
    return process.returncode != 0


def loaded_hashes(root, model):
    resolve_model(f"models:/{model['name']}@champion", root)
    uris = [f"models:/{model['name']}/{version['version']}" for version in model["versions"]]
    hashes = [resolve_model(uri, root).model.sha256 for uri in uris]
    assert len(set(hashes)) == len(hashes)
    return hashes


@pytest.mark.long
def test_twenty_kills_leave_a_champion_and_whole_versions_and_the_next_run_finishes(workspace_copy):
    root, chance, kills, seed = workspace_copy, random.Random(0), [], 0
    params = (root / "params.yaml").read_text()
    while len(kills) < KILLS:
        seed += 1
        (root / "params.yaml").write_text(re.sub(r"(?m)^seed: \d+", f"seed: {seed}", params))
        for stage in (*sorted(chance.sample(EARLY_STAGES, 5), key=EARLY_STAGES.index), *["register"] * 5):
            if kill_in(stage, root, chance):
                kills.append(stage)
            versions = [len(loaded_hashes(root, model)) for model in list_models(workspace=root)]
            print(f"{len(kills)} kills, the last from {stage} on; versions {versions}", flush=True)
        run_dvc(root, "repro")
        for model in list_models(workspace=root):
            assert resolve_model(root / "exports" / model["estimator"]).model.sha256 in loaded_hashes(
                root, model
            )
        assert list_models("narx", workspace=root)[0]["challenger"] == seed + 1
        with find_store(root).open() as client:
            runs = client.search_runs([client.get_experiment_by_name("soc-estimators").experiment_id])
        assert {run.info.status for run in runs} == {"FINISHED"}
        assert len({run.data.tags["socml.identity"] for run in runs}) == len(runs)
