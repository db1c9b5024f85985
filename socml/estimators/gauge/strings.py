"""The gauge of cells in series, where the limiting cell decides. A lone cell is a string of one.

`conditions` has the median cell in its first row. A pack's cells follow; a lone cell has no further row.
"""

import numpy as np

from socml.cell.model import MEDIUM_PAIR, OHMIC, CellModel
from socml.estimators.gauge.condition import NOW, PARTS, TERMS, hold, split_voltage
from socml.estimators.gauge.energy import Left, Load, look_ahead, recent_discharge
from socml.estimators.gauge.parameters import CHARGE, DISCHARGE, GaugeParameters, Pulses
from socml.estimators.gauge.power import Question, fill_weights, limit, most_rate, voltage_change
from socml.estimators.gauge.tracking import IN_USE_C
from socml.kernel import Array, compiled, kernel, scratch

WHOLE_CHARGE, CHARGING_C = 10.0, 0.01
PAST_END_V = 10.0
"""For ranking cells: the volts per unit of SOC by which one that has passed empty or full counts as worse."""


@kernel
def string_limit(pulses: Pulses, cell: CellModel, conditions: Array, ask: Question) -> tuple[float, float]:
    """The size of the current in C, and the string's voltage at the end of the pulse."""
    weights, before, after = scratch(TERMS), scratch(PARTS), scratch(PARTS)
    sign, most_c, now = 2.0 * ask.side - 1.0, most_rate(pulses, conditions[0], ask), conditions[0]
    rate_c = total_v = 0.0
    for _ in range(2):
        rate_c, total_v = limit(pulses, cell, now, ask, most_c)
        if len(conditions) == 1:
            break
        # The cells are ranked at the median cell's limit, and then summed at the limiting cell's.
        total_v, worst_v = 0.0, -np.inf
        for n in range(1, len(conditions)):
            own = conditions[n]
            fill_weights(pulses, cell, own, ask.side, weights)
            split_voltage(cell, own, False, before)
            end_v = own[NOW.voltage]
            end_v += voltage_change(cell, own, weights, before, sign * rate_c, ask.horizon_s, False, after)
            total_v, most_c = total_v + end_v, min(most_c, most_rate(pulses, own, ask))
            if sign * end_v > worst_v:
                worst_v, now = sign * end_v, own
    return rate_c, total_v


@kernel
def first_to_end(cell: CellModel, conditions: Array, rate_c: float, seconds: float) -> int:
    """The row of the cell that is nearest to its voltage limit after this current."""
    ahead, parts, sign = scratch(NOW.end), scratch(PARTS), np.sign(rate_c)
    first, worst_v = 0, -np.inf
    for n in range(1, len(conditions)):
        hold(cell, conditions[n], rate_c, seconds, ahead)
        past = max(sign * (ahead[NOW.soc] - 0.5) - 0.5, 0.0)
        end_v = sign * split_voltage(cell, ahead, False, parts) + PAST_END_V * past
        if end_v > worst_v:
            first, worst_v = n, end_v
    return first


@kernel
def string_left(g: GaugeParameters, cell: CellModel, conditions: Array, load: Load) -> Left:
    """The load and the energy are those of the mean cell. The cell that ends first sets the charge."""
    row, most_charge, sigma, time_s = 0, WHOLE_CHARGE, 0.0, 0.0
    left, charging = Left(0.0, 0.0, 0.0, 0.0), load.rate_c + load.power > 0.0
    for turn in range(3 if len(conditions) > 1 else 1):
        left = look_ahead(g, cell, conditions[row], load, most_charge)
        sigma = max(sigma, left.energy_sigma)
        if turn == 0:
            mean_c = 3600.0 * left.charge / left.time_s if left.time_s > 0.0 else IN_USE_C.low
            row = first_to_end(cell, conditions, mean_c if charging else -mean_c, max(left.time_s, 1.0))
        elif turn == 1:
            row, most_charge, time_s = 0, left.charge, left.time_s
    return Left(left.energy, sigma, left.charge, max(left.time_s, time_s) if charging else left.time_s)


@kernel
def recent_load(now: Array) -> Load:
    """A charge if the last minute was one and it goes on. Otherwise the recent discharge, even at rest."""
    regressors = now[NOW.regressors :]
    if min(regressors[OHMIC], regressors[MEDIUM_PAIR]) > CHARGING_C:
        return Load(regressors[OHMIC], 0.0, 0.0, 0.0)
    return recent_discharge(now)


@compiled
def run_limits(pulses: Pulses, cell: CellModel, conditions: Array, asked: Array, out: Array) -> None:
    """For [rows, cells, fields] of conditions, fill in [rows, 4]: both currents in C, and both powers.

    `asked` holds the horizon, the sigmas, and the lowest and the highest voltage.
    """
    for k in range(len(conditions)):
        for side in (DISCHARGE, CHARGE):
            if conditions[k, 0, NOW.capacity] > 0.0:
                ask = Question(side, asked[0], asked[1], asked[2 + side])
                rate_c, voltage_v = string_limit(pulses, cell, conditions[k], ask)
                out[k, side], out[k, 2 + side] = rate_c, rate_c * max(voltage_v, 0.0)


RECENT, RECENT_DISCHARGE, GIVEN = range(3)


@compiled
def run_left(
    g: GaugeParameters, cell: CellModel, conditions: Array, kind: int, loads: Array, out: Array
) -> None:
    """Fill in [rows, 5]: the fields of `Left`, and 1 for a charge. A `GIVEN` load is a row of `loads`: a
    current and a power."""
    for k in range(len(conditions)):
        now = conditions[k, 0]
        if now[NOW.capacity] > 0.0:
            load = recent_load(now) if kind == RECENT else recent_discharge(now)
            if kind == GIVEN:
                load = Load(loads[k, 0], loads[k, 1], 0.0, 0.0)
            out[k, 0], out[k, 1], out[k, 2], out[k, 3] = string_left(g, cell, conditions[k], load)
            out[k, 4] = load.rate_c + load.power > 0.0
