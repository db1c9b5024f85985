"""The fitted cell: open-circuit voltage and the enhanced self-correcting circuit, over SOC and temperature.

The terminal voltage is a sum of regressors (1, the hysteresis state, the current, and the currents through
the RC pairs), each times a coefficient from one table. Currents are in C, so no cell is too large or small.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from socml.compute.encoding import build, decode, encode
from socml.kernel import Array, kernel, locate, mix, select
from socml.workspace.files import check_format, read_json, write_json

OCV, HYSTERESIS, OHMIC, KINETIC, PAIR = range(5)
PAIRS = 4
FAST_PAIR, MEDIUM_PAIR, SLOW_PAIR = range(PAIR + 1, PAIR + PAIRS)
REGRESSORS = PAIR + PAIRS
SLOW_ERROR, FAST_ERROR, COLUMNS = range(REGRESSORS, REGRESSORS + 3)
"""The table's columns: a coefficient for each regressor, then the model's own RMS error; all in volts."""

AXIS_PER_C = 0.04
LOADED_C = 0.1
IDLE_C = 0.025
"""Less current than this may be a sensor's bias, which over a long rest would turn the hysteresis round."""


class CellModel(NamedTuple):
    capacity_ah: float
    coulombic_efficiency: float
    temperatures_c: Array
    warmths: Array
    """Those temperatures on `temperature_axis`."""
    socs: Array
    table: Array
    """[temperatures, socs, columns]"""
    pair_gains: Array
    """1 - exp(-1 s / time constant) of each RC pair, the fastest first."""
    hysteresis_rate: float
    """Per unit of SOC moved."""
    kinetic_c: float
    """The current at which the kinetic drop levels off."""


@kernel
def temperature_axis(temperature_c: Any) -> Any:
    """The axis along which temperatures are blended: resistance is nearly straight in it."""
    return -np.exp(-AXIS_PER_C * temperature_c)


@kernel
def soc_change(coulombic_efficiency: float, rate_c: float) -> float:
    """Coulomb counting: the change in SOC over one second."""
    return select(rate_c > 0.0, coulombic_efficiency, 1.0) * rate_c * (1.0 / 3600.0)


@kernel
def under_load(rate_c: float) -> float:
    """From 0 to 1: above about `LOADED_C` at the first sample, the cell is taken to have been in use."""
    return rate_c**2 / (rate_c**2 + LOADED_C**2)


@kernel
def saturated(cell: CellModel, rate_c: float) -> float:
    """Rises like the current near zero, then levels off as a charge-transfer overpotential does."""
    return rate_c / np.sqrt(1.0 + (rate_c / cell.kinetic_c) ** 2)


@kernel
def hysteresis_gain(cell: CellModel, rate_c: float) -> float:
    moved = cell.hysteresis_rate * np.maximum(abs(rate_c) - IDLE_C, 0.0) * (1.0 / 3600.0)
    # The Padé form of 1 - exp(-moved), which unlike that keeps its digits in float32 at a small current.
    return moved / (1.0 + 0.5 * moved)


@kernel
def rested_hysteresis(soc: float) -> float:
    """With no history known: a full cell was last charged and an empty one discharged."""
    return (2.0 * soc - 1.0) ** 3


@kernel
def advance(cell: CellModel, regressors: Array, rate_c: float) -> None:
    """Move the regressors on by one second."""
    regressors[OCV] = 1.0
    regressors[HYSTERESIS] = mix(
        regressors[HYSTERESIS], select(rate_c > 0.0, 1.0, -1.0), hysteresis_gain(cell, rate_c)
    )
    regressors[OHMIC] = rate_c
    regressors[KINETIC] = saturated(cell, rate_c)
    # The fastest pair is the double layer, which charges through the kinetic drop.
    regressors[PAIR] = mix(regressors[PAIR], regressors[KINETIC], cell.pair_gains[0])
    for n in range(1, PAIRS):
        regressors[PAIR + n] = mix(regressors[PAIR + n], rate_c, cell.pair_gains[n])


@kernel
def look_up(cell: CellModel, soc: float, cold: int, warm: int, share: float, row: Array) -> None:
    """Fill `row` with the table's first columns, between two temperatures that `locate` found."""
    low, high, up = locate(cell.socs, soc)
    for n in range(len(row)):
        row[n] = mix(
            mix(cell.table[cold, low, n], cell.table[cold, high, n], up),
            mix(cell.table[warm, low, n], cell.table[warm, high, n], up),
            share,
        )


@kernel
def terminal_voltage(row: Array, regressors: Array) -> float:
    overpotential = 0.0
    for n in range(HYSTERESIS, REGRESSORS):
        overpotential += row[n] * regressors[n]
    return row[OCV] + overpotential


@kernel
def open_circuit_voltage(cell: CellModel, soc: float, temperature_c: float) -> float:
    cold, warm, share = locate(cell.warmths, temperature_axis(temperature_c))
    low, high, up = locate(cell.socs, soc)
    return mix(
        mix(cell.table[cold, low, OCV], cell.table[cold, high, OCV], up),
        mix(cell.table[warm, low, OCV], cell.table[warm, high, OCV], up),
        share,
    )


FORMAT = 1
CELL_FILE = "cell.json"


def save_cell(cell: CellModel, folder: Path) -> None:
    write_json(folder / CELL_FILE, {"format": FORMAT, "cell": encode(cell)})


def load_cell(folder: Path) -> CellModel:
    stored = read_json(folder / CELL_FILE)
    check_format(folder / CELL_FILE, stored.get("format"), FORMAT)
    return build(CellModel, decode(stored["cell"]))
