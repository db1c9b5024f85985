"""What a scheduler calls: update the data, run what changed, gate the result and say what happened."""

import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from socml.data.manifest import unlisted_files
from socml.errors import SocmlError
from socml.params import load_params
from socml.plugins import load_plugins
from socml.progress import say
from socml.registry.credentials import scrub
from socml.registry.experiments import open_ledger
from socml.registry.gate import Gate
from socml.registry.lineage import data_hash
from socml.registry.locks import holding
from socml.registry.policy import load_policy
from socml.registry.promotion import GATE_TAG, through_gate
from socml.registry.recovery import mend_dvc_files
from socml.registry.registration import ORIGIN_VARIABLE
from socml.registry.results import read_cell, read_results
from socml.registry.store import Store, find_store, find_workspace
from socml.registry.summary import PROMOTED, REJECTED, UNCHANGED, WAITING, Change, Summary
from socml.registry.sync import sync_data
from socml.registry.versions import model_name, number, registered_models, version_with
from socml.tools import tool_environment
from socml.workspace import Workspace

ORIGIN = "retrain"
ALWAYS_RUN = ("check", "register")


def retrain(*, offline: bool = False, push: bool = False, workspace: str | Path | None = None) -> Summary:
    """Retrain a workspace. The summary is also written to `registry/retrain/`, even after a failure.

    `offline` leaves the git and DVC remotes alone. `push` also pushes the commit of new data.
    """
    home, summary = find_workspace(workspace), Summary()
    busy = "Another `socml retrain` is at work in this workspace, so this one did nothing."
    with holding(home.cache.parent / "retrain.lock", busy, wait_s=0):
        try:
            store = find_store(home.root)
            _try(store)
            mend_dvc_files(home)
            sync_data(home, offline=offline, push=push)
            summary.data_hash, summary.unlisted = data_hash(home), unlisted_files(home.raw)
            load_policy(home)  # a mistake in it should not wait for an hour of training
            _reproduce(home, summary)
            _decide(home, store, summary)
        except SocmlError as error:
            summary.error = str(error)
            with suppress(SocmlError):
                summary.write(home.registry / "retrain")
            raise
        summary.write(home.registry / "retrain")
    return summary


def _try(store: Store) -> None:
    if store.exists:
        with store.open() as client:
            registered_models(client)


def _reproduce(workspace: Workspace, summary: Summary) -> None:
    """Run DVC aloud. A stage's own error is held back and raised, so that the user reads it once."""
    failure: list[str] = []
    with subprocess.Popen(
        [sys.executable, "-m", "dvc", "repro"],
        cwd=workspace.root,
        env=tool_environment() | {ORIGIN_VARIABLE: ORIGIN, "PYTHONUNBUFFERED": "1"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    ) as process:
        for raw in process.stdout or ():
            line = scrub(raw.rstrip())
            if failure or line.startswith(("error: ", "ERROR: ")):
                failure.append(line)
            elif line:
                say(line)
            if (stage := re.fullmatch(r"Running stage '(.+)':", line)) and stage[1] not in ALWAYS_RUN:
                summary.stages.append(stage[1])
    if process.returncode:
        own = [line for line in failure if not line.startswith("ERROR: failed to reproduce")]
        said = re.sub("^(error|ERROR): ", "", "\n".join(own or failure).strip())
        raise SocmlError(
            said or f"`dvc repro` ended with status {process.returncode}. Run it by hand to see why."
        )
    for line in failure:
        say(line)


def _decide(workspace: Workspace, store: Store, summary: Summary) -> None:
    params = load_params(workspace.params)
    load_plugins(workspace, params)
    summary.cell = read_cell(workspace).label
    with store.open() as client:
        gate = Gate(workspace, load_policy(workspace), store, client)
        for result in read_results(workspace):
            if result.export:
                summary.models.append(_judge(gate, model_name(params.name, result.key), result.sha256))


def _judge(gate: Gate, name: str, sha256: str) -> Change:
    """A version is judged once, and only if a retraining made it. So a rollback is not undone overnight."""
    if (found := version_with(gate.client, name, sha256)) is None:
        raise SocmlError(
            f"{name}: the pipeline registered no version. Restore the `register` stage in dvc.yaml."
        )
    version, history = number(found), open_ledger(gate.store, gate.client, name).read()
    fresh = found.tags.get("origin") == ORIGIN and GATE_TAG not in found.tags
    if version == history.champion:
        if not fresh:
            return Change(name, version, UNCHANGED, "it is the champion")
        # A first champion, which the register stage has put through the gate.
        gate.client.set_model_version_tag(name, str(version), GATE_TAG, history.moves[-1].why)
        return Change(name, version, PROMOTED, history.moves[-1].why)
    if history.has_reigned(version):
        return Change(name, version, UNCHANGED, f"a former champion; version {history.champion} stays")
    if not fresh:
        earlier = (
            f"earlier it {found.tags[GATE_TAG]}" if GATE_TAG in found.tags else "it was registered by hand"
        )
        return Change(name, version, UNCHANGED, f"left to `socml promote`: {earlier}")
    verdict = through_gate(gate, name, version, "retrained", dry_run=not gate.policy.promote_on_retrain)
    gate.client.set_model_version_tag(name, str(version), GATE_TAG, verdict.summary)
    outcome = PROMOTED if verdict.promoted else WAITING if verdict.passed else REJECTED
    return Change(name, version, outcome, verdict.summary, tuple(map(str, verdict.failures)))
