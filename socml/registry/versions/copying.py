"""Copying versions, aliases and history from one store to another. A repeat adds only what is missing.

A version is known by its model's hash, and a move by who made it, when and why. Each version is created after
its files, and the history after the versions, so a kill leaves the target's champion as it was.
"""

from __future__ import annotations

import hashlib
import tempfile
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from socml.errors import SocmlError
from socml.registry.store.artifacts import run_files
from socml.registry.store.connection import Store
from socml.registry.store.experiments import ESTIMATORS, create_model, experiment, open_ledger
from socml.registry.tracking.runs import WRITER_TAG
from socml.registry.tracking.status import show_status
from socml.registry.versions.history import FINISH, ChampionHistory, Move
from socml.registry.versions.lookup import (
    ACCEPTED_TAG,
    ARTIFACT,
    CHALLENGER,
    CHAMPION,
    CREATED_TAG,
    GATE_FOLDER,
    cell_of,
    no_such_model,
    number,
    registered_models,
    replaces_demo,
    version_with,
    versions_of,
)
from socml.registry.versions.resolve import checked_files
from socml.workspace.locks import holding

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run
    from mlflow.entities.model_registry import ModelVersion, RegisteredModel

COPY_TAG = "socml.copy_of"


@dataclass(frozen=True)
class Copied:
    name: str
    numbers: dict[int, int]
    """The target's number for each of the source's versions."""
    added: int
    moves: int
    champion: int | None
    left: int | None
    """The source's champion, if the target has a history of its own and keeps its champion."""

    def __str__(self) -> str:
        lines = [
            f"{self.name}: copied {self.added} of {len(self.numbers)} versions and {self.moves} moves. "
            + (
                f"The champion there is version {self.champion}."
                if self.champion
                else "It has no champion there."
            )
        ]
        lines += [
            f"  Version {old} is version {new} there." for old, new in self.numbers.items() if old != new
        ]
        if self.left:
            lines.append(
                "  Both stores have moved the champion, so the history was not copied. To put this store's "
                f"through the gate there: socml promote {self.name} --version {self.left}"
            )
        return "\n".join(lines)


def copy_models(source: Store, target: Store, name: str | None = None) -> list[Copied]:
    if source == target:
        raise SocmlError(f"{source}: is both the source and the target. Name another store.")
    with source.open() as client:
        models = [
            model
            for model in registered_models(client)
            if name in (None, model.name, model.tags["estimator"])
        ]
        if not models:
            raise no_such_model(client, name or "any of socml's")
    with holding(_lock_of(target), f"Another `socml copy` is still writing to {target}."):
        return [_Copy(source, target, model).run() for model in models]


def _lock_of(target: Store) -> Path:
    """Two copies at once would each add the same versions. A server's lock holds for this user's machine."""
    if target.database:
        return target.database.with_name(".copy.lock")
    address = hashlib.sha256(f"{Path.home()} {target}".encode()).hexdigest()[:16]
    return Path(tempfile.gettempdir(), f"socml-copy-{address}.lock")


@dataclass
class _Copy:
    """Each store is opened only for its own calls, so that an error names the one that failed."""

    source: Store
    target: Store
    model: RegisteredModel

    def run(self) -> Copied:
        name = self.model.name
        with self.source.open() as client:
            history = open_ledger(self.source, client, name).settle()
            versions = [version for version in versions_of(client, name) if "files_sha256" in version.tags]
        with self.target.open(create=True) as client:
            create_model(self.target, client, self.model.tags["name"], self.model.tags["estimator"])
            open_ledger(self.target, client, name)
            before = {number(version): version for version in versions_of(client, name)}
        for theirs, ours in zip(reversed(before.values()), versions[-1:], strict=False):
            old, new = cell_of(theirs), cell_of(ours)
            if old != new and not replaces_demo(old, new):
                raise SocmlError(
                    f"{self.target}: its {name} is for {old.label}, and that of {self.source} for "
                    f"{new.label}. Copy to another store."
                )
        numbers = {number(version): self._version(version) for version in versions}
        added = len(set(numbers.values()) - set(before))
        with self.target.open() as client:
            ledger = open_ledger(self.target, client, name)
            there, champion = ledger.settle(), numbers.get(history.champion or 0)
            moves, may_follow = _missing(history, there, numbers)
            if moves and may_follow:
                ledger.adopt(moves, there)
                there = ledger.read()
            taken = client.get_registered_model(name).aliases
            for alias, version in self.model.aliases.items():
                if alias != CHAMPION and (copy := numbers.get(int(version))):
                    stale = alias == CHALLENGER and there.was_champion(copy)
                    if not stale and (alias not in taken or copy not in before):
                        client.set_registered_model_alias(name, alias, str(copy))
            outdated = added and int(taken.get(CHALLENGER, 0)) in numbers.values()
            if outdated and CHALLENGER not in self.model.aliases:
                client.delete_registered_model_alias(name, CHALLENGER)
            show_status(client, name)
        left = champion if moves and not may_follow else None
        return Copied(name, numbers, added, len(moves) * may_follow, there.champion, left)

    def _version(self, version: ModelVersion) -> int:
        with self.source.open() as client:
            run = client.get_run(str(version.run_id))
        with self.target.open() as client:
            copy = version_with(client, version.name, version.tags["model_sha256"])
            accepted = copy and ACCEPTED_TAG in client.get_run(str(copy.run_id)).data.tags
        if copy is None:
            return self._create(version, self._run(version, run))
        # It may have been judged or measured since it was copied, or have been registered in both.
        if ACCEPTED_TAG in run.data.tags and not accepted:
            self._files(run.info.run_id, str(copy.run_id), GATE_FOLDER)
        with self.target.open() as client:
            if ACCEPTED_TAG in run.data.tags and not accepted:
                client.set_tag(str(copy.run_id), ACCEPTED_TAG, run.data.tags[ACCEPTED_TAG])
            for key in version.tags.keys() - copy.tags.keys():
                client.set_model_version_tag(copy.name, copy.version, key, version.tags[key])
        return number(copy)

    def _create(self, version: ModelVersion, run_id: str) -> int:
        """A firmware's manifest cites the number, so it is kept if it is free: gaps are skipped."""
        tags = {CREATED_TAG: str(version.creation_timestamp), **version.tags}
        with self.target.open() as client:
            source = f"{client.get_run(run_id).info.artifact_uri}/{ARTIFACT}"
            while True:
                made = client.create_model_version(
                    version.name, source, run_id, tags, description=version.description
                )
                if number(made) >= number(version):
                    return number(made)
                client.delete_model_version(made.name, made.version)

    def _run(self, version: ModelVersion, run: Run) -> str:
        from mlflow.entities import Param

        old = run.info.run_id
        with self.source.open() as client:
            checked_files(self.source, client, version)
            metrics = [point for key in run.data.metrics for point in client.get_metric_history(old, key)]
        with self.target.open() as client:
            new = self._start(client, run)
            client.log_batch(
                new, metrics, [Param(*pair) for pair in run.data.params.items()], synchronous=True
            )
            if run.inputs and run.inputs.dataset_inputs:
                client.log_inputs(new, run.inputs.dataset_inputs)
        self._files(old, new, "")
        with self.target.open() as client:
            client.set_terminated(new, end_time=run.info.end_time)
        return new

    def _start(self, client: MlflowClient, run: Run) -> str:
        """The run that a killed copy began, or else a new one. No pipeline may sweep it up as its own."""
        place = experiment(self.target, client, self.model.tags["name"], ESTIMATORS)
        old = run.info.run_id
        if begun := client.search_runs([place], f"tags.`{COPY_TAG}` = '{old}'", max_results=1):
            new = begun[0].info.run_id
        else:
            new = client.create_run(
                place, run.info.start_time, {COPY_TAG: old}, run.info.run_name
            ).info.run_id
        for key, value in run.data.tags.items():
            if key not in (WRITER_TAG, COPY_TAG):
                client.set_tag(new, key, value.replace(old, new))
        return new

    def _files(self, old: str, new: str, path: str) -> None:
        with tempfile.TemporaryDirectory(prefix="socml-copy-") as temporary:
            with self.source.open() as client:
                folder = run_files(client, old).download_artifacts(path, temporary)
            with self.target.open() as client:
                run_files(client, new).log_artifacts(folder, path or None)


def _missing(
    ours: ChampionHistory, theirs: ChampionHistory, numbers: dict[int, int]
) -> tuple[list[Move], bool]:
    """Our moves that they lack, in their numbers, and whether these can follow theirs and undo nothing."""
    moves = [
        replace(move, version=numbers.get(move.version or 0), previous=numbers.get(move.previous or 0))
        for move in ours.entries
        if move.action != FINISH
    ]

    def mark(move: Move) -> tuple[str, ...]:
        return move.action, move.who, move.when, move.why

    known, missing = Counter(map(mark, theirs.moves)), []
    for move in moves:
        known[mark(move)] -= 1
        if known[mark(move)] < 0:
            missing.append(move)
    follows = not theirs.moves or mark(theirs.moves[-1]) in map(mark, moves)
    return missing, follows or (bool(moves) and theirs.champion == moves[-1].version)
