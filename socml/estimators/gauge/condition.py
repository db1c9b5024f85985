"""A cell as the gauge sees it, and what the cell model makes of it under a steady current.

A condition is all that the gauge knows of an estimator's state.
"""

from typing import NamedTuple

from socml.cell.loop import CHARGED, DISCHARGED, branch_change, branch_gap, charged_share
from socml.cell.model import (
    COLUMNS,
    HYSTERESIS,
    KINETIC,
    OCV,
    OHMIC,
    PAIR,
    PAIRS,
    REGRESSORS,
    SLOW_ERROR,
    CellModel,
    bracket,
    hysteresis_gain,
    look_up,
    saturated,
    soc_change,
)
from socml.cell.nets import INPUTS, MOST_UNITS, correct_row, fill_inputs, has_nets
from socml.cell.simulate import LOAD_GAIN
from socml.estimators.gauge.tracking import GAUGE, faded
from socml.estimators.layout import layout
from socml.kernel import Array, clamp, kernel, mix, scratch


@layout
class Condition(NamedTuple):
    tracked: int = GAUGE.end
    """The gauge's own state, whose offsets so hold here too."""
    soc: int = 1
    soc_sigma: int = 1
    capacity: int = 1
    capacity_sigma: int = 1
    """As shares of the tested cell's capacity. The first is 0 until the first sample."""
    growth: int = 1
    """The share by which the table's resistances have grown."""
    series: int = 1
    """The further resistance in series, in volts per C."""
    voltage: int = 1
    """The last reading."""
    branch: int = 1
    load: int = 1
    regressors: int = REGRESSORS
    """The cell model's states."""
    end: int = 0


NOW = Condition()
AGEING, NET, TERMS = range(REGRESSORS, REGRESSORS + 3)
"""The terms of the voltage: one for each regressor, the learned resistance's, and the voltage net's."""
ERROR, PARTS = TERMS, TERMS + 1
"""After the terms stands the cell model's lasting error."""


@kernel
def hold(cell: CellModel, now: Array, rate_c: float, seconds: float, ahead: Array) -> None:
    """Fill `ahead` with the condition after a steady current, at the same temperature."""
    for n in range(NOW.end):
        ahead[n] = now[n]
    regressors = ahead[NOW.regressors :]
    ahead[NOW.soc] += seconds * soc_change(cell.coulombic_efficiency, rate_c) / now[NOW.capacity]
    ahead[NOW.branch] = clamp(now[NOW.branch] + seconds * branch_change(cell, rate_c), DISCHARGED, CHARGED)
    ahead[NOW.load] = mix(now[NOW.load], abs(rate_c), faded(LOAD_GAIN * seconds))
    turned = faded(hysteresis_gain(cell, rate_c) * seconds)
    regressors[HYSTERESIS] = mix(regressors[HYSTERESIS], 1.0 if rate_c > 0.0 else -1.0, turned)
    regressors[OHMIC], regressors[KINETIC] = rate_c, saturated(cell, rate_c)
    for n in range(PAIRS):
        # The inverse of the pair's time constant, by the Padé form of the logarithm.
        per_s = cell.pair_gains[n] / (1.0 - 0.5 * cell.pair_gains[n])
        towards = rate_c if n else regressors[KINETIC]
        regressors[PAIR + n] = mix(regressors[PAIR + n], towards, faded(per_s * seconds))


@kernel
def split_voltage(cell: CellModel, now: Array, with_nets: bool, parts: Array) -> float:
    """The cell's voltage. Fills in its terms and its error. The nets cost the most: without them, their term
    and the error stay as they are in `parts`."""
    row, regressors, span = scratch(COLUMNS), now[NOW.regressors :], bracket(cell, now[GAUGE.temperature])
    look_up(cell, now[NOW.soc], span.cold, span.warm, span.share, row)
    parts[OCV] = row[OCV] + charged_share(now[NOW.branch]) * branch_gap(cell, now[NOW.soc], span)
    parts[AGEING] = now[NOW.series] * regressors[OHMIC]
    for n in range(HYSTERESIS, REGRESSORS):
        parts[n] = row[n] * regressors[n]
        parts[AGEING] += now[NOW.growth] * parts[n] if n >= OHMIC else 0.0
    inputs, units = scratch(INPUTS), scratch(MOST_UNITS)
    if with_nets:
        row[OCV] = 0.0
        if has_nets(cell):
            fill_inputs(regressors, now[NOW.load], now[NOW.branch], now[GAUGE.temperature], inputs)
            correct_row(cell, inputs, now[NOW.soc], span, units, row)
        parts[NET], parts[ERROR] = row[OCV], row[SLOW_ERROR]
    voltage_v = 0.0
    for n in range(TERMS):
        voltage_v += parts[n]
    return voltage_v
