"""From a registered model to a deployment package, with its footprint logged back to the version."""

from pathlib import Path

from socml.compute.progress import say
from socml.export.package import Origin, Package, export_package
from socml.registry.versions.resolve import log_footprint, resolve_model


def export_model(
    model: str | Path,
    target: str,
    output: str | Path,
    *,
    prefix: str = "soc",
    verify: str | None = None,
    workspace: str | Path | None = None,
) -> Package:
    """Write a verified package of a model's URI or folder, as `socml export` does. `target` is c or onnx."""
    found = resolve_model(model, workspace)
    say(found.describe())
    origin = Origin(found.folder, found.model, found.name, found.version, found.metrics, found.lineage)
    package = export_package(origin, target, Path(output), prefix=prefix, verify=verify)
    if package.footprint and log_footprint(found, package.footprint):
        say(f"The footprint is logged to {origin.title}.")
    return package
