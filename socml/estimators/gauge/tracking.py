"""What the gauge remembers from second to second: the temperature, the recent load and the displayed SOC.

Whoever calls an estimator's kernel calls `track` after it, so the gauge follows the reported SOC, however it
was estimated. Nothing here flows back into that estimate.
"""

from typing import NamedTuple

import numpy as np

from socml.estimators.layout import layout
from socml.kernel import Array, Interval, clamp, interpolate, kernel, locate, mix, ramp, select

LOAD_GAIN, PEAK_SHARE = 1.0 / 600.0, 0.15
"""The recent load is that of about ten minutes, and its peak is remembered for an hour."""
PEAK_WEIGHT = 0.25
"""A peak of some seconds lowers the voltage about as much as this share of it would if it lasted."""
RATED_C = 0.2
"""The load until one has been seen. Cells are rated at this current."""
IN_USE_C = Interval(0.005, 0.02)
LONG_SLEEP_S, FREE_S, HIDDEN_SOC = 900.0, 3.0, Interval(0.05, 0.1)
"""For a few seconds after a long sleep, the display may jump to an SOC that is clearly another."""
CATCH_UP_GAIN, LEAST_CATCH_UP, MOST_CATCH_UP = 1.0 / 120.0, 2e-5, 0.003
"""Per second: the share of its lag that the display makes up, and the least and most SOC that this is."""
MOST_PACE = 3.0
"""The display may move this many times as fast as the charge, so that it reaches an end with its target."""
NEAR_END = Interval(0.005, 0.06)
"""The shares of the voltage range, from a limit, over which the voltage overrules the SOC."""
STEADY, TAPERED_C = Interval(2.0, 6.0), Interval(0.05, 0.1)
"""A peak's square is this many times the recent mean square. A charge below this current has tapered."""
TOP_SOC, TOP_SLOPE = 0.9, 0.2
"""The display gains on the SOC from here on, and reads 1 from 0.983, where a finished charge may be."""
TINY = 1e-6


@layout
class GaugeState(NamedTuple):
    temperature: int = 1
    rise: int = 1
    """How far the cell's own heat has raised it above its surroundings, in kelvin."""
    mean: int = 1
    square: int = 1
    peak: int = 1
    """The mean, the mean square and the peak of the recent discharging current, in C. A rest or a charge
    leaves them as they are."""
    in_use: int = 1
    """The share of the recent seconds in which the cell was discharged."""
    free: int = 1
    """The seconds for which the display may still jump."""
    display: int = 1
    end: int = 0


GAUGE = GaugeState()


class Tracking(NamedTuple):
    at: int = 0
    """Where the gauge's fields begin in the state. 0 in a model without a gauge."""
    sustained: int = 0
    """Where the estimator keeps the mean current of about the last minute, in C."""
    capacity_ah: float = 1.0
    voltage_min_v: float = 0.0
    voltage_max_v: float = 1.0
    heating_k: float = 0.0
    """The lasting rise in temperature for each C of current times volt of overpotential."""
    cooling_gain: float = 0.0
    """Per second: the inverse of the thermal time constant."""
    socs: Array = np.zeros(0)
    ocv_v: Array = np.zeros(0)
    ambients_c: Array = np.zeros(0)
    rates_c: Array = np.zeros(0)
    stranded: Array = np.zeros((0, 0))
    """[ambients, rates]: the SOC that is left when a steady discharge from full reaches the cut-off."""


@kernel
def faded(x: float) -> float:
    """1 - exp(-x) for any x from 0 up, to 0.01, without an exponential."""
    grown = x * (1.0 + x * (0.5 + x * (1.0 / 6.0 + x * (1.0 / 20.0))))
    return 1.0 - 1.0 / (1.0 + grown)


@kernel
def track_load(own: Array, rate_c: float, sustained_c: float) -> None:
    """After a pause few recent seconds count, so a new load soon replaces the old."""
    in_use = ramp(-np.minimum(rate_c, sustained_c), IN_USE_C)
    own[GAUGE.in_use] = mix(own[GAUGE.in_use], in_use, LOAD_GAIN)
    gain = LOAD_GAIN * in_use / (own[GAUGE.in_use] + TINY)
    own[GAUGE.mean] = mix(own[GAUGE.mean], -rate_c, gain)
    own[GAUGE.square] = mix(own[GAUGE.square], rate_c**2, gain)
    own[GAUGE.peak] = np.maximum(mix(own[GAUGE.peak], own[GAUGE.mean], PEAK_SHARE * gain), -rate_c)


@kernel
def display_target(t: Tracking, own: Array, soc: float) -> float:
    """The SOC, until the cut-off under the recent load comes near. From there it falls to 0 at that point."""
    cold, warm, share = locate(t.ambients_c, own[GAUGE.temperature] - own[GAUGE.rise])
    low, high, up = locate(t.rates_c, mix(own[GAUGE.mean], own[GAUGE.peak], PEAK_WEIGHT))
    stranded = mix(
        mix(t.stranded[cold, low], t.stranded[cold, high], up),
        mix(t.stranded[warm, low], t.stranded[warm, high], up),
        share,
    )
    soc += TOP_SLOPE * np.maximum(soc - TOP_SOC, 0.0)
    return clamp(np.minimum(soc, (soc - stranded) / clamp(1.0 - stranded, TINY, 0.5)), 0.0, 1.0)


@kernel
def next_display(
    t: Tracking, own: Array, shown: float, soc: float, rate_c: float, lowest_v: float, highest_v: float
) -> float:
    """`shown` a second later. A pack gives its own SOC, and the voltages of its lowest and highest cell."""
    per_v = 1.0 / (t.voltage_max_v - t.voltage_min_v)
    steady = 1.0 - ramp(rate_c**2 / (own[GAUGE.square] + TINY), STEADY)
    empty = (1.0 - ramp((lowest_v - t.voltage_min_v) * per_v, NEAR_END)) * steady
    full = (1.0 - ramp((t.voltage_max_v - highest_v) * per_v * 4.0, NEAR_END)) * (
        1.0 - ramp(rate_c, TAPERED_C)
    )
    empty, full = select(rate_c < 0.0, empty, 0.0), select(rate_c > 0.0, full, 0.0)
    target = mix(display_target(t, own, soc) * (1.0 - empty), 1.0, full)
    lag = target - shown

    # The counted charge moves it at the pace that would bring it to the end together with its target.
    pace = select(rate_c < 0.0, shown / (target + TINY), (1.0 - shown) / (1.0 - target + TINY))
    change = np.minimum(pace, MOST_PACE) * rate_c * (1.0 / 3600.0)
    most = np.minimum((CATCH_UP_GAIN + empty) * abs(lag) + LEAST_CATCH_UP, MOST_CATCH_UP)
    change += clamp(lag - change, -most, most)
    change = select(change * rate_c < 0.0, 0.0, change)
    jump = select(own[GAUGE.free] > 0.5, ramp(abs(lag), HIDDEN_SOC), 0.0)
    return select(shown < 0.0, target, clamp(shown + mix(change, lag, jump), 0.0, 1.0))


@kernel
def track(
    t: Tracking,
    state: Array,
    soc: float,
    first: bool,
    asleep_s: float,
    current_a: float,
    voltage_v: float,
    temperature_c: float,
) -> None:
    """`first` and `asleep_s` are as they stood before the estimator's step."""
    own, rate_c = state[t.at : t.at + GAUGE.end], current_a / t.capacity_ah
    own[GAUGE.mean] = select(first, RATED_C, own[GAUGE.mean])
    own[GAUGE.in_use] /= 1.0 + (LOAD_GAIN * asleep_s) ** 2
    own[GAUGE.free] = select(asleep_s > LONG_SLEEP_S, FREE_S, np.maximum(own[GAUGE.free] - 1.0, 0.0))
    track_load(own, rate_c, state[t.sustained])

    heat = np.maximum(rate_c * (voltage_v - interpolate(t.socs, t.ocv_v, soc)), 0.0)
    cooled = own[GAUGE.rise] * (1.0 - faded(t.cooling_gain * asleep_s))
    own[GAUGE.temperature], own[GAUGE.rise] = temperature_c, mix(cooled, t.heating_k * heat, t.cooling_gain)
    shown = select(first, -1.0, own[GAUGE.display])
    own[GAUGE.display] = next_display(t, own, shown, soc, rate_c, voltage_v, voltage_v)
