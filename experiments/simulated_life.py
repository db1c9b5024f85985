"""A simulated month that is never full, and a simulated year of ageing."""

from experiments.fitting import named
from experiments.over_life import BIASES_C, month, year
from experiments.pages import table
from experiments.spread import Figures, formatted
from experiments.workspaces import A123, CELLS, LG, Setup
from socml.workspace.tools import run_dvc

WORKSPACES = (LG, A123)
ONE_SEED = True


def measure(setup: Setup, seed: int) -> dict[str, float]:
    figures: dict[str, float] = {}
    for name in WORKSPACES:
        workspace, ensemble = setup.workspace(name, seed), setup.models(name, seed)["ensemble"]
        run_dvc(workspace.root, "repro", "export")
        for bias_c in BIASES_C:
            figures |= named(f"{name}/month {bias_c}", month(workspace, ensemble, bias_c))
        figures |= named(f"{name}/year", year(workspace, ensemble))
    return figures


def tables(figures: Figures) -> dict[str, str]:
    def row(title: str, case: str) -> list[str]:
        columns = {"mae": ".2f", "largest": ".1f", "inside": ".0f", "capacity_left": ".1f"}
        return [title, *formatted(figures, case, columns)]

    rows = []
    for name in WORKSPACES:
        for bias_c in BIASES_C:
            title = f"{CELLS[name]}, a month with a bias of {bias_c:+} C".replace("-", "−")
            rows.append([*row(title, f"{name}/month {bias_c}"), ""])
        rows.append([*row(f"{CELLS[name]}, a year", f"{name}/year"), f"{figures[f'{name}/year/c_gap']:.3f}"])
    heading = [
        "Simulated case",
        "MAE",
        "Largest",
        "Inside 3 sigma, %",
        "Capacity found, % of new",
        "C's largest difference from Python",
    ]
    return {"simulated-life": table(heading, rows)}
