"""Moving `champion`: forward through the gate, or back."""

from dataclasses import replace
from pathlib import Path

from socml.errors import SocmlError
from socml.registry.gate.policy import load_policy
from socml.registry.gate.verdict import Gate, Verdict
from socml.registry.store.connection import find_store, find_workspace
from socml.registry.store.experiments import open_ledger
from socml.registry.tracking.status import show_status
from socml.registry.versions.history import FORCE, PROMOTE, ROLLBACK, Move
from socml.registry.versions.lookup import (
    CHALLENGER,
    GATE_TAG,
    cell_of,
    find_version,
    if_present,
    number,
    replaces_demo,
)
from socml.registry.versions.resolve import VERSION_URI, Resolved, find_name, load_version
from socml.workspace.lineage import who
from socml.workspace.plugins import load_workspace_plugins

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
    gate: Gate, name: str, version: int, reason: str, *, force: bool = False, dry_run: bool = False
) -> Verdict:
    """If another workspace moves the champion meanwhile, the version is judged again, against that one."""
    ledger = open_ledger(gate.store, gate.client, name)
    while True:
        history = ledger.read() if dry_run else ledger.settle()
        verdict = gate.judge(name, version, history.champion, forced=force)
        if dry_run or version == history.champion:
            return verdict
        if verdict.passed or force:
            why = f"{reason}; {verdict.summary}" if reason else verdict.summary
            move = Move(FORCE if force else PROMOTE, version, history.champion, who(gate.workspace.root), why)
            if not ledger.record(move, history):
                continue
            verdict = replace(verdict, promoted=True)
        gate.client.set_model_version_tag(name, str(version), GATE_TAG, verdict.summary)
        show_status(gate.client, name)
        return verdict


def rollback(model: str = "ensemble", *, reason: str = "", workspace: str | Path | None = None) -> Resolved:
    """Restore the champion before this one, and return it. Called again, it goes further back."""
    reason, store = _checked(reason), find_store(workspace)
    load_workspace_plugins(workspace)
    with store.open() as client:
        name = find_name(client, model, workspace)
        ledger = open_ledger(store, client, name)
        history = ledger.settle()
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
