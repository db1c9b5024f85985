"""The gauge's C against Python, on this machine or in the emulator, and what reading it costs there."""

from typing import NamedTuple

import numpy as np

from socml.errors import SocmlError
from socml.estimators.base import Estimator
from socml.estimators.gauge.reading import PowerLimits, Remaining
from socml.estimators.pack import Pack
from socml.export.c.pack_vectors import cell_spread
from socml.export.c.toolchain import Build
from socml.kernel import Array

FIGURES = (*PowerLimits._fields, *Remaining._fields, "soc_display")
ANSWER = np.dtype([("of", "<f4", (2, len(FIGURES) + 2)), ("stack_bytes", "<f4")])
"""As in harness/replay_gauge.c: for a cell and for a pack, the figures and two counts of instructions."""
LONGEST_S, READINGS, TOLERANCE, AGREEING = 3000, 40, 0.01, 0.9
"""Each figure must agree to this share of its largest value, at this share of the readings. Where the voltage
runs along the cut-off, rounding may move the end far."""


class GaugeCost(NamedTuple):
    instructions_per_limits: int
    instructions_per_remaining: int
    gauge_stack_bytes: int


def prove_gauge(
    build: Build, key: str, estimator: Estimator, pack: Pack | None, samples: Array
) -> list[GaugeCost]:
    """The mean cost for a cell, and then for any pack."""
    current_a, voltage_v, temperature_c = samples[:LONGEST_S].T[:, :, None]
    volts, ohm, degrees, _ = cell_spread(pack).T if pack else np.zeros((4, 1))
    columns = [0.0 * current_a, current_a, voltage_v + volts + ohm * current_a, temperature_c + degrees]
    orders = np.hstack(columns).astype(np.float32).astype(np.float64)
    read = np.unique(np.linspace(0, len(orders) - 1, READINGS).astype(int))
    orders[read, 0] = 1.0
    answers, costs = build.obey("replay_gauge", orders, ANSWER)[0], []
    for n, gauged in enumerate(filter(None, (Pack(estimator, 1), pack))):
        state, expected, found = gauged.start(), [], answers["of"][read, n]
        for rows in np.split(orders, read + 1)[:-1]:
            voltages_v, temperatures_c = (part[:, : gauged.cells] for part in np.hsplit(rows[:, 2:], 2))
            state = gauged.run(rows[:, 1], voltages_v, temperatures_c, state=state).state
            expected.append(
                [*gauged.power_limits(state), *gauged.remaining(state), gauged.display_soc(state)]
            )
        agreeing = np.abs(found[:, :-2] - expected) <= TOLERANCE * np.max(expected, axis=0) + 1e-6
        if len(astray := np.flatnonzero(agreeing.mean(axis=0) < AGREEING)):
            raise SocmlError(
                f"The gauge's C of `{key}`, run with {build.toolchain.name}, strays from Python in "
                f"`{FIGURES[astray[0]]}` for {gauged.cells} cells. Nothing was exported. Please report it."
            )
        costs.append(
            GaugeCost(*map(round, [*found[:, -2:].mean(axis=0).tolist(), answers["stack_bytes"].max()]))
        )
    return costs
