"""What a scheduler calls: update the data, run what changed, gate the result and say what happened."""

import re
import subprocess
import sys
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from socml.compute.progress import say
from socml.data.dataset.manifest import unlisted_files
from socml.errors import SocmlError
from socml.export.failures import load_failures
from socml.operations.mending import mend_dvc_files
from socml.operations.retrain.sync import sync_data
from socml.params import load_params
from socml.params.plugins import load_plugins
from socml.registry.gate.policy import load_policy
from socml.registry.gate.promotion import through_gate
from socml.registry.gate.verdict import Gate, warning_instead
from socml.registry.store.connection import Store, find_store, find_workspace, scrub
from socml.registry.store.experiments import open_ledger
from socml.registry.tracking.registration import ORIGIN_VARIABLE
from socml.registry.tracking.results import read_cell, read_results
from socml.registry.versions.history import now
from socml.registry.versions.lookup import GATE_TAG, model_name, number, registered_models, version_with
from socml.workspace.files import write_json, write_text
from socml.workspace.lineage import data_hash
from socml.workspace.locks import holding
from socml.workspace.paths import Workspace
from socml.workspace.tools import tool_environment

FORMAT = 1
SHOWN_FAILURES = 5
ORIGIN = "retrain"
ALWAYS_RUN = ("check", "register")
PROMOTED, REJECTED, WAITING, UNCHANGED, FAILED = "promoted", "rejected", "waiting", "unchanged", "failed"


@dataclass(frozen=True)
class Change:
    name: str
    version: int
    outcome: str
    why: str
    failures: tuple[str, ...] = ()
    page: str = ""
    judged: int = 0
    """How many versions of the model the test set has judged, if this one was judged now."""
    warnings: tuple[str, ...] = ()
    advice: dict[str, list[str]] = field(default_factory=dict)
    """For a rejected version: where it fails, what would mend it and what to use until then, by title."""


@dataclass
class Summary:
    started: str = field(default_factory=now)
    cell: str = ""
    data_hash: str = ""
    unlisted: list[str] = field(default_factory=list)
    """Files in data/raw that runs.csv does not list. They were not used."""
    stages: list[str] = field(default_factory=list)
    """The stages that ran, but for those that always do."""
    models: list[Change] = field(default_factory=list)
    error: str = ""

    @property
    def outcome(self) -> str:
        """The gravest among the models."""
        outcomes = {change.outcome for change in self.models} | ({FAILED} if self.error else set())
        return next((o for o in (FAILED, REJECTED, PROMOTED, WAITING) if o in outcomes), UNCHANGED)

    def text(self) -> str:
        lines = [f"# Retraining at {self.started}: {self.outcome}", ""]
        if self.cell:
            lines.append(f"- Cell: {self.cell}")
        if self.data_hash:
            lines.append(f"- Data: {self.data_hash}")
        lines.append(f"- Stages run: {', '.join(self.stages) or 'none'}")
        for change in self.models:
            lines.append(f"- {change.name} version {change.version}: {change.outcome} ({change.why})")
            lines += [f"  - {failure}" for failure in change.failures[1:SHOWN_FAILURES]]
            if (more := len(change.failures) - SHOWN_FAILURES) > 0:
                lines.append(f"  - and {more} more")
            for title, items in change.advice.items():
                lines += [f"  - {title}:", *(f"    - {item}" for item in items)]
            if change.page:
                lines.append(
                    f"  - Promotions judged by this test set: {change.judged}. Side by side: {change.page}"
                )
        for warning in dict.fromkeys(warning for change in self.models for warning in change.warnings):
            lines.append(f"- Warning: {warning}")
        if self.unlisted:
            lines.append("- Not used, as data/raw/runs.csv gives them no role yet:")
            lines += [f"  - {name!r}" for name in self.unlisted]
        if self.error:
            lines.append(f"- Error: {self.error}")
        return "\n".join(lines) + "\n"

    def write(self, folder: Path) -> None:
        """`latest` is always written; a dated copy only if something happened."""
        dated = [] if self.outcome == UNCHANGED else [self.started[:19].replace(":", "")]
        for name in (*dated, "latest"):
            write_json(folder / f"{name}.json", {"format": FORMAT, "outcome": self.outcome, **asdict(self)})
            write_text(folder / f"{name}.md", self.text())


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
            _require_every_export(home, summary)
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
        encoding="utf-8",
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


def _require_every_export(workspace: Workspace, summary: Summary) -> None:
    """Nobody reads an unattended run's warnings, so any estimator without an export makes it a failure."""
    if failures := load_failures(workspace.exports):
        others = [f"{change.name} version {change.version}: {change.outcome}" for change in summary.models]
        judged = [f"The others were judged as usual ({'; '.join(others)})."] if others else []
        raise SocmlError("\n".join([*map(str, failures), *judged]))


def _judge(gate: Gate, name: str, sha256: str) -> Change:
    """A version is judged once, and only if a retraining made it. So a rollback is not undone overnight."""
    if (found := version_with(gate.client, name, sha256)) is None:
        raise SocmlError(
            f"{name}: the pipeline registered no version. Restore the `register` stage in dvc.yaml."
        )
    version, history = number(found), open_ledger(gate.store, gate.client, name).read()
    fresh = found.tags.get("origin") == ORIGIN and GATE_TAG not in found.tags

    def unjudged(why: str) -> Change:
        return _mismatch(gate, name, version, history.champion) or Change(name, version, UNCHANGED, why)

    if version == history.champion:
        if not fresh:
            return unjudged("it is the champion")
        # A first champion, which the register stage has put through the gate.
        gate.client.set_model_version_tag(name, str(version), GATE_TAG, history.moves[-1].why)
        return Change(name, version, PROMOTED, history.moves[-1].why)
    if history.was_champion(version):
        return unjudged(f"a former champion; version {history.champion} stays")
    if not fresh:
        earlier = (
            f"earlier it {found.tags[GATE_TAG]}" if GATE_TAG in found.tags else "it was registered by hand"
        )
        return unjudged(f"left to `socml promote`: {earlier}")
    verdict = through_gate(gate, name, version, "retrained", hold=not gate.policy.promote_on_retrain)
    outcome = PROMOTED if verdict.promoted else WAITING if verdict.passed else REJECTED
    failures = tuple(map(str, verdict.failures))
    return Change(
        name,
        version,
        outcome,
        verdict.summary,
        failures,
        str(verdict.page),
        verdict.judged,
        verdict.warnings,
        verdict.advice.sections(SHOWN_FAILURES),
    )


def _mismatch(gate: Gate, name: str, version: int, champion: int | None) -> Change | None:
    """Reported at every retraining, until the labels are put back or somebody accepts them."""
    with warning_instead(True, "Its labels were not compared with today's."):
        if champion is not None and (check := gate.mismatch(name, champion)):
            force = f'`socml promote {name} --version {version} --force --reason "..."`'
            return Change(
                name,
                version,
                REJECTED,
                f"the champion, version {champion}, no longer matches the data; {check}",
                (str(check),),
                advice={"What would mend it": [check.remedy, f"To accept today's labels, run {force}."]},
            )
    return None
