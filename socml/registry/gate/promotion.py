"""Moving `champion`: forward through the gate, or back."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from socml.compute.progress import say
from socml.errors import SocmlError
from socml.params.plugins import load_workspace_plugins
from socml.registry.gate import relabelling
from socml.registry.gate.acceptance import JUDGED_TAG, judged_on, rejection_note, save_acceptance
from socml.registry.gate.checks import best_versions
from socml.registry.gate.policy import load_policy
from socml.registry.gate.verdict import Comparison, Gate, Verdict, warning_instead
from socml.registry.store.artifacts import run_files
from socml.registry.store.connection import find_store, find_workspace
from socml.registry.store.experiments import open_ledger
from socml.registry.tracking.status import show_status
from socml.registry.versions.history import FORCE, PROMOTE, ROLLBACK, Move
from socml.registry.versions.lookup import (
    CHALLENGER,
    GATE_FOLDER,
    GATE_TAG,
    cell_of,
    find_version,
    if_present,
    number,
    replaces_demo,
)
from socml.registry.versions.resolve import VERSION_URI, Resolved, find_name, load_version
from socml.workspace.files import write_text
from socml.workspace.lineage import who

if TYPE_CHECKING:
    from mlflow.entities.model_registry import ModelVersion

LONGEST_REASON = 2000


def promote(
    model: str = "ensemble",
    *,
    version: int | None = None,
    reason: str = "",
    force: bool = False,
    dry_run: bool = False,
    workspace: str | Path | None = None,
) -> Verdict:
    """Put a version, by default the challenger, through the gate, and make it the champion if it passes.

    `model` is a registered name, an estimator's key or a `models:/` URI. `force` needs a `reason`.
    """
    reason = _checked(reason)
    if force and not reason:
        raise SocmlError('--force overrides the gate, so it needs a reason. Add --reason "...".')
    which: str | int = CHALLENGER if version is None else version
    if named := VERSION_URI.fullmatch(model):
        if version is not None:
            raise SocmlError(f"{model} already names a version. Leave out --version, or give the bare name.")
        model, which = named["name"], named["which"]
    home = find_workspace(workspace)
    policy, store = load_policy(home), find_store(home.root)
    load_workspace_plugins(home.root)
    with store.open() as client:
        name = find_name(client, model, home.root)
        chosen = number(find_version(client, name, which))
        return through_gate(
            Gate(home, policy, store, client), name, chosen, reason, force=force, dry_run=dry_run
        )


def through_gate(
    gate: Gate,
    name: str,
    version: int,
    reason: str,
    *,
    force: bool = False,
    dry_run: bool = False,
    hold: bool = False,
    tagged: bool = True,
) -> Verdict:
    """If another workspace moves the champion meanwhile, the version is judged again, against that one.

    `hold` records the verdict and moves nothing. Without `tagged`, `socml retrain` still finds it to report.
    """
    # A rollback should not wait for Matplotlib and the cell model.
    from socml.registry.gate.advice import advise
    from socml.registry.gate.page import render_page

    ledger, author = open_ledger(gate.store, gate.client, name), who(gate.workspace.root)
    while True:
        history = ledger.read() if dry_run else ledger.settle()
        verdict, compared = gate.judge(name, version, history, forced=force)
        if not verdict.passed:
            settled = version == history.champion or (force and not dry_run)
            with warning_instead(True, "The verdict stands, but comes without advice."):
                verdict = replace(verdict, advice=advise(gate, verdict, compared, settled=settled))
        entry = compared.challenger.version
        page = gate.workspace.registry / GATE_FOLDER / f"{name}-{version}.html"
        write_text(
            page, render_page(verdict, compared, who=author, reason=reason, forced=force and not dry_run)
        )
        verdict = replace(verdict, page=page)
        # Forcing the champion itself accepts new labels that gave no new model, as a test run's do.
        renews = force and any(check.name == relabelling.NAME for check in verdict.checks)
        if dry_run or (version == history.champion and not renews):
            return verdict
        _attach(gate, entry, page)
        if (verdict.passed or force) and not hold:
            _accept(gate, compared, force)
            why = f"{reason}; {verdict.summary}" if reason else verdict.summary
            move = Move(FORCE if force else PROMOTE, version, history.champion, author, why)
            if not ledger.record(move, history):
                continue
            verdict = replace(verdict, promoted=True)
            rejection_note(gate.workspace, entry).unlink(missing_ok=True)
        elif not verdict.passed and history.champion is not None:
            write_text(rejection_note(gate.workspace, entry), f"{gate.store}: it {verdict.summary}")
        if tagged:
            gate.client.set_model_version_tag(name, str(version), GATE_TAG, verdict.summary)
        show_status(gate.client, name)
        return verdict


def _attach(gate: Gate, version: ModelVersion, page: Path) -> None:
    gate.client.set_model_version_tag(
        version.name, version.version, JUDGED_TAG, " ".join(judged_on(gate.data.runs))
    )
    run_files(gate.client, str(version.run_id)).log_artifact(str(page), GATE_FOLDER)


def _accept(gate: Gate, compared: Comparison, forced: bool) -> None:
    """Keep what the next challenger must face. Force starts again from today's runs and this model."""
    challenger = compared.challenger
    accepted = {number(challenger.version): challenger} | ({} if forced else compared.accepted)
    best = best_versions({n: scored.measured for n, scored in accepted.items()})
    runs = (*compared.runs, *compared.in_sample)
    if forced:
        runs = (*gate.data.runs, *(run for run in compared.in_sample if run in gate.fitted))
    data = replace(gate.data, runs=runs)
    labels = compared.labels.extended(gate.labels) if compared.labels and not forced else gate.labels
    hashes = [accepted[n].version.tags["model_sha256"] for n in best]
    save_acceptance(gate.client, challenger.version, data, hashes, labels)


def rollback(model: str = "ensemble", *, reason: str = "", workspace: str | Path | None = None) -> Resolved:
    """Restore the champion before this one, and return it. Called again, it goes further back.

    After a rollback that was killed, it finishes that one instead.
    """
    reason, store = _checked(reason), find_store(workspace)
    load_workspace_plugins(workspace)
    with store.open() as client:
        name = find_name(client, model, workspace)
        ledger = open_ledger(store, client, name)
        history = ledger.settle()
        if history.cut_short and history.champion and (last := history.moves[-1]).action == ROLLBACK:
            restored = load_version(store, client, find_version(client, name, history.champion))
            ledger.mark_done(history.cut_short)
            show_status(client, name)
            say(f"This finished the rollback that {last.who} began at {last.when}. Repeat it to go further.")
            return restored
        earlier = (if_present(client.get_model_version, name, str(n)) for n in reversed(history.predecessors))
        if (target := next(filter(None, earlier), None)) is None:
            raise SocmlError(f"{name} has no earlier champion to go back to. See `socml models {name}`.")
        if history.champion and replaces_demo(
            cell_of(target), cell_of(find_version(client, name, history.champion))
        ):
            raise SocmlError(
                f"{name}: the earlier champion, version {number(target)}, is for {cell_of(target).label}, "
                "which cannot stand in for a real cell. Train a better version and promote it."
            )
        restored = load_version(store, client, target)
        move = Move(
            ROLLBACK,
            number(target),
            history.champion,
            who(Path(workspace or Path.cwd())),
            reason or "no reason given",
        )
        if not ledger.record(move, history):
            raise SocmlError(
                f"{name}: somebody moved the champion just now, so nothing was rolled back. "
                f"See `socml models {name}`, and repeat this if it is still wanted."
            )
        show_status(client, name)
    return restored


def _checked(reason: str) -> str:
    if len(reason) > LONGEST_REASON:
        raise SocmlError(f"The reason has {len(reason)} characters. Keep it within {LONGEST_REASON}.")
    return " ".join("".join(c if c.isprintable() else " " for c in reason).split())
