"""Each cell's voltage, temperature and balancing current, at the rows of a recording."""

import re
from dataclasses import dataclass

import numpy as np

from socml.data.cleaning.probes import APART_C, CHAMBER, MAYBE_OPEN, Probe, is_open, read_probes
from socml.data.cleaning.probes import CELL as ON_A_CELL
from socml.data.cleaning.quantities import Quantities, typical
from socml.data.cleaning.resample import Array
from socml.data.cleaning.rows import Selection, held
from socml.data.pack.columns import CellColumns, Kind, is_cell_voltage, span
from socml.data.pack.names import BALANCING, CELL, natural_order
from socml.data.pack.stale import freshen, median_cell
from socml.errors import SocmlError

IN_THE_PACK = re.compile(r"(?i)\d|m[ai][xn]|high|low|mod|pack|probe")
A_PLACE = re.compile(r"(?i)(m[ai][xn]|high|low|最).*(idx?|no|nr|num|number|pos|position|location|号)\W*$")
"""`Max Temp ID` says which probe is the warmest."""
MOST_BALANCING_A, LACKING_SHARE = 10.0, 0.05
NO_READING_C = -40.0
"""What an empty byte means in most CAN signals. A real one is reached by degrees."""


@dataclass(frozen=True, eq=False)
class CellReadings:
    kind: Kind
    series: int | None
    numbers: list[int]
    """Of each row of `voltages_v`, if they are each cell's: as the logger counts, but from 1."""
    headings: list[str]
    voltages_v: Array
    """[cells, rows], and NaN where a cell has no reading. The next two have this shape."""
    temperatures_c: Array | None
    """If each cell has a sensor."""
    balancing_a: Array | None
    unread: np.ndarray | None
    """The rows in which no cell has a voltage, if there are any."""
    columns: dict[str, str]
    """What `socml inspect` says was read."""
    span_c: tuple[float, float] | None = None
    """The lowest and the highest reading of the temperature sensors that were used."""

    def ends_v(self) -> tuple[Array, Array]:
        """The lowest and the highest cell of each row."""
        return np.fmin.reduce(self.voltages_v), np.fmax.reduce(self.voltages_v)


def read_cells(
    read: Quantities, found: CellColumns, rows: Selection, time_s: Array, current_a: Array
) -> tuple[CellReadings, Array, Array | None]:
    """The readings, and the median cell's voltage and temperature. `found` is emptied, to spare memory."""
    names = list(found.voltages_v)
    voltages_v = _voltages(read, found, rows, time_s, current_a)
    median_v = median_cell(voltages_v)
    if (unread := np.isnan(median_v)).all():
        raise SocmlError(f"{read.name}: has no cell's voltage beside its current. Export both.")
    # For the checks of the recording, to which a held value would look like a stuck sensor.
    median_v[unread] = np.interp(time_s[unread], time_s[~unread], median_v[~unread])
    columns = {"voltage": _plain(span(read, names))}
    temperature_c, temperatures_c, span_c = (
        _temperatures(read, rows, time_s, names, columns) if found.series != 1 else (None, None, None)
    )
    cells = CellReadings(
        found.kind,
        found.series,
        [int(name.split()[1]) for name in names] if found.kind == "each" else [],
        [read.table.layout.columns[name].heading for name in names],
        voltages_v,
        temperatures_c,
        _balancing(read, rows, names, columns),
        unread if unread.any() else None,
        columns,
        span_c,
    )
    return cells, median_v, temperature_c


def _plain(headings: str) -> str:
    return headings.replace("'", "")


def _voltages(
    read: Quantities, found: CellColumns, rows: Selection, time_s: Array, current_a: Array
) -> Array:
    table, names = read.table, list(found.voltages_v)
    voltages_v, wild, first = np.empty((len(names), len(time_s))), 0, None
    for own, name in zip(voltages_v, names, strict=True):
        values = found.voltages_v.pop(name)
        if not (sound := is_cell_voltage(values)).all():
            bad = np.flatnonzero(~sound & ~np.isnan(values))
            if len(bad) and (first is None or bad[0] < first[0]):
                first = int(bad[0]), name, values[bad[0]]
            wild, values = wild + len(bad), np.where(sound, values, np.nan)
        own[:] = rows.nearest(values)
    if first:
        table.warnings.append(
            f"{wild} readings are no cell's voltage, first {first[2]:g} V in {read.heading(first[1])} at "
            f"{table.place(first[0])}. They were left out."
        )
    mean_v = None
    if found.pack_v is not None:
        pack_v = rows.nearest(found.pack_v)
        mean_v = pack_v / (found.series or typical(pack_v) / np.mean([typical(own) for own in voltages_v]))
    freshened = freshen(voltages_v, time_s, current_a, mean_v, read.settings.max_gap_s)
    if freshened.refresh_s:
        table.notes.append(
            f"A cell's voltage is refreshed only about every {freshened.refresh_s:.3g} s. In between, it was "
            "moved with the pack's voltage, or else with the current."
        )
    if stuck := [read.heading(names[n]) for n in freshened.stuck]:
        table.warnings.append(
            f"{', '.join(stuck[:5])}{' and more' * (len(stuck) > 5)} stood still while the other cells "
            "moved. Those readings were left out; check the sensor."
        )
    lacking = np.isnan(voltages_v).sum(axis=1)
    if lacking.max() > LACKING_SHARE * len(time_s) and not stuck:
        table.warnings.append(
            f"{read.heading(names[lacking.argmax()])} has no voltage in {lacking.max()} rows."
        )
    return voltages_v


def _temperatures(
    read: Quantities, rows: Selection, time_s: Array, names: list[str], columns: dict[str, str]
) -> tuple[Array | None, Array | None, tuple[float, float] | None]:
    """The median of the pack's sensors; if there is one to a cell, each cell's; and their range."""
    table = read.table
    probes = sorted(read_probes(read, rows), key=lambda probe: natural_order(probe.heading))
    probes = [probe for probe in probes if not A_PLACE.search(probe.heading)] or probes
    reading = [probe for probe in probes if len(probe.sound_c) >= 2]
    live = [probe for probe in reading if not is_open(probe, reading, False)]
    inside = [p for p in live if p.rank == ON_A_CELL or (p.rank < CHAMBER and IN_THE_PACK.search(p.heading))]
    used = inside or [probe for probe in live if probe.rank < CHAMBER] or live
    if not used:
        table.warnings += [
            f"Passed over {heading!r}, in degrees but under a name that socml does not know. If that is "
            "a cell's sensor, name it as data.columns.temperature in params.yaml."
            for heading in table.layout.unknown_probes[:1]
        ]
        return None, None, None
    if hasty := [probe for probe in used if probe.is_hasty(time_s)]:
        used = [probe for probe in used if probe not in hasty] or used
        outcome = "Give --temperature if it is not the cells'" if hasty[0] in used else "It was passed over"
        table.warnings.append(
            f"{hasty[0].heading!r} warms as fast as electronics do, and no cell. {outcome}."
        )
    if dead := [repr(probe.heading) for probe in probes if probe not in live]:
        table.warnings.append(
            f"No working temperature sensor is in {', '.join(dead[:5])}{' and more' * (len(dead) > 5)}. That "
            "was passed over."
        )
    if guessed := [probe for probe in used if probe.guessed]:
        table.warnings.append(f"The temperature in {guessed[0].heading!r} was read as {guessed[0].unit}.")
    if all(probe.span_c == 0 and probe.usual_c in (0, NO_READING_C) for probe in used):
        table.warnings.append(MAYBE_OPEN)
    values_c = {probe.name: _without_glitches(probe) for probe in used}
    wild = {p.heading: np.count_nonzero(np.abs(values_c[p.name] - p.read_c) > 0) for p in used}
    if first := next(filter(wild.get, wild), None):
        table.warnings.append(
            f"{sum(wild.values())} temperatures are impossible, as in {first!r}. The last sound one was used."
        )
    median_c = median_cell(np.array(list(values_c.values())))
    span_c = float(min(map(np.min, values_c.values()))), float(max(map(np.max, values_c.values())))
    own = _one_to_a_cell(probes, table.layout.candidates(CELL))
    if own and any(probe in used for probe in own.values()):
        columns["temperature"] = _plain(span(read, [probe.name for probe in own.values()]))
        return median_c, np.array([values_c.get(own[name].name, median_c) for name in names]), span_c
    which = f"the median of {len(used)} sensors, " * (len(used) > 1)
    columns["temperature"] = which + _plain(span(read, list(values_c)))
    return median_c, None, span_c


def _without_glitches(probe: Probe) -> Array:
    others_c = probe.sound_c[probe.sound_c != NO_READING_C]
    sudden = len(others_c) > 0 and others_c.min() > NO_READING_C + APART_C
    values_c = held(np.where(sudden & (probe.values_c == NO_READING_C), np.nan, probe.values_c))
    assert values_c is not None
    return values_c


def _one_to_a_cell(probes: list[Probe], cells: list[str]) -> dict[str, Probe]:
    families: dict[str, list[Probe]] = {}
    for probe in probes:
        families.setdefault(re.sub(r"\d+", "#", probe.heading), []).append(probe)
    family = next((members for members in families.values() if len(members) == len(cells)), None)
    return dict(zip(cells, family, strict=True)) if family else {}


def _balancing(read: Quantities, rows: Selection, names: list[str], columns: dict[str, str]) -> Array | None:
    """A current that keeps one sign bleeds its cell, as passive balancing does. Others go as the pack's."""
    table = read.table
    own = {n: name.replace(CELL, BALANCING) for n, name in enumerate(names) if name.startswith(CELL)}
    if not (own := {n: name for n, name in own.items() if name in table.values}):
        return None
    balancing_a = np.zeros((len(names), len(table) if rows.kept is None else len(rows.kept)))
    for n, name in own.items():
        balancing_a[n] = np.nan_to_num(rows.take(read.in_stated_unit(name)))
    headings = span(read, list(own.values()))
    columns[BALANCING] = _plain(headings)
    if not all(table.layout.columns[name].unit for name in own.values()):
        in_ma = np.abs(balancing_a).max() > MOST_BALANCING_A
        balancing_a /= 1000 if in_ma else 1
        read.assumed.append(f"{headings} in {'mA' if in_ma else 'A'}")
    net_a = balancing_a.sum()
    if net_a > 0.9 * np.abs(balancing_a).sum():
        table.notes.append("The balancing currents are positive, and were taken to bleed their cells.")
        return -balancing_a
    active = -net_a < 0.9 * np.abs(balancing_a).sum()
    return -balancing_a if active and read.settings.positive_current == "discharge" else balancing_a
