"""What a correcting NARX meets in its episodes, whatever its weights. The estimator's kernels record it."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from socml.cell.model import REGRESSORS, temperature_axis
from socml.estimators.base import SOC, STARTED
from socml.estimators.layout import layout
from socml.estimators.narx.net import RATE_SCALE_C, NarxParameters, predict, state_layout
from socml.kernel import Array, compiled, locate, mix, scratch
from socml.training.narx.sensitivity import Episode

LANES = 16
"""How many episodes run side by side. The compiler does not vectorise a shorter loop."""


@layout
class Recorded(NamedTuple):
    """One second of an episode."""

    continues: int = 1
    """0 in its first second, and in the padding after its last."""
    soc: int = 1
    variance: int = 1
    """What this second adds to each, or their first values. In open loop, `soc` is the teacher's."""
    current: int = 1
    unsettled: int = 1
    voltage: int = 1
    per_volt: int = 1
    cold: int = 1
    share: int = 1
    """Where its temperature lies in the cell model's table."""
    regressors: int = REGRESSORS
    end: int = 0


AT = Recorded()


class Recording(NamedTuple):
    """Episodes laid end to end in the lanes, each from a multiple of `stride`."""

    seconds: Array
    """[seconds, `Recorded`, lanes]"""
    rows: NDArray[np.int64]
    """[strides, lanes]: the row of the result, or -1 in the padding."""
    stride: int
    closed: bool

    @classmethod
    def of(cls, p: NarxParameters, episodes: Sequence[Episode], stride: int) -> Self:
        counts = np.array([-(-len(episode.soc) // stride) for episode in episodes])
        filled, places = np.zeros(LANES, int), {}
        for n in np.argsort(-counts, kind="stable"):
            lane = int(filled.argmin())
            places[n] = lane, filled[lane]
            filled[lane] += counts[n]
        seconds = np.zeros((filled.max() * stride, AT.end, LANES))
        seconds[:, AT.variance] = 1.0
        rows, firsts = np.full((filled.max(), LANES), -1, np.int64), np.cumsum(counts) - counts
        for n, (lane, start) in places.items():
            state, samples, _, teacher = episodes[n]
            _record(p, state.copy(), np.ascontiguousarray(samples), teacher, seconds[start * stride :], lane)
            rows[start : start + counts[n], lane] = firsts[n] + np.arange(counts[n])
        return cls(seconds, rows, stride, not len(episodes[0].teacher))


@compiled
def _record(p: NarxParameters, state: Array, samples: Array, teacher: Array, out: Array, lane: int) -> None:
    at, regressors = state_layout(p), scratch(REGRESSORS)
    for k in range(len(samples)):
        rate_c = samples[k, 0] / p.cell.capacity_ah
        cold, warm, share = locate(p.cell.warmths, temperature_axis(samples[k, 2]))
        predict(p, state, rate_c, p.drifts[0], regressors)
        out[k, AT.continues, lane], out[k, AT.variance, lane] = state[STARTED], state[at.variance]
        out[k, AT.soc, lane] = teacher[k] if len(teacher) else state[SOC]
        out[k, AT.current, lane], out[k, AT.unsettled, lane] = rate_c / RATE_SCALE_C, state[at.unsettled]
        out[k, AT.voltage, lane], out[k, AT.cold, lane], out[k, AT.share, lane] = samples[k, 1], cold, share
        out[k, AT.per_volt, lane] = 1.0 / mix(p.voltage_scales_v[cold], p.voltage_scales_v[warm], share)
        for n in range(REGRESSORS):
            out[k, AT.regressors + n, lane] = regressors[n]
        state[STARTED], state[SOC], state[at.variance] = 1.0, 0.0, 0.0
