"""Putting a workspace's results into the store: a run for each estimator, a version for each export.

Creating a version is one transaction, and comes after its files are in place, so a kill leaves a whole
version or none. The aliases are then derived from what the store holds, so the next run finishes the job.
"""

from __future__ import annotations

import os
import socket
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING

from socml.compute.cores import Cores, using
from socml.compute.hashing import code_hash, value_hash
from socml.compute.pools import local_workers
from socml.compute.progress import Progress, say
from socml.errors import SocmlError
from socml.export.failures import Failure, load_failures
from socml.params import Params
from socml.registry.store.artifacts import run_files
from socml.registry.store.connection import Store, find_store, main_workspace
from socml.registry.store.experiments import ESTIMATORS, TUNING, create_model, experiment, open_ledger
from socml.registry.tracking.results import (
    Result,
    driving_errors_pct,
    log_estimator,
    log_studies,
    read_cell,
    read_results,
    read_studies,
)
from socml.registry.tracking.runs import Runs
from socml.registry.tracking.status import show_status
from socml.registry.versions.bundle import models_column, write_bundle
from socml.registry.versions.lookup import (
    ARTIFACT,
    CHALLENGER,
    Cell,
    aliased,
    cell_of,
    find_version,
    model_name,
    number,
    registered_models,
    replaces_demo,
    version_with,
    versions_of,
)
from socml.workspace.files import read_json, sha256, write_json
from socml.workspace.lineage import read_lineage, who
from socml.workspace.locks import holding
from socml.workspace.paths import Workspace

if TYPE_CHECKING:
    from mlflow import MlflowClient

    from socml.registry.gate.policy import Policy
    from socml.registry.gate.verdict import Gate

ORIGIN_VARIABLE = "SOCML_ORIGIN"
"""Set by `socml retrain`, which promotes only the versions that a retraining made."""
TRIAL_VARIABLE = "DVC_EXP_BASELINE_REV"
"""Set by `dvc exp run`, whose results get runs but no versions."""
FAILURE_TAG, LONGEST_TAG = "export_failure", 5000


@dataclass(frozen=True)
class Receipt:
    """What the last registration printed, so that an idle `dvc repro` need not load MLflow.

    Any write to the store, and moving or replacing it, voids the receipt. A server gives none.
    """

    workspace: Workspace
    store: Store
    contents: str

    def read(self) -> list[str] | None:
        with suppress(SocmlError, OSError, KeyError, TypeError):
            found = read_json(self.workspace.cache / "registered.json")
            if self.store.database and found["proof"] == self._proof():
                return found["lines"]
        return None

    def write(self, lines: list[str]) -> None:
        if self.store.database:
            write_json(self.workspace.cache / "registered.json", {"proof": self._proof(), "lines": lines})

    def _proof(self) -> list[object]:
        assert self.store.database
        with self.store.database.open("rb") as file:
            header = file.read(100).hex()  # holds SQLite's count of transactions
        changed_ns = self.store.database.stat().st_mtime_ns
        return [code_hash("registry"), self.contents, str(self.store.database), header, changed_ns]


def register(workspace: Workspace, params: Params) -> list[str]:
    """Return a line for each model, saying where this workspace's version of it stands."""
    store, results = find_store(workspace.root), read_results(workspace)
    policy = sha256(workspace.policy) if workspace.policy.is_file() else None
    studies, cell = read_studies(workspace, results), read_cell(workspace)
    trial_run = TRIAL_VARIABLE in os.environ
    contents = [(result.identity, bool(result.export)) for result in results]
    failures = load_failures(workspace.exports)
    identity = value_hash((params.name, contents, studies, policy, trial_run, list(map(str, failures))))
    receipt = Receipt(workspace, store, identity)
    if (lines := receipt.read()) is not None:
        return lines
    from socml.registry.gate.policy import load_policy  # loads Numba, which an idle run does without

    rules = load_policy(workspace)
    folder = store.database.parent if store.database else main_workspace(workspace).cache.parent
    writer = "local" if store.database else value_hash((socket.gethostname(), str(folder)))[:12]
    with (
        holding(folder / ".register.lock", "Another pipeline is still registering its models."),
        store.open(create=True) as client,
        using(Cores(local_workers(params.compute))),
    ):
        job = _Registration(workspace, params, rules, cell, store, client, writer, failures)
        if not trial_run:
            job.refuse_another_cell()
        runs = job.runs(ESTIMATORS)
        exported, lines = [] if trial_run else [result for result in results if result.export], []
        with Progress("register", len(results) + len(exported)) as progress:
            for result in results:
                job.log(runs, result, versioned=not trial_run)
                progress.advance()
            # The headline comes last: its advice ends the output, and can name another model's champion.
            for result in sorted(exported, key=lambda result: result.key == params.evaluate.headline):
                lines.append(job.place(result))
                show_status(client, model_name(params.name, result.key))
                progress.advance()
        if studies and (count := log_studies(store, job.runs(TUNING), studies)):
            say(f"Logged {count} trials to the experiment {params.name}-{TUNING}.")
        receipt.write(lines)
    return lines


@dataclass
class _Registration:
    workspace: Workspace
    params: Params
    policy: Policy
    cell: Cell
    store: Store
    client: MlflowClient
    writer: str
    failures: list[Failure]

    @cached_property
    def lineage(self) -> dict[str, str]:
        return read_lineage(self.workspace)

    @cached_property
    def gate(self) -> Gate:
        from socml.registry.gate.verdict import Gate

        return Gate(self.workspace, self.policy, self.store, self.client)

    def refuse_another_cell(self) -> None:
        for model in registered_models(self.client):
            if model.tags.get("name") == self.params.name:
                for newest in [v for v in versions_of(self.client, model.name) if "cell_type" in v.tags][-1:]:
                    if (old := cell_of(newest)) != self.cell and not replaces_demo(old, self.cell):
                        raise SocmlError(
                            f"{self.workspace.params}: this cell is {self.cell.label}, but {model.name} in "
                            f"{self.store} is for {old.label}. Set `name` to one of this cell's own."
                        )

    def runs(self, kind: str) -> Runs:
        tags = {
            "cell": self.cell.label,
            "data_hash": self.lineage["data_hash"],
            "git_dirty": self.lineage["git_dirty"],
            "mlflow.source.git.commit": self.lineage["git_commit"],
            "mlflow.source.name": "dvc repro",
            "mlflow.source.type": "LOCAL",
            "mlflow.user": who(self.workspace.root),
        }
        if TRIAL_VARIABLE in os.environ:
            tags |= {
                "mlflow.source.name": "dvc exp run",
                "dvc_experiment": os.environ.get("DVC_EXP_NAME", ""),
            }
        runs = Runs(
            self.client, experiment(self.store, self.client, self.params.name, kind), self.writer, tags
        )
        runs.sweep()
        return runs

    def log(self, runs: Runs, result: Result, *, versioned: bool) -> None:
        name = model_name(self.params.name, result.key)
        known = version_with(self.client, name, result.sha256) if result.export else None
        wanted = versioned and result.export and not known
        if not wanted and runs.has(result.identity):
            return
        # A run that makes a version is named after it later, by `show_status`.
        origin = runs.tags.get("dvc_experiment") or (f"v{number(known)} rescored" if known else "")
        title = " ".join(filter(None, (result.key, origin, result.identity[:6])))
        run_id = log_estimator(runs, title, self.workspace, self.params, result)
        for failure in self.failures:
            if failure.key == result.key:
                self.client.set_tag(run_id, FAILURE_TAG, failure.cause[:LONGEST_TAG])
        if result.export:
            facts = {"name": name, "metrics": result.metrics, "lineage": self.lineage | result.parent}
            with tempfile.TemporaryDirectory(prefix="socml-version-") as temporary:
                folder = Path(temporary) / ARTIFACT
                seal = write_bundle(self.workspace, result.export, folder, run_id, facts)
                run_files(self.client, run_id).log_artifacts(str(folder), ARTIFACT)
                self.client.set_tag(run_id, "mlflow.log-model.history", models_column(folder))
            if wanted:
                self._create_version(name, result, run_id, seal)
        self.client.set_terminated(run_id)

    def _create_version(self, name: str, result: Result, run_id: str, seal: str) -> None:
        create_model(self.store, self.client, self.params.name, result.key)
        open_ledger(self.store, self.client, name)
        tags = {
            "cell_type": self.cell.type,
            "simulated": str(self.cell.simulated).lower(),
            "origin": os.environ.get(ORIGIN_VARIABLE, "manual"),
            **self.lineage,
            **result.parent,
            "model_sha256": result.sha256,
            "files_sha256": seal,
        }
        source = f"{self.client.get_run(run_id).info.artifact_uri}/{ARTIFACT}"
        errors = driving_errors_pct(result)
        description = f"MAE {fmean(errors):.2f} points over {len(errors)} scenarios, for {self.cell.label}."
        made = number(self.client.create_model_version(name, source, run_id, tags, description=description))
        if (first := version_with(self.client, name, result.sha256)) and number(first) != made:
            # Another workspace registered the same model at the same moment, and was first.
            self.client.delete_model_version(name, str(made))
        else:
            say(f"Registered {name} version {made}.")

    def place(self, result: Result) -> str:
        """Give the version its alias, if it is the newest and has never been the champion."""
        name = model_name(self.params.name, result.key)
        ledger = open_ledger(self.store, self.client, name)
        history, versions = ledger.settle(), versions_of(self.client, name)
        version = next(number(v) for v in versions if v.tags.get("model_sha256") == result.sha256)
        title = f"{name} version {version}, for {self.cell.label},"
        if version == history.champion:
            return f"{title} is the champion."
        challenger = aliased(self.client, name, CHALLENGER)
        if history.was_champion(version) or version not in (challenger, number(versions[-1])):
            return f"{title} has no alias. To use it: socml promote {name} --version {version}"
        if challenger != version:
            self.client.set_registered_model_alias(name, CHALLENGER, str(version))
        if history.champion is None:
            why = "the first champion"
        elif replaces_demo(cell_of(find_version(self.client, name, history.champion)), self.cell):
            why = "real data replaces a simulated cell"
        else:
            return f"{title} is the challenger to version {history.champion}. Next: socml promote {name}"
        from socml.registry.gate.promotion import through_gate

        verdict = through_gate(self.gate, name, version, why, tagged=ORIGIN_VARIABLE not in os.environ)
        return f"{title} {verdict.standing(in_full=result.key == self.params.evaluate.headline)}"
