"""The SOC ahead, from an estimator's state and a planned current (Wei 2020)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from socml.data.dataset.runs import CellFacts, counted_soc
from socml.errors import SocmlError
from socml.estimators.base import SIGMA, SOC, is_unknown
from socml.estimators.store import Model
from socml.kernel import Array


class Forecast(NamedTuple):
    """A value for the end of each planned second."""

    soc: Array
    soc_sigma: Array


def forecast(
    model: Model,
    state: ArrayLike,
    current_a: ArrayLike,
    *,
    plan_error: float = 0.02,
    voltage_v: ArrayLike | None = None,
    temperature_c: ArrayLike | None = None,
) -> Forecast:
    """The SOC under a planned current, given once a second. The state is left as it was.

    The planned charge is added to the state's SOC. With an expected `voltage_v` and `temperature_c` (a
    number, or one a second), the estimator itself is stepped through the plan instead. Either way nothing
    has been measured, so sigma only grows: by the share `plan_error` of the planned charge. A model that
    tracks health counts against the capacity that it has learned, and adds its uncertainty.
    """
    start, plan_a = _numbers("state", state), _numbers("planned current", current_a)
    if start.shape != (model.estimator.state_size,):
        raise SocmlError(f"The state has shape {start.shape}. Give one that this model returned.")
    if is_unknown(start):
        raise SocmlError(
            "The state holds no SOC yet. Run the model on a log first, or start it from a guess."
        )
    if plan_a.ndim != 1:
        raise SocmlError(
            f"The planned current has shape {plan_a.shape}. Give one value a second, in amperes."
        )
    if not 0.0 <= plan_error <= 1.0:
        raise SocmlError(f"The plan's error is {plan_error}. Give a fraction from 0 to 1.")

    change = planned_change(model.cell, plan_a)
    if model.estimator.tracks_health:
        capacity_ah, capacity_sigma_ah, _ = model.estimator.read_health(start)
        change *= model.cell.capacity_ah / capacity_ah
        plan_error = float(np.hypot(plan_error, capacity_sigma_ah / capacity_ah))
    sigma = np.hypot(start[SIGMA], plan_error * np.maximum.accumulate(np.abs(change)))
    if voltage_v is None and temperature_c is None:
        return Forecast(np.clip(np.clip(start[SOC], 0.0, 1.0) + change, 0.0, 1.0), sigma)
    if voltage_v is None or temperature_c is None:
        raise SocmlError("Only one of `voltage_v` and `temperature_c` is given. Give both, or neither.")
    expected = [_numbers("expected voltage", voltage_v), _numbers("expected temperature", temperature_c)]
    if any(values.shape not in ((), plan_a.shape) for values in expected):
        raise SocmlError(f"The plan has {len(plan_a)} seconds. Give a voltage and a temperature for each.")
    return Forecast(
        model.estimator.run(np.column_stack(np.broadcast_arrays(plan_a, *expected)), start).soc, sigma
    )


def planned_change(cell: CellFacts, current_a: Array) -> Array:
    """The change in SOC by the end of each second."""
    return np.cumsum(counted_soc(current_a, cell.capacity_ah, cell.coulombic_efficiency))


def _numbers(name: str, values: ArrayLike) -> Array:
    try:
        numbers = np.asarray(values, np.float64)
    except (TypeError, ValueError) as error:
        raise SocmlError(f"The {name} is not an array of numbers ({error}). Give one.") from error
    if len(bad := np.flatnonzero(~np.isfinite(numbers))):
        raise SocmlError(f"The {name} is {numbers.flat[bad[0]]} at position {bad[0]}. Give finite numbers.")
    return numbers
