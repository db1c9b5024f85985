"""Fit the cell model."""

from socml.cell.model import save_cell
from socml.compute.hashing import files_hash, source_files
from socml.compute.jobs import Jobs
from socml.compute.pools import open_pool
from socml.compute.progress import say
from socml.data.dataset.runs import load_dataset
from socml.params import Params
from socml.training.identify import fit_cell
from socml.training.precompile import precompile
from socml.workspace.files import write_json
from socml.workspace.paths import Workspace

FORMAT = 1


def run(workspace: Workspace, params: Params) -> None:
    data = load_dataset(workspace.prepared).as_tested()
    precompile(data, params)
    with open_pool(params.compute) as pool:
        jobs = Jobs.in_cache(
            pool, workspace.cache / "cell", files_hash(source_files(["socml.training.identify"]))
        )
        cell, record = fit_cell(
            data, params.identify, params.seed, jobs, params.faults, params.compute.accelerator
        )
    save_cell(cell, workspace.cell)
    write_json(workspace.cell / "training.json", {"format": FORMAT, **record})
    say(f"Voltage error of the cell model on the validation runs of {data.cell.label}:")
    for row in record["voltage_error"]:
        if row["role"] == "validation":
            say(f"  {row['temperature_c']:5g} °C  {row['rmse_mv']:5.1f} mV RMS  {row['run']}")
