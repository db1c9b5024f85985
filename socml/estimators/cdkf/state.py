"""Where the CDKF keeps each part of its state."""

from typing import Any, NamedTuple

from socml.estimators.base import HEADER
from socml.estimators.cdkf.algebra import packed
from socml.estimators.layout import layout
from socml.kernel import Array, kernel

ORDER = 9


@layout
class CdkfState(NamedTuple):
    """The `ORDER` fields from `carry` on are estimated, and stand in the order of the covariance's rows."""

    header: int = HEADER
    carry: int = 1
    """Stands for the SOC, whose mean is in the header, and holds what rounding has dropped from it."""
    bias: int = 1
    """The current sensor's bias, in C."""
    fade: int = 1
    """The tested capacity over the present one, less 1: the SOC moves by 1 + fade times the counted charge.
    An error of the current sensor's gain looks the same, and is part of it."""
    slow_pair: int = 1
    """The current through the slowest RC pair, in C."""
    hysteresis: int = 1
    model_error: int = 1
    """The cell model's lasting voltage error, in its own standard deviations."""
    series_resistance: int = 1
    """Resistance in series that the tested cell did not have, as a share of `pulse_resistance_v`."""
    resistance: int = 1
    """The growth of all resistances, beyond what the capacity fade explains."""
    voltage_offset: int = 1
    """The voltage sensor's offset, in volts."""
    fastest_pair: int = 1
    fast_pair: int = 1
    medium_pair: int = 1
    """The currents through the other RC pairs. They soon forget their start, so they are taken as known."""
    load: int = 1
    """The recent size of the current, in C."""
    nis: int = 1
    """The recent normalised innovation squared."""
    lag: int = 1
    """How far the voltage sensor is behind the current sensor, in seconds."""
    last_rate: int = 1
    last_voltage: int = 1
    """The previous sample's current in C, and its voltage."""
    last_innovation: int = 1
    """The most recent innovation that was not classed as a jump, less what its correction took out of it."""
    missed_voltage: int = 1
    """The volts by which the voltage should have moved since its reading last changed."""
    support: int = 1
    """The seconds of voltage that agreed with the estimate, less those that did not. Below 0 it restarts."""
    missed: int = 1
    asleep: int = 1
    """The seconds of rejected samples, and of sleep, since the last step. The caller adds to them."""
    root: int = ORDER * (ORDER + 1) // 2
    """The covariance's Cholesky factor. Its first entry is the SOC's standard deviation."""
    end: int = 0


@layout
class FurtherState(NamedTuple):
    """A filter whose cell model has a major hysteresis loop has these too."""

    others: int = CdkfState().end
    branch: int = 1
    branch_doubt: int = 1
    """The state of that loop, and its standard deviation."""
    roughness: int = 1
    """The recent mean square of the voltage's changes that the current does not explain."""
    drawn: int = 1
    """The share of the tested capacity that has been drawn since the cell was full."""
    drawn_carry: int = 1
    """What rounding has dropped from it."""
    drawn_sigma: int = 1
    end: int = 0


AT, FURTHER = CdkfState(), FurtherState()
Layout = Any
"""`CdkfState`, or the layout of the filter without health, which has the same names for the same things."""


@kernel
def order(at: Layout) -> int:
    return at.fastest_pair - at.carry


@kernel
def row_of(field: int) -> int:
    """An estimated state's row in the covariance, and its place in the parameters' vectors."""
    return field - HEADER


@kernel
def diagonal(at: Layout, field: int) -> int:
    """Where the factor's diagonal entry for a state lies."""
    return at.root + packed(row_of(field), row_of(field))


@kernel
def covariance(state: Array, field: int, later: int) -> float:
    """The covariance of two states, of which the second does not come before the first."""
    total, root = 0.0, state[AT.root :]
    for j in range(row_of(field) + 1):
        total += root[packed(row_of(field), j)] * root[packed(row_of(later), j)]
    return total
