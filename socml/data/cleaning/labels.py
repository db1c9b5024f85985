"""A heading taken apart into its name and its unit. A label is a heading that has been folded."""

import re
import unicodedata
from functools import lru_cache
from itertools import product
from typing import NamedTuple

from socml.data.cleaning.formats import DIMENSIONS, UNITS

_BRACKETED = re.compile(r"(.+?)[(\[]([^()\[\]]*)[)\]]([\s_#]*\d*)")
_AFTER_SLASH = re.compile(r"(.+?)[/#]([^/#]+)")
_LAST_WORD = re.compile(r"(.+?)(?:[\s_]in)?[\s_,.-]+([^\s_,.-]+)")
_JOINED = re.compile(r"(.*(?:current|voltage|time|temperature|temp)|.*[a-z](?=(?<!m)m?ah$))(\w{1,7})")
_CLOCK_FACE = re.compile(r".*:.*|hh?_?m(m|in)_?ss?.*|utc|local")
_MULTIPLE = re.compile(r"(0[.,]0{0,5}1|10{1,3})\s*(\D+)")


class Reading(NamedTuple):
    """A way to take a heading as a name and a unit."""

    name: str
    unit: str
    set_apart: bool = False
    """By brackets or a slash, so that it is a unit even if socml does not know it."""


def fold(text: str) -> str:
    # UTF-8's replacement character, read in turn as a Windows code page, would gain the digits of its half.
    text = text[:200].replace("ï¿½", "\ufffd")
    return unicodedata.normalize("NFKC", text).casefold().strip("\ufeff\0~#\"' \t")


@lru_cache(maxsize=4096)
def key(text: str) -> str:
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", text))
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFC", plain))


@lru_cache(maxsize=4096)
def readings_of(label: str) -> tuple[Reading, ...]:
    whole = Reading(key(label), "")
    if found := _BRACKETED.fullmatch(label):
        readings = [Reading(key(found[1] + found[3]), found[2].strip(), True), whole]
    else:
        splits = ((pattern, pattern.fullmatch(label)) for pattern in (_AFTER_SLASH, _LAST_WORD, _JOINED))
        readings = [whole, *(Reading(key(f[1]), f[2].strip(), p is _AFTER_SLASH) for p, f in splits if f)]
    return tuple(readings)


@lru_cache(maxsize=4096)
def unit_of(quantity: str, text: str) -> tuple[str, float] | None:
    """The unit's symbol, empty if the text fits the quantity but gives no scale, and its factor."""
    dimension = DIMENSIONS.get(quantity)
    if dimension is None:
        return ("", 1.0) if text in ("1", "-", "#", "dimensionless") else None
    if dimension == "time" and _CLOCK_FACE.fullmatch(text):
        return "", 1.0
    if (multiple := _MULTIPLE.fullmatch(text)) and (unit := unit_of(quantity, multiple[2])):
        return unit[0], float(multiple[1].replace(",", "."))
    # Code pages garble the signs for micro and degree.
    plain = key(re.sub(r"[^ -~]+|\?+", "" if dimension == "temperature" else "u", text.replace("μ", "u")))
    if dimension == "temperature" and not plain:
        return None if re.search("[%ω]|^[а-я]+$|[秒分]", text) else ("C", 1.0)
    spellings = product(UNITS[dimension].items(), (plain, key(text)))
    return next(((unit, 1.0) for (unit, names), word in spellings if re.fullmatch(names, word)), None)


def is_any_unit(text: str) -> bool:
    return bool(text) and any(unit_of(q, text) for q in ("time", "current", "voltage", "temperature"))


def stated_unit(quantity: str, label: str) -> tuple[str | None, float]:
    """The unit and its factor. That of a time may also come first, as in `ms_today`."""
    texts = [reading.unit for reading in readings_of(label) if reading.unit]
    if DIMENSIONS.get(quantity) == "time":
        texts += [word for word in re.split(r"[\W_]", label)[:1] if len(word) > 1 and word != "min"]
    return next((unit for text in texts if (unit := unit_of(quantity, text)) and unit[0]), (None, 1.0))
