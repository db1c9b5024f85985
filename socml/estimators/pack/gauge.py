"""What a pack adds to the gauge: its own display, each cell's condition, and the charge to bleed."""

from typing import NamedTuple

import numpy as np

from socml.estimators.gauge.condition import NOW
from socml.estimators.gauge.tracking import GAUGE, Tracking, next_display
from socml.estimators.layout import layout
from socml.estimators.pack.delta import DELTA, cell_soc, delta_variance
from socml.kernel import Array, Interval, compiled, ramp

SURE_SIGMAS = Interval(2.0, 3.0)
"""A cell is bled once it is this many standard deviations above the lowest."""


@layout
class PackGaugeState(NamedTuple):
    """It follows the delta filters in the state of a pack whose model has a gauge."""

    shown: int = 1
    """1 more than the displayed SOC, and 0 before the first sample."""
    above_v: int = 0
    above_c: int = 0
    """How far each cell's last usable voltage and temperature lay above the median cell's."""
    end: int = 0


@compiled
def track_pack(
    t: Tracking,
    own: Array,
    tracked: Array,
    samples: Array,
    usable: Array,
    socs: Array,
    voltages_v: Array,
    temperatures_c: Array,
    history: Array,
) -> None:
    """`tracked` is the median cell's gauge at each row. `history` gets `own` at each, if it has any rows."""
    cells = voltages_v.shape[1]
    at = PackGaugeState(1, cells, cells)
    for k in range(len(samples)):
        if usable[k]:
            lowest_v = highest_v = samples[k, 1]
            for n in range(cells):
                own[at.above_c + n] = temperatures_c[k, n] - samples[k, 2]
                if voltages_v[k, n] > 0.0:
                    own[at.above_v + n] = voltages_v[k, n] - samples[k, 1]
                    lowest_v, highest_v = min(lowest_v, voltages_v[k, n]), max(highest_v, voltages_v[k, n])
            shown, rate_c = own[at.shown] - 1.0, samples[k, 0] / t.capacity_ah
            own[at.shown] = 1.0 + next_display(t, tracked[k], shown, socs[k], rate_c, lowest_v, highest_v)
        for n in range(at.end if len(history) else 0):
            history[k, n] = own[n]


def pack_conditions(median: Array, deltas: Array, own: Array) -> Array:
    """[rows, 1 + cells, fields], from the median cell's conditions and the other two states at each row."""
    cells, fields = deltas.shape[1], np.moveaxis(deltas, 2, 0)
    at, conditions = PackGaugeState(1, cells, cells), np.repeat(median, 1 + cells, axis=1)
    now = np.moveaxis(conditions[:, 1:], 2, 0)
    speed = 1.0 + fields[DELTA.fade]
    factor = speed + fields[DELTA.resistance]
    now[NOW.soc_sigma] = np.sqrt((speed * now[NOW.soc_sigma]) ** 2 + delta_variance(fields, now[NOW.soc]))
    now[NOW.soc] = np.clip(cell_soc(fields, now[NOW.soc]), 0.0, 1.0)
    now[NOW.capacity] /= speed
    now[NOW.growth], now[NOW.series] = (1.0 + now[NOW.growth]) * factor - 1.0, now[NOW.series] * factor
    now[NOW.voltage] += own[:, at.above_v : at.above_c]
    now[GAUGE.temperature] += own[:, at.above_c : at.end]
    shown = own[:, at.shown]
    conditions[:, 0, GAUGE.display] = np.where(shown > 0.0, shown - 1.0, median[:, 0, GAUGE.display])
    return conditions


def surplus(above: Array, sigmas: Array) -> Array:
    """How far each cell lies above the one that is most surely low; 0 where that is within their doubt."""
    lowest = np.argmin(above + SURE_SIGMAS.low * sigmas)
    apart = np.maximum(above - above[lowest], 0.0)
    return np.asarray(apart * ramp(apart / np.hypot(sigmas, sigmas[lowest]), SURE_SIGMAS))
