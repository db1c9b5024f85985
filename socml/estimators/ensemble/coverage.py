"""What the training runs have shown the nets. Outside it, a net has no say."""

from typing import NamedTuple

import numpy as np

from socml.kernel import Array, Interval, kernel, locate, mix, ramp

BEYOND_C = Interval(5.0, 15.0)
"""How far outside the measured temperatures the nets lose their say. They are trained with a few degrees of
sensor error."""


class Coverage(NamedTuple):
    socs: Array = np.zeros(0)
    rates_c: Array = np.zeros(0)
    """Sustained currents, as they flow through the slowest RC pair."""
    seen: Array = np.zeros((0, 0))
    """[socs, rates]: 1 where the measured runs stayed for long, and 0 where they never were."""
    coldest_c: float = 0.0
    warmest_c: float = 0.0


@kernel
def covered(p: Coverage, soc: float, sustained_c: float, temperature_c: float) -> float:
    """From 0 to 1: how well the training runs cover this state of the cell."""
    low, high, up = locate(p.socs, soc)
    left, right, across = locate(p.rates_c, sustained_c)
    seen = mix(
        mix(p.seen[low, left], p.seen[low, right], across),
        mix(p.seen[high, left], p.seen[high, right], across),
        up,
    )
    beyond_c = np.maximum(p.coldest_c - temperature_c, temperature_c - p.warmest_c)
    return seen * (1.0 - ramp(beyond_c, BEYOND_C))
