"""Read the cycler files, resample them to 1 Hz and label SOC."""

from socml.compute.progress import say
from socml.data.dataset.prepare import prepare_dataset
from socml.data.dataset.runs import save_dataset
from socml.params import Params
from socml.workspace.files import write_json
from socml.workspace.paths import Workspace


def run(workspace: Workspace, params: Params) -> None:
    dataset, checks = prepare_dataset(workspace.raw, params.cell, params.data)
    save_dataset(dataset, workspace.prepared)
    write_json(workspace.prepared / "checks.json", checks)
    of_files = (f"{run['file']}: {warning}" for run in checks["runs"] for warning in run["warnings"])
    for warning in (*dict.fromkeys(of_files), *checks["warnings"]):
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
