"""The fitted cell: open-circuit voltage and the enhanced self-correcting circuit, over SOC and temperature."""

from typing import NamedTuple

from socml.kernel import Array, kernel, locate, mix

OCV = 0


class CellModel(NamedTuple):
    capacity_ah: float
    coulombic_efficiency: float
    temperatures_c: Array
    socs: Array
    table: Array
    """[temperatures, socs, columns]"""


@kernel
def open_circuit_voltage(cell: CellModel, soc: float, temperature_c: float) -> float:
    cold, warm, warmth = locate(cell.temperatures_c, temperature_c)
    low, high, share = locate(cell.socs, soc)
    return mix(
        mix(cell.table[cold, low, OCV], cell.table[cold, high, OCV], share),
        mix(cell.table[warm, low, OCV], cell.table[warm, high, OCV], share),
        warmth,
    )
