"""Read the cycler files, resample them to 1 Hz and label SOC."""

import re
from collections.abc import Iterator
from typing import Any

from socml.compute.progress import say
from socml.data.dataset.prepare import prepare_dataset
from socml.data.dataset.runs import save_dataset
from socml.params import Params
from socml.workspace.files import write_json
from socml.workspace.paths import Workspace

MOST_REPEATS = 3


def warnings_of_files(runs: list[dict[str, Any]]) -> Iterator[str]:
    """A warning that many files share, but for its figures, is said once, so that it buries no other."""
    alike: dict[str, list[tuple[str, str]]] = {}
    for file, warning in dict.fromkeys((run["file"], each) for run in runs for each in run["warnings"]):
        alike.setdefault(re.sub(r"\d+", "0", warning), []).append((file, warning))
    for found in alike.values():
        (first, warning), files = found[0], list(dict.fromkeys(file for file, _ in found))
        if len(files) > MOST_REPEATS:
            yield f"{first}: {warning} Likewise, with their own figures: {', '.join(files[1:])}."
        else:
            yield from (f"{file}: {warning}" for file, warning in found)


def run(workspace: Workspace, params: Params) -> None:
    dataset, checks = prepare_dataset(workspace.raw, params.cell, params.data)
    save_dataset(dataset, workspace.prepared)
    write_json(workspace.prepared / "checks.json", checks)
    for warning in (*warnings_of_files(checks["runs"]), *checks["warnings"]):
        say(f"warning: {warning}")
    if checks["unlisted"]:
        say(f"Not in runs.csv, and so not used: {', '.join(checks['unlisted'])}")
    for curve in dataset.ocv_curves:
        say(
            f"{curve.name} gives the OCV at {curve.temperature_c:g} °C: {curve.voltage_v[0]:.3f} to "
            f"{curve.voltage_v[-1]:.3f} V over an SOC of {curve.soc[0]:.2f} to {curve.soc[-1]:.2f}."
        )
    cell = dataset.cell
    say(
        f"{len(dataset.runs)} runs of {cell.label}, {cell.voltage_min_v:g} to {cell.voltage_max_v:g} V; "
        f"{cell.capacity_ah:.4g} Ah from {checks['capacity_source']}."
    )
