"""What most BMSs do today: count charge, and reset the count at a full charge and from the OCV after a rest.

It corrects nothing under load, except at a start without a stored SOC that it can trust.
"""

from typing import NamedTuple

import numpy as np

from socml.estimators.base import (
    HEADER,
    SIGMA,
    SOC,
    UNKNOWN_SIGMA,
    WOKEN_SIGMA,
    Estimator,
    is_first,
    is_unknown,
)
from socml.estimators.coulomb import Counting, counted
from socml.estimators.layout import layout
from socml.kernel import Array, accumulate, clamp, interpolate, kernel, locate, mix, select


@layout
class ResetState(NamedTuple):
    header: int = HEADER
    carry: int = 1
    """What rounding has dropped from the SOC."""
    rested_s: int = 1
    charged_s: int = 1
    start_v: int = 1
    """The OCV that it started from, until the next sample has confirmed it. Otherwise 0."""
    end: int = 0


STATE = ResetState()


class Resetting(NamedTuple):
    counting: Counting
    temperatures_c: Array
    resistances_ohm: Array
    """One for each temperature."""
    voltages_v: Array
    socs: Array
    """[temperatures, voltages]: the SOC at which the cell has that OCV."""
    full_v: float
    taper_c: float
    charge_s: float
    """The cell is full once a charge has lasted this long, and is above `full_v` and below `taper_c`."""
    full_sigma: float = 0.01
    rest_c: float = 0.01
    rest_s: float = 1800.0
    """The voltage is taken for the OCV once the current has stayed below `rest_c` for this long."""
    ocv_error_v: float = 0.02
    """How far hysteresis, unfinished relaxation and the sensor may put a rested voltage from the table."""
    drop_error: float = 0.5
    """The same under load, as a share of the resistive drop."""
    steep_within: float = 0.05
    """A voltage that gives the SOC to within this replaces the count. Any other only bounds it."""
    glitch_v: float = 0.2
    """If the second sample's OCV is this far from the first's, it starts again from the second."""
    drift_c: float = 0.003
    """The standard deviation of the current sensor's offset, by which the band grows."""


@kernel
def soc_at(p: Resetting, ocv_v: float, temperature_c: float) -> float:
    cold, warm, share = locate(p.temperatures_c, temperature_c)
    low, high, up = locate(p.voltages_v, ocv_v)
    return mix(
        mix(p.socs[cold, low], p.socs[cold, high], up), mix(p.socs[warm, low], p.socs[warm, high], up), share
    )


@kernel
def read_ocv(
    p: Resetting, state: Array, ocv_v: float, error_v: float, temperature_c: float, starts: bool
) -> tuple[float, float]:
    """The SOC and its sigma after a look at the OCV. On the plateau of LFP the count mostly stands."""
    lowest, highest = soc_at(p, ocv_v - error_v, temperature_c), soc_at(p, ocv_v + error_v, temperature_c)
    reach = 0.5 * (highest - lowest)
    replaces = reach <= p.steep_within
    sigma = np.maximum(0.5 * reach, p.full_sigma)
    stands = (state[SOC] >= lowest) & (state[SOC] <= highest) & (state[SIGMA] > 0.0)
    # A count that has drifted out of the range is still near it. A stored SOC outside it says nothing.
    moved = select(starts, lowest + reach, clamp(state[SOC], lowest, highest))
    return (
        select(replaces, soc_at(p, ocv_v, temperature_c), select(stands, state[SOC], moved)),
        select(replaces, sigma, select(stands, np.minimum(state[SIGMA], sigma), sigma)),
    )


@kernel
def step(
    p: Resetting, state: Array, current_a: float, voltage_v: float, temperature_c: float
) -> tuple[float, float]:
    first, rate_c = is_first(state), current_a / p.counting.capacity_ah
    drop_v = current_a * interpolate(p.temperatures_c, p.resistances_ohm, temperature_c)
    ocv_v, error_v = voltage_v - drop_v, p.ocv_error_v + p.drop_error * abs(drop_v)
    # Waking gives the stored SOC this sigma, so a sleep counts as a rest.
    doubted = is_unknown(state) | (first & (state[SIGMA] >= WOKEN_SIGMA))
    misread = (state[STATE.start_v] > 0.0) & (abs(ocv_v - state[STATE.start_v]) > p.glitch_v)
    state[STATE.start_v] = select(doubted, ocv_v, 0.0)
    state[STATE.rested_s] = select(abs(rate_c) < p.rest_c, state[STATE.rested_s] + 1.0, 0.0)
    state[STATE.charged_s] = select(rate_c > 0.0, state[STATE.charged_s] + 1.0, 0.0)

    accumulate(state, SOC, STATE.carry, select(first, 0.0, counted(p.counting, current_a)))
    grown = np.minimum(state[SIGMA] + p.drift_c / 3600.0, UNKNOWN_SIGMA)
    state[SIGMA] = select(first, state[SIGMA], grown)

    soc, sigma = read_ocv(p, state, ocv_v, error_v, temperature_c, doubted | misread)
    reads = doubted | misread | (state[STATE.rested_s] >= p.rest_s)
    full = (state[STATE.charged_s] >= p.charge_s) & (voltage_v >= p.full_v) & (rate_c <= p.taper_c)
    state[SOC] = select(full, 1.0, clamp(select(reads, soc, state[SOC]), 0.0, 1.0))
    state[SIGMA] = select(full, p.full_sigma, select(reads, sigma, state[SIGMA]))
    return state[SOC], state[SIGMA]


class CoulombReset(Estimator):
    kind = "coulomb_reset"
    Parameters = Resetting
    kernel = staticmethod(step)
    state_size = STATE.end
