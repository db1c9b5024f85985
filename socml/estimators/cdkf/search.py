"""The SOC given one voltage.

Sigma points cannot describe a wide guess on a curve that is flat in the middle and steep at the ends. So
each segment of the cell model's table is a hypothesis, which is weighed by the voltage and by the guess.
"""

from typing import NamedTuple

import numpy as np

from socml.cell.loop import has_loop
from socml.cell.model import (
    COLUMNS,
    FAST_ERROR,
    FAST_PAIR,
    HYSTERESIS,
    MEDIUM_PAIR,
    SLOW_ERROR,
    SLOW_PAIR,
    CellModel,
    Span,
    resistive_drop,
    rested_hysteresis,
    terminal_voltage,
)
from socml.estimators.thresholds import StartThresholds
from socml.kernel import Array, Interval, clamp, kernel, mix, ramp, scratch

UNIFORM = 1.0 / 12.0
"""The variance of a uniform distribution of width 1."""
TINY_MASS, TINY_V = 1e-30, 1e-6


class FirstVoltage(NamedTuple):
    """A voltage, and the standard deviations of all that is unknown about it but the SOC."""

    voltage_v: float
    rested: float
    """From 0 to 1: whether the cell has rested before it."""
    hysteresis_sigma: float
    medium_sigma_c: float
    slow_sigma_c: float
    resistance_sigma: float
    sensor_sigma_v: float
    charged_sigma_v: float
    """Of a resting cell below `top_soc`, which may have been charged last."""
    top_soc: Interval
    most_error_v: float
    """The most of the table's lasting error that counts as voltage. The rest is doubt of a knee's SOC."""
    above_full: bool
    """Whether a voltage above the whole curve means full, as for a cell that has only just been charged."""
    charged: float
    charged_sigma: float
    """The share of the major loop's gap that the voltage shows, and its standard deviation."""


@kernel
def voltage_variance(
    t: StartThresholds, first: FirstVoltage, regressors: Array, row: Array, soc: float
) -> float:
    """The variance of the first voltage at one row of the table."""
    lasting_v = np.minimum(row[SLOW_ERROR], first.most_error_v)
    return (
        t.error_sigmas**2 * (lasting_v**2 + row[FAST_ERROR] ** 2)
        + (row[HYSTERESIS] * first.hysteresis_sigma) ** 2
        + ((row[FAST_PAIR] + row[MEDIUM_PAIR]) * first.medium_sigma_c) ** 2
        + (row[SLOW_PAIR] * first.slow_sigma_c) ** 2
        + (resistive_drop(row, regressors) * first.resistance_sigma) ** 2
        + first.sensor_sigma_v**2
        + (first.charged_sigma_v * (1.0 - ramp(soc, first.top_soc))) ** 2
    )


@kernel
def search(
    t: StartThresholds,
    cell: CellModel,
    span: Span,
    regressors: Array,
    first: FirstVoltage,
    guess: float,
    guess_sigma: float,
) -> tuple[float, float]:
    """The mean and the variance of the SOC."""
    socs, row = cell.socs, scratch(COLUMNS)
    # The moments are taken about half charge, which keeps their digits in float32.
    mass, first_moment, second_moment, below_v = TINY_MASS, 0.0, 0.0, 0.0
    for k in range(1, len(socs) - 1):
        for n in range(COLUMNS):
            row[n] = mix(cell.table[span.cold, k, n], cell.table[span.warm, k, n], span.share)
        above_v = terminal_voltage(row, regressors) + row[HYSTERESIS] * first.rested * rested_hysteresis(
            socs[k]
        )
        gap_v = 0.0
        if has_loop(cell):
            gap_v = mix(cell.branch_gaps_v[span.cold, k, 0], cell.branch_gaps_v[span.warm, k, 0], span.share)
        above_v += first.charged * gap_v
        if k > 1:
            rise_v, length = above_v - below_v, socs[k] - socs[k - 1]
            innovation = first.voltage_v - 0.5 * (above_v + below_v)
            if first.above_full and k == len(socs) - 2:
                innovation = np.minimum(innovation, 0.5 * abs(rise_v))
            # Within a segment the voltage is straight, so its posterior is a Kalman update of a uniform.
            noise = voltage_variance(t, first, regressors, row, socs[k]) + (first.charged_sigma * gap_v) ** 2
            total = noise + rise_v**2 * UNIFORM
            soc = socs[k - 1] + length * clamp(0.5 + innovation * rise_v * UNIFORM / total, 0.0, 1.0)
            knee_soc = np.maximum(row[SLOW_ERROR] - first.most_error_v, 0.0) * length / (abs(rise_v) + TINY_V)
            if has_loop(cell):
                # Full is where the SOC is measured from, so the knee below it cannot lie far off.
                knee_soc = np.minimum(knee_soc, 0.5 * (1.0 - socs[k - 1]))
            variance = length**2 * UNIFORM * noise / total + np.minimum(knee_soc, t.most_knee_soc) ** 2
            # Student's t: some segment has weight however wrong either is. The guess gets the longer tails,
            # as
            # it may be stale, and 7 and 3 degrees of freedom need no root or exponential.
            likelihood = 1.0 / (1.0 + innovation**2 / (7.0 * total)) ** 4
            prior = 1.0 / (1.0 + ((soc - guess) / guess_sigma) ** 2 * (1.0 / 3.0)) ** 2
            weight = length * likelihood * prior / np.sqrt(total)
            mass += weight
            first_moment += weight * (soc - 0.5)
            second_moment += weight * ((soc - 0.5) ** 2 + variance)
        below_v = above_v
    mean = first_moment / mass
    return 0.5 + mean, np.maximum(second_moment / mass - mean**2, 0.0) + t.least_variance
