"""How the adaptive EKFs estimate their own noise, by a moving window or by forgetting (ElMenshawy 2024)."""

from typing import NamedTuple

import numpy as np

from socml.estimators.layout import layout
from socml.kernel import Array, kernel, mix

FIXED, WINDOW, FORGETTING = range(3)
SENSITIVITY = 0.9
"""The paper's h."""


@layout
class NoiseState(NamedTuple):
    voltage_variance: int = 1
    process_covariance: int = 0
    window: int = 0
    """The latest squared innovations."""
    end: int = 0


NOISE = NoiseState()


class Adaptation(NamedTuple):
    method: int = FIXED
    window: int = 0
    process_forgetting: float = 1.0
    voltage_forgetting: float = 1.0
    least_forgetting: float = 1.0
    base_error_v: float = 1.0


@kernel
def window_mean(window: Array, newest: float) -> float:
    """Push a value into a window that starts as zeros. Summing it afresh keeps rounding from building up."""
    total = newest
    for n in range(len(window) - 1, 0, -1):
        window[n] = window[n - 1]
        total += window[n]
    window[0] = newest
    return total / len(window)


@kernel
def adapt(
    p: Adaptation, noise: Array, gain: Array, innovation_v: float, residual_v: float, spread_v2: float
) -> None:
    """Update `noise`, a `NoiseState`.

    `spread_v2` is the variance of the predicted voltage that comes from the state's own uncertainty.
    """
    size = len(gain)
    at = NoiseState(process_covariance=size * size, window=p.window)
    if p.method == WINDOW:
        power = window_mean(noise[at.window : at.end], innovation_v * innovation_v)
        noise[at.voltage_variance] = np.maximum(power - spread_v2, 0.0)
        kept = 0.0
    else:
        power = innovation_v * innovation_v
        noise[at.voltage_variance] = mix(
            residual_v * residual_v + spread_v2, noise[at.voltage_variance], p.voltage_forgetting
        )
        kept = p.process_forgetting
    for i in range(size):
        weighted = (1.0 - kept) * power * gain[i]
        for j in range(i, size):
            entry = at.process_covariance + i * size + j
            noise[entry] = kept * noise[entry] + weighted * gain[j]


@kernel
def third_factor(p: Adaptation, residual_v: float) -> float:
    """Falls from 1 to its least as the residual grows. The paper rounds the exponent, which makes it jump."""
    ratio = residual_v / p.base_error_v
    return mix(p.least_forgetting, 1.0, np.exp(np.log(SENSITIVITY) * ratio * ratio))
