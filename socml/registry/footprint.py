"""What a version measured on a target, kept with it for the gate."""

from collections.abc import Mapping

from socml.registry.resolve import Resolved
from socml.registry.versions import find_version

PREFIX = "footprint."


def log_footprint(resolved: Resolved, footprint: Mapping[str, float]) -> bool:
    """Log figures such as `flash_bytes` to the version and its run. False for a model that is no version."""
    if resolved.store is None or resolved.version is None:
        return False
    with resolved.store.open() as client:
        version = find_version(client, resolved.name, resolved.version)
        for figure, value in footprint.items():
            client.set_model_version_tag(resolved.name, str(resolved.version), PREFIX + figure, value)
            client.log_metric(str(version.run_id), PREFIX + figure, value)
    return True


def logged_footprint(tags: Mapping[str, str]) -> dict[str, float]:
    return {key.removeprefix(PREFIX): float(value) for key, value in tags.items() if key.startswith(PREFIX)}
