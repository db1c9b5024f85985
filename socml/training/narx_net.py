"""Training one temperature's NARX net: open loop first, then closed loop with early stopping."""

from itertools import islice
from typing import Any

import numpy as np
import optuna

from socml.cell.model import FAST_ERROR, SLOW_ERROR, CellModel
from socml.cell.simulate import loaded_drives
from socml.data.dataset import Dataset, Run
from socml.estimators.narx import Narx, NarxParameters, input_count
from socml.evaluation.metrics import mean_mae_pct
from socml.evaluation.scenarios import KNOWN_SIGMA, Case
from socml.kernel import Array
from socml.params.narx import NarxSettings
from socml.training.augment import hardened_cases, simulated_runs
from socml.training.levenberg import Episode, Problem, descend
from socml.training.objective import tuning_cases
from socml.training.sensitivity import flatten, with_weights

STRIDE = 10
"""Neighbouring seconds say the same, so a correcting net is scored on one in this many."""
KNEE = 0.005
FIRST_TRUST = 2.0
PRUNING_STEPS = (5, 12)
TEACHER_HOLD_S = 20


def blank_narx(cell: CellModel, data: Dataset, settings: NarxSettings) -> Narx:
    """Everything but the weights, which are zero."""
    banks, facts = len(cell.temperatures_c), data.cell
    inputs = input_count(settings.corrects, settings.input_delays, settings.feedback_delays)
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
            loaded_drives=loaded_drives(cell, data.select("train")).mean(axis=0),
            drifts=np.full(banks, settings.drift**2),
            sigma_scales=np.ones(banks),
            sigma_floors=np.zeros(banks),
        )
    )


def train_net(
    trial: optuna.Trial, cell: CellModel, data: Dataset, temperature_c: float, parent: Array | None, seed: int
) -> tuple[float, dict[str, Any]]:
    """The best closed-loop validation error reached, with the net that reached it and the loss curves."""
    settings, random = NarxSettings(**trial.params), np.random.default_rng(seed)
    blank = blank_narx(cell, data, settings)
    cases = _training_cases(cell, data, temperature_c, settings, seed)
    validation = tuning_cases(data.validation_near(temperature_c), cell.capacity_ah)
    if not settings.episodes:
        # A net that never meets a wrong start can be judged only from a known one.
        validation = [case for case in validation if case.scenario == "known_start"]
    curves: dict[str, list[float]] = {"open_loop_loss": [], "closed_loop_loss": [], "validation_mae_pct": []}

    def problem(weights: Array, episodes: list[Episode]) -> Problem:
        shape = (STRIDE, KNEE) if settings.corrects else (1, 1e3)
        return Problem(with_weights(blank.parameters, weights), episodes, *shape, settings.weight_decay)

    def validate(weights: Array) -> float:
        curves["validation_mae_pct"].append(
            mean_mae_pct(Narx(with_weights(blank.parameters, weights)), validation)
        )
        return curves["validation_mae_pct"][-1]

    weights = _random_weights(blank.parameters, random) if parent is None else parent
    if parent is None:
        taught = [_open_episode(blank, case, random) for case in cases]
        for stepped, error in islice(descend(problem(weights, taught)), settings.open_loop_iterations):
            weights = stepped
            curves["open_loop_loss"].append(100 * error)
        if settings.corrects:
            weights[-1] = FIRST_TRUST  # The bias of the trust, which an open loop leaves untrained.

    best, best_weights, best_step = validate(weights), weights, 0
    free = np.arange(len(weights)) >= blank.parameters.hidden[0].size * settings.frozen_layers * (
        parent is not None
    )
    closed = [Episode(blank.start(case.guess, case.guess_sigma), case.samples, case.soc) for case in cases]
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
    cell: CellModel, data: Dataset, temperature_c: float, settings: NarxSettings, seed: int
) -> list[Case]:
    measured = data.select("train", temperature_c)
    if not settings.episodes:
        return [_as_measured(run) for run in measured]
    simulated = simulated_runs(cell, data, temperature_c, settings.simulated_runs, seed)
    from_simulated = settings.episodes // 2 if simulated else 0
    return [
        *hardened_cases(measured, cell, settings.episodes - from_simulated, settings.model_error, seed),
        *hardened_cases(simulated, cell, from_simulated, 0.0, seed + 1),
    ]


def _as_measured(run: Run) -> Case:
    known = float(np.clip(run.soc[0], 0, 1))
    return Case("known_start", "", run.name, run.temperature_c, run.samples, run.soc, known, KNOWN_SIGMA)


def _random_weights(p: NarxParameters, random: np.random.Generator) -> Array:
    hidden = random.normal(size=p.hidden.shape) * 0.8 / np.sqrt(p.hidden.shape[2])
    output = np.zeros(p.output.shape)
    output[:, 0] = 0.1 * random.normal(size=p.output.shape[2])
    return flatten(p._replace(hidden=hidden, output=output))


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
