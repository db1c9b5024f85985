"""Drafts `runs.csv` from a folder of cycler files: it splits each at its recharges, and gives out roles."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from socml.compute.progress import Progress
from socml.data.cleaning.resample import Array
from socml.data.dataset.labels import (
    FLOWING_C,
    SHORTEST_RUN_S,
    LabelBasis,
    Piece,
    deepest_discharge,
    label,
    measure_capacity,
    sustained_charges,
    taper_end,
    upper_voltage,
)
from socml.data.dataset.manifest import ListedRun, data_files, manifest_text, parse_soc, parse_temperature
from socml.data.dataset.roles import costs
from socml.data.dataset.source import Fingerprint, Source, load_source
from socml.data.readers.table import SeveralPartsError
from socml.errors import SocmlError
from socml.params.data import DataSettings

RECHARGE_SHARE = 0.15
SHALLOWEST_SHARE = 0.05
SLOW_C = 0.21
LAG_S = 5
ROOM_C = 25.0
ATTEMPTS = 5
MOST_PARTS = 50
SAME_CHAMBER_C = 3.0
NAME_AGREES_C = 6.0
_IN_NAME = re.compile(
    r"(?:(?<![a-z0-9])(?P<minus>-|n|m|neg|minus)|(?P<hyphen>-))?(?<![\d.])(?P<value>\d{1,2}(?:\.\d)?)"
    r"[ _]?(?P<degrees>°|º|deg(?:rees?)?)?[ _]?c(?![a-z0-9])"
)

Ask = Callable[[str], str]


@dataclass(frozen=True, eq=False)
class Discharge:
    """A discharge, with the rests around it. That of an OCV test also holds the slow charge after it."""

    source: Source
    rows: slice
    kind: str
    """`drive`, `ocv`, or `steady` for a constant current or a few pulses."""


def find_discharges(source: Source, capacity_ah: float) -> list[Discharge]:
    samples, charge_ah = source.samples, source.charge_ah
    recharges = [
        charge
        for charge in sustained_charges(samples, capacity_ah)
        if charge_ah[charge.stop - 1] - charge_ah[charge.start] >= RECHARGE_SHARE * capacity_ah
        or taper_end(samples, charge, capacity_ah) is not None
    ]
    discharges, start = [], 0
    for recharge in (*recharges, slice(len(source), len(source))):
        rows, start = slice(start, recharge.start), recharge.stop
        depth = deepest_discharge(charge_ah[rows])[0] / capacity_ah if rows.stop > rows.start else 0.0
        if depth >= SHALLOWEST_SHARE:
            kind = _kind(samples[rows, 0] / capacity_ah, depth)
            if kind == "ocv" and _is_slow(samples[recharge, 0] / capacity_ah):
                at_rest = np.abs(samples[recharge.stop :, 0]).max(initial=0.0) <= 3 * FLOWING_C * capacity_ah
                rows = slice(rows.start, len(source) if at_rest else recharge.stop)
            discharges.append(Discharge(source, rows, kind))
    # Some labs keep the slow charge in a file of its own.
    if not discharges and np.ptp(charge_ah) >= capacity_ah / 2 and _is_slow(samples[:, 0] / capacity_ah):
        return [Discharge(source, slice(0, len(source)), "ocv")]
    return discharges


def _kind(rate_c: Array, depth: float) -> str:
    loaded = np.abs(rate_c) > FLOWING_C
    spaced = rate_c[::LAG_S]
    changes = np.count_nonzero(np.abs(np.diff(spaced)) > max(0.03, 0.05 * np.abs(rate_c).max()))
    if changes >= 10 and changes / (np.count_nonzero(loaded) / 3600) >= 30:
        return "drive"
    return "ocv" if depth >= 0.5 and _is_slow(rate_c) else "steady"


def _is_slow(rate_c: Array) -> bool:
    size_c = np.abs(rate_c)
    return bool(size_c[size_c <= SLOW_C].sum() > 0.9 * size_c.sum())


def named_temperatures(file: str) -> list[float]:
    """What `25C`, `n10degC` or `DST-10C` in a path may mean. A small number before a bare C is a rate."""
    for found in reversed(list(_IN_NAME.finditer(file.lower()))):
        value = float(found["value"])
        if found["minus"]:
            return [0.0 - value]
        if found["degrees"] or value == 0 or value >= 10:
            # No test runs at -45 °C, so that hyphen only parts words.
            return [value, -value] if found["hyphen"] and 0 < value <= 40 else [value]
    return []


def measured_temperature(readings_c: Array) -> float | None:
    """A cell warms under load, so its coolest readings are the chamber's."""
    return None if np.isnan(readings_c[0]) else float(np.quantile(readings_c, 0.1))


def chamber_temperature(file: str, measured_c: float | None, others_c: list[float]) -> float | None:
    """The name if the readings bear it out; else one round value for all the runs that read alike."""
    named = named_temperatures(file)
    if measured_c is None:
        return named[0] if len(named) == 1 else None
    if agreeing := [value for value in named if abs(value - measured_c) <= NAME_AGREES_C]:
        return min(agreeing, key=lambda value: abs(value - measured_c))
    ordered = np.sort(others_c)
    groups = np.split(ordered, np.flatnonzero(np.diff(ordered) > SAME_CHAMBER_C) + 1)
    middle = float(np.median(min(groups, key=lambda group: np.abs(group - measured_c).min())))
    nearest_five = 5.0 * round(middle / 5)
    return nearest_five if abs(middle - nearest_five) <= 2 else float(round(middle))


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
    ask: Ask | None = None,
    temperature_c: float | None = None,
) -> Draft:
    """`ask` puts a question to the user; `temperature_c` stands for the files that do not tell theirs."""
    if temperature_c is not None:
        try:
            parse_temperature(str(temperature_c))
        except ValueError as error:
            raise SocmlError(f"--temperature: {temperature_c:g} {error}.") from None
    notes: list[str] = []
    sources = _sources(folder, settings or DataSettings(), notes)
    if not sources:
        causes = [note.removeprefix("Left out ") for note in notes[:10]] or ["It holds no data files."]
        raise SocmlError(
            "\n  ".join([f"{folder}: no file in it can be read.", *causes])
            + "\nSettings for reading go in a YAML file, given with --preset."
        )
    discharges = _discharges(sources, notes)
    starts = _starts(discharges, ask, notes) if discharges else {}
    discharges = _distinct([discharge for discharge in discharges if discharge in starts], notes)
    if all(discharge.kind == "ocv" for discharge in discharges):
        raise SocmlError(
            f"{folder}: holds no drive cycle to train on. Add one, or list the runs in a runs.csv there. "
            "Settings for reading go in a YAML file, given with --preset."
            + "".join(f"\n  {note}" for note in notes[:10])
        )
    temperatures = _temperatures(discharges, ask, temperature_c, notes)
    roles = _roles(discharges, temperatures)
    entries = [
        _entry(discharge, roles[discharge], temperatures[discharge], starts[discharge])
        for discharge in discharges
    ]
    entries.sort(key=lambda entry: (entry.temperature_c, entry.role != "ocv"))
    return Draft(entries, notes + costs(entries))


def _sources(folder: Path, settings: DataSettings, notes: list[str]) -> list[Source]:
    files = data_files(folder)
    sources, progress = [], Progress("reading files", len(files))
    for file in files:
        parts = [""]
        for part in parts:
            try:
                sources.append(load_source(folder, file, settings.for_file(part), None))
            except SocmlError as error:
                if isinstance(error, SeveralPartsError) and not part and len(error.parts) <= MOST_PARTS:
                    parts += filter(None, error.parts)
                else:
                    notes.append(f"Left out {str(error).replace(str(folder / file), file)}")
        progress.advance()
    return sources


def _discharges(sources: list[Source], notes: list[str]) -> list[Discharge]:
    depths_ah = sorted(deepest_discharge(source.charge_ah)[0] for source in sources)
    # One file in the wrong unit must not make all the others look shallow.
    plausible_ah = [ah for ah in depths_ah if 0 < ah <= 100 * depths_ah[len(depths_ah) // 2]] or depths_ah
    discharges = []
    for source in sources:
        found = find_discharges(source, plausible_ah[-1]) if plausible_ah[-1] > 0 else []
        if deepest_discharge(source.charge_ah)[0] > plausible_ah[-1]:
            notes.append(
                f"Left out {source.title}: it moves far more charge than the others. Check its units."
            )
        elif found:
            discharges += found
        else:
            notes.append(f"Left out {source.title}: it holds no discharge to speak of.")
    if not any(discharge.kind == "drive" for discharge in discharges):
        if any(discharge.kind == "steady" for discharge in discharges):
            notes.append(
                "There is no drive cycle, so constant-current discharges stand in. They show little of the "
                "cell's dynamics: expect larger errors under a changing load than the report gives."
            )
        return discharges
    for file, count in Counter(d.source.title for d in discharges if d.kind == "steady").items():
        notes.append(
            f"Left out of {file}: {count} at a constant current, neither a drive cycle nor an OCV test."
        )
    return [discharge for discharge in discharges if discharge.kind != "steady"]


def _starts(discharges: list[Discharge], ask: Ask | None, notes: list[str]) -> dict[Discharge, float | None]:
    """The start_soc of each discharge that can be labelled; None where the file itself tells."""
    sources = list(dict.fromkeys(discharge.source for discharge in discharges))
    pieces = [Piece(source, slice(0, len(source)), False, ROOM_C) for source in sources]
    capacity_ah = measure_capacity(pieces).ah
    basis = LabelBasis(capacity_ah, 1.0, *upper_voltage(pieces, capacity_ah))
    starts = {}
    for source in sources:
        start_soc, parts = None, label(source, None, basis)
        if ask and not parts:
            start_soc = _answer(
                ask,
                f"{source.title} holds no full charge and starts at {source.samples[0, 1]:.3f} V. "
                "Its SOC there (0 to 1, or skip)",
                parse_soc,
            )
            parts = label(source, start_soc, basis)
        for discharge in (discharge for discharge in discharges if discharge.source is source):
            spans = (
                min(p.rows.stop, discharge.rows.stop) - max(p.rows.start, discharge.rows.start) for p in parts
            )
            if max(spans, default=0) >= SHORTEST_RUN_S:
                starts[discharge] = start_soc
            else:
                notes.append(f"Left out {_name(discharge)}: its SOC is unknown. Add it with its start_soc.")
    return starts


def _distinct(discharges: list[Discharge], notes: list[str]) -> list[Discharge]:
    kept: dict[Discharge, Fingerprint] = {}
    for discharge in discharges:
        mark = Fingerprint(discharge.source.readings(discharge.rows))
        rivals = (d for d in kept if d.source is not discharge.source and d.kind != "ocv")
        twin = next((d for d in rivals if mark.overlaps(kept[d])), None)
        if twin:
            notes.append(f"Left out {_name(discharge)}: it holds the same measurements as {_name(twin)}.")
        else:
            kept[discharge] = mark
    return list(kept)


def _temperatures(
    discharges: list[Discharge], ask: Ask | None, given_c: float | None, notes: list[str]
) -> dict[Discharge, float]:
    measured = {d: measured_temperature(d.source.samples[d.rows, 2]) for d in discharges}
    readings_c = [value for value in measured.values() if value is not None]
    told = {d: chamber_temperature(d.source.file, measured[d], readings_c) for d in discharges}
    answers: dict[str, float] = {}
    assumed = []
    for file in dict.fromkeys(d.source.file for d in discharges if told[d] is None):
        answer = given_c
        if answer is None and ask:
            answer = _answer(ask, f"The temperature of the test in {file}, in °C", parse_temperature)
        if answer is None:
            answer = next(iter(named_temperatures(file)), ROOM_C)
            assumed.append(f"{answer:g} °C for {file}")
        answers[file] = answer
    if assumed:
        notes.append(f"Check these, which the files do not tell: assumed {'; '.join(assumed)}.")
    return {d: answers[d.source.file] if value is None else value for d, value in told.items()}


def _answer(ask: Ask, question: str, parse: Callable[[str], float]) -> float | None:
    complaint = ""
    for _ in range(ATTEMPTS):
        answer = ask(complaint + question).strip()
        if answer.lower() in ("", "skip"):
            break
        try:
            return parse(answer)
        except ValueError as error:
            complaint = f"{answer!r} {error}. "
    return None


def _roles(discharges: list[Discharge], temperatures: dict[Discharge, float]) -> dict[Discharge, str]:
    """At each temperature the last cycles test and those before validate, leaving one to train on."""

    def profile(discharge: Discharge) -> tuple[str, str, int]:
        # Dates and serial numbers would give one profile different roles at different temperatures.
        stem = Path(discharge.source.file).name.lower().split(".")[0]
        return re.sub(r"(?<![a-z])[nm]?\d+ ?(deg|°)?c?(?![a-z])|[\W_]", "", stem), stem, discharge.rows.start

    roles = dict.fromkeys(discharges, "ocv")
    for temperature_c in set(temperatures.values()):
        cycles = sorted(
            (d for d in discharges if d.kind != "ocv" and temperatures[d] == temperature_c), key=profile
        )
        held = max(len(cycles) // 5, 1)
        spare = (["test"] * held + ["validation"] * held)[: max(len(cycles) - 1, 0)]
        roles |= zip(reversed(cycles), spare + ["train"] * len(cycles), strict=False)
    return roles


def _entry(discharge: Discharge, role: str, temperature_c: float, start_soc: float | None) -> ListedRun:
    start, stop = discharge.rows.start, discharge.rows.stop
    end_s = float(stop - 1) if stop < len(discharge.source) else None
    return ListedRun(
        discharge.source.file,
        role,
        temperature_c,
        start_soc,
        start_s=float(start) or None,
        end_s=end_s,
        file_part=discharge.source.part,
    )


def _name(discharge: Discharge) -> str:
    return _entry(discharge, "", 0.0, None).name
