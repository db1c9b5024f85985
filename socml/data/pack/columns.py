"""Whether a table is a pack's, by its values, and which of its columns are cells."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from socml.data.cleaning.quantities import HIGHEST_CELL_V, LOWEST_CELL_V, Quantities, typical
from socml.data.cleaning.resample import Array
from socml.data.pack.names import LOWEST, says_cell
from socml.data.pack.wiring import Wiring
from socml.data.readers import limits
from socml.errors import SocmlError

Kind = Literal["each", "extremes", "mean"]
"""The cell voltages that a log has: each cell's, the lowest and the highest, or the pack's alone."""

SEVERAL_CELLS = 1.5
"""A voltage of this many times the highest cell's is a pack's."""
LIVE_SHARE = 0.05
SUM_TOLERANCE = 0.03
MOST_REVERSED_V = 1.5


@dataclass(frozen=True, eq=False)
class CellColumns:
    kind: Kind
    voltages_v: dict[str, Array]
    """By the column's name in the layout, with a value for each row of the table."""
    pack_v: Array | None
    series: int | None
    """The number of cells in series, if it is known."""

    def presence_v(self, current_a: Array | None) -> tuple[str, Array]:
        """The fullest column, by which the rows are chosen. Beside a current, any other may stand in."""
        name = min(self.voltages_v, key=lambda name: np.count_nonzero(np.isnan(self.voltages_v[name])))
        values = self.voltages_v[name].copy()
        lacking = np.flatnonzero(np.isnan(values) & (True if current_a is None else ~np.isnan(current_a)))
        for other in self.voltages_v.values() if len(lacking) else ():
            values[lacking] = np.fmax(values[lacking], other[lacking])
        return name, values

    def telling_v(self) -> Array:
        """A voltage that moves if any does: the mean of the cells, and of the pack's over its cells."""
        total_v, count = np.zeros(len(next(iter(self.voltages_v.values())))), np.zeros(1)
        for values in self.voltages_v.values():
            sound = is_cell_voltage(values)
            total_v, count = total_v + np.where(sound, values, 0.0), count + sound
        mean_v = total_v / np.where(count > 0, count, np.nan)
        if self.pack_v is None or not (cells := typical(self.pack_v) / typical(mean_v)) > 1:
            return mean_v
        return np.where(np.isnan(self.pack_v), mean_v, (mean_v + self.pack_v / cells) / 2)


def is_cell_voltage(values: Array) -> np.ndarray:
    return (values > LOWEST_CELL_V) & (values < HIGHEST_CELL_V)


def find_cells(read: Quantities, wiring: Wiring) -> CellColumns | None:
    """None for the log of one cell, which may have other voltages beside its own."""
    table, columns, names = read.table, read.table.layout.columns, read.table.layout.cells
    if not names:
        return _pack_alone(read, wiring, names)
    limits.check_readings(read.name, len(table), len(names))
    kind: Kind = "extremes" if LOWEST in names else "each"
    voltages_v = _in_volts(read, names)
    live = {name: values for name, values in voltages_v.items() if _is_live(values, kind)}
    levels_v = [typical(values[is_cell_voltage(values)]) for values in live.values()]

    pack_v, own, chosen = None, columns.get("voltage"), read.settings.columns
    named = own and own.is_called(chosen.voltage)
    # A heading such as `Voltage[1]` is both the voltage and the first cell's.
    if own and (named or all(columns[name].index != own.index for name in names)):
        pack_v = _pack_volts(read, wiring.series or len(live) * (kind == "each") or 1)
        one_cell = LOWEST_CELL_V < typical(pack_v) < SEVERAL_CELLS * max(levels_v, default=HIGHEST_CELL_V)
        surely_cells = kind == "each" and (chosen.cells or says_cell(columns[names[0]].heading))
        if one_cell and not wiring.series and (named or not surely_cells):
            live = {}
        pack_v = None if one_cell and live else pack_v
    if len(live) < 2 or wiring.series == 1:
        return _pack_alone(read, wiring, names)

    read.units["voltage"] = "V"
    summed = np.nan if pack_v is None else typical(pack_v) / np.mean(levels_v)
    if kind == "extremes":
        _check_series(read, wiring.series, pack_v, *live.values())
        return CellColumns(kind, live, pack_v, wiring.series)
    if wiring.series and wiring.series < len(live):
        raise SocmlError(
            f"{read.name}: has the voltages of {len(live)} cells, and --series says {wiring.series}. "
            "Leave --series out, or name the cells' columns as data.columns.cells in params.yaml."
        )
    if wiring.series and wiring.series > len(live) and abs(summed - len(live)) < 0.5:
        table.warnings.append(
            f"--series says {wiring.series}, but the {len(live)} cells add up to the pack's voltage, so that "
            "count was used."
        )
        wiring = replace(wiring, series=None)
    if len({columns[name].heading for name in live}) < len(live) and not abs(summed - len(live)) < 0.5:
        table.warnings.append(
            f"The cells' headings repeat, and were counted through as {len(live)} cells. If they are second "
            "readings of the same cells, export them once."
        )
    _report(read, names, list(live), wiring.series, summed)
    return CellColumns(kind, live, pack_v, wiring.series or len(live))


def _check_series(read: Quantities, series: int | None, pack_v: Array | None, *ends_v: Array) -> None:
    """The mean cell lies between the lowest and the highest."""
    if series and pack_v is not None:
        fewest, most = sorted(typical(pack_v / np.where(is_cell_voltage(v), v, np.nan)) for v in ends_v)
        if series < fewest - 0.5 or series > most + 0.5:
            read.table.warnings.append(
                f"--series says {series}, but the pack's voltage is that of {(fewest + most) / 2:.0f} cells."
            )


def _pack_alone(read: Quantities, wiring: Wiring, names: list[str]) -> CellColumns | None:
    if "voltage" not in read.table.values:
        raise SocmlError(
            f"{read.name}: the columns {span(read, names)} do not hold two or more cells' voltages"
            f"{', or --series is 1' * (wiring.series == 1)}. Check data.units.voltage in params.yaml, or "
            "name one column there as data.columns.voltage."
        )
    if not wiring.given:
        return None
    series = wiring.series or 1
    pack_v = read.voltage(series)
    if not is_cell_voltage(np.array(level_v := typical(pack_v)) / series):
        raise SocmlError(
            f"{read.name}: the voltage is about {level_v:.4g} V, which is not that of {series} "
            f"cell{'s' * (series > 1)} in series. Give their number with --series, or set data.units.voltage "
            "in params.yaml."
        )
    return CellColumns("mean", {"voltage": pack_v / series}, None, series)


def span(read: Quantities, names: list[str]) -> str:
    first, last = (read.heading(name) for name in (names[0], names[-1]))
    return first if len(names) == 1 else f"{first} {'and' if len(names) == 2 else 'to'} {last}"


def _in_volts(read: Quantities, names: list[str]) -> dict[str, Array]:
    """Volts and millivolts cannot be mistaken for each other, so the values decide between those."""
    voltages_v = {name: read.in_stated_unit(name) for name in names}
    _drop_marks(read, voltages_v)
    levels = np.array([typical(values) for values in voltages_v.values()])
    if not is_cell_voltage(levels).any() and np.count_nonzero(is_cell_voltage(levels / 1000)) < 2:
        # Most rows may be a sleeping BMS's, with 0 or 65,535 mV.
        levels = np.array([typical(v[(v > 0) & (v < 1000 * HIGHEST_CELL_V)]) for v in voltages_v.values()])
    if np.count_nonzero(is_cell_voltage(levels / 1000)) >= 2:
        voltages_v, levels = {name: values / 1000 for name, values in voltages_v.items()}, levels / 1000
    # Unused channels may follow the last tap.
    taps = names[: np.flatnonzero(levels > HIGHEST_CELL_V).max(initial=-1) + 1]
    steps_v = np.diff(levels[: len(taps)], prepend=0.0)
    unused = not (levels[len(taps) :] > LOWEST_CELL_V).any()
    if len(taps) > 1 and unused and steps_v.min() > 0.7 * steps_v.max() > LOWEST_CELL_V:
        read.table.notes.append(f"{span(read, taps)} rise from tap to tap, so their differences were taken.")
        taps_v = np.array([voltages_v[name] for name in taps])
        voltages_v |= zip(taps, np.diff(taps_v, axis=0, prepend=0.0), strict=True)
    return voltages_v


def _drop_marks(read: Quantities, voltages: dict[str, Array]) -> None:
    """Some loggers mark a cell that is balancing with a minus sign. A reversed cell does not go that far."""
    marked = 0
    for name, values in voltages.items():
        if (values < 0).any():
            size_v = np.where(values < -1000, -values / 1000, -values)
            marks = (size_v > MOST_REVERSED_V) & (size_v < HIGHEST_CELL_V)
            voltages[name], marked = np.where(marks, -values, values), marked + int(marks.sum())
    if marked:
        read.table.notes.append(
            f"{marked} cell voltages have a minus sign, which was taken to mark balancing."
        )


def _pack_volts(read: Quantities, cells: int) -> Array:
    values = read.in_stated_unit("voltage")
    in_mv = is_cell_voltage(np.array(typical(values)) / [1000, 1000 * cells])
    return values / 1000 if in_mv[1] or (in_mv[0] and cells < 200) else values


def _is_live(values: Array, kind: Kind) -> bool:
    """An unused channel reads 0, or a code for no reading. A lowest voltage that never moves is a limit,
    and one in whole volts is a cell's number."""
    sound = is_cell_voltage(values)
    if np.count_nonzero(sound) < max(LIVE_SHARE * np.count_nonzero(~np.isnan(values)), 1):
        return False
    return kind == "each" or bool(np.ptp(values[sound]) and (values[sound] % 1).any())


def _report(read: Quantities, names: list[str], live: list[str], series: int | None, summed: float) -> None:
    """`summed` is the pack's voltage in cell voltages."""
    table = read.table
    if dead := [name for name in names if name not in live]:
        unused = names[: len(live)] == live and not abs(summed - len(live)) > 0.5
        shown = (
            span(read, dead)
            if unused
            else ", ".join(map(read.heading, dead[:5])) + " and more" * (len(dead) > 5)
        )
        (table.notes if unused else table.warnings).append(
            f"No cell's voltage is in {shown}, as in an unused or a broken channel. That was passed over."
        )
    numbers = [int(name.split()[1]) for name in names]
    known = series or (summed if abs(summed / len(live) - 1) > SUM_TOLERANCE and summed > 1 else None)
    if known and known < len(live):
        table.warnings.append(
            f"The pack's voltage is that of about {known:.0f} cells, yet the log has {len(live)}. "
            "Estimate one string at a time: name its columns as data.columns.cells in params.yaml."
        )
    elif (known or 0) > len(live) or numbers[-1] - numbers[0] >= len(numbers):
        count = f"about {known:.0f}" if known else f"{numbers[-1]} or more"
        table.warnings.append(
            f"The log has the voltages of {len(live)} cells of {count}. The others may be weaker, and the "
            "pack's SOC leaves them out."
        )
