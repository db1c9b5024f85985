"""Drafts `runs.csv` from a folder of cycler files."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from socml.data.duplicates import Fingerprint
from socml.data.episodes import Episode, find_episodes
from socml.data.facts import Piece, deepest_discharge, measure_capacity, upper_voltage
from socml.data.labels import SHORTEST_RUN_S, Scale, label
from socml.data.manifest import Entry, data_files, manifest_text, parse_soc, parse_temperature
from socml.data.roles import costs
from socml.data.source import Source, load_source
from socml.data.temperatures import measured_temperature, named_temperatures, settle
from socml.errors import SocmlError
from socml.params.data import DataSettings
from socml.progress import Progress

Ask = Callable[[str], str]
ROOM_C = 25.0
ATTEMPTS = 5


@dataclass(frozen=True)
class Draft:
    entries: list[Entry]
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
    episodes = _episodes(_sources(folder, settings or DataSettings(), notes), notes)
    starts = _starts(episodes, ask, notes) if episodes else {}
    episodes = _distinct([episode for episode in episodes if episode in starts], notes)
    if all(episode.kind == "ocv" for episode in episodes):
        raise SocmlError(
            f"{folder}: holds no drive cycle to train on. Add one, or list the runs in a runs.csv there. "
            "Settings for reading go in a YAML file, given with --preset."
            + "".join(f"\n  {note}" for note in notes[:10])
        )
    temperatures = _temperatures(episodes, ask, temperature_c, notes)
    roles = _roles(episodes, temperatures)
    entries = [
        _entry(episode, roles[episode], temperatures[episode], starts[episode]) for episode in episodes
    ]
    entries.sort(key=lambda entry: (entry.temperature_c, entry.role != "ocv"))
    return Draft(entries, notes + costs(entries))


def _sources(folder: Path, settings: DataSettings, notes: list[str]) -> list[Source]:
    files = data_files(folder)
    sources, progress = [], Progress("reading files", len(files))
    for file in files:
        try:
            sources.append(load_source(folder, file, settings, None))
        except SocmlError as error:
            notes.append(f"Left out {str(error).replace(str(folder / file), file)}")
        progress.advance()
    return sources


def _episodes(sources: list[Source], notes: list[str]) -> list[Episode]:
    depths_ah = sorted(deepest_discharge(source.charge_ah)[0] for source in sources)
    # One file in the wrong unit must not make all the others look shallow.
    plausible_ah = [ah for ah in depths_ah if 0 < ah <= 100 * depths_ah[len(depths_ah) // 2]] or depths_ah
    episodes = []
    for source in sources:
        found = find_episodes(source, plausible_ah[-1]) if plausible_ah[-1] > 0 else []
        if deepest_discharge(source.charge_ah)[0] > plausible_ah[-1]:
            notes.append(
                f"Left out {source.file}: it moves far more charge than the others. Check its units."
            )
        elif found:
            episodes += found
        else:
            notes.append(f"Left out {source.file}: it holds no discharge to speak of.")
    if not any(episode.kind == "drive" for episode in episodes):
        if any(episode.kind == "steady" for episode in episodes):
            notes.append(
                "There is no drive cycle, so constant-current discharges stand in. They show little of the "
                "cell's dynamics: expect larger errors under a changing load than the report gives."
            )
        return episodes
    for file, count in Counter(e.source.file for e in episodes if e.kind == "steady").items():
        notes.append(
            f"Left out of {file}: {count} at a constant current, neither a drive cycle nor an OCV test."
        )
    return [episode for episode in episodes if episode.kind != "steady"]


def _starts(episodes: list[Episode], ask: Ask | None, notes: list[str]) -> dict[Episode, float | None]:
    """The start_soc of each episode that can be labelled; None where the file itself tells."""
    sources = list(dict.fromkeys(episode.source for episode in episodes))
    pieces = [Piece(source, slice(0, len(source)), False, ROOM_C) for source in sources]
    capacity_ah = measure_capacity(pieces).ah
    scale = Scale(capacity_ah, 1.0, *upper_voltage(pieces, capacity_ah))
    starts = {}
    for source in sources:
        start_soc, parts = None, label(source, None, scale)
        if ask and not parts:
            start_soc = _answer(
                ask,
                f"{source.file} holds no full charge and starts at {source.samples[0, 1]:.3f} V. "
                "Its SOC there (0 to 1, or skip)",
                parse_soc,
            )
            parts = label(source, start_soc, scale)
        for episode in (episode for episode in episodes if episode.source is source):
            spans = (
                min(p.rows.stop, episode.rows.stop) - max(p.rows.start, episode.rows.start) for p in parts
            )
            if max(spans, default=0) >= SHORTEST_RUN_S:
                starts[episode] = start_soc
            else:
                notes.append(f"Left out {_name(episode)}: its SOC is unknown. Add it with its start_soc.")
    return starts


def _distinct(episodes: list[Episode], notes: list[str]) -> list[Episode]:
    kept: dict[Episode, Fingerprint] = {}
    for episode in episodes:
        mark = Fingerprint(episode.source.readings(episode.rows))
        rivals = (e for e in kept if e.source is not episode.source and e.kind != "ocv")
        twin = next((e for e in rivals if mark.overlaps(kept[e])), None)
        if twin:
            notes.append(f"Left out {_name(episode)}: it holds the same measurements as {_name(twin)}.")
        else:
            kept[episode] = mark
    return list(kept)


def _temperatures(
    episodes: list[Episode], ask: Ask | None, given_c: float | None, notes: list[str]
) -> dict[Episode, float]:
    measured = {e: measured_temperature(e.source.samples[e.rows, 2]) for e in episodes}
    readings_c = [value for value in measured.values() if value is not None]
    told = {e: settle(e.source.file, measured[e], readings_c) for e in episodes}
    answers: dict[str, float] = {}
    assumed = []
    for file in dict.fromkeys(e.source.file for e in episodes if told[e] is None):
        answer = given_c
        if answer is None and ask:
            answer = _answer(ask, f"The temperature of the test in {file}, in °C", parse_temperature)
        if answer is None:
            answer = next(iter(named_temperatures(file)), ROOM_C)
            assumed.append(f"{answer:g} °C for {file}")
        answers[file] = answer
    if assumed:
        notes.append(f"Check these, which the files do not tell: assumed {'; '.join(assumed)}.")
    return {e: answers[e.source.file] if value is None else value for e, value in told.items()}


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


def _roles(episodes: list[Episode], temperatures: dict[Episode, float]) -> dict[Episode, str]:
    """At each temperature the last cycles test and those before validate, leaving one to train on."""

    def profile(episode: Episode) -> tuple[str, str, int]:
        # Dates and serial numbers would give one profile different roles at different temperatures.
        stem = Path(episode.source.file).name.lower().split(".")[0]
        return re.sub(r"(?<![a-z])[nm]?\d+ ?(deg|°)?c?(?![a-z])|[\W_]", "", stem), stem, episode.rows.start

    roles = dict.fromkeys(episodes, "ocv")
    for temperature_c in set(temperatures.values()):
        cycles = sorted(
            (e for e in episodes if e.kind != "ocv" and temperatures[e] == temperature_c), key=profile
        )
        held = max(len(cycles) // 5, 1)
        spare = (["test"] * held + ["validation"] * held)[: max(len(cycles) - 1, 0)]
        roles |= zip(reversed(cycles), spare + ["train"] * len(cycles), strict=False)
    return roles


def _entry(episode: Episode, role: str, temperature_c: float, start_soc: float | None) -> Entry:
    start, stop = episode.rows.start, episode.rows.stop
    end_s = float(stop - 1) if stop < len(episode.source) else None
    return Entry(
        episode.source.file, role, temperature_c, start_soc, start_s=float(start) or None, end_s=end_s
    )


def _name(episode: Episode) -> str:
    return _entry(episode, "", 0.0, None).name
