"""How far the cell model's voltage may be off at one moment.

The table holds the error that the model showed on its runs, and the error's net says how that changes with
the cell's temperature, load and history. Here it is scaled as tuning found best, and grows with the cell's
age. It has two parts: a lasting one, which an estimator can learn while the SOC stays near one value, and
white noise, which it cannot. A model without nets also uses `socml.cell.rules`.
"""

from typing import NamedTuple

import numpy as np

from socml.cell.model import (
    FAST_ERROR,
    SLOW_ERROR,
    resistance,
)
from socml.compute.encoding import added_later
from socml.kernel import Array, Interval, kernel

ANY_CURRENT_C = 1e6


class ErrorModel(NamedTuple):
    """What tuning and the runs have found of the error."""

    offset_scale: float
    """The lasting error, as a multiple of the table's."""
    offset_per_soc: float
    offset_per_s: float
    """The share of the lasting error that is forgotten per unit of SOC moved, and per second."""
    noise_scale: float
    """The white noise, as a multiple of the table's fast error."""
    noise_v: float
    """The white noise that is always there."""
    load_scale: float
    """How strongly both parts follow the recent load, per C."""
    charge_seen_c: float
    """The highest sustained charging current in the training runs."""
    novelty_scale: float
    """The share of the resistive drop of a current beyond the training runs' that counts as error."""
    unseen_span_c: float
    """The distance from the trained temperatures, in kelvin, at which the error has doubled."""
    ageing_error: float = 0.0
    ageing_noise: float = 0.0
    """How fast the lasting error and the white noise grow as the cell ages."""
    charged_shift_v: float = 0.0
    """How far above the table the voltage lies after a sustained charge, which drive cycles do not show."""
    charged_error_v: float = 0.0
    gentle_error_v: float = 0.0
    """The lasting error after such a charge, and under a gentler load than the training runs'."""
    discharge_seen_c: float = ANY_CURRENT_C
    """The highest sustained discharging current in the training runs."""
    peak_seen_c: float = ANY_CURRENT_C
    """The highest current of any length in the runs that the table's errors were measured on."""


added_later(ErrorModel, "discharge_seen_c", "peak_seen_c")


class ErrorThresholds(NamedTuple):
    load_gain: float = 0.05
    """Per second: how fast the recent load follows the current. 20 s spans the pulses of a drive cycle."""
    usual_load_c: float = 0.5
    """C: the load at which the table's error holds as it is, since it is about a drive cycle's mean."""
    gentle_load_c: float = 0.25
    """C: below this recent load the cell is in a state that drive cycles do not show."""
    most_extrapolation: float = 10.0
    """The largest factor on the error at an untrained temperature, so that the voltage still counts there."""
    resistance_ageing: float = 0.3
    """The loss of capacity that ages the table as much as a doubled resistance. It is well below 1,
    because the resistance also moves with the temperature and the contacts."""
    aged_drop_share: float = 0.1
    """The share of the resistive drop that ageing may misshape, as the resistances do not all grow alike."""
    charged_sigmas: float = 2.0
    """Standard deviations: how far above its estimate the hysteresis may be, if the history is unknown."""
    near_full_soc: Interval = Interval(0.9, 0.97)
    """SOC: the errors after a charge and under a gentle load fade out over this. Runs start full, so there
    the table knows a cell that was charged and has rested."""
    top_soc: Interval = Interval(0.97, 0.995)
    """SOC: the higher voltage after a charge fades out over this, because the table's top includes it."""
    crossing_sigma: float = 0.1
    """The standard deviation that the state of the major loop comes to have between its branches."""
    crossing_gain: float = 4.0
    """Per unit of that state: it nears this doubt within the first quarter of the way."""
    stopped_gain: float = 0.5
    """The doubt that a push of 1 against a branch takes away. That push stops a state two such doubts
    behind."""


class VoltageError(NamedTuple):
    lasting_v: float
    """The standard deviation of the lasting error."""
    variance: float
    """The variance of the white noise."""
    table_variance: float
    """Both of the table's own errors at this temperature, load and age, without the tuned scales."""
    unseen_v: float
    """The part of each error that is due to a current beyond the training runs'."""


@kernel
def forgotten_share(model: ErrorModel, soc_moved: float) -> float:
    """The share of the lasting error that this second replaces.

    An error belongs to a place in the table. So a resting cell gives the same evidence again, and no new.
    """
    return np.minimum(model.offset_per_soc * abs(soc_moved) + model.offset_per_s, 1.0)


@kernel
def voltage_error(
    model: ErrorModel, row: Array, factor: float, ageing: float, unseen_v: float, further_v: float
) -> VoltageError:
    """The error at one row of the table. `ageing` is 0 for the tested cell, and `further_v` adds to the
    lasting error. `factor` and `unseen_v` come from `socml.cell.rules`; with nets they are 1 and 0."""
    lasting_v = (model.offset_scale * factor + model.ageing_error * ageing) * row[SLOW_ERROR]
    factor *= 1.0 + model.ageing_noise * ageing
    return VoltageError(
        lasting_v + unseen_v + further_v,
        (model.noise_scale * row[FAST_ERROR] * factor) ** 2 + model.noise_v**2 + unseen_v**2,
        (row[SLOW_ERROR] ** 2 + row[FAST_ERROR] ** 2) * factor**2,
        unseen_v,
    )


@kernel
def ageing_of(t: ErrorThresholds, capacity_fade: float, resistance_growth: float) -> float:
    """How far the cell is from the tested one, as a share of its capacity."""
    return np.sqrt(capacity_fade**2 + (t.resistance_ageing * resistance_growth) ** 2)


@kernel
def aged_drop_error(model: ErrorModel, t: ErrorThresholds, row: Array, ageing: float, load_c: float) -> float:
    """The lasting error of an aged cell's resistive drop."""
    return model.ageing_error * ageing * t.aged_drop_share * resistance(row) * load_c
