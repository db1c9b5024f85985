"""A study per temperature, whose best nets are joined into one estimator.

With transfer learning (Takyi-Aninakwa 2023), each net takes its sizes and weights from a parent.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, FloatDistribution

from socml.errors import SocmlError
from socml.estimators.base import Band, Estimator
from socml.estimators.nets.banks import Banks
from socml.estimators.store import Model
from socml.evaluation.metrics import mean_mae_pct
from socml.training.augmentation import simulated_runs
from socml.training.calibration import calibrate_band
from socml.training.method import Context, Fit
from socml.training.nets.examples import Curves, Layers, Task, validation_cases
from socml.training.tuning.objective import Validation
from socml.training.tuning.study import Study, run_studies

FAMILIES = ({"fnn", "pso_fnn"}, {"narx_lstm"}, {"lstm"}, {"gru"}, {"bilstm"})


def inherited_settings(context: Context, settings: Any) -> Any:
    """The settings with the parent's sizes in place of their own."""
    key, parent = context.key, context.parent
    if parent is None:
        if (
            getattr(settings, "frozen_layers", 0)
            or getattr(settings, "start_temperature_c", None) is not None
        ):
            raise SocmlError(
                f"params.yaml: {key}.frozen_layers and {key}.start_temperature_c need a parent. "
                f"Set {key}.start_from to a model, or remove them."
            )
        return settings
    family = next(keys for keys in FAMILIES if key in keys)
    if parent.key not in family:
        raise SocmlError(
            f"params.yaml: {key}.start_from names a model of {parent.key}, whose weights do not fit {key}. "
            f"Name a model of {' or '.join(sorted(family))}."
        )
    return settings.model_copy(update=_take_apart(parent)[0])


def inherited_layers(parent: Model, settings: Any, temperature_c: float) -> Layers:
    _, temperatures_c, layers = _take_apart(parent)
    wanted = temperature_c if settings.start_temperature_c is None else settings.start_temperature_c
    nearest = np.abs(temperatures_c - wanted).argmin()
    return [layer[nearest] for layer in layers]


def _take_apart(parent: Model) -> tuple[dict[str, Any], np.ndarray, Layers]:
    p = parent.estimator.parameters
    if parent.estimator.kind == "fnn":
        averages_s = tuple((1.0 / p.history.gains).tolist())
        sizes = {"units": p.first.shape[1], "window": p.history.window, "averages_s": averages_s}
        return sizes, p.banks.temperatures_c, [p.first, p.second, p.head]
    if parent.estimator.kind == "bilstm":
        sizes = {"units": p.forward.shape[1] // 4, "window": p.window, "stride_s": p.stride_s}
        return sizes, p.banks.temperatures_c, [np.stack([p.forward, p.backward], axis=1), p.head]
    sizes = {"units": p.net.gates.shape[1] // 4, "stride_s": p.net.stride_s}
    return sizes, p.net.banks.temperatures_c, [p.net.gates, p.net.head]


UNCALIBRATED, LEAST_BAND = np.array([[0.0, 1.0]]), Band(1e-3, 1e-4)
UNUSED_BY_TRIALS = {"enabled": True, "trials": 0, "start_from": None}


@dataclass(frozen=True)
class Recipe:
    """`train` fits one temperature's layers; `assemble` takes layers stacked over temperatures."""

    train: Callable[[Task, optuna.Trial], tuple[Layers, Curves]]
    assemble: Callable[[Task, Banks, Layers], Estimator]

    def alone(self, task: Task, layers: Layers) -> Estimator:
        """One net that answers at every temperature, and reports its uncertainty as its sigma."""
        banks = Banks.of([0.0], np.zeros((1, 2)), UNCALIBRATED)
        return self.assemble(task, banks, [layer[None] for layer in layers])


def fit_per_temperature(
    context: Context,
    settings: Any,
    recipe: Recipe,
    space: dict[str, BaseDistribution],
    narx: Estimator | None = None,
) -> Fit:
    settings = inherited_settings(context, settings)
    if settings.simulated_runs:
        space = space | {"simulated_share": FloatDistribution(0.2, 0.9)}
    if context.checkpoints:
        with suppress(OSError):
            context.checkpoints.mkdir(parents=True, exist_ok=True)
    first = {name: getattr(settings, name) for name in space}
    tasks = {f"{t:g}C": _task(context, settings, t, narx) for t in context.data.temperatures_c}
    studies = [
        Study(f"{context.key} {name}", _objective, (recipe, task), space, first, settings.trials, task.seed)
        for name, task in tasks.items()
    ]
    outcomes = dict(zip(tasks, run_studies(studies, context.jobs, context.key), strict=True))
    fitted = [outcome.fitted for outcome in outcomes.values()]
    measured_c = np.array([_measured_c(task) for task in tasks.values()])
    banks = Banks.of(context.data.temperatures_c, measured_c, np.array([f["sigma"] for f in fitted]))
    layers = [np.stack(layer) for layer in zip(*(f["layers"] for f in fitted), strict=True)]
    return Fit(
        recipe.assemble(next(iter(tasks.values())), banks, layers),
        {f"{at}.{name}": curve for at, o in outcomes.items() for name, curve in o.fitted["curves"].items()},
        [outcome.record for outcome in outcomes.values()],
        {f"{at}.{name}": value for at, o in outcomes.items() for name, value in o.params.items()},
    )


def _task(context: Context, settings: Any, temperature_c: float, narx: Estimator | None) -> Task:
    data, simulated = context.data, []
    if settings.simulated_runs:
        if context.cell is None:
            raise SocmlError(f"{context.key}: simulated_runs needs a cell model. Give one, or set it to 0.")
        simulated = simulated_runs(context.cell, data, temperature_c, settings.simulated_runs, context.seed)
    return Task(
        key=context.key,
        cell=data.cell,
        settings=settings.model_copy(update=UNUSED_BY_TRIALS),
        # By the temperature and not by its place, which a new temperature would change.
        seed=int(
            np.random.SeedSequence([context.seed, round(10 * temperature_c) % 2**16]).generate_state(1)[0]
        ),
        train=data.select("train", temperature_c),
        simulated=simulated,
        validation=Validation.near(data, context.faults, temperature_c),
        start=inherited_layers(context.parent, settings, temperature_c) if context.parent else None,
        narx=narx,
        slow=data.select("ocv", temperature_c),
        accelerator=context.accelerator,
        checkpoints=context.checkpoints,
    )


def _measured_c(task: Task) -> np.ndarray:
    return np.percentile(np.concatenate([run.samples[:, 2] for run in task.train]), [2, 98])


def _objective(trial: optuna.Trial, recipe: Recipe, task: Task) -> tuple[float, Any]:
    task = replace(task, settings=task.settings.model_copy(update=trial.params))
    layers, curves = recipe.train(task, trial)
    if task.start:
        frozen = task.settings.frozen_layers
        layers[:frozen] = task.start[:frozen]  # Exactly, and not as they came back from float32.
    net, cases = recipe.alone(task, layers), validation_cases(task)
    band = calibrate_band(net, cases, LEAST_BAND)
    return mean_mae_pct(net, cases), {"layers": layers, "sigma": [band.floor, band.scale], "curves": curves}
