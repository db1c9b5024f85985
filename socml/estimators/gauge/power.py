"""Power limits: the largest steady current that keeps a cell within a voltage limit for some seconds.

The cell model only predicts how the voltage will change from its last reading, so most of its error cancels.
"""

from typing import NamedTuple

from socml.cell.model import OHMIC, REGRESSORS, CellModel, bracket
from socml.estimators.gauge.condition import ERROR, NOW, PARTS, TERMS, hold, split_voltage
from socml.estimators.gauge.parameters import Pulses
from socml.estimators.gauge.tracking import GAUGE, TINY
from socml.kernel import Array, clamp, interpolate, kernel, mix, scratch

MOST_ITERATIONS, ROUGHLY, CLOSE = 8, 0.1, 0.005
"""The two searches end within these shares of the headroom."""
FIRST_C, MOST_GROWTH = 1.0, 8.0
"""The search tries this current first, and grows by at most this factor until it has passed the limit."""
UNSEEN_SHARE = 0.25
"""The share of the drop of a current beyond the runs' that counts as a standard deviation."""
SOC_SHARE = 0.5
"""The share by which the resistance may differ for each unit of error in the SOC."""
SOUND_SIGMAS = 4.0
"""A reading further than this on the safe side of the cell model may be a glitch, and is not relied on."""


class Question(NamedTuple):
    side: int
    """`DISCHARGE` or `CHARGE`."""
    horizon_s: float
    sigmas: float
    limit_v: float


@kernel
def fill_weights(pulses: Pulses, cell: CellModel, now: Array, side: int, weights: Array) -> None:
    span, by_temperature = bracket(cell, now[GAUGE.temperature]), pulses.by_temperature[side]
    further = mix(by_temperature[span.cold], by_temperature[span.warm], span.share)
    further += interpolate(cell.socs, pulses.by_soc[side], now[NOW.soc])
    for n in range(TERMS):
        weights[n] = pulses.weights[side, n] + (further if OHMIC <= n < REGRESSORS else 0.0)


@kernel
def voltage_change(
    cell: CellModel,
    now: Array,
    weights: Array,
    before: Array,
    rate_c: float,
    seconds: float,
    with_nets: bool,
    after: Array,
) -> float:
    """`before` and `after` are the parts of the voltage now, and at the end of the pulse."""
    ahead, change_v = scratch(NOW.end), 0.0
    hold(cell, now, rate_c, seconds, ahead)
    split_voltage(cell, ahead, with_nets, after)
    for n in range(TERMS):
        change_v += weights[n] * (after[n] - before[n])
    return change_v


@kernel
def most_rate(pulses: Pulses, now: Array, ask: Question) -> float:
    """The cap, or the current that reaches empty or full. Doubt of the SOC slows the way there, but does not
    bar it: a cell must get near an end for that doubt to go."""
    room = clamp(1.0 - now[NOW.soc] if ask.side else now[NOW.soc], 0.0, 1.0)
    room *= room / (room + ask.sigmas * now[NOW.soc_sigma] + TINY)
    return min(room * now[NOW.capacity] * 3600.0 / ask.horizon_s, pulses.most_c[ask.side])


@kernel
def error_of(
    pulses: Pulses, now: Array, ask: Question, rate_c: float, change_v: float, after: Array
) -> float:
    """The standard deviation of a predicted change of the voltage."""
    errors, unseen = pulses.errors[ask.side], max(1.0 - pulses.seen_c[ask.side] / (rate_c + TINY), 0.0)
    share = errors[0] + UNSEEN_SHARE * unseen + SOC_SHARE * now[NOW.soc_sigma]
    return share * abs(change_v) + errors[1] * min(after[ERROR], abs(change_v))


@kernel
def limit(pulses: Pulses, cell: CellModel, now: Array, ask: Question, most_c: float) -> tuple[float, float]:
    """The size of the current in C, up to `most_c`, and the voltage that is expected at its end.

    It is found twice by the Illinois method: with the nets as they are now, and as they are at that answer.
    """
    sign = 2.0 * ask.side - 1.0
    weights, before, after = scratch(TERMS), scratch(PARTS), scratch(PARTS)
    fill_weights(pulses, cell, now, ask.side, weights)
    flattered_v = sign * (split_voltage(cell, now, True, before) - now[NOW.voltage])
    flattered_v = min(ask.sigmas, 1.0) * max(flattered_v - SOUND_SIGMAS * before[ERROR], 0.0)
    headroom_v = sign * (ask.limit_v - now[NOW.voltage]) - flattered_v
    for n in range(PARTS):
        after[n] = before[n]

    change_v = voltage_change(cell, now, weights, before, 0.0, ask.horizon_s, False, after)
    rested_v = headroom_v - sign * change_v - ask.sigmas * error_of(pulses, now, ask, 0.0, change_v, after)
    rate_c = min(FIRST_C, most_c) if rested_v > 0.0 else 0.0

    for again in range(2 if rate_c > 0.0 else 0):
        # The limit lies between two currents. Each has the voltage that it leaves to the limit beside it.
        low_c, low_v, high_c, high_v, moved = 0.0, rested_v, most_c, 0.0, 0
        for n in range(MOST_ITERATIONS):
            with_nets = again == 1 and n == 0
            change_v = voltage_change(
                cell, now, weights, before, sign * rate_c, ask.horizon_s, with_nets, after
            )
            left_v = headroom_v - sign * change_v
            left_v -= ask.sigmas * error_of(pulses, now, ask, rate_c, change_v, after)
            found = abs(left_v) < (CLOSE if again else ROUGHLY) * rested_v or (
                left_v > 0.0 and rate_c >= most_c
            )
            if left_v < 0.0 or high_v < 0.0:
                if left_v < 0.0:
                    high_c, high_v, low_v, moved = rate_c, left_v, low_v * (0.5 if moved < 0 else 1.0), -1
                else:
                    low_c, low_v, high_v, moved = rate_c, left_v, high_v * (0.5 if moved > 0 else 1.0), 1
                rate_c = mix(low_c, high_c, low_v / (low_v - high_v))
            else:
                further_c = (rate_c - low_c) * left_v / max(low_v - left_v, TINY)
                low_c, low_v, rate_c = rate_c, left_v, min(rate_c + further_c, MOST_GROWTH * rate_c, most_c)
            if found:
                break
    return rate_c, now[NOW.voltage] + change_v
