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
    hand_down_guess,
    is_first,
    is_unknown,
    reported_sigma,
)
from socml.estimators.coulomb import Counting, counted
from socml.estimators.ekf.adaptation import window_mean
from socml.estimators.layout import layout
from socml.estimators.narx import net as narx
from socml.kernel import Array, accumulate, kernel, mix, select


@layout
class CubatureState(NamedTuple):
    header: int = HEADER
    carry: int = 1
    root: int = 1
    """The SOC's standard deviation."""
    process_variance: int = 1
    window: int = 0
    """The latest squared innovations."""
    end: int = 0
    """The NARX's own state follows."""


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
    at = CubatureState(window=p.window)
    accumulate(state, SOC, at.carry, change)
    root = np.sqrt(state[at.root] ** 2 + state[at.process_variance] + p.soc_noise**2 + settling)
    innovation = measured - state[SOC]
    power = window_mean(state[at.window : at.end], innovation * innovation)
    noise = p.narx_noise**2 + power
    gain = np.exp(p.gain_exponent * np.log(root * root / (root * root + noise)))
    accumulate(state, SOC, at.carry, gain * innovation)
    state[at.root] = np.sqrt(((1.0 - gain) * root) ** 2 + gain * gain * noise)
    state[at.process_variance] = gain * gain * power


@kernel
def step(
    p: NarxAwsckfParameters, state: Array, current_a: float, voltage_v: float, temperature_c: float
) -> tuple[float, float]:
    at = CubatureState(window=p.filter.window)
    first, own = is_first(state), state[at.end :]
    hand_down_guess(state, own)
    guess, before = own[SOC], select(is_unknown(state), 1.0, own[SIGMA])
    measured, sigma = narx.step(p.narx, own, current_a, voltage_v, temperature_c)
    own[STARTED] = 1.0

    # The NARX has already weighed the guess, so the two are not independent: start from the surer of them.
    trust = 1.0 / (1.0 + (before / sigma) ** 4)
    state[SOC] = select(first, mix(measured, guess, trust), state[SOC])
    state[at.root] = select(first, mix(sigma, before, trust), state[at.root])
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
        return (
            CubatureState(window=self.parameters.filter.window).end
            + narx.Narx(self.parameters.narx).state_size
        )

    @property
    def feedback(self) -> tuple[int, ...]:
        start = CubatureState(window=self.parameters.filter.window).end
        return SOC, *(start + n for n in narx.Narx(self.parameters.narx).feedback)
