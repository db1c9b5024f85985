"""What the padding of McMaster's Battery SOC Benchmark does to an estimator, on validation runs.

    python -m experiments.padded_start WORKSPACE [ESTIMATOR]

Prints the mean RMSE in points: with no padding, of `Model.py` after it, and of the entry in `benchmark.zip`.
The compiled estimator stands in for `Model.py`, which equals it and is a thousand times slower.
"""

import runpy
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from socml.data.dataset.runs import load_dataset
from socml.estimators.base import Estimator
from socml.estimators.store import load_model
from socml.evaluation.scenarios import Faults, joined, make_case
from socml.export.templating import TEMPLATES
from socml.kernel import Array
from socml.workspace.paths import Workspace

PADDING_S, LEVELS = 3600, (0.9, 0.6, 0.3)
OFFSET_C = 0.3 / 4.6
"""The benchmark adds 0.3 A to the current of a 4.6 Ah cell."""


def entry_around(estimator: Estimator) -> Callable[[Array], Array]:
    def step(sample: Any, state: Array | None) -> tuple[float, Array]:
        output, state = estimator.step(estimator.start() if state is None else state, sample)
        return output.soc, state

    sys.modules["soc_estimator"] = stand_in = ModuleType("soc_estimator")
    vars(stand_in)["Model"] = step
    model = runpy.run_path(str(TEMPLATES / "entry.py.j2"))["Model"]

    def run(rows: Array) -> Array:
        found, z = np.empty(len(rows)), None
        for k, row in enumerate(rows):
            found[k], z = model(row, z)
        return found

    return run


def main(root: str, key: str = "ensemble") -> None:
    workspace = Workspace(Path(root))
    data, estimator = load_dataset(workspace.prepared), load_model(workspace.trained()[key]).estimator
    runs, capacity_ah, entry = data.select("validation"), data.cell.capacity_ah, entry_around(estimator)
    offsets = [Faults(bias_c=sign * OFFSET_C) for sign in (1, -1)]
    groups = {
        "whole": [make_case("", run, capacity_ah) for run in runs],
        "offset": [make_case("", run, capacity_ah, faults) for run in runs for faults in offsets],
        "joined": [
            make_case("", part, capacity_ah) for r in runs for at in LEVELS if (part := joined(r, at))
        ],
    }
    print(f"{key} on {data.cell.label}\n{'':8}{'runs':>6}{'unpadded':>10}{'Model.py':>10}{'entry':>10}")
    for name, cases in groups.items():
        errors = []
        for case in cases:
            padding = case.samples[:1].repeat(PADDING_S, axis=0)
            if name == "joined":
                padding[:, 0] = 0.0
            rows = np.vstack([padding, case.samples])
            found = estimator.run(case.samples).soc, estimator.run(rows).soc, entry(rows)
            errors.append([np.sqrt(np.mean((soc[-len(case.soc) :] - case.soc) ** 2)) for soc in found])
        if errors:
            print(f"{name:8}{len(cases):6}" + "".join(f"{100 * e:10.2f}" for e in np.mean(errors, axis=0)))


if __name__ == "__main__":
    main(*sys.argv[1:])
