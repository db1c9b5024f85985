"""Transfer learning beside training from scratch, where the new data is one short run.

A net gets the first half hour of one training run, and of one validation run for its early stopping. It is
scored on the whole validation run, as the mean over the scenarios and three seeds. Nothing is tuned, and no
profile is simulated. Without the real cell tests, only the simulated demo cell is measured.
"""

from collections import defaultdict
from pathlib import Path

import numpy as np

from socml.data.dataset.prepare import prepare_dataset
from socml.data.dataset.runs import Dataset
from socml.estimators.base import Estimator
from socml.estimators.store import Model
from socml.evaluation.metrics import mean_mae_pct
from socml.evaluation.scenarios import make_cases
from socml.params import Params
from socml.training.method import Context
from socml.training.nets import fnn

ROOT = Path(__file__).parents[1]
REAL = ROOT.parent / "shared" / "data"
SHORT_S, SEEDS = 1800, 3


def load(folder: Path) -> Dataset:
    return prepare_dataset(folder, Params().cell, Params().data)[0]


def at(data: Dataset, temperature_c: float) -> Dataset:
    return Dataset(
        data.cell, (*data.select("train", temperature_c), *data.select("validation", temperature_c))
    )


def train(data: Dataset, seed: int, parent: Model | None = None, frozen_layers: int = 0) -> Estimator:
    changes = {"trials": 0, "simulated_runs": 0, "frozen_layers": frozen_layers}
    return fnn.fit(
        Context("fnn", data, seed, parent=parent), Params().fnn.model_copy(update=changes)
    ).estimator


def compare(name: str, source: Dataset, target: Dataset) -> dict[str, float]:
    firsts = (target.select(role)[0] for role in ("train", "validation"))
    short = Dataset(target.cell, tuple(run.cut(0, SHORT_S) for run in firsts))
    cases, errors = make_cases(target.select("validation"), target.cell.capacity_ah), defaultdict(list)
    for seed in range(SEEDS):
        parent = Model("fnn", train(source, seed), source.cell, tuple(source.temperatures_c))
        nets = {
            "parent": parent.estimator,
            "scratch": train(short, seed),
            **{f"frozen{count}": train(short, seed, parent, count) for count in range(3)},
        }
        for way, net in nets.items():
            errors[way].append(mean_mae_pct(net, cases))
    return {f"transfer_{name}_{way}_mae_pct": float(np.mean(values)) for way, values in errors.items()}


def measure() -> dict[str, float]:
    if not REAL.is_dir():
        demo = load(ROOT / "socml" / "demo")
        return compare("simulated", at(demo, 25.0), at(demo, 5.0))
    lg, samsung = load(REAL / "lg-hg2"), load(REAL / "calce-inr18650-20r")
    by_temperature = compare("temperature", at(lg, 25.0), at(lg, 0.0))
    return by_temperature | compare("cell", at(samsung, 25.0), at(lg, 25.0))
