"""The CDKF's parameters and state."""

from typing import NamedTuple

from socml.cell.model import (
    FAST_PAIR,
    HYSTERESIS,
    KINETIC,
    MEDIUM_PAIR,
    OHMIC,
    PAIR,
    REGRESSORS,
    SLOW_PAIR,
    CellModel,
    saturated,
)
from socml.compute.encoding import added_later
from socml.estimators.base import HEADER
from socml.estimators.cdkf.square_root import packed
from socml.estimators.layout import layout
from socml.kernel import Array, clamp, kernel, select

SOC_LOW, SOC_HIGH = -0.03, 1.002


class HealthParameters(NamedTuple):
    pulse_resistance_v: float = 0.0
    """The tested cell's drop per C, about ten seconds into a pulse at half charge. 0 tracks no health."""
    capacity_coupling: float = 0.0
    """The resistance's growth for each share of `gain`: a cell that loses capacity loses electrode area."""
    missed_c: float = 0.0
    """The current by which the SOC's standard deviation grows while samples are rejected."""
    patience_s: float = 0.0
    """How long the voltage must contradict a well supported estimate before the filter starts again."""
    ageing_sigma: float = 0.0
    """The reported standard deviation grows by this share of `gain`, as the tables are of a younger cell."""
    ageing_error: float = 0.0
    """How fast their persistent error grows with the ageing."""
    ageing_noise: float = 0.0
    """The same for their white noise."""
    charged_shift_v: float = 0.0
    """How far above the tables the voltage lies after a sustained charge. Drive cycles do not show that."""
    charged_error_v: float = 0.0
    gentle_error_v: float = 0.0
    """Their persistent error after such a charge, and under a gentle load."""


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
    health: HealthParameters = HealthParameters()


added_later(CdkfParameters, "health")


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
    series_resistance: int = 0
    """Resistance in series that the tested cell did not have, as a share of `pulse_resistance_v`."""
    resistance: int = 0
    """The growth of all resistances, beyond what the loss of capacity explains."""
    voltage_offset: int = 0
    """Of the voltage sensor, in volts."""
    fastest_pair: int = 1
    fast_pair: int = 1
    """The currents through the other two pairs, which are taken as known."""
    known_medium_pair: int = 0
    """In a filter that tracks health, the medium pair is taken as known too, which saves ten values."""
    load: int = 1
    """The recent size of the current, in C."""
    nis: int = 1
    """The recent normalised innovation squared."""
    lag: int = 0
    """How far the voltage sensor is behind the current sensor, in seconds."""
    last_rate: int = 0
    last_voltage: int = 0
    last_innovation: int = 0
    """The last that was no jump."""
    frozen: int = 0
    """The volts by which the voltage should have moved since its reading last changed."""
    support: int = 0
    """The seconds of voltage that agreed with the estimate, less those that did not. At 0 it starts again."""
    missed: int = 0
    asleep: int = 0
    """The seconds of rejected samples, and of sleep, since the last step. The caller adds to them."""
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
def _fields(health: int, root: int) -> CdkfState:
    return CdkfState(
        medium_pair=1 - health,
        known_medium_pair=health,
        series_resistance=health,
        resistance=health,
        voltage_offset=health,
        lag=health,
        last_rate=health,
        last_voltage=health,
        last_innovation=health,
        frozen=health,
        support=health,
        missed=health,
        asleep=health,
        root=root,
    )


@kernel
def state_layout(health: int) -> CdkfState:
    """`health` is 1 for a filter that tracks health and recovers from faults, and otherwise 0."""
    return _fields(health, packed(order(_fields(health, 0)), 0))


@kernel
def tracks_health(at: CdkfState) -> bool:
    return at.resistance < at.voltage_offset


@kernel
def medium_pair(at: CdkfState) -> int:
    return at.known_medium_pair if tracks_health(at) else at.medium_pair


@kernel
def covariance(at: CdkfState, state: Array, field: int, later: int) -> float:
    """Of two states, of which the second does not come before the first."""
    total, root = 0.0, state[at.root :]
    for j in range(row_of(at, field) + 1):
        total += root[packed(row_of(at, field), j)] * root[packed(row_of(at, later), j)]
    return total


@kernel
def resistance_factor(p: CdkfParameters, at: CdkfState, state: Array) -> float:
    """By how much all the resistances of the tables have grown."""
    return 1.0 + p.health.capacity_coupling * state[at.gain] + state[at.resistance]


@kernel
def ramp(value: float, low: float, high: float) -> float:
    return clamp((value - low) * (1.0 / (high - low)), 0.0, 1.0)


@kernel
def is_implausible(at: CdkfState, state: Array) -> float:
    """1 if the capacity is a quarter above the tested one. The filter is then on the wrong part of a
    flat curve, and has bent its other states to fit."""
    return select(state[at.gain] < -0.2, 1.0, 0.0)


@kernel
def below_full(soc: float) -> float:
    """1, falling to 0 near full, where every run starts and the tables know a rested and a charged cell."""
    return 1.0 - ramp(soc, 0.9, 0.97)


@kernel
def resistive_drop(row: Array, regressors: Array) -> float:
    total = 0.0
    for n in range(OHMIC, REGRESSORS):
        total += row[n] * regressors[n]
    return total


@kernel
def read_regressors(cell: CellModel, at: CdkfState, state: Array, rate_c: float, regressors: Array) -> None:
    regressors[HYSTERESIS] = state[at.hysteresis]
    regressors[OHMIC], regressors[KINETIC] = rate_c, saturated(cell, rate_c)
    regressors[PAIR], regressors[FAST_PAIR] = state[at.fastest_pair], state[at.fast_pair]
    regressors[MEDIUM_PAIR], regressors[SLOW_PAIR] = state[medium_pair(at)], state[at.slow_pair]
