"""The fitted cell: open-circuit voltage and the enhanced self-correcting circuit, over SOC and temperature.

The terminal voltage is a sum of regressors (1, the hysteresis state, the current, and the currents through
the RC pairs), each times a coefficient from one table. Currents are in C, so no cell is too large or small.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from socml.compute.encoding import added_later, build, decode, encode
from socml.kernel import Array, kernel, locate, mix, select
from socml.workspace.files import check_format, read_json, write_json

OCV, HYSTERESIS, OHMIC, KINETIC, PAIR = range(5)
PAIRS = 4
FAST_PAIR, MEDIUM_PAIR, SLOW_PAIR = range(PAIR + 1, PAIR + PAIRS)
REGRESSORS = PAIR + PAIRS
SLOW_ERROR, FAST_ERROR, COLUMNS = range(REGRESSORS, REGRESSORS + 3)
"""The table's columns: a coefficient for each regressor, then the model's own RMS error; all in volts."""

AXIS_PER_C = 0.04


class CellNet(NamedTuple):
    """One tanh layer, and a linear output layer for each SOC of the table. `socml.cell.nets` runs it."""

    hidden: Array = np.zeros((0, 0, 0))
    """[1, units, inputs + 1]"""
    output: Array = np.zeros((0, 0, 0))
    """[socs, outputs, units + 1]. It is empty in a model without nets."""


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
    idle_c: float = 0.025
    """A current below this may be a sensor's bias, so it leaves the hysteresis alone. Otherwise a long rest
    would turn the hysteresis round."""
    loaded_c: float = 0.1
    """A cell whose first sample shows more current than this is taken to have been in use before it."""
    branch_span: float = 0.0
    """The SOC that takes the cell from one branch of its major hysteresis loop to the other. 0 has no
    loop."""
    branch_gaps_v: Array = np.zeros((0, 0, 0))
    """[temperatures, socs, 1]: how far the loop's charge branch lies above the table's voltage."""
    voltage_net: CellNet = CellNet()
    """What the voltage of the table and the loop lacks, in units of the table's lasting error at half
    charge."""
    error_net: CellNet = CellNet()
    """The logarithms of the factors on the table's two errors."""


added_later(CellModel, "idle_c", "loaded_c", "branch_span", "branch_gaps_v", "voltage_net", "error_net")


class Span(NamedTuple):
    """The two tabulated temperatures around a measured one, and the share of the warmer."""

    cold: int
    warm: int
    share: float


@kernel
def temperature_axis(temperature_c: Any) -> Any:
    """The axis along which temperatures are blended: resistance is nearly straight in it."""
    return -np.exp(-AXIS_PER_C * temperature_c)


@kernel
def bracket(cell: CellModel, temperature_c: float) -> Span:
    cold, warm, share = locate(cell.warmths, temperature_axis(temperature_c))
    return Span(cold, warm, share)


@kernel
def soc_change(coulombic_efficiency: float, rate_c: float) -> float:
    """Coulomb counting: the change in SOC over one second."""
    return select(rate_c > 0.0, coulombic_efficiency, 1.0) * rate_c * (1.0 / 3600.0)


@kernel
def under_load(cell: CellModel, rate_c: float) -> float:
    """From 0 to 1: whether the cell was in use before a first sample that shows this current."""
    return rate_c**2 / (rate_c**2 + cell.loaded_c**2)


@kernel
def saturated(cell: CellModel, rate_c: float) -> float:
    """Rises like the current near zero, then levels off as a charge-transfer overpotential does."""
    return rate_c / np.sqrt(1.0 + (rate_c / cell.kinetic_c) ** 2)


@kernel
def hysteresis_gain(cell: CellModel, rate_c: float) -> float:
    moved = cell.hysteresis_rate * np.maximum(abs(rate_c) - cell.idle_c, 0.0) * (1.0 / 3600.0)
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
def decay(cell: CellModel, rate_c: float, shares: Array) -> None:
    """Fill in the share of each state's own value that `advance` forgets: one less its derivative."""
    shares[HYSTERESIS] = hysteresis_gain(cell, rate_c)
    for n in range(PAIRS):
        shares[PAIR + n] = cell.pair_gains[n]


@kernel
def relax(cell: CellModel, regressors: Array, seconds: float, rate_c: float, shares: Array) -> None:
    """Move the RC pairs on by many seconds of a steady current, and fill in the share that each forgets."""
    for n in range(PAIRS):
        # The two limits keep the logarithm finite and the exponential above float32's smallest number.
        exponent = seconds * np.log(np.maximum(1.0 - cell.pair_gains[n], 1e-9))
        shares[PAIR + n] = 1.0 - np.exp(np.maximum(exponent, -30.0))
        regressors[PAIR + n] = mix(regressors[PAIR + n], rate_c, shares[PAIR + n])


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
def resistive_drop(row: Array, regressors: Array) -> float:
    """The part of the terminal voltage that grows with the cell's resistances."""
    total = 0.0
    for n in range(OHMIC, REGRESSORS):
        total += row[n] * regressors[n]
    return total


@kernel
def resistance(row: Array) -> float:
    """The volts per C of a small current that has flowed for long."""
    total = 0.0
    for n in range(OHMIC, REGRESSORS):
        total += row[n]
    return total


@kernel
def step_resistance(row: Array) -> float:
    """The volts per C in the first second of a step in the current, in which about half of the kinetic drop
    and of the fastest pair's has built up."""
    return row[OHMIC] + 0.5 * (row[KINETIC] + row[PAIR])


@kernel
def open_circuit_voltage(cell: CellModel, soc: float, temperature_c: float) -> float:
    cold, warm, share = locate(cell.warmths, temperature_axis(temperature_c))
    low, high, up = locate(cell.socs, soc)
    return mix(
        mix(cell.table[cold, low, OCV], cell.table[cold, high, OCV], up),
        mix(cell.table[warm, low, OCV], cell.table[warm, high, OCV], up),
        share,
    )


FORMAT = 2
CELL_FILE = "cell.json"


def save_cell(cell: CellModel, folder: Path) -> None:
    write_json(folder / CELL_FILE, {"format": FORMAT, "cell": encode(cell)})


def load_cell(folder: Path) -> CellModel:
    stored = read_json(folder / CELL_FILE)
    check_format(folder / CELL_FILE, stored.get("format"), FORMAT)
    return build(CellModel, decode(stored["cell"]))
