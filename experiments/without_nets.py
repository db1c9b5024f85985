"""What the nets are worth: each workspace's ensemble beside one that is fitted and tuned again with none.

That one has no net in its cell model, and only the filter and the count as its sources.
"""

import argparse
import sys
from pathlib import Path
from statistics import fmean

from experiments.pages import table
from experiments.slow_left_out import ENSEMBLE, fit_ensemble
from socml.data.dataset.runs import load_dataset
from socml.errors import SocmlError
from socml.evaluation.charging import least_seen_cases
from socml.evaluation.metrics import by_scenario, overall, run_rows
from socml.evaluation.scenarios import make_cases
from socml.params import Params, load_params
from socml.params.lineup import LINEUP
from socml.workspace.files import read_json
from socml.workspace.paths import Workspace

HEADING = ("Workspace", "The twelve", "With no net", "Ratio", "Every scenario", "With no net", "Ratio")


def without_nets(params: Params) -> Params:
    settings = params.model_dump()
    settings["identify"]["nets"]["enabled"] = False
    settings[ENSEMBLE]["members"] = ["cdkf"]
    for key in set(LINEUP) - {"cdkf", ENSEMBLE}:
        settings[key]["enabled"] = False
    return Params.model_validate(settings)


def compare(workspace: Workspace) -> list[float]:
    """The MAE with the nets, without them, and their ratio: over the twelve scenarios, and then over all."""
    data, test = load_dataset(workspace.prepared), load_dataset(workspace.prepared, "test").runs
    plain = fit_ensemble(data, without_nets(load_params(workspace.params)), workspace)
    cases = make_cases(test, data.cell.capacity_ah) + least_seen_cases([*test, *data.runs], data.cell)
    both = read_json(workspace.reports / "metrics.json")[ENSEMBLE], by_scenario(run_rows(plain, cases))
    twelve = [overall(scenarios) for scenarios in both]
    every = [fmean(figures["mae_pct"] for figures in scenarios.values()) for scenarios in both]
    return [*twelve, twelve[1] / twelve[0], *every, every[1] / every[0]]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.without_nets", description=__doc__)
    parser.add_argument("workspaces", nargs="+", type=Path, help="after `dvc repro`; they are not changed")
    try:
        found = {folder.name: compare(Workspace(folder)) for folder in parser.parse_args().workspaces}
    except SocmlError as error:
        sys.exit(f"error: {error}")
    found["Mean"] = [fmean(column) for column in zip(*found.values(), strict=True)]
    print("\n" + table(HEADING, ([name, *(f"{x:.2f}" for x in row)] for name, row in found.items())))


if __name__ == "__main__":
    main()
