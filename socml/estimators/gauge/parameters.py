"""What is fitted and stored of a gauge."""

from typing import NamedTuple

import numpy as np

from socml.estimators.gauge.tracking import Tracking
from socml.kernel import Array

NO_CAP_C = 1e3
DISCHARGE, CHARGE = range(2)


class Pulses(NamedTuple):
    """How the cell answers a step of its current. Each array has a row for discharge and one for charge."""

    weights: Array = np.zeros((0, 0))
    """[2, terms]: the factor on the change of each term of the cell model's voltage."""
    by_soc: Array = np.zeros((0, 0))
    by_temperature: Array = np.zeros((0, 0))
    """What each SOC and temperature of the cell model adds to the factors on its resistive terms."""
    errors: Array = np.zeros((0, 0))
    """[2, 2]: the standard deviation of the voltage's change, as a share of that change plus a share of the
    cell model's lasting error. That error counts up to the size of the change, so a charge can finish."""
    seen_c: Array = np.zeros(0)
    """The highest current that the runs held for some seconds."""
    most_c: Array = np.zeros(0)
    """The cap on the current."""


class GaugeParameters(NamedTuple):
    tracking: Tracking = Tracking()
    pulses: Pulses = Pulses()
    taper_c: float = 0.05
    """The current at which a charge at constant voltage ends."""
