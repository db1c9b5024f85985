"""The NARX through an adaptive weighted square-root cubature Kalman filter (Takyi-Aninakwa 2023).

The one state is the SOC: counted charge is its process, and the NARX's output its measurement. Both are
linear with slope 1, so the two cubature points, SOC ± root, keep their mean and spread, and
each triangularisation is a hypotenuse. The kernel is written in that reduced form.
"""

from typing import NamedTuple

import numpy as np

from socml.estimators.base import (
    HEADER,
    SIGMA,
    SOC,
    STARTED,
    Band,
    Estimator,
    is_first,
    is_unknown,
    reported_sigma,
)
from socml.estimators.coulomb import Counting, counted
from socml.estimators.ekf.adaptation import window_mean
from socml.estimators.narx import net as narx
from socml.kernel import Array, accumulate, kernel, mix, select

CARRY, ROOT, PROCESS, WINDOW = range(HEADER, HEADER + 4)
"""The NARX's own state follows the window."""


class Cubature(NamedTuple):
    soc_noise: float
    narx_noise: float
    gain_exponent: float
    window: int


class NarxAwsckfParameters(NamedTuple):
    narx: narx.NarxParameters
    counting: Counting
    filter: Cubature
    band: Band = Band()


@kernel
def smooth(p: Cubature, state: Array, change: float, measured: float, settling: float) -> None:
    """One step of the filter. `settling` is the variance that the NARX has just shed."""
    accumulate(state, SOC, CARRY, change)
    root = np.sqrt(state[ROOT] ** 2 + state[PROCESS] + p.soc_noise**2 + settling)
    innovation = measured - state[SOC]
    power = window_mean(state[WINDOW : WINDOW + p.window], innovation * innovation)
    noise = p.narx_noise**2 + power
    gain = np.exp(p.gain_exponent * np.log(root * root / (root * root + noise)))
    accumulate(state, SOC, CARRY, gain * innovation)
    state[ROOT] = np.sqrt(((1.0 - gain) * root) ** 2 + gain * gain * noise)
    state[PROCESS] = gain * gain * power


@kernel
def step(
    p: NarxAwsckfParameters, state: Array, current_a: float, voltage_v: float, temperature_c: float
) -> tuple[float, float]:
    first, own = is_first(state), state[WINDOW + p.filter.window :]
    for n in (SOC, SIGMA):
        own[n] = select(first, state[n], own[n])
    guess, before = own[SOC], select(is_unknown(state), 1.0, own[SIGMA])
    measured, sigma = narx.step(p.narx, own, current_a, voltage_v, temperature_c)
    own[STARTED] = 1.0

    # The NARX has already weighed the guess, so the two are not independent: start from the surer of them.
    trust = 1.0 / (1.0 + (before / sigma) ** 4)
    state[SOC] = select(first, mix(measured, guess, trust), state[SOC])
    state[ROOT] = select(first, mix(sigma, before, trust), state[ROOT])
    change = select(first, 0.0, counted(p.counting, current_a))
    smooth(p.filter, state, change, measured, np.maximum(before * before - sigma * sigma, 0.0))
    # Smoothing adds no knowledge of a lasting error, so the band is the NARX's, not the filter's own.
    state[SIGMA] = reported_sigma(p.band, sigma * sigma + (measured - state[SOC]) ** 2)
    return state[SOC], state[SIGMA]


class NarxAwsckf(Estimator):
    kind = "narx_awsckf"
    Parameters = NarxAwsckfParameters
    kernel = staticmethod(step)

    @property
    def state_size(self) -> int:
        return WINDOW + self.parameters.filter.window + narx.Narx(self.parameters.narx).state_size

    @property
    def feedback(self) -> tuple[int, ...]:
        start = WINDOW + self.parameters.filter.window
        return SOC, *(start + n for n in narx.Narx(self.parameters.narx).feedback)
