"""Counting charge: the yardstick beside every estimator."""

from typing import NamedTuple, Self

from socml.cell.model import soc_change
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
from socml.estimators.layout import layout
from socml.kernel import Array, accumulate, kernel, select


@layout
class CoulombState(NamedTuple):
    header: int = HEADER
    carry: int = 1
    """What rounding has dropped from the SOC."""
    end: int = 0


STATE = CoulombState()


class Counting(NamedTuple):
    capacity_ah: float
    coulombic_efficiency: float

    @classmethod
    def of(cls, cell: CellFacts) -> Self:
        return cls(cell.capacity_ah, cell.coulombic_efficiency)


@kernel
def counted(p: Counting, current_a: float) -> float:
    """The change in SOC over one second."""
    return soc_change(p.coulombic_efficiency, current_a / p.capacity_ah)


@kernel
def step(
    p: Counting, state: Array, current_a: float, voltage_v: float, temperature_c: float
) -> tuple[float, float]:
    unknown = is_unknown(state)
    state[SOC] = select(unknown, UNKNOWN_SOC, state[SOC])
    state[SIGMA] = select(unknown, UNKNOWN_SIGMA, state[SIGMA])
    accumulate(state, SOC, STATE.carry, select(is_first(state), 0.0, counted(p, current_a)))
    return state[SOC], state[SIGMA]


class Coulomb(Estimator):
    kind = "coulomb"
    Parameters = Counting
    kernel = staticmethod(step)
    state_size = STATE.end
