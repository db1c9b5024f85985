"""Training the NARX: a study for each temperature, then one model that holds the best nets.

Each net is trained in open loop first, then in closed loop with early stopping.
"""

from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution

from socml.cell.model import FAST_ERROR, SLOW_ERROR, CellModel
from socml.cell.simulate import loaded_regressors
from socml.data.dataset.runs import Dataset, Run
from socml.errors import SocmlError
from socml.estimators.narx.net import Narx, NarxParameters, input_layout
from socml.evaluation.metrics import case_weights
from socml.evaluation.scenarios import KNOWN_SIGMA, Case
from socml.kernel import Array
from socml.params.nets import NarxSettings
from socml.params.stages import FaultSettings
from socml.training.augmentation import SLOW_SHARE, model_error, simulated_runs, training_cases
from socml.training.calibration import UNNOTICED, calibrate_band
from socml.training.method import Context, Fit
from socml.training.narx.levenberg import Problem, descend
from socml.training.narx.sensitivity import Episode, flatten, with_weights
from socml.training.tuning.objective import Validation
from socml.training.tuning.study import Outcome, Study, run_studies

STRIDE = 10
"""Neighbouring seconds say the same, so a correcting net is scored on one in this many."""
KNEE = 0.005
FIRST_TRUST = 2.0
PRUNING_STEPS = (5, 12)
TEACHER_HOLD_S = 20
PLAIN_STARTS = 3
"""A plain net that is exact in open loop may still run away in closed loop, where no step then helps."""


def blank_narx(cell: CellModel, data: Dataset, settings: NarxSettings) -> Narx:
    """Everything but the weights, which are zero."""
    banks, facts = len(cell.temperatures_c), data.cell
    inputs = input_layout(settings).end
    error_v = np.quantile(np.hypot(cell.table[:, :, SLOW_ERROR], cell.table[:, :, FAST_ERROR]), 0.3, axis=1)
    half_range_v = np.full(banks, (facts.voltage_max_v - facts.voltage_min_v) / 2)
    return Narx(
        NarxParameters(
            cell=cell,
            corrects=settings.corrects,
            input_delays=settings.input_delays,
            feedback_delays=settings.feedback_delays,
            hidden=np.zeros((banks, settings.units, inputs + 1)),
            output=np.zeros((banks, 2 if settings.corrects else 1, settings.units + 1)),
            voltage_centre_v=(facts.voltage_max_v + facts.voltage_min_v) / 2,
            voltage_scales_v=np.maximum(5 * error_v, 0.015) if settings.corrects else half_range_v,
            loaded_drives=loaded_regressors(cell, data.select("train")).mean(axis=0),
            drifts=np.full(banks, settings.drift**2),
            sigma_scales=np.ones(banks),
            sigma_floors=np.zeros(banks),
        )
    )


def train_net(
    trial: optuna.Trial,
    cell: CellModel,
    data: Dataset,
    faults: FaultSettings,
    temperature_c: float,
    parent: Array | None,
    seed: int,
) -> tuple[float, dict[str, Any]]:
    """The best closed-loop validation error reached, with the net that reached it and the loss curves."""
    settings, random = NarxSettings(**trial.params), np.random.default_rng(seed)
    blank = blank_narx(cell, data, settings)
    cases = _training_cases(cell, data, faults, temperature_c, settings, seed)
    validation = [
        c for c in Validation.near(data, faults, temperature_c).cases() if c.scenario not in UNNOTICED
    ]
    if not settings.episodes:
        # A net that never meets a wrong start can be judged only from a known one.
        validation = [case for case in validation if case.scenario == "known_start"]
    curves: dict[str, list[float]] = {"open_loop_loss": [], "closed_loop_loss": [], "validation_mae_pct": []}

    def problem(weights: Array, episodes: list[Episode]) -> Problem:
        shape = (STRIDE, KNEE) if settings.corrects else (1, 1e3)
        return Problem(with_weights(blank.parameters, weights), episodes, *shape, settings.weight_decay)

    judged = Problem(blank.parameters, _closed_episodes(blank, validation))
    lengths = [len(case.soc) for case in validation]
    shares = np.repeat(np.divide(case_weights(validation), lengths), lengths)

    def validation_error(weights: Array) -> float:
        soc = np.clip(judged.errors(weights)[0] + judged.truth, 0.0, 1.0)
        return 100 * float(shares @ np.abs(soc - judged.truth))

    def validate(weights: Array) -> float:
        curves["validation_mae_pct"].append(validation_error(weights))
        return curves["validation_mae_pct"][-1]

    def open_loop() -> tuple[Array, list[float]]:
        weights, losses = _random_weights(blank.parameters, random), []
        taught = [_open_episode(blank, case, random) for case in cases]
        for stepped, error in islice(descend(problem(weights, taught)), settings.open_loop_iterations):
            weights = stepped
            losses.append(100 * error)
        return weights, losses

    if parent is not None:
        weights = parent
    elif settings.corrects:
        weights, curves["open_loop_loss"] = open_loop()
        weights[-1] = FIRST_TRUST  # The bias of the trust, which an open loop leaves untrained.
    else:
        starts = (open_loop() for _ in range(PLAIN_STARTS))
        weights, curves["open_loop_loss"] = min(starts, key=lambda start: validation_error(start[0]))

    best, best_weights, best_step = validate(weights), weights, 0
    free = np.arange(len(weights)) >= blank.parameters.hidden[0].size * settings.frozen_layers * (
        parent is not None
    )
    closed = _closed_episodes(blank, cases)
    steps = islice(descend(problem(weights, closed), free), settings.closed_loop_iterations)
    for number, (weights, error) in enumerate(steps, 1):
        curves["closed_loop_loss"].append(100 * error)
        if (score := validate(weights)) < best:
            best, best_weights, best_step = score, weights, number
        if number in PRUNING_STEPS:
            trial.report(best, number)
            if trial.should_prune():
                raise optuna.TrialPruned
        if number - best_step >= settings.patience:
            break
    net = with_weights(blank.parameters, best_weights)
    return best, {"hidden": net.hidden[0], "output": net.output[0], "curves": curves}


def _training_cases(
    cell: CellModel,
    data: Dataset,
    faults: FaultSettings,
    temperature_c: float,
    settings: NarxSettings,
    seed: int,
) -> list[Case]:
    measured = data.select("train", temperature_c)
    if not settings.episodes:
        return [_as_measured(run) for run in measured]
    simulated = simulated_runs(cell, data, temperature_c, settings.simulated_runs, seed)
    from_simulated = settings.episodes // 2 if simulated else 0
    slow = data.select("ocv", temperature_c)
    from_slow = int(SLOW_SHARE * settings.episodes) if slow else 0
    pieces = training_cases(measured, cell.capacity_ah, faults, settings.episodes - from_simulated, seed)
    cases, random = [], np.random.default_rng(seed)
    for case in pieces + training_cases(slow, cell.capacity_ah, faults, from_slow, seed + 2):
        error_v = settings.model_error * model_error(random, cell, case.samples, case.soc)
        cases.append(replace(case, samples=case.samples + np.outer(error_v, [0.0, 1.0, 0.0])))
    return cases + training_cases(simulated, cell.capacity_ah, faults, from_simulated, seed + 1)


def _as_measured(run: Run) -> Case:
    known = float(np.clip(run.soc[0], 0, 1))
    return Case("known_start", "", run.name, run.temperature_c, run.samples, run.soc, known, KNOWN_SIGMA)


def _random_weights(p: NarxParameters, random: np.random.Generator) -> Array:
    hidden = random.normal(size=p.hidden.shape) * 0.8 / np.sqrt(p.hidden.shape[2])
    output = np.zeros(p.output.shape)
    output[:, 0] = 0.1 * random.normal(size=p.output.shape[2])
    return flatten(p._replace(hidden=hidden, output=output))


def _closed_episodes(blank: Narx, cases: list[Case]) -> list[Episode]:
    return [Episode(blank.start(case.guess, case.guess_sigma), case.samples, case.soc) for case in cases]


def _open_episode(blank: Narx, case: Case, random: np.random.Generator) -> Episode:
    """A plain net is fed the true past SOC. A correcting net is fed a wrong one, or has nothing to learn."""
    state = blank.start(case.guess, case.guess_sigma)
    if not blank.parameters.corrects:
        return Episode(state, case.samples, case.soc, np.r_[case.soc[0], case.soc[:-1]])
    holds = len(case.soc) // TEACHER_HOLD_S + 1
    wrong = np.repeat(case.guess_sigma**0.6 * 0.5 * random.normal(size=holds), TEACHER_HOLD_S)[
        : len(case.soc)
    ]
    return Episode(state, case.samples, case.soc, np.clip(case.soc + wrong, 0.0, 1.0))


SHAPE: dict[str, BaseDistribution] = {"units": IntDistribution(4, 10), "input_delays": IntDistribution(0, 2)}
TRAINING: dict[str, BaseDistribution] = {
    "weight_decay": FloatDistribution(1e-9, 1e-6, log=True),
    "drift": FloatDistribution(1e-5, 2e-4, log=True),
    "model_error": FloatDistribution(0.0, 0.8),
}


def fit(context: Context, settings: NarxSettings) -> Fit:
    assert context.cell is not None
    data, parent = context.data, _parent(context)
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
            context.faults,
            temperature_c,
            parent and _nearest_net(parent, wanted_c),
            context.seed,
        )
        name = f"narx {temperature_c:g}C"
        studies.append(Study(name, train_net, arguments, space, first, settings.trials, context.seed))
    outcomes = run_studies(studies, context.jobs, "narx")

    largest = {name: max(outcome.params[name] for outcome in outcomes) for name in SHAPE}
    narx = _calibrated(
        assemble(blank_narx(context.cell, data, settings.model_copy(update=largest)), outcomes),
        data,
        context.faults,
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
    place = input_layout(p)
    for bank, outcome in enumerate(outcomes):
        units, taps = outcome.params["units"], outcome.params["input_delays"] + 1
        columns = np.r_[
            : place.current + taps, place.voltage : place.voltage + taps, place.log_variance : place.end + 1
        ]
        p.hidden[bank][:units, columns] = outcome.fitted["hidden"]
        p.output[bank][:, np.r_[:units, -1]] = outcome.fitted["output"]
        p.drifts[bank] = outcome.params["drift"] ** 2
    return Narx(p)


def _calibrated(narx: Narx, data: Dataset, faults: FaultSettings) -> Narx:
    bands = []
    for temperature_c in data.temperatures_c:
        bands.append(calibrate_band(narx, Validation.near(data, faults, temperature_c).cases()))
    scales, floors = np.array(bands).T
    return Narx(narx.parameters._replace(sigma_scales=scales, sigma_floors=floors))
