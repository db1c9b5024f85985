"""Counting charge: the yardstick beside every estimator."""

from typing import NamedTuple, Self

from socml.data.dataset.runs import CellFacts
from socml.estimators.base import (
    HEADER,
    SIGMA,
    SOC,
    UNKNOWN_SIGMA,
    UNKNOWN_SOC,
    Estimator,
    is_first,
    is_unknown,
)
from socml.kernel import Array, accumulate, kernel, select

CARRY = HEADER


class Counting(NamedTuple):
    capacity_ah: float
    coulombic_efficiency: float

    @classmethod
    def of(cls, cell: CellFacts) -> Self:
        return cls(cell.capacity_ah, cell.coulombic_efficiency)


@kernel
def counted(p: Counting, current_a: float) -> float:
    """The change in SOC over one second."""
    return select(current_a > 0.0, p.coulombic_efficiency, 1.0) * current_a * (1.0 / (3600.0 * p.capacity_ah))


@kernel
def step(
    p: Counting, state: Array, current_a: float, voltage_v: float, temperature_c: float
) -> tuple[float, float]:
    unknown = is_unknown(state)
    state[SOC] = select(unknown, UNKNOWN_SOC, state[SOC])
    state[SIGMA] = select(unknown, UNKNOWN_SIGMA, state[SIGMA])
    accumulate(state, SOC, CARRY, select(is_first(state), 0.0, counted(p, current_a)))
    return state[SOC], state[SIGMA]


class Coulomb(Estimator):
    kind = "coulomb"
    Parameters = Counting
    kernel = staticmethod(step)
    state_size = HEADER + 1
