"""The CDKF's parameters and state."""

from typing import NamedTuple

from socml.cell.model import (
    FAST_PAIR,
    HYSTERESIS,
    KINETIC,
    MEDIUM_PAIR,
    OHMIC,
    PAIR,
    SLOW_PAIR,
    CellModel,
    saturated,
)
from socml.estimators.base import HEADER
from socml.estimators.cdkf.square_root import packed
from socml.estimators.layout import layout
from socml.kernel import Array, kernel

SOC_LOW, SOC_HIGH = -0.03, 1.002


@layout
class CdkfState(NamedTuple):
    """The fields from `carry` up to `fastest_pair` are the filter's states, in the covariance's order."""

    header: int = HEADER
    carry: int = 1
    """Stands for the SOC, whose mean is in the header, and holds what rounding has dropped from it."""
    bias: int = 1
    """Of the current sensor, in C."""
    gain: int = 1
    """The error of that sensor's gain or of the capacity: the SOC moves by 1 + gain times the count."""
    medium_pair: int = 1
    slow_pair: int = 1
    """The currents through the two slowest RC pairs, in C."""
    hysteresis: int = 1
    model_error: int = 1
    """The cell model's persistent voltage error, in its own standard deviations."""
    fastest_pair: int = 1
    fast_pair: int = 1
    """The currents through the other two pairs, which are taken as known."""
    load: int = 1
    """The recent size of the current, in C."""
    nis: int = 1
    """The recent normalised innovation squared."""
    root: int = 0
    """The covariance's Cholesky factor."""
    end: int = 0


@kernel
def order(at: CdkfState) -> int:
    return at.fastest_pair - at.carry


@kernel
def row_of(at: CdkfState, field: int) -> int:
    """A state's row in the covariance, and its place in the parameters' vectors."""
    return field - at.carry


@kernel
def diagonal(at: CdkfState, field: int) -> int:
    """Where the factor's diagonal entry for a state lies."""
    return at.root + packed(row_of(at, field), row_of(at, field))


@kernel
def state_layout() -> CdkfState:
    return CdkfState(root=packed(order(CdkfState()), 0))


@kernel
def read_regressors(cell: CellModel, at: CdkfState, state: Array, rate_c: float, regressors: Array) -> None:
    regressors[HYSTERESIS] = state[at.hysteresis]
    regressors[OHMIC], regressors[KINETIC] = rate_c, saturated(cell, rate_c)
    regressors[PAIR], regressors[FAST_PAIR] = state[at.fastest_pair], state[at.fast_pair]
    regressors[MEDIUM_PAIR], regressors[SLOW_PAIR] = state[at.medium_pair], state[at.slow_pair]


class CdkfParameters(NamedTuple):
    cell: CellModel
    drift: Array
    """[order]: each state's process noise, as a standard deviation per root second."""
    rested_sigma: Array
    """[order]: standard deviations at a start with no current flowing."""
    loaded_sigma: Array
    loaded_mean: Array
    """[order]: what to expect at a start in the middle of a discharge."""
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
