"""An ensemble that was fitted to the fresh cell, over real logs of aged and sister cells."""

from experiments.fitting import named
from experiments.over_life import real_log
from experiments.pages import table
from experiments.spread import Figures, formatted
from experiments.workspaces import LG, NASA, SAMSUNG, Setup
from socml.data.dataset.description import description_path, read_description

WORKSPACES = (SAMSUNG, NASA, LG)
COLUMNS = {"mae": ".2f", "largest": ".1f", "inside": ".0f", "capacity_error": "+.1f"}


def measure(setup: Setup, seed: int) -> dict[str, float]:
    figures: dict[str, float] = {}
    for name in WORKSPACES:
        ensemble = setup.models(name, seed)["ensemble"]
        for log, path in setup.logs(name):
            figures |= named(log.title, real_log(ensemble, path, log.capacity_ah))
    return figures


def tables(figures: Figures) -> dict[str, str]:
    rows = [
        [log.title + " *" * log.development, *formatted(figures, log.title, COLUMNS)]
        for name in WORKSPACES
        for log in read_description(description_path(name)).logs
    ]
    return {"life": table(["Log", "MAE", "Largest", "Inside 3 sigma, %", "Capacity error, %"], rows)}
