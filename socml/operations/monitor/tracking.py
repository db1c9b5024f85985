"""An estimator that tracks health, run through one cell's logs with its state read every minute."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from socml.data.log import Log
from socml.estimators.base import SOC, Estimator
from socml.estimators.cdkf.estimator import Cdkf
from socml.estimators.ensemble.members import Ensemble
from socml.kernel import Array

EVERY_S = 60
BETWEEN_LOGS_S = 86400
"""After so many missed samples the filter finds the SOC anew, and keeps the health."""


class Track(NamedTuple):
    soc: Array
    soc_sigma: Array
    """For each row of the log; NaN in its gaps."""
    rows: np.ndarray
    """The rows after which the state was read. The fields below have a column for each."""
    filter_states: Array
    member_socs: Array


def health_filter(estimator: Estimator) -> Cdkf | None:
    """The filter that learns the cell's health for this estimator, if one does."""
    leader = estimator.parts[0] if isinstance(estimator, Ensemble) else estimator
    return leader if estimator.tracks_health and isinstance(leader, Cdkf) else None


def miss(estimator: Estimator, state: Array, seconds: int) -> Array:
    """The state after a time in which charge may have flowed unseen."""
    return estimator.run(np.full((min(seconds, BETWEEN_LOGS_S), 3), np.nan), state).state


def track(estimator: Estimator, log: Log, state: Array) -> tuple[Track, Array]:
    """Gaps are crossed as `socml estimate` crosses them. Also returns the last state."""
    (soc, sigma), rows, states = np.full((2, len(log.samples)), np.nan), [], []
    for segment, awake, rested in zip(log.segments(), log.awake(), log.rested, strict=True):
        for start, stop in pairwise([*range(awake.start, awake.stop, EVERY_S), awake.stop]):
            soc[start:stop], sigma[start:stop], state = estimator.run(log.samples[start:stop], state)
            rows.append(stop - 1)
            states.append(state)
        gap_s = log.second(segment.stop) - log.second(awake.stop - 1) - 1
        state = estimator.wake(state, gap_s) if rested else miss(estimator, state, gap_s)
    offsets = estimator.parameters.offsets if isinstance(estimator, Ensemble) else np.array([0, len(state)])
    columns = np.transpose(states)
    found = Track(soc, sigma, np.array(rows), columns[offsets[0] : offsets[1]], columns[offsets[:-1] + SOC])
    return found, state
