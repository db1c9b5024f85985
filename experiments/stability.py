"""How far an estimator's answers move under a change of the voltage that no sensor could resolve."""

from collections.abc import Iterator, Sequence

import numpy as np

from socml.data.dataset.runs import Run
from socml.estimators.base import Estimator
from socml.estimators.store import Model
from socml.evaluation.scenarios import KNOWN_SIGMA, Faults
from socml.kernel import Array

NOISE_V = 1e-4


def starts(estimator: Estimator, run: Run) -> Iterator[Array]:
    """The state with no guess, and the state with the true SOC."""
    yield estimator.start()
    yield estimator.start(float(np.clip(run.soc[0], 0.0, 1.0)), KNOWN_SIGMA)


def largest_move_pct(estimator: Estimator, runs: Sequence[Run]) -> float:
    """The largest change of the SOC at any second, in points. Each run's name seeds its noise."""
    moves = []
    for run in runs:
        noisy = Faults(noise_v=(NOISE_V, NOISE_V)).applied(run, capacity_ah=1.0)
        for state in starts(estimator, run):
            moves.append(
                np.abs(estimator.run(noisy, state).soc - estimator.run(run.samples, state).soc).max()
            )
    return 100 * float(np.max(moves))


def capacity_range(model: Model, runs: Sequence[Run]) -> tuple[float, float] | None:
    """The lowest and the highest learned capacity over the tested one, or None for a model without health."""
    if not model.estimator.tracks_health:
        return None
    ratios = [
        model.estimator.health(run.samples, state).capacity_ah / (run.capacity_ah or model.cell.capacity_ah)
        for run in runs
        for state in starts(model.estimator, run)
    ]
    return float(min(map(np.min, ratios))), float(max(map(np.max, ratios)))
