"""The least-squares support vector machine baseline, on the feedforward net's inputs."""

from typing import NamedTuple

import numpy as np

from socml.estimators.base import SIGMA, SOC, Estimator
from socml.estimators.nets.banks import SLOTS, Banks, calibrated, choose
from socml.estimators.nets.fnn import STATE, History, state_layout, update_history
from socml.kernel import Array, dense, kernel, scratch


class LssvmParameters(NamedTuple):
    history: History
    banks: Banks
    whitening: Array
    """[machines, inputs, inputs + 1], into a space where the Gaussian kernel is exp(-distance²)."""
    vectors: Array
    """[machines, support vectors, inputs]"""
    head: Array
    """[machines, 1, support vectors + 1]"""


@kernel
def _predict(p: LssvmParameters, bank: int, point: Array) -> float:
    total = p.head[bank, 0, -1]
    for row in range(p.vectors.shape[1]):
        distance = 0.0
        for n in range(len(point)):
            distance += (point[n] - p.vectors[bank, row, n]) ** 2
        total += p.head[bank, 0, row] * np.exp(-distance)
    return total


@kernel
def step(
    p: LssvmParameters, state: Array, current_a: float, voltage_v: float, temperature_c: float
) -> tuple[float, float]:
    update_history(p.history, state, current_a, voltage_v)
    point = scratch(p.vectors.shape[2])
    soc = sigma = 0.0
    for slot in range(SLOTS):
        bank, _, share = choose(p.banks, temperature_c, slot)
        if share > 0.0:
            dense(p.whitening, bank, state[STATE.startup :], point)
            soc += share * _predict(p, bank, point)
            sigma += share * calibrated(p.banks, bank, state[STATE.startup])
    state[SOC], state[SIGMA] = soc, sigma
    return soc, sigma


class Lssvm(Estimator):
    kind = "lssvm"
    Parameters = LssvmParameters
    kernel = staticmethod(step)
    traceable = False

    @property
    def state_size(self) -> int:
        return state_layout(self.parameters.history).end
