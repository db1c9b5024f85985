"""What the gate remembers: the runs that a champion was accepted on, and the models that it turned down."""

from __future__ import annotations

import csv
import json
import tempfile
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from socml.compute.hashing import value_hash
from socml.data.dataset.runs import Dataset, Run, load_dataset, save_dataset
from socml.errors import SocmlError
from socml.registry.gate.relabelling import Labels
from socml.registry.store.artifacts import run_files
from socml.registry.store.connection import Store, own_store
from socml.registry.versions.lookup import (
    ACCEPTED_TAG,
    CHAMPION,
    GATE_FOLDER,
    GATE_TAG,
    cell_of,
    fetch,
    if_present,
    number,
    version_with,
)
from socml.workspace.files import check_format, read_json, sha256, write_json
from socml.workspace.paths import Workspace

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities.model_registry import ModelVersion

FORMAT = 1
PARTS = {"runs": "test", "in_sample": "fit"}
"""The record's keys, and the part of a data set that each names. An earlier release reads only the first."""
LABELS_FILE = "labels.json"
JUDGED_TAG = "socml.judged_on"
MOST_FINGERPRINTS = 500
"""A tag holds 5000 characters."""


@dataclass(frozen=True)
class Acceptance:
    runs: Sequence[Run] = ()
    tested_c: Sequence[float] = ()
    best: Sequence[str] | None = None
    """The hashes of the accepted models that were then the best somewhere. None if that was not recorded."""
    in_sample: Sequence[Run] = ()
    """The other runs that it was judged on, in the scenarios that no test run supplied."""
    labels: Labels | None = None
    """Of all the runs, whatever their role. None if that was not recorded."""


def fingerprint(run: Run) -> str:
    """A run is its measurements, whatever its file is called and however it is labelled."""
    return value_hash(run.samples)[:8]


def with_earlier(
    current: Sequence[Run], earlier: Iterable[Run], mark_of: Callable[[Run], str] = fingerprint
) -> list[Run]:
    """The current runs, then those of the earlier ones that are no longer among them."""
    runs, known = {run.name: run for run in current}, set(map(mark_of, current))
    for run in earlier:
        if (mark := mark_of(run)) not in known:
            name = f"{run.name} ({mark})" if run.name in runs else run.name
            runs[name] = replace(run, name=name)
    return list(runs.values())


def save_acceptance(
    client: MlflowClient, version: ModelVersion, data: Dataset, best: Iterable[str], labels: Labels
) -> None:
    """The tag comes last, and names a folder by its content. So a kill leaves the earlier record whole."""
    record = {"format": FORMAT, "best": sorted(model[:16] for model in best)}
    for key, part in PARTS.items():
        if runs := tuple(run for run in data.runs if (run.role == "test") == (part == "test")):
            with tempfile.TemporaryDirectory(prefix="socml-gate-") as temporary:
                save_dataset(Dataset(data.cell, runs), Path(temporary), compact=part == "fit")
                record[key] = _digest(Path(temporary, part))
                run_files(client, str(version.run_id)).log_artifacts(
                    str(Path(temporary, part)), f"{GATE_FOLDER}/{record[key]}/{part}"
                )
    with tempfile.TemporaryDirectory(prefix="socml-gate-") as temporary:
        write_json(path := Path(temporary, LABELS_FILE), labels._asdict())
        record["labels"] = sha256(path)[:16]
        run_files(client, str(version.run_id)).log_artifact(str(path), f"{GATE_FOLDER}/{record['labels']}")
    client.set_tag(str(version.run_id), ACCEPTED_TAG, json.dumps(record))


def load_acceptance(client: MlflowClient, version: ModelVersion) -> Acceptance:
    label, run_id = f"{version.name} version {version.version}", str(version.run_id)
    if (text := client.get_run(run_id).data.tags.get(ACCEPTED_TAG)) is None:
        return Acceptance(tested_c=_reported_temperatures(client, version))
    record = json.loads(text)
    check_format(Path(f"the gate's record of {label}"), record.get("format"), FORMAT)

    def intact(key: str, name: str) -> Path:
        with suppress(SocmlError):
            path = fetch(client, run_id, f"{GATE_FOLDER}/{record[key]}") / name
            if (sha256(path)[:16] if path.is_file() else _digest(path)) == record[key]:
                return path
        raise SocmlError(
            f"{label}: the runs that it was accepted on are missing or damaged. Restore "
            f"{GATE_FOLDER}/ among its run's artifacts from a backup, or promote with --force."
        )

    def kept(key: str) -> Sequence[Run]:
        return load_dataset(intact(key, PARTS[key]).parent, PARTS[key]).runs

    runs, in_sample = kept("runs"), kept("in_sample") if "in_sample" in record else ()
    labels = Labels(**read_json(intact("labels", LABELS_FILE))) if "labels" in record else None
    return Acceptance(runs, [run.temperature_c for run in runs], record["best"], in_sample, labels)


def _digest(folder: Path) -> str:
    files = [folder / "index.json", *sorted(folder.glob("[0-9]*.parquet"))]
    return value_hash([sha256(path) for path in files if path.is_file()])[:16]


def _reported_temperatures(client: MlflowClient, version: ModelVersion) -> list[float]:
    """Where no runs were kept with a champion, the report of its data still says where it was tested."""
    if not (data := version.tags.get("data_hash", "")).removesuffix(".dir").isalnum() or data == "none":
        return []
    experiment = client.get_run(str(version.run_id)).info.experiment_id
    for run in client.search_runs([experiment], f"tags.data_hash = '{data}'", max_results=50):
        files = run_files(client, run.info.run_id)
        if "runs.csv" in (entry.path for entry in files.list_artifacts("")):
            with tempfile.TemporaryDirectory(prefix="socml-gate-") as temporary:
                lines = Path(files.download_artifacts("runs.csv", temporary)).read_text("utf-8").splitlines()
            return [float(row["temperature_c"]) for row in csv.DictReader(lines)]
    return []


def judged_on(runs: Iterable[Run]) -> list[str]:
    return sorted(set(map(fingerprint, runs)))[:MOST_FINGERPRINTS]


def times_judged(versions: Iterable[ModelVersion], runs: Iterable[Run], data_hash: str) -> set[int]:
    """The versions that were judged on more than half of these runs: one more run makes no new test set."""
    marks, judged = set(judged_on(runs)), set()
    for version in versions:
        if JUDGED_TAG in version.tags:
            met = 2 * len(marks.intersection(version.tags[JUDGED_TAG].split())) > len(marks)
        else:
            met = GATE_TAG in version.tags and version.tags.get("data_hash") == data_hash
        if met:
            judged.add(number(version))
    return judged


def rejection_note(workspace: Workspace, version: ModelVersion) -> Path:
    """A file that outlasts a change of store, for a model that lost to a champion."""
    return (
        workspace.cache.parent
        / "rejected"
        / value_hash((version.name, version.tags.get("model_sha256")))[:16]
    )


def passed_over(workspace: Workspace, store: Store, version: ModelVersion) -> str:
    """Why this version must not be a store's first champion, from what its workspace knows; or nothing."""
    local = own_store(workspace)
    if local != store and local.exists:
        with local.open() as client:
            champion = if_present(client.get_model_version_by_alias, version.name, CHAMPION)
            same = version_with(client, version.name, version.tags.get("model_sha256", ""))
        if champion and cell_of(champion) == cell_of(version):
            if same and number(same) == number(champion):
                return ""
            return (
                f"another model, version {number(champion)}, is the champion in this workspace's own store. "
                f"Bring it along with `socml copy {store}`"
            )
    if (note := rejection_note(workspace, version)).is_file():
        return f"this model was rejected in {note.read_text('utf-8')}"
    return ""
