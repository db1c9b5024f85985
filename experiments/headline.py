"""Write the README's table from the workspaces that `make sets` left: `python -m experiments.headline`.

It reads each `reports/metrics.json`, and trains and scores nothing.
"""

import argparse
from collections.abc import Mapping
from pathlib import Path

from experiments import pages
from socml.data.dataset.runs import CellFacts
from socml.evaluation.metrics import RESETTING, Metrics, overall
from socml.evaluation.scenarios import CHARGING_SCENARIOS
from socml.workspace.files import read_json
from socml.workspace.paths import Workspace

MARK, SUFFIX, KEYS = "headline", "-given", ("ensemble", RESETTING)
TITLES = {
    "charge_start": "Switched on in a charge",
    "full_charge": "End of a charge",
    "slow_cycles": "Slow cycles",
    "hidden_charge": "Charged while asleep",
}
CAPTION = """\
Mean absolute error in points of SOC, in closed loop and with one seed. The default ensemble is in bold.
After it comes what a BMS has today: a counter that resets at a full charge and from the OCV after a rest."""
NOTES = """\
Driving is the mean of [twelve scenarios](docs/evaluation.md#scenarios) of wrong starts, ageing and poor
sensors, on held-out runs. † marks a figure in sample: no test run supplies that scenario, so it is scored on
runs that the model has seen. A dash means that no run supplies it."""


def headline(sets: Mapping[str, Metrics]) -> str:
    def cell(metrics: Metrics, scenario: str) -> str:
        if scenario not in metrics[RESETTING]:
            return "–"
        ours, theirs = (metrics[key][scenario] for key in KEYS)
        return f"**{ours['mae_pct']:.2f}** / {theirs['mae_pct']:.2f}" + " †" * bool(ours["in_sample"])

    rows = [
        [
            name,
            "**{:.2f}** / {:.2f}".format(*(overall(metrics[key]) for key in KEYS)),
            *(cell(metrics, scenario) for scenario in CHARGING_SCENARIOS),
        ]
        for name, metrics in sets.items()
    ]
    heading = ["Data set", "Driving", *(TITLES[scenario] for scenario in CHARGING_SCENARIOS)]
    return "\n\n".join([CAPTION, pages.table(heading, rows), NOTES])


def title(workspace: Workspace) -> str:
    cell = CellFacts(**read_json(workspace.prepared / "test" / "index.json")["cell"])
    return f"`{workspace.root.name.removesuffix(SUFFIX)}`" + " (simulated)" * cell.simulated


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.headline", description=__doc__)
    parser.add_argument("--work", type=Path, default=pages.ROOT / "build" / "sets", help="as for `make sets`")
    work, sets = parser.parse_args().work, {}
    for workspace in map(Workspace, sorted(work.glob(f"*{SUFFIX}"))):
        path = workspace.reports / "metrics.json"
        if not path.is_file() or not set(KEYS) <= set(metrics := read_json(path)):
            parser.error(f"{workspace.root} has no scores of {' and '.join(KEYS)}. Run `make sets` again.")
        sets[title(workspace)] = metrics
    if not sets:
        parser.error(f"{work} holds no workspace of a data set. Run `make sets` first.")
    pages.fill({MARK: headline(sets)})
    print(headline(sets))


if __name__ == "__main__":
    main()
