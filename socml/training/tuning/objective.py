"""What tuning and calibration measure on the validation runs."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np
import optuna

from socml.cell.evidence import closed
from socml.cell.model import CellModel
from socml.data.dataset.runs import Dataset, Run
from socml.estimators.base import Estimator
from socml.evaluation.metrics import case_errors, case_weights
from socml.evaluation.scenarios import BLIND_MIN_S, Case, joined
from socml.params.stages import FaultSettings
from socml.training.augmentation import LASTING, fault_kinds, faulty_case, simulated_run

REST_C, REST_S = 0.005, 1800
LEAST_ROUNDS, CYCLES, ROOM_C = 4, 2, 25.0
LONGEST_S, CHARGE_FROM = 40_000, 0.42
REPEATS, CLOSES_WITHIN, LEAST_DEPTH, INNER_SOC = 4, 0.003, 0.2, (0.1, 0.95)


@dataclass(frozen=True)
class Validation:
    """What trials are scored on. It is small enough to send with each; the cases are made where it runs."""

    runs: tuple[Run, ...]
    capacity_ah: float
    faults: FaultSettings
    rounds: int = 1
    """How many sets of faults are drawn, each for the next run in turn."""
    sequences: tuple[Run, ...] = ()
    """Long use with charges, rests and gentle loads."""
    repeated: tuple[Run, ...] = ()
    """A cycle that reaches neither full nor empty, several times over."""

    @classmethod
    def near(cls, data: Dataset, faults: FaultSettings, temperature_c: float) -> Self:
        """For one temperature's net: its validation runs, and a part of each branch of its slow test."""
        runs, slow = data.validation_near(temperature_c), data.select("ocv", temperature_c)[:1]
        sequences = (*(run.cut(0, LONGEST_S) for run in slow), *_slow_charges(slow, data))
        return cls(tuple(runs), data.cell.capacity_ah, faults, len(runs), sequences)

    @classmethod
    def whole(cls, data: Dataset, faults: FaultSettings, cell: CellModel | None = None) -> Self:
        """For a filter: all the validation runs, a part of each branch of a slow test, and simulated cycles
        of `cell`."""
        runs = data.select("validation")
        slow = sorted(data.select("ocv"), key=lambda run: abs(run.temperature_c - ROOM_C))
        sequences = [run.cut(0, LONGEST_S) for run in slow[:1]]
        sequences += _slow_charges(slow, data)[:1]
        repeated: list[Run] = []
        if cell is not None:
            repeated = [cycles for cycles in map(_repeated, runs) if cycles][:1]
            temperature_c = min(data.temperatures_c, key=lambda t: abs(t - ROOM_C))
            sequences.append(simulated_run(cell, data, temperature_c, CYCLES, [0]))
        rounds = max(len(runs), LEAST_ROUNDS)
        return cls(tuple(runs), data.cell.capacity_ah, faults, rounds, tuple(sequences), tuple(repeated))

    def cases(self) -> list[Case]:
        """Each scenario's kind of fault at a random size, some together, and the sequences."""
        cases = [case for n in range(self.rounds) for case in self._round(self.runs[n % len(self.runs)], n)]
        random = np.random.default_rng(0)
        for run in self.sequences:
            cases.append(self._case("sequence", "blind_start", self._some(random, 1), run, random))
        for run, kind in product(
            self.repeated, (kind for kind in fault_kinds(self.faults) if kind in LASTING)
        ):
            cases.append(self._case(f"repeated {kind}", "blind_start", [kind], run, random))
        return cases

    def _round(self, run: Run, number: int) -> Iterator[Case]:
        random = np.random.default_rng([zlib.crc32(run.name.encode()), number])
        # A BMS mostly wakes after a rest, at any SOC.
        moving = np.flatnonzero(np.abs(run.samples[:, 0]) > REST_C * self.capacity_ah)
        wakes = moving[1:][(np.diff(moving) > REST_S) & (moving[1:] < len(run) - BLIND_MIN_S)]
        woken = run.cut(wakes[-1] - 1) if len(wakes) else run

        def whole() -> Run:
            return (woken if random.random() < 0.6 else run).cut(0, LONGEST_S)

        def join() -> Run:
            found = (joined(run, level) for level in random.uniform(0.35, 0.9, 8))
            return next(filter(None, found), run.cut(len(run) // 3)).cut(0, LONGEST_S // 4)

        for start, piece in [
            ("known_start", whole),
            ("known_start", join),
            ("offset_start", whole),
            *[("blind_start", join)] * 2,
        ]:
            yield self._case(start, start, [], piece(), random)
        for kind in fault_kinds(self.faults):
            start = "known_start" if kind in ("current_bias", "sensor_noise") else "blind_start"
            yield self._case(
                kind, start, [kind], join() if kind in ("stale_guess", "glitch") else whole(), random
            )
        yield self._case("combined", "blind_start", self._some(random, 3), whole(), random)

    def _some(self, random: np.random.Generator, count: int) -> list[str]:
        return random.permutation([kind for kind in fault_kinds(self.faults) if kind in LASTING])[
            :count
        ].tolist()

    def _case(self, name: str, start: str, kinds: list[str], run: Run, random: np.random.Generator) -> Case:
        return replace(faulty_case(start, kinds, run, self.capacity_ah, self.faults, random), scenario=name)


def _slow_charges(slow: Sequence[Run], data: Dataset) -> list[Run]:
    """Each slow charge from a little below half on, with labels that reach full."""
    charges = []
    for run in (closed(run, data.cell) for run in slow):
        rises = np.flatnonzero((run.soc[:-1] < CHARGE_FROM) & (run.soc[1:] >= CHARGE_FROM))
        charges += [run.cut(row, row + LONGEST_S) for row in rises[:1] if len(run) - row >= BLIND_MIN_S]
    return charges


def _repeated(run: Run) -> Run | None:
    """The run up to its last return to its first SOC, several times over, if it stays away from both ends.

    The cell model's errors come back on each cycle, and no knee corrects a filter that takes them for
    evidence.
    """
    cycle = run.cut(0, np.flatnonzero(np.abs(run.soc[:LONGEST_S] - run.soc[0]) < CLOSES_WITHIN)[-1] + 1)
    if np.ptp(cycle.soc) < LEAST_DEPTH or cycle.soc.min() < INNER_SOC[0] or cycle.soc.max() > INNER_SOC[1]:
        return None
    return replace(cycle, samples=np.tile(cycle.samples, (REPEATS, 1)), soc=np.tile(cycle.soc, REPEATS))


def staged_error(trial: optuna.Trial, estimator: Estimator, cases: Sequence[Case]) -> float:
    """Closed-loop MAE in points, as the mean over the scenarios; a trial that is behind halfway is pruned."""
    weights, total = case_weights(cases), 0.0
    for half in range(2):
        for error, weight in zip(case_errors(estimator, cases[half::2]), weights[half::2], strict=True):
            total += 100 * weight * error
        if half == 0:
            trial.report(total, 0)
            if trial.should_prune():
                raise optuna.TrialPruned
    return total
