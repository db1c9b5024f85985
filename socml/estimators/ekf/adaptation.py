"""How the adaptive EKFs estimate their own noise, by a moving window or by forgetting (ElMenshawy 2024)."""

from typing import NamedTuple

import numpy as np

from socml.kernel import Array, kernel, mix

FIXED, WINDOW, FORGETTING = range(3)
SENSITIVITY = 0.9
"""The paper's h."""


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
    """`noise` holds the measurement variance, the process covariance and the window, in that order.

    `spread_v2` is the variance of the predicted voltage that comes from the state's own uncertainty.
    """
    size = len(gain)
    if p.method == WINDOW:
        power = window_mean(noise[1 + size * size : 1 + size * size + p.window], innovation_v * innovation_v)
        noise[0] = np.maximum(power - spread_v2, 0.0)
        kept = 0.0
    else:
        power = innovation_v * innovation_v
        noise[0] = mix(residual_v * residual_v + spread_v2, noise[0], p.voltage_forgetting)
        kept = p.process_forgetting
    for i in range(size):
        weighted = (1.0 - kept) * power * gain[i]
        for j in range(i, size):
            noise[1 + i * size + j] = kept * noise[1 + i * size + j] + weighted * gain[j]


@kernel
def third_factor(p: Adaptation, residual_v: float) -> float:
    """Falls from 1 to its least as the residual grows. The paper rounds the exponent, which makes it jump."""
    ratio = residual_v / p.base_error_v
    return mix(p.least_forgetting, 1.0, np.exp(np.log(SENSITIVITY) * ratio * ratio))
