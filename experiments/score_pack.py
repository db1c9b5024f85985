"""A workspace's ensemble on simulated packs, with no initial SOC. Errors are MAE, in points.

python -m experiments.score_pack WORKSPACE                  # 96 cells along each validation run
python -m experiments.score_pack WORKSPACE --role test      # or each test run
python -m experiments.score_pack WORKSPACE --log examples/simulated_pack.parquet

That log comes from scripts/simulate_pack.py.
Along a run, each cell is the workspace's cell model with that run's measured misfit: see socml/cell/pack.py.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import socml
from socml.cell.model import load_cell
from socml.cell.pack import Spread, simulate_pack, usable_soc
from socml.data.dataset.runs import load_dataset
from socml.estimators.pack import Pack
from socml.estimators.store import Model, load_model
from socml.kernel import Array
from socml.workspace.paths import Workspace

SPREAD = Spread(bleed_c=0.005)


def points(found: Array, true: Array) -> float:
    return float(100 * np.abs(found - true).mean())


def inside(found: Array, sigma: Array, true: Array) -> float:
    return float(100 * np.mean(np.abs(found - true) <= 3 * sigma))


def along_runs(workspace: Workspace, model: Model, role: str, cells: int) -> Iterator[dict[str, object]]:
    cell, pack = load_cell(workspace.cell), Pack(model.estimator, cells)
    data = load_dataset(workspace.prepared, "test" if role == "test" else "fit")
    runs = [run for run in data.runs if run.role == role]
    for seed, run in enumerate(runs):
        true = simulate_pack(cell, run.samples, run.soc, cells, SPREAD, seed)
        trace = pack.run(*true[:4], per_cell=True)
        whole = Pack(model.estimator, cells, whole=True).run(*true[:4], per_cell=True)
        assert trace.cell_soc is not None and whole.cell_soc is not None
        volts, degrees = true.voltages_v, true.temperatures_c.mean(axis=1)
        extremes = np.column_stack([volts.min(axis=1), volts.max(axis=1)])
        mean = volts.mean(axis=1, keepdims=True)
        capacities_ah = pack.read_cells(trace.state).capacity_ah
        assert capacities_ah is not None
        yield {
            "run": run.name,
            "pack": points(trace.soc, true.soc),
            "inside_%": inside(trace.soc, trace.soc_sigma, true.soc),
            "cells": points(trace.cell_soc, true.cell_soc),
            "weak_named_%": 100.0 * (trace.weakest_cell[-1] == true.weak_cell),
            "capacity_%": points(capacities_ah / true.capacities_ah, np.ones(cells)),
            "whole_pack": points(whole.soc, true.soc),
            "whole_cells": points(whole.cell_soc, true.cell_soc),
            "pack_to_whole": points(trace.soc, whole.soc),
            "cells_to_whole": points(trace.cell_soc, whole.cell_soc),
            "extremes_only": points(
                Pack(model.estimator, 2).run(true.current_a, extremes, degrees).soc, true.soc
            ),
            "voltage_only": points(Pack(model.estimator, 1).run(true.current_a, mean, degrees).soc, true.soc),
        }


def from_log(model: Model, path: Path) -> None:
    """Through `socml.estimate`, whole and with its cells' columns reduced."""
    cells = pd.read_csv(path.with_suffix(".cells.csv"), index_col="cell")
    charge = pd.read_csv(path.with_suffix(".charge.csv"), index_col="time_s")
    capacities_ah = cells["capacity_ah"].to_numpy()
    cell_soc = cells["start_soc"].to_numpy() + charge.to_numpy() / capacities_ah
    true = usable_soc(cell_soc, capacities_ah)

    log = pd.read_parquet(path)
    volts = log.filter(like="Cell ") / 1000
    rest = log.drop(columns=volts.columns)
    extremes = {"Min Cell Voltage / V": volts.min(axis=1), "Max Cell Voltage / V": volts.max(axis=1)}
    estimates = {
        "every cell": socml.estimate(model, log, per_cell=True),
        "highest and lowest": socml.estimate(model, rest.assign(**extremes)),
        "pack voltage": socml.estimate(
            model, rest.assign(**{"Voltage / V": volts.sum(axis=1)}), series=len(cells)
        ),
    }
    for name, estimate in estimates.items():
        found = estimate.set_index("time_s").loc[charge.index]
        soc, sigma = found[["soc", "soc_sigma"]].to_numpy().T
        largest = 100 * np.abs(soc - true)[charge.index >= 60].max()
        print(
            f"Simulated pack, {name}: MAE {points(soc, true):.2f}, largest after a minute {largest:.1f}, "
            f"{inside(soc, sigma, true):.0f} % inside"
        )
        if "weakest_cell" in found:
            weakest = (cell_soc * capacities_ah).argmin(axis=1) + 1
            named = 100 * np.mean(found["weakest_cell"] == weakest)
            socs = found.filter(regex=r"^soc_\d+$").to_numpy()
            ratios = pd.DataFrame(estimate.attrs["cells"])["capacity_ah"].to_numpy() / capacities_ah
            capacity = points(ratios, np.ones(len(cells)))
            print(f"  cells: MAE {points(socs, cell_soc):.2f}; capacities {capacity:.1f} % off")
            print(f"  the weakest, in the end cell {weakest[-1]}, is named in {named:.0f} % of the rows")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("workspace", type=lambda text: Workspace(Path(text)))
    parser.add_argument("--role", choices=["validation", "test"], default="validation")
    parser.add_argument("--cells", type=int, default=96)
    parser.add_argument("--log", type=Path)
    given = parser.parse_args()
    model = load_model(given.workspace.trained()["ensemble"])
    if given.log:
        from_log(model, given.log)
        return
    table = pd.DataFrame(along_runs(given.workspace, model, given.role, given.cells)).set_index("run")
    table.loc["mean"] = table.mean()
    print(f"Simulated packs of {given.cells} cells\n{table.round(2).to_string()}")


if __name__ == "__main__":
    main()
