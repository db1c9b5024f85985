"""The temperature that the name of a file, a sheet or a column gives."""

import re

_IN_CELSIUS = re.compile(
    r"(?:(?<![a-z0-9])t?(?P<minus>-|n|m|neg|minus)[ _]??|(?P<hyphen>-))?(?<![\d.])(?<!\dp)"
    r"(?P<value>\d{1,2}(?:\.\d)?)[ _]?(?:(?P<degrees>°|º|deg(?:rees?)?|grad|o(?=c))[ _]?c?|c|(?P<sign>℃))"
    r"(?![a-z0-9])"
)
_AFTER_A_LETTER = re.compile(
    r"(?<![a-z0-9])(?:(?:t|temp)?_?(?P<minus>n|m|neg|minus)|t(?:emp)?[_=]?(?P<dash>-)|t?(?:p|pos|plus)|t|temp[_=]?)"
    r"(?P<value>\d{1,2})(?![a-z0-9]|\.\d)"
)
_IN_KELVIN = re.compile(r"(?<![a-z0-9.])(?P<value>2[3-9]\d|3[0-4]\d)(?:\.15)?[ _]?k(?![a-z0-9])")
COLDEST_C, WARMEST_C = -40, 60


def named_temperatures(name: str) -> list[float]:
    """What `25C`, `n10degC`, `DST-10C`, `N05`, `P45`, `T25` or `298K` in a name may mean.

    A small number before a bare C is a rate.
    """
    name = name.lower().replace("\u2212", "-")
    for found in reversed(list(_IN_CELSIUS.finditer(name))):
        value = float(found["value"])
        if found["minus"]:
            return [0.0 - value]
        if found["degrees"] or found["sign"] or value == 0 or value >= 10:
            # No test runs at -45 °C, so that hyphen only parts words.
            return [value, -value] if found["hyphen"] and 0 < value <= -COLDEST_C else [value]
    for found in reversed(list(_AFTER_A_LETTER.finditer(name))):
        value = 0.0 - int(found["value"]) if found["minus"] or found["dash"] else float(found["value"])
        # Cells and tests are numbered in this way too, so only a chamber's usual settings count.
        if COLDEST_C <= value <= WARMEST_C and (value % 5 == 0 or value == 23):
            return [value]
    return [float(found["value"]) - 273 for found in _IN_KELVIN.finditer(name)][-1:]
