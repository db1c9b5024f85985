"""What is fitted and stored of a CDKF."""

from typing import NamedTuple

from socml.cell.error import ErrorModel
from socml.cell.model import CellModel
from socml.compute.encoding import added_later
from socml.estimators.gauge.parameters import GaugeParameters
from socml.estimators.thresholds import Thresholds
from socml.kernel import Array, kernel


class HealthParameters(NamedTuple):
    pulse_resistance_v: float = 0.0
    """The tested cell's drop per C, about ten seconds into a pulse at half charge. 0 tracks no health."""
    capacity_coupling: float = 0.0
    """The growth of resistance for each share of capacity fade: a cell that fades loses electrode area."""
    missed_c: float = 0.0
    """The current by which the SOC's standard deviation grows while samples are rejected."""
    patience_s: float = 0.0
    """How long the voltage must contradict a well supported estimate before the filter starts again."""
    ageing_sigma: float = 0.0
    """The reported standard deviation grows by this share of the fade, as the table is of a younger cell."""
    uncoupling: float = 0.0
    """How fast `capacity_coupling` ends as the capacity rises above the tested one. A larger capacity
    explains at most the inverse of this as a share of the resistance. 0 never ends it."""


added_later(HealthParameters, "uncoupling")


class Anchors(NamedTuple):
    full_v: float = 0.0
    """The voltage at which a charge ends. 0 uses no anchors."""
    full_slope_v: float = 0.0
    """How steeply the voltage rises to that, per unit of SOC."""
    hidden_v: float = 0.0
    """The least by which a charge of a third of the capacity raises the resting voltage."""


class CdkfParameters(NamedTuple):
    cell: CellModel
    error: ErrorModel
    drift: Array
    """[order]: each state's process noise, as a standard deviation per root second."""
    rested_sigma: Array
    """[order]: each state's standard deviation at a start with no current flowing."""
    loaded_sigma: Array
    loaded_mean: Array
    """[order]: each state's standard deviation and mean at a start in the middle of a discharge."""
    surprise_gain: float
    """Per second: how fast the noise adapts to the innovations. 0 keeps it fixed."""
    search_widening: float
    """How much wider than found the first sample's search leaves the SOC; 0 keeps a guess as given."""
    sigma_scale: float = 1.0
    sigma_floor: float = 0.0
    """The calibration of the reported standard deviation."""
    health: HealthParameters = HealthParameters()
    anchors: Anchors = Anchors()
    thresholds: Thresholds = Thresholds()
    gauge: GaugeParameters = GaugeParameters()
    """The filter only keeps this, and room for the gauge at the end of its state."""


added_later(CdkfParameters, "health", "anchors", "thresholds", "gauge")


@kernel
def has_anchors(p: CdkfParameters) -> bool:
    """Such a filter also tracks its readings' roughness. Its cell model has a major loop."""
    return p.anchors.full_v > 0.0
