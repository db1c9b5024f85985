"""Online identification of one RC pair by recursive least squares with forgetting (Zhou 2021).

With u = voltage - OCV - R0_table * current, a cell of decay a, pair resistance R1, series resistance
R0_table + r and an error d in its OCV obeys

    u[k] = (1 - a) d + a u[k-1] + a r (i[k] - i[k-1]) + (1 - a) (R1 + r) i[k].

The four coefficients are fitted as departures from the table's. The recursion is on the normal equations,
with the table as a prior that is never forgotten: the usual recursion on their inverse grows without bound
at rest, and loses its symmetry in float32.
"""

from typing import NamedTuple

from socml.estimators.ekf.thevenin import PAIRS, SERIES
from socml.estimators.layout import layout
from socml.kernel import Array, clamp, kernel, scratch

TERMS = 4
WIDTH = TERMS + 1


@layout
class RlsState(NamedTuple):
    last_drop: int = 1
    last_current: int = 1
    sums: int = TERMS * WIDTH
    """A row for each term: its products with every term, then with the target."""
    end: int = 0


RLS = RlsState()
POLARISATION_V = 0.02
"""Scales the lagged voltage to about 1, as the typical current scales the currents."""
FASTEST, SLOWEST = 0.3, 0.999


class Identification(NamedTuple):
    forgetting: float
    anchor_s: float


@kernel
def learn(p: Identification, sums: Array, terms: Array, weight: float) -> None:
    """`terms` ends with the target. Only the upper triangle is kept."""
    for i in range(TERMS):
        weighted = weight * terms[i]
        for j in range(i, WIDTH):
            sums[i * WIDTH + j] = p.forgetting * sums[i * WIDTH + j] + weighted * terms[j]


@kernel
def solve(p: Identification, sums: Array, theta: Array) -> None:
    """Gaussian elimination; the matrix is positive definite, so it needs no pivoting."""
    system = scratch(TERMS * WIDTH)
    for i in range(TERMS):
        for j in range(i, WIDTH):
            system[i * WIDTH + j] = sums[i * WIDTH + j]
        # The constant is all but free, so that an error in the SOC is not taken for a resistance.
        system[i * WIDTH + i] += p.anchor_s if i > 0 else 0.01
    for i in range(TERMS):
        for below in range(i + 1, TERMS):
            factor = system[i * WIDTH + below] / system[i * WIDTH + i]
            for j in range(below, WIDTH):
                system[below * WIDTH + j] -= factor * system[i * WIDTH + j]
    for i in range(TERMS - 1, -1, -1):
        rest = system[i * WIDTH + TERMS]
        for j in range(i + 1, TERMS):
            rest -= system[i * WIDTH + j] * theta[j]
        theta[i] = rest / system[i * WIDTH + i]


@kernel
def identify(
    p: Identification,
    state: Array,
    row: Array,
    table_decay: float,
    drop_v: float,
    current_a: float,
    typical_a: float,
    weight: float,
) -> float:
    """Learn from `drop_v`, the u above. Put the identified resistances in `row`, and return the decay."""
    terms, theta = scratch(WIDTH), scratch(TERMS)
    table_gain = (1.0 - table_decay) * row[PAIRS]
    terms[0] = 1.0
    terms[1] = state[RLS.last_drop] / POLARISATION_V
    terms[2] = (current_a - state[RLS.last_current]) / typical_a
    terms[3] = current_a / typical_a
    terms[4] = drop_v - table_decay * state[RLS.last_drop] - table_gain * current_a
    learn(p, state[RLS.sums : RLS.end], terms, weight)
    solve(p, state[RLS.sums : RLS.end], theta)
    state[RLS.last_drop], state[RLS.last_current] = drop_v, current_a

    a = clamp(table_decay + theta[1] / POLARISATION_V, FASTEST, SLOWEST)
    extra_ohm = theta[2] / (typical_a * a)
    pair_ohm = (table_gain + theta[3] / typical_a) / (1.0 - a) - extra_ohm
    most_ohm = 5.0 * (row[SERIES] + row[PAIRS])
    row[SERIES] = clamp(row[SERIES] + extra_ohm, 0.0, most_ohm)
    row[PAIRS] = clamp(pair_ohm, 0.0, most_ohm)
    return a
