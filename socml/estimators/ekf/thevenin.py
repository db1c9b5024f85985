"""The Thevenin circuit that the extended Kalman filters share, tabled over SOC and temperature."""

from typing import NamedTuple

from socml.cell.model import temperature_axis
from socml.kernel import Array, clamp, kernel, locate, mix, scratch, select

OCV, SLOPE, SERIES, PAIRS = range(4)
"""A row: volts, volts per unit of SOC, then ohms in series and of each RC pair."""


class Thevenin(NamedTuple):
    warmths: Array
    """The trained temperatures, on the cell model's axis."""
    socs: Array
    table: Array
    """[temperatures, socs, columns]: a row for discharge, then its resistances again for charge."""
    decays: Array
    """[temperatures, pairs]: the share of a pair's voltage that is left after a second."""
    rest_voltages_v: Array
    rest_socs: Array
    """[temperatures, rest_voltages_v]: the open-circuit voltage, inverted."""
    typical_current_a: float


@kernel
def look_up(circuit: Thevenin, soc: float, temperature_c: float, current_a: float, row: Array) -> None:
    """Fill `row` for this direction of current. Past the table's ends the OCV keeps its slope."""
    cold, warm, warm_share = locate(circuit.warmths, temperature_axis(temperature_c))
    low, high, share = locate(circuit.socs, soc)
    columns, resistors = scratch(circuit.table.shape[2]), circuit.decays.shape[1] + 1
    for n in range(len(columns)):
        columns[n] = mix(
            mix(circuit.table[cold, low, n], circuit.table[cold, high, n], share),
            mix(circuit.table[warm, low, n], circuit.table[warm, high, n], share),
            warm_share,
        )
    beyond = soc - clamp(soc, circuit.socs[0], circuit.socs[len(circuit.socs) - 1])
    row[OCV], row[SLOPE] = columns[OCV] + columns[SLOPE] * beyond, columns[SLOPE]
    for n in range(SERIES, SERIES + resistors):
        row[n] = select(current_a > 0.0, columns[n + resistors], columns[n])


@kernel
def decay(circuit: Thevenin, pair: int, temperature_c: float) -> float:
    cold, warm, warm_share = locate(circuit.warmths, temperature_axis(temperature_c))
    return mix(circuit.decays[cold, pair], circuit.decays[warm, pair], warm_share)


@kernel
def soc_at_rest(circuit: Thevenin, voltage_v: float, temperature_c: float) -> float:
    cold, warm, warm_share = locate(circuit.warmths, temperature_axis(temperature_c))
    low, high, share = locate(circuit.rest_voltages_v, voltage_v)
    return mix(
        mix(circuit.rest_socs[cold, low], circuit.rest_socs[cold, high], share),
        mix(circuit.rest_socs[warm, low], circuit.rest_socs[warm, high], share),
        warm_share,
    )
