"""Training the cell model's nets under Lightning, each in a study of its own."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, FloatDistribution

from socml.cell.evidence import closed, slow_tests
from socml.cell.model import CellModel, CellNet
from socml.compute.encoding import build
from socml.compute.jobs import Jobs
from socml.data.dataset.runs import Dataset
from socml.kernel import Array
from socml.params.stages import CellNetSettings
from socml.training.cell.examples import (
    by_novelty,
    error_targets,
    evenly,
    examples,
    made_up,
    measured,
    unseen_errors,
    usual_sizes,
    voltage_targets,
    with_rests,
)
from socml.training.nets.examples import Examples, Plan
from socml.training.tuning.study import Study, run_studies

SPACE: dict[str, BaseDistribution] = {
    "learning_rate": FloatDistribution(0.01, 0.06, log=True),
    "weight_decay": FloatDistribution(0.01, 0.5, log=True),
    "smoothing": FloatDistribution(0.4, 2.0, log=True),
}
PLAN = Plan(lanes=512, steps=80)
SLOW_SHARE = 0.3
"""The share of the examples that the slow tests give."""
VALIDATED_SHARE = 3.0
"""Errors on the training runs flatter the model, so the validation runs count this many times as much."""
FOLDS = 5
"""The error's net is validated on one in this many stretches of its rows, which it does not train on."""
STRETCH = 40


@dataclass(frozen=True)
class NetTask:
    field: str
    """The net's place in the cell model."""
    sizes: Array
    train: Examples
    validation: Examples
    settings: CellNetSettings
    seed: int
    accelerator: str
    checkpoints: Path | None = None
    """A fit takes a second, and a rerun recalls those that finished."""


def _objective(trial: optuna.Trial, task: NetTask) -> tuple[float, Any]:
    from socml.training.cell.modules import ErrorNet, VoltageNet
    from socml.training.nets import trainer

    s = task.settings.model_copy(update=trial.params)
    kind, units = (VoltageNet, s.units) if task.field == "voltage_net" else (ErrorNet, -(-2 * s.units // 3))
    net = kind(task.sizes, units, s.smoothing, task.seed)
    curves = trainer.train(net, task.train, task.validation, PLAN, replace(task, settings=s), trial)
    losses = dict(zip(("train_loss", "validation_loss"), curves.values(), strict=True))
    return min(losses["validation_loss"], default=np.nan), {"net": net.fitted(), "curves": losses}


def fit_nets(
    cell: CellModel, data: Dataset, settings: CellNetSettings, seed: int, jobs: Jobs, accelerator: str
) -> tuple[CellModel, dict[str, Any]]:
    """The cell model with both nets, and the record of their studies."""
    record: dict[str, Any] = {"studies": [], "chosen": {}, "curves": {}}

    def fit(field: str, sizes: Array, train: Examples, validation: Examples) -> CellModel:
        task = NetTask(field, sizes, train, validation, settings, seed, accelerator)
        first, name = {key: getattr(settings, key) for key in SPACE}, field.replace("_", " ")
        (best,) = run_studies(
            [Study(name, _objective, (task,), SPACE, first, settings.trials, seed)], jobs, name
        )
        record["studies"].append(best.record)
        record["chosen"] |= {f"{field}.{key}": value for key, value in best.params.items()}
        record["curves"] |= {f"{field}.{key}": curve for key, curve in best.fitted["curves"].items()}
        return cell._replace(**{field: build(CellNet, best.fitted["net"])})

    train, slow = [closed(run, data.cell) for run in data.select("train")], slow_tests(data)
    # An aged or a sister cell's difference is no error of the tested cell's model.
    validation = [closed(run, data.cell) for run in data.select("validation") if not run.capacity_ah]

    # No lab repeats its slow tests, so they stand among the validation runs too.
    fitted, judged = (
        voltage_targets(cell, measured(cell, [(runs, 1.0 - SLOW_SHARE), (slow, SLOW_SHARE)], seed + n))
        for n, runs in enumerate((train, validation or train))
    )
    fitted = with_rests(cell, *fitted, seed)
    unseen = made_up(cell, fitted[0], seed)
    as_tabulated = by_novelty(unseen, np.zeros((len(unseen.soc), 1)))
    cell = fit(
        "voltage_net",
        usual_sizes(cell),
        examples(cell, evenly(*fitted), as_tabulated),
        examples(cell, evenly(*judged)),
    )

    groups = [(train, 1.0), (validation, VALIDATED_SHARE), (slow, (1.0 + VALIDATED_SHARE) * SLOW_SHARE)]
    points, sizes = with_rests(cell, *error_targets(cell, measured(cell, groups, seed)), seed)
    unseen, held = made_up(cell, points, seed), np.arange(len(sizes)) // STRETCH % FOLDS == 0
    unknown = by_novelty(unseen, unseen_errors(cell, unseen))
    kept, judged = ((points.take(rows), sizes[rows]) for rows in (~held, held))
    return fit(
        "error_net",
        np.ones(len(cell.socs)),
        examples(cell, evenly(*kept), unknown),
        examples(cell, evenly(*judged), unknown),
    ), record
