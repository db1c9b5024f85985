"""A NARX for every temperature: a study each, then one model that holds the best nets."""

from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution

from socml.data.dataset import Dataset
from socml.errors import SocmlError
from socml.estimators.narx import Narx, NarxParameters
from socml.kernel import Array
from socml.params.narx import NarxSettings
from socml.training.method import Context, Fit
from socml.training.narx_net import blank_narx, train_net
from socml.training.objective import sigma_calibration, tuning_cases
from socml.training.study import Outcome, Study, run_studies

SHAPE: dict[str, BaseDistribution] = {"units": IntDistribution(4, 10), "input_delays": IntDistribution(0, 2)}
TRAINING: dict[str, BaseDistribution] = {
    "weight_decay": FloatDistribution(1e-9, 1e-6, log=True),
    "drift": FloatDistribution(1e-5, 2e-4, log=True),
    "simulated_runs": CategoricalDistribution([0, 6]),
    "model_error": FloatDistribution(0.0, 0.8),
}


def fit(context: Context, settings: NarxSettings) -> Fit:
    assert context.cell is not None
    data = Dataset(context.data.cell, tuple(run for run in context.data.runs if run.role != "ocv"))
    parent = _parent(context)
    if parent:
        shape = {name: getattr(parent, name) for name in ("corrects", "input_delays", "feedback_delays")}
        settings = settings.model_copy(update=shape | {"units": parent.hidden.shape[1]})
    space = TRAINING if parent else SHAPE | TRAINING
    first = settings.model_dump(exclude={"trials", "enabled", "start_from", "start_temperature_c"})
    studies = []
    for temperature_c in data.temperatures_c:
        wanted_c = temperature_c if settings.start_temperature_c is None else settings.start_temperature_c
        arguments = (
            context.cell,
            data,
            temperature_c,
            parent and _nearest_net(parent, wanted_c),
            context.seed,
        )
        name = f"narx {temperature_c:g}C"
        studies.append(Study(name, train_net, arguments, space, first, settings.trials, context.seed))
    outcomes = run_studies(studies, context.jobs, "narx")

    largest = {name: max(outcome.params[name] for outcome in outcomes) for name in SHAPE}
    narx = _calibrated(
        assemble(blank_narx(context.cell, data, settings.model_copy(update=largest)), outcomes), data
    )
    curves: dict[str, list[float]] = {}
    chosen: dict[str, Any] = {}
    for temperature_c, outcome in zip(data.temperatures_c, outcomes, strict=True):
        curves |= {
            f"{temperature_c:g}C.{name}": curve for name, curve in outcome.fitted["curves"].items() if curve
        }
        chosen |= {f"{temperature_c:g}C.{name}": outcome.params[name] for name in space}
    return Fit(narx, curves, [outcome.record for outcome in outcomes], chosen)


def _parent(context: Context) -> NarxParameters | None:
    if context.parent is None:
        return None
    if not isinstance(context.parent.estimator, Narx):
        raise SocmlError(f"params.yaml: narx.start_from names a {context.parent.key} model. Name a NARX.")
    return context.parent.estimator.parameters


def _nearest_net(parent: NarxParameters, temperature_c: float) -> Array:
    bank = int(np.abs(parent.cell.temperatures_c - temperature_c).argmin())
    return np.concatenate([parent.hidden[bank].ravel(), parent.output[bank].ravel()])


def assemble(blank: Narx, outcomes: list[Outcome]) -> Narx:
    """Nets of different shapes share one, with zero weights for the units and delays that each lacks."""
    p = blank.parameters
    past, line = p.feedback_delays, p.input_delays + 1
    for bank, outcome in enumerate(outcomes):
        units, taps = outcome.params["units"], outcome.params["input_delays"] + 1
        columns = np.r_[: past + taps, past + line : past + line + taps, past + 2 * line : p.hidden.shape[2]]
        p.hidden[bank][:units, columns] = outcome.fitted["hidden"]
        p.output[bank][:, np.r_[:units, -1]] = outcome.fitted["output"]
        p.drifts[bank] = outcome.params["drift"] ** 2
    return Narx(p)


def _calibrated(narx: Narx, data: Dataset) -> Narx:
    bands = []
    for temperature_c in data.temperatures_c:
        cases = tuning_cases(data.validation_near(temperature_c), data.cell.capacity_ah)
        bands.append(sigma_calibration(narx, cases))
    scales, floors = np.array(bands).T
    return Narx(narx.parameters._replace(sigma_scales=scales, sigma_floors=floors))
