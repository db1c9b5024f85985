"""Looking inside an ensemble as it runs: what each step found, and each source's share of its output."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from socml.estimators.base import SOC, STARTED, UNKNOWN_SOC, is_unknown, skip
from socml.estimators.ensemble.blend import FOUND
from socml.estimators.ensemble.members import Ensemble
from socml.estimators.narx.residual import DELAY_S, has_net
from socml.kernel import Array, clamp, specialised, unflatten
from socml.params.ensemble import RESIDUAL_KEY

COUNT_KEY = "coulomb"
"""The count goes by the name of the estimator that only counts, which no member can have."""
EVERY_S = DELAY_S


class Record(NamedTuple):
    """A row for the first sample, and then one in every `EVERY_S`."""

    soc: Array
    """The ensemble's output."""
    accepted: NDArray[np.bool_]
    found: Array
    """[rows, `Findings`]. A rejected sample repeats the findings before it."""


def _explain(parameters: Any, state: Array, *rest: Any) -> None:
    raise NotImplementedError("rebound to an ensemble's kernel when `_record` is compiled")


def _record(flat: Any, state: Array, samples: Array, found: Array, rows: Array) -> None:
    parameters, limits, gaps = unflatten(flat)
    for k in range(len(samples)):
        accepted = True
        for n in range(3):
            accepted = accepted and limits[0, n] <= samples[k, n] <= limits[1, n]
        if accepted:
            for n in range(len(found)):
                found[n] = 0.0
            _explain(parameters, state, samples[k, 0], samples[k, 1], samples[k, 2], found)
            state[STARTED] = 1.0
        else:
            skip(gaps, state)
        if k % EVERY_S == 0:
            row = rows[k // EVERY_S]
            row[0], row[1] = UNKNOWN_SOC if is_unknown(state) else clamp(state[SOC], 0.0, 1.0), accepted
            for n in range(len(found)):
                row[2 + n] = found[n]


def record(ensemble: Ensemble, samples: Array, state: Array) -> Record:
    """Run the ensemble's own step through the samples. The state passed in is left as it was."""
    found = np.zeros(FOUND.member_shares + len(ensemble.members))
    rows = np.empty((-(-len(samples) // EVERY_S), 2 + len(found)))
    arguments = state.copy(), np.array(samples, np.float64, order="C"), found, rows
    fixed = ensemble.parameters, ensemble.limits.accepted, ensemble.gaps
    run, flat = specialised(_record, fixed, *arguments, _explain=ensemble.explaining_kernel)
    run(flat, *arguments)
    return Record(rows[:, 0], rows[:, 1] > 0.0, rows[:, 2:])


def shares(ensemble: Ensemble, found: Array) -> dict[str, Array]:
    """Each source's share at each row of findings, by its key. The leader comes first."""
    leader, *others = ((key, FOUND.member_shares + m) for m, (key, _) in enumerate(ensemble.members))
    own = [(COUNT_KEY, FOUND.count_share)] if ensemble.tracks_health else []
    if has_net(ensemble.parameters.residual):
        own.append((RESIDUAL_KEY, FOUND.residual_share))
    return {key: found[:, column] for key, column in (leader, *own, *others)}
