"""The CDKF's parameters, and where things lie in its state."""

from typing import NamedTuple

from socml.cell.model import HYSTERESIS, PAIR, PAIRS, CellModel
from socml.estimators.base import HEADER
from socml.kernel import Array

Z, BIAS, GAIN, MEDIUM, SLOW, HELD, OFFSET, SIZE = range(8)
"""The uncertain quantities: SOC; the current sensor's bias (in C); the error of its gain or of the capacity;
the currents through the two slowest RC pairs; the hysteresis; the model's voltage error, in its sigmas."""

MEDIUM_DRIVE, SLOW_DRIVE, HELD_DRIVE = PAIR + PAIRS - 2, PAIR + PAIRS - 1, HYSTERESIS

CARRY = HEADER
MEAN = CARRY
"""`state[MEAN + n]` is the mean of quantity n from BIAS on; the SOC's own is in the header."""
FAST_PAIRS = MEAN + SIZE
LOAD = FAST_PAIRS + PAIRS - 2
SURPRISE = LOAD + 1
ROOT = SURPRISE + 1
STATE_SIZE = ROOT + SIZE * (SIZE + 1) // 2

SOC_LOW, SOC_HIGH = -0.03, 1.002


class CdkfParameters(NamedTuple):
    cell: CellModel
    drift: Array
    """[SIZE]: each quantity's process noise, as a standard deviation per root second."""
    rested_sigma: Array
    """[SIZE]: standard deviations at a start with no current flowing."""
    loaded_sigma: Array
    loaded_mean: Array
    """[SIZE]: what to expect at a start in the middle of a discharge."""
    offset_scale: float
    """The persistent voltage error, as a multiple of the cell model's own."""
    offset_per_soc: float
    offset_per_s: float
    """How fast that error is forgotten."""
    noise_scale: float
    """The white voltage noise, as a multiple of the cell model's own fast error."""
    noise_v: float
    load_scale: float
    """How strongly both follow the recent load, per C."""
    surprise_gain: float
    """How fast the noise follows the innovations; 0 keeps it fixed."""
    charge_seen_c: float
    """The highest sustained charging current in the training runs."""
    novelty_scale: float
    """The share of the resistive drop beyond that current which counts as error."""
    unseen_span_c: float
    """The distance from the trained temperatures at which the model's error is taken to have doubled."""
    search_widening: float
    """How much wider than found the first sample's search leaves the SOC; 0 keeps a guess as given."""
    sigma_scale: float = 1.0
    sigma_floor: float = 0.0
    """Calibration of the reported standard deviation."""
