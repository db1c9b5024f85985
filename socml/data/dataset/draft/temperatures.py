"""The chamber's temperature for each cycle, from the file's name, its readings or the user."""

import re

import numpy as np

from socml.data.dataset.draft.cycles import Cycle
from socml.data.dataset.draft.questions import Ask, answer_to
from socml.data.dataset.manifest import parse_temperature
from socml.data.dataset.names import named_temperatures

ROOM_C = 25.0
SAME_CHAMBER_C = 3.0
NAME_AGREES_C = 6.0
_RATE_OR_DEGREES = re.compile(r"(?<![a-z0-9.])([2-9])c(?![a-z0-9])")


def chamber_temperatures(
    cycles: list[Cycle], capacity_ah: float, ask: Ask | None, given_c: float | None, notes: list[str]
) -> dict[Cycle, float]:
    measured = {cycle: None if np.isnan(cycle.measured_c) else cycle.measured_c for cycle in cycles}
    named = {cycle: _named(cycle, capacity_ah) for cycle in cycles}
    told = {cycle: _borne_out(named[cycle], measured[cycle]) for cycle in cycles}
    readings_c = [value for value in measured.values() if value is not None]
    settings_c = {value for cycle, value in told.items() if value is not None and measured[cycle] is not None}
    for cycle, reading_c in measured.items():
        if told[cycle] is None and reading_c is not None:
            told[cycle] = _set_point(reading_c, readings_c, settings_c)
    answers: dict[str, float] = {}
    assumed = []
    for file in dict.fromkeys(cycle.source.file for cycle in cycles if told[cycle] is None):
        answer = given_c
        if answer is None and ask:
            answer = answer_to(ask, f"The temperature of the test in {file}, in °C", parse_temperature)
        if answer is None:
            answer = next(iter(named_temperatures(file)), ROOM_C)
            assumed.append(f"{answer:g} °C for {file}")
        answers[file] = answer
    if assumed:
        notes.append(f"Check these, which the files do not tell: assumed {'; '.join(assumed)}.")
    return {cycle: answers[cycle.source.file] if value is None else value for cycle, value in told.items()}


def _named(cycle: Cycle, capacity_ah: float) -> list[float]:
    """`5C` is a temperature too, in a file whose current stays far below that rate."""
    if named := named_temperatures(cycle.source.file):
        return named
    peak_c = np.abs(cycle.source.samples[:, 0]).max() / capacity_ah
    return [float(n) for n in _RATE_OR_DEGREES.findall(cycle.source.file.lower()) if peak_c < 0.6 * int(n)]


def _borne_out(named_c: list[float], measured_c: float | None) -> float | None:
    if measured_c is None:
        return named_c[0] if len(named_c) == 1 else None
    agreeing = [value for value in named_c if abs(value - measured_c) <= NAME_AGREES_C]
    return min(agreeing, key=lambda value: abs(value - measured_c), default=None)


def _set_point(measured_c: float, readings_c: list[float], settings_c: set[float]) -> float:
    """A temperature that other files name, or else one round value for all the runs that read alike."""
    if (known := _borne_out(sorted(settings_c), measured_c)) is not None and abs(known - measured_c) <= 4:
        return known
    ordered = np.sort(readings_c)
    groups = np.split(ordered, np.flatnonzero(np.diff(ordered) > SAME_CHAMBER_C) + 1)
    middle = float(np.median(min(groups, key=lambda group: np.abs(group - measured_c).min())))
    nearest_five = 5.0 * round(middle / 5)
    return nearest_five if abs(middle - nearest_five) <= 2 else float(round(middle))
