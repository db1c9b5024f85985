"""An estimator through a whole log, with its gaps."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from socml.data.log import Log, read_log
from socml.estimators.base import Estimator, HealthTrace, Trace
from socml.estimators.gauge.reading import COLUMNS
from socml.estimators.store import Model
from socml.kernel import Array
from socml.params.data import DataSettings

if TYPE_CHECKING:
    from os import PathLike

    import pandas as pd

    from socml.data.cleaning.recording import Recording


def read_for(
    model: Model,
    source: "str | PathLike[str] | pd.DataFrame | Recording",
    settings: DataSettings | None = None,
    temperature_c: float | None = None,
) -> Log:
    """An estimator that can be woken is told of every gap, and gets over rejected samples by itself."""
    wakes = bool(model.estimator.gaps.asleep)
    accepted = None if wakes else model.estimator.limits.accepted
    return read_log(
        source,
        settings,
        temperature_c=temperature_c,
        capacity_ah=model.cell.capacity_ah,
        accepted=accepted,
        every_gap=wakes,
    )


def _with_gauge(estimator: Estimator, samples: Array, state: Array) -> tuple[Array, ...]:
    *outputs, after = estimator.health(samples, state)
    return (*outputs, *estimator.gauge.follow(samples, state).values(), after)


def run_log(estimator: Estimator, log: Log, state: Array, gauge: bool = False) -> dict[str, Array]:
    """The columns of `socml estimate`, a row for each of the log's samples. `state` becomes the last one."""
    run: Any = estimator.health if estimator.tracks_health else estimator.run
    names: tuple[str, ...] = (HealthTrace if estimator.tracks_health else Trace)._fields[:-1]
    if gauge:
        run, names = partial(_with_gauge, estimator), (*names, *COLUMNS)
    columns = np.empty((len(names), len(log.samples)))
    if not estimator.gaps.asleep:
        for n, rows in enumerate(log.segments()):
            *outputs, state[:] = run(log.samples[rows], estimator.start() if n else state)
            columns[:, rows] = outputs
        return dict(zip(names, columns, strict=True))

    for rows, awake, rested in zip(log.segments(), log.awake(), log.rested, strict=True):
        *outputs, state[:] = run(log.samples[awake], state)
        columns[:, awake] = outputs
        gap = slice(awake.stop, rows.stop)
        if rested:
            columns[:, gap] = columns[:, awake.stop - 1, None]
            state[:] = estimator.wake(state, gap.stop - gap.start)
        else:
            # Charge may have flowed, so the band widens as it does for rejected samples.
            *outputs, state[:] = run(np.full((gap.stop - gap.start, 3), np.nan), state)
            columns[:, gap] = outputs
    return dict(zip(names, columns, strict=True))
