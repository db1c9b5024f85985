"""The temperature at which a test ran, from its readings and its file's name."""

import re

import numpy as np

from socml.data.resample import Array

SAME_CHAMBER_C = 3.0
NAME_AGREES_C = 6.0
_IN_NAME = re.compile(
    r"(?:(?<![a-z0-9])(?P<minus>-|n|m|neg|minus)|(?P<hyphen>-))?(?<![\d.])(?P<value>\d{1,2}(?:\.\d)?)"
    r"[ _]?(?P<degrees>°|º|deg(?:rees?)?)?[ _]?c(?![a-z0-9])"
)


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


def settle(file: str, measured_c: float | None, others_c: list[float]) -> float | None:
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
