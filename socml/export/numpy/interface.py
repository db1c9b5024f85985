"""How to call it. This is the caller's part of the step contract, around the kernel."""

from typing import Any

import numpy as np

from socml.estimators.base import (
    MOST_ASLEEP_S,
    SIGMA,
    SOC,
    STARTED,
    UNKNOWN_SIGMA,
    UNKNOWN_SOC,
    WOKEN_SIGMA,
    Health,
    Output,
    is_first,
    is_unknown,
    skip,
)
from socml.estimators.gauge.tracking import track
from socml.kernel import Array, clamp

# In Model.py, each of these stands for what the estimator has.
PARAMETERS: Any = None
ACCEPTED: Any = None
GAPS: Any = None
TRACKING: Any = None
STATE_SIZE: Any = None
step_kernel: Any = None
health_kernel: Any = None


def Model(X: Any, z: Any = None) -> tuple[float, Array]:
    """Advance one second, and return the SOC from 0 to 1 and the next state.

    `X` is the current (A, positive charges), the voltage (V) and the temperature (degC). A NaN or a wild
    sample is skipped. `z` is the state that the last call returned, or one from `start`; it is not changed.
    """
    sample = np.asarray(X, np.float64).ravel()
    if len(sample) != 3:
        raise ValueError(f"X has {len(sample)} values. Give one second's current, voltage and temperature.")
    state = start() if z is None else copy_of(z)
    # Both sides of a `select` are worked out, and the one that is dropped may have overflowed.
    with np.errstate(all="ignore"):
        if ((ACCEPTED[0] <= sample) & (sample <= ACCEPTED[1])).all():
            first, asleep_s = is_first(state), state[GAPS.asleep]
            step_kernel(PARAMETERS, state, *sample)
            if TRACKING.at:
                track(TRACKING, state, state[SOC], first, asleep_s, *sample)
            state[STARTED] = 1.0
        else:
            skip(GAPS, state)
    return read(state).soc, state


def start(soc: float | None = None, sigma: float = UNKNOWN_SIGMA) -> Array:
    """The state at power-on, with a guess of the SOC and its standard deviation, or with none."""
    state = np.zeros(STATE_SIZE)
    if soc is not None:
        if not (0.0 <= soc <= 1.0 and 0.0 < sigma <= 1.0):
            raise ValueError(f"The guess is {soc}, sigma {sigma}. Give fractions up to 1, and sigma above 0.")
        state[SOC], state[SIGMA] = soc, sigma
    return state


def read(z: Array) -> Output:
    """The SOC and its standard deviation."""
    if is_unknown(z):
        return Output(UNKNOWN_SOC, UNKNOWN_SIGMA)
    return Output(float(clamp(z[SOC], 0.0, 1.0)), float(z[SIGMA]))


def read_health(z: Array) -> Health:
    """What has been learned of the cell. The SOC is a share of this capacity."""
    return Health(*map(float, health_kernel(PARAMETERS, copy_of(z))))


def wake(z: Array, asleep_s: float) -> Array:
    """The state after the cell has rested, unseen, for this long."""
    if not 0.0 <= asleep_s < np.inf:
        raise ValueError(f"The time asleep is {asleep_s}. Give seconds, from 0 up.")
    state = copy_of(z)
    if is_first(state) or asleep_s == 0.0:
        return state
    if not GAPS.asleep:
        return start(read(state).soc, float(clamp(state[SIGMA], WOKEN_SIGMA, 1.0)))
    state[GAPS.asleep] = min(state[GAPS.asleep] + asleep_s, MOST_ASLEEP_S)
    return state


def copy_of(z: Any) -> Array:
    state = np.array(z, np.float64).ravel()
    if len(state) != STATE_SIZE:
        raise ValueError(f"z has {len(state)} values, not {STATE_SIZE}. Give what this model last returned.")
    return state
