"""Drafts `runs.csv` from a folder of cycler files: it finds their cycles, and gives each a role."""

from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from socml.compute.progress import Progress
from socml.data.dataset.draft.cycles import Cycle, Kind, find_cycles
from socml.data.dataset.draft.questions import Ask
from socml.data.dataset.draft.sequels import join_sequels
from socml.data.dataset.draft.split import assign_roles
from socml.data.dataset.draft.starts import Labelled, label_cycles
from socml.data.dataset.draft.temperatures import ROOM_C, chamber_temperatures
from socml.data.dataset.labels import LabelBasis, Piece, deepest_discharge, upper_voltage
from socml.data.dataset.manifest import ListedRun, data_files, manifest_text, parse_temperature
from socml.data.dataset.names import named_temperatures
from socml.data.dataset.ocv_table import OcvTable, ocv_curves, read_ocv_table
from socml.data.dataset.roles import costs
from socml.data.dataset.source import Fingerprint, Source, load_source
from socml.data.readers.table import SeveralPartsError
from socml.errors import SocmlError
from socml.params.data import DataSettings
from socml.params.stages import CellSettings

MOST_PARTS = 50
SETTINGS_ADVICE = "Settings for reading go in a YAML file, given with --preset."


@dataclass(frozen=True)
class Draft:
    entries: list[ListedRun]
    notes: list[str]
    """What was left out or assumed, and what the set's gaps will cost."""

    @property
    def text(self) -> str:
        return manifest_text(self.entries)


def draft_manifest(
    folder: Path,
    settings: DataSettings | None = None,
    *,
    cell: CellSettings | None = None,
    ask: Ask | None = None,
    temperature_c: float | None = None,
) -> Draft:
    """`ask` puts a question to the user; `temperature_c` stands for the files that do not tell theirs."""
    settings, cell = settings or DataSettings(), cell or CellSettings()
    if temperature_c is not None:
        try:
            parse_temperature(str(temperature_c))
        except ValueError as error:
            raise SocmlError(f"--temperature: {temperature_c:g} {error}.") from None
    notes: list[str] = []
    sources, tables = _read_files(folder, settings, notes)
    if not sources and not tables:
        causes = [note.removeprefix("Left out ") for note in notes[:10]] or ["It holds no data files."]
        raise SocmlError(
            "\n  ".join([f"{folder}: no file in it can be read.", *causes]) + f"\n{SETTINGS_ADVICE}"
        )
    entries = []
    if sources := _in_like_units(sources, notes):
        sources = join_sequels(sources, _basis(sources, cell), settings.max_gap_s, notes)
        basis = _basis(sources, cell)
        labelled = label_cycles(_cycles(sources, basis.capacity_ah, notes), basis, ask, notes)
        cycles = _distinct(list(labelled), notes)
        temperatures = chamber_temperatures(cycles, basis.capacity_ah, ask, temperature_c, notes)
        socs = {cycle: labelled[cycle].soc for cycle in cycles}
        roles = assign_roles(socs, temperatures, cell.capacity_ah is not None, notes)
        entries = _entries([cycle for cycle in cycles if cycle in roles], roles, temperatures, labelled)
    if not entries:
        raise SocmlError(
            f"{folder}: holds no drive cycle to train on, nor a pulse test or a constant-current discharge. "
            f"Add one, or list the runs in a runs.csv there. {SETTINGS_ADVICE}"
            + "".join(f"\n  {note}" for note in notes[:10])
        )
    entries += _table_entries(tables, temperature_c, notes)
    entries.sort(key=lambda entry: (entry.temperature_c, entry.role != "ocv"))
    return Draft(entries, notes + costs(entries))


def _read_files(
    folder: Path, settings: DataSettings, notes: list[str]
) -> tuple[list[Source], list[OcvTable]]:
    files = data_files(folder)
    found, progress = [], Progress("reading files", len(files))
    for file in files:
        parts = [""]
        for part in parts:
            try:
                found.append(_log_or_table(folder, file, settings.for_file(part)))
            except SocmlError as error:
                if isinstance(error, SeveralPartsError) and not part and len(error.parts) <= MOST_PARTS:
                    parts += filter(None, error.parts)
                else:
                    notes.append(f"Left out {str(error).replace(str(folder / file), file)}")
        progress.advance()
    return [x for x in found if isinstance(x, Source)], [x for x in found if isinstance(x, OcvTable)]


def _log_or_table(folder: Path, file: str, settings: DataSettings) -> Source | OcvTable:
    try:
        return load_source(folder, file, settings, None)
    except SocmlError as error:
        if table := read_ocv_table(folder, file, settings, error):
            return table
        raise


def _table_entries(tables: list[OcvTable], given_c: float | None, notes: list[str]) -> list[ListedRun]:
    listed: list[tuple[OcvTable, float]] = []
    for table in tables:
        told_c = table.temperatures_c or named_temperatures(table.name)[:1]
        at = min(told_c, key=lambda at: abs(at - ROOM_C), default=ROOM_C if given_c is None else given_c)
        try:
            ocv_curves([*listed, (table, at)])
        except SocmlError as error:
            notes.append(f"Left out {str(error).partition('. Remove')[0]}.")
            continue
        listed.append((table, at))
        where = ", ".join(f"{value:g}" for value in told_c) or f"an assumed {at:g}"
        notes.append(f"{table.name} was read as a table of OCV against SOC, at {where} °C.")
    return [ListedRun(table.name, "ocv", at) for table, at in listed]


def _in_like_units(sources: list[Source], notes: list[str]) -> list[Source]:
    """One file in the wrong unit must not make all the others look shallow. Empty if none discharges."""
    moved_ah = {source: float(np.ptp(source.charge_ah)) for source in sources}
    moving_ah = sorted(ah for ah in moved_ah.values() if ah > 0) or [0.0]
    kept = [source for source in sources if moved_ah[source] <= 100 * moving_ah[len(moving_ah) // 2]]
    notes += [
        f"Left out {source.title}: it moves far more charge than the others. Check its units."
        for source in sources
        if source not in kept
    ]
    return kept if any(deepest_discharge(source.charge_ah)[0] > 0 for source in kept) else []


def _basis(sources: list[Source], cell: CellSettings) -> LabelBasis:
    capacity_ah = cell.capacity_ah or max(deepest_discharge(source.charge_ah)[0] for source in sources)
    pieces = [Piece(source, slice(0, len(source)), False, ROOM_C) for source in sources]
    upper = (cell.voltage_max_v, True) if cell.voltage_max_v else upper_voltage(pieces, capacity_ah)
    return LabelBasis(capacity_ah, cell.coulombic_efficiency, *upper)


def _cycles(sources: list[Source], capacity_ah: float, notes: list[str]) -> list[Cycle]:
    cycles = []
    for source in sources:
        found = find_cycles(source, capacity_ah, notes)
        if not found:
            notes.append(f"Left out {source.title}: it holds no charge or discharge to speak of.")
        cycles += found
    return cycles


def _distinct(cycles: list[Cycle], notes: list[str]) -> list[Cycle]:
    """Without copies. A file that holds one run goes before a file that repeats it among others."""
    kept: dict[Cycle, Fingerprint] = {}
    counts, repeating = Counter(cycle.source for cycle in cycles), set()
    for cycle in sorted(cycles, key=lambda cycle: (cycle.kind == Kind.CHARGE, counts[cycle.source])):
        mark = Fingerprint(cycle.source.readings(cycle.rows))
        rivals = (other for other in kept if other.source is not cycle.source and other.kind >= Kind.CHARGE)
        if twin := next((other for other in rivals if mark.overlaps(kept[other])), None):
            notes.append(f"Left out {cycle.name}: it holds the same measurements as {twin.name}.")
            repeating.add(cycle.source)
        elif cycle.kind == Kind.CHARGE and cycle.source in repeating:
            notes.append(f"Left out {cycle.name}: it only charges the cell for a run that is left out.")
        else:
            kept[cycle] = mark
    return [cycle for cycle in cycles if cycle in kept]


def _entries(
    cycles: list[Cycle],
    roles: dict[Cycle, str],
    temperatures: dict[Cycle, float],
    labelled: dict[Cycle, Labelled],
) -> list[ListedRun]:
    """A line for each cycle. Cycles that follow one another in one role share a line."""
    entries: list[ListedRun] = []
    for before, cycle in zip([None, *cycles], cycles, strict=False):
        entry = cycle.listed(roles[cycle], temperatures[cycle], labelled[cycle].start_soc)
        adjoins = before and before.source is cycle.source and before.rows.stop == cycle.rows.start
        if adjoins and (entries[-1].role, entries[-1].temperature_c) == (entry.role, entry.temperature_c):
            entry = replace(entries.pop(), end_s=entry.end_s)
        entries.append(entry)
    return entries
