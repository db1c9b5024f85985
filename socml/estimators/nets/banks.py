"""A net per trained temperature: which two are in use, their shares, and their calibrated error."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from socml.data.dataset.runs import CellFacts
from socml.kernel import Array, interpolate, kernel, locate

SLOTS = 2
"""One for the nearest net of even number and one for the odd, so a slot changes nets only at share 0."""

REACH = 0.4
"""How far towards a neighbour's temperature a net may answer alone."""

STARTUP_S, MOST_AGE_S = 200.0, 1e5


class Scale(NamedTuple):
    """Inputs in the cell's own units, so that weights mean the same on another cell."""

    per_ampere: float
    middle_v: float
    per_volt: float

    @classmethod
    def of(cls, cell: CellFacts) -> Self:
        low, high = cell.voltage_min_v, cell.voltage_max_v
        return cls(1.0 / cell.capacity_ah, (low + high) / 2.0, 2.0 / (high - low))


class Banks(NamedTuple):
    temperatures_c: Array
    knots_c: Array
    """For each net, the ends of the range in which it answers alone: a cell under load warms itself."""
    places: Array
    """The net's number at each knot: 0, 0, 1, 1 and so on."""
    numbers: Array
    """0 to the count of nets, inclusive: the grid on which `locate` turns a number into an index."""
    sigma: Array
    """[nets, 2]: the settled standard deviation, and its growth with the `uncertainty` of `calibrated`."""

    @classmethod
    def of(cls, temperatures_c: Sequence[float], measured_c: Array, sigma: Array) -> Self:
        """`measured_c` is [nets, 2]: the coldest and the warmest that the cell was in each net's runs."""
        nominal = np.array(temperatures_c, float)
        reach = REACH * np.concatenate([[1.0], np.diff(nominal), [1.0]])
        below = np.clip(nominal - measured_c[:, 0], 0.05 * reach[:-1], reach[:-1])
        above = np.clip(measured_c[:, 1] - nominal, 0.05 * reach[1:], reach[1:])
        numbers = np.arange(len(nominal) + 1.0)
        knots = np.column_stack([nominal - below, nominal + above]).ravel()
        return cls(nominal, knots, np.repeat(numbers[:-1], 2), numbers, sigma)


@kernel
def scaled(p: Scale, current_a: float, voltage_v: float) -> tuple[float, float]:
    """The C-rate, and the voltage from -1 to 1 between the cell's limits."""
    return current_a * p.per_ampere, (voltage_v - p.middle_v) * p.per_volt


@kernel
def choose(p: Banks, temperature_c: float, slot: int) -> tuple[int, float, float]:
    """The slot's net, as an index and as a number, and its share of the estimate."""
    place = interpolate(p.knots_c, p.places, temperature_c)
    number = 2.0 * np.floor(0.5 * (place + (1 - slot))) + slot
    return locate(p.numbers, number + 0.5)[0], number, 1.0 - abs(place - number)


@kernel
def calibrated(p: Banks, bank: int, uncertainty: float) -> float:
    """`uncertainty` is the start-up weight, or for the NARX-LSTM the NARX's own standard deviation."""
    settled, passing = p.sigma[bank, 0], p.sigma[bank, 1] * uncertainty
    return np.sqrt(settled * settled + passing * passing)


@kernel
def count_age(state: Array, age: int) -> float:
    """Count this sample, and return the start-up weight: near 1 at power-on, then fading to 0."""
    state[age] = np.minimum(state[age] + 1.0, MOST_AGE_S)
    return np.exp(state[age] * (-1.0 / STARTUP_S))
