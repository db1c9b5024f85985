"""Training the residual NARX on the errors of the filter and the count: in open loop, then in closed loop.

Neither of those sees the net, so they are run once and the net is trained on their record.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import optuna

from socml.cell.evidence import slow_tests
from socml.cell.model import CellModel
from socml.compute.cores import in_threads
from socml.data.dataset.runs import Dataset, Run
from socml.estimators.ensemble.blend import FOUND
from socml.estimators.ensemble.findings import EVERY_S, record
from socml.estimators.ensemble.members import Ensemble
from socml.estimators.narx.residual import EXOGENOUS, INPUTS, OUTPUTS, ResidualNarx, unit_of
from socml.evaluation.metrics import case_weights
from socml.evaluation.scenarios import Case
from socml.kernel import Array
from socml.params.ensemble import ResidualNarxSettings
from socml.params.stages import FaultSettings
from socml.training.augmentation import SLOW_SHARE, model_error, simulated_run, slow_run
from socml.training.nets.descent import random_layer
from socml.training.nets.examples import Curves, Examples, Layers, Plan, Whitening
from socml.training.tuning.objective import Validation

SIMULATED_SHARE = 0.125
"""The share of the cases that come from simulated use."""
PIECE_S, SLOW_PIECE_S = 8000, 12000
TEACHER_NOISE = 3.0
"""In open loop the past SOC is the true one, off by this many standard deviations of the estimate. An exact
one would teach the net to copy it."""
OPEN_PLAN, CLOSED_PLAN = Plan(lanes=512, steps=200), Plan(lanes=256, steps=40)
TRUNCATION, LONGEST = 20, 800
"""In steps of the net: how far a gradient reaches back, and after how long a case is cut."""
CLOSED_RATE_SHARE = 0.3
LEAST_HALF_WIDTH = 0.1


@dataclass(frozen=True)
class Phase:
    """The trainer's task, for the open loop or the closed."""

    settings: Any
    seed: int
    accelerator: str
    checkpoints: Path | None = field(default=None, compare=False)


def with_residual(ensemble: Ensemble, net: ResidualNarx) -> Ensemble:
    return replace(ensemble, parameters=ensemble.parameters._replace(residual=net))


def silent_net(temperatures: int) -> ResidualNarx:
    """It always agrees with the estimate. With it, a step works out the inputs that a trained net gets."""
    zeros = np.zeros(EXOGENOUS)
    hidden, head = np.zeros((1, 1, EXOGENOUS + 1)), np.zeros((1, OUTPUTS, 2))
    return ResidualNarx(hidden, head, zeros, zeros, np.zeros(temperatures))


def fit_residual(
    ensemble: Ensemble, cell: CellModel, data: Dataset, validation: Validation, phase: Phase
) -> tuple[ResidualNarx, Curves]:
    """The net for an ensemble that has its leader alone, with weights of zero, and its loss curves."""
    cases = training_cases(cell, data, validation.faults, phase.settings, phase.seed)
    judged = validation.cases()
    rows = recorded(ensemble, cases, np.array(case_weights(cases)))
    net, curves = train(rows, recorded(ensemble, judged, np.array(case_weights(judged))), phase)
    return net._replace(weights=np.zeros(len(ensemble.parameters.temperatures_c))), curves


def training_cases(
    cell: CellModel, data: Dataset, faults: FaultSettings, settings: ResidualNarxSettings, seed: int
) -> list[Case]:
    """Starts and faults as tuning draws them, on pieces of training runs, slow tests and simulated use."""
    random, slow = np.random.default_rng(seed), slow_tests(data)
    from_slow = round(SLOW_SHARE * settings.pieces) if slow else 0
    from_simulated = round(SIMULATED_SHARE * settings.pieces)
    simulated = [
        simulated_run(cell, data, temperature_c, 1, [seed, n])
        if n % 2
        else slow_run(cell, data, temperature_c, [seed, n])
        for n, temperature_c in enumerate(random.choice(data.temperatures_c, from_simulated))
    ]

    def draw(runs: Sequence[Run], count: int, length_s: int) -> list[Case]:
        pieces = []
        for n in range(count):
            run = runs[n * len(runs) // count]
            # A piece that would reach beyond an end of the run is moved to that end.
            first = max(min(int(random.integers(len(run))) - length_s // 2, len(run) - length_s), 0)
            pieces.append(replace(run.cut(first, first + length_s), name=f"{run.name} {seed}"))
        return Validation(tuple(pieces), cell.capacity_ah, faults, count).cases()

    measured = draw(data.select("train"), settings.pieces - from_slow - from_simulated, PIECE_S)
    measured += draw(slow, from_slow, SLOW_PIECE_S)
    # The cell model was fitted to these runs, so the filter errs less on them than it will in use.
    for n, case in enumerate(measured):
        size = settings.model_error * random.uniform(0.0, 2.0)
        error_v = size * model_error(random, cell, np.nan_to_num(case.samples), case.soc)
        measured[n] = replace(case, samples=case.samples + np.outer(error_v, [0.0, 1.0, 0.0]))
    return measured + draw(simulated, from_simulated, SLOW_PIECE_S)


def recorded(ensemble: Ensemble, cases: Sequence[Case], weights: Array) -> Examples:
    """A row for each of the net's steps, in the columns of `residual_module`. The target is the error."""
    silent = with_residual(ensemble, silent_net(len(ensemble.parameters.temperatures_c)))

    def rows(n: int) -> Examples:
        case = cases[n]
        _, accepted, found = record(silent, case.samples, silent.start(case.guess, case.guess_sigma))
        opens = np.arange(len(found)) % LONGEST == 0
        kept = accepted & np.roll(accepted, 1) & ~opens
        unit = unit_of(found[:, FOUND.variance])
        inputs = np.column_stack([found[:, FOUND.inputs : FOUND.inputs + INPUTS.end], unit, kept])
        inputs[:, INPUTS.past_soc] = found[:, FOUND.past_apart] / unit
        errors = case.soc[::EVERY_S].clip(0.0, 1.0) - found[:, FOUND.soc]
        say = accepted * found[:, FOUND.covered]
        return Examples(inputs.astype(np.float32), errors, say * weights[n] / len(found), opens)

    return Examples(*map(np.concatenate, zip(*in_threads(rows, range(len(cases))), strict=True)))


def as_stretches(rows: Examples, length: int) -> Examples:
    """Each case cut into stretches of `length` steps, and padded with steps of no weight."""
    starts = np.flatnonzero(rows.opens)
    parts = []
    for start, stop in zip(starts, [*starts[1:], len(rows.opens)], strict=True):
        steps = start + np.arange(-(-(stop - start) // length) * length).reshape(-1, length)
        held = np.minimum(steps, stop - 1)
        weights = rows.weights[held] * (steps == held)
        parts.append((rows.inputs[held], rows.targets[held], weights, steps[:, 0] == start))
    return Examples(*map(np.concatenate, zip(*parts, strict=True)))


def train(rows: Examples, validation: Examples, phase: Phase) -> tuple[ResidualNarx, Curves]:
    from socml.training.narx.residual_module import KEPT, UNIT, ClosedLoop, OpenLoop
    from socml.training.nets import trainer

    settings, random = phase.settings, np.random.default_rng(phase.seed)
    seen = rows.inputs[rows.weights > 0, :EXOGENOUS].astype(float)
    low, high = seen.min(axis=0), seen.max(axis=0)
    whitening = Whitening.of(seen)

    def whitened(plain: Examples) -> Examples:
        inputs = plain.inputs.copy()
        inputs[:, :EXOGENOUS] = (inputs[:, :EXOGENOUS] - whitening.mean) @ whitening.matrix.T
        return plain._replace(inputs=inputs)

    def taught(own: Examples) -> Examples:
        inputs, noise = own.inputs.copy(), TEACHER_NOISE * random.normal(size=len(own.inputs))
        inputs[:, INPUTS.past_soc] += inputs[:, KEPT] * (np.roll(own.targets, 1) / inputs[:, UNIT] + noise)
        return own._replace(inputs=inputs, opens=np.ones(len(inputs), bool))

    def descend(net: Any, train: Examples, judged: Examples, plan: Plan, **changes: Any) -> Curves:
        task = replace(phase, settings=settings.model_copy(update=changes))
        return trainer.train(net, train, judged, plan, task, optuna.create_study().ask())

    rows, validation = whitened(rows), whitened(validation)
    layers: Layers = [
        random_layer(random, settings.units, EXOGENOUS),
        np.zeros((OUTPUTS, settings.units + 1)),
    ]
    opened = OpenLoop(layers)
    first = descend(opened, taught(rows), taught(validation), OPEN_PLAN, epochs=settings.open_loop_epochs)
    closed = ClosedLoop(opened.layers())
    second = descend(
        closed,
        as_stretches(rows, TRUNCATION),
        as_stretches(validation, LONGEST),
        CLOSED_PLAN,
        epochs=settings.closed_loop_epochs,
        learning_rate=CLOSED_RATE_SHARE * settings.learning_rate,
    )
    hidden, head = closed.layers()
    net = ResidualNarx(
        hidden=whitening.fold(hidden)[None],
        head=head[None],
        middles=(low + high) / 2,
        per_half_width=1.0 / np.maximum((high - low) / 2, LEAST_HALF_WIDTH),
    )
    curves = {f"open_loop.{name}": curve for name, curve in first.items()}
    return net, curves | {f"closed_loop.{name}": curve for name, curve in second.items()}
