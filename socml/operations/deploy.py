"""From a registered model to a deployment package, with its footprint logged back to the version."""

from pathlib import Path

from socml.compute.progress import say
from socml.export.origin import FAILED, FORCED, PASSED, UNJUDGED, Origin, Package
from socml.export.package import export_package
from socml.registry.versions.history import FORCE, PROMOTE, Ledger
from socml.registry.versions.lookup import GATE_TAG, LEDGER_TAG, find_version
from socml.registry.versions.resolve import Resolved, log_footprint, resolve_model


def export_model(
    model: str | Path,
    target: str,
    output: str | Path,
    *,
    prefix: str = "soc",
    verify: str | None = None,
    series: int | None = None,
    workspace: str | Path | None = None,
) -> Package:
    """Write a verified package of a model's URI or folder, as `socml export` does."""
    found = resolve_model(model, workspace)
    say(found.describe())
    origin = Origin(
        found.folder, found.model, found.name, found.version, found.metrics, found.lineage, *_judgement(found)
    )
    package = export_package(origin, target, Path(output), prefix=prefix, verify=verify, series=series)
    # The gate's limits are for the Cortex-M4, so another processor's figures must not replace its own.
    group = "" if verify == "cortex-m4" else f"{verify}."
    footprint = {group + figure: value for figure, value in package.footprint.items()}
    if footprint and log_footprint(found, footprint):
        say(f"The footprint is logged to {origin.title}.")
    if origin.notice:
        say(f"{'warning' if origin.version else 'note'}: {origin.notice}{_next_step(origin)}")
    return package


def _judgement(found: Resolved) -> tuple[str, str]:
    """What the gate last made of the version, and its verdict in words."""
    if found.store is None or found.version is None:
        return UNJUDGED, ""
    with found.store.open() as client:
        verdict = find_version(client, found.name, found.version).tags.get(GATE_TAG, "")
        ledger = client.get_registered_model(found.name).tags.get(LEDGER_TAG)
        moves = Ledger(client, found.name, ledger).read().moves if ledger else []
    actions = [move.action for move in moves if move.version == found.version]
    if verdict.startswith("failed"):
        return FORCED if FORCE in actions else FAILED, verdict
    # A promotion is recorded before its verdict is.
    return PASSED if verdict or PROMOTE in actions else UNJUDGED, verdict


def _next_step(origin: Origin) -> str:
    if origin.version is None:
        return ""
    command = f"socml promote {origin.name} --version {origin.version} --dry-run"
    return f" The package says so too. To see every check: {command}"
