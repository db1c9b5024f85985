"""Numbers, durations such as `1d 02:03:04.5` and dates from a column, however they are spelled."""

import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from socml.data.cleaning.resample import Array, Rows

_PLAIN = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_PLAIN_NUMBER = re.compile(_PLAIN)
_GROUPED = {mark: rf"^[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+" for mark in ".,"}
_OTHER = {".": ",", ",": "."}
DAY_S = 86400.0
UNSET_S = 3650 * DAY_S
"""A time this far from the others comes from a clock that was not set."""
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

_HALF = r"\s*(?:(?P<half>[ap])(?:\.?m\b\.?|\b))?"
_DURATION = (
    r"^(?:(?P<d>\d+)(?:\s*d(?:ays?)?[\s,:]*|[\s.:-]\s*))??(?:(?P<h>\d+):)?(?P<m>\d+):"
    rf"(?P<s>\d\d?|\d+[.,]\d*)(?::(?P<ms>\d{{3}}))?{_HALF}$"
)
_DATE = (
    r"^(?P<a>\d{1,4}|[a-z]{3,9})[-/. ]+(?P<b>\d\d?|[a-z]{3,9})[-/., ]+(?P<c>\d{1,4})"
    rf"(?:[t_, ]+(?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d?(?:[.,:]\d+)?))?{_HALF}"
    r"\s*(?:[a-z]{1,5}\s*)??(?:(?P<zh>[-+]\d\d?):?(?P<zm>\d\d)?)?)?$"
)
_RESPELLINGS = (
    ("[\xa0\u202f]", " "),
    (r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+|\s*[(\[][^()\d]*[)\]]$", ""),
    (r"^([a-z]{3,9}\s+\d\d?)\s+(\d\d?:\d\d.*?)\s+(\d{4})$", r"\1 \3 \2"),
    (r"^(\d{4})_?(\d\d)_?(\d\d)([t_ -]\d)", r"\1-\2-\3\4"),
    (r"^(\d{4})年(\d\d?)月(\d\d?)日\s*", r"\1-\2-\3 "),
    (r"^(\d+[-/.]\d+[-/.]\d+)[t_ -](\d\d)[-_.:]?(\d\d)[-_.:]?(\d\d)", r"\1 \2:\3:\4"),
)
"""To what `_DATE` takes: no weekday, the year before the time, and the usual marks between the digits."""
_WITH_UNIT = (
    r"^(?P<number>[-+\x{2212}]?[\d.,]*\d(?:[eE][-+]?\d+)?)"
    r"[\s\x{a0}\x{202f}]*(?P<unit>[^\d\s.,:/+-][^\d]{0,11})?$"
)


def is_text(column: pa.ChunkedArray) -> bool:
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_string_view(kind))


def texts(column: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.utf8_trim_whitespace(column.cast(pa.string()))


def decimal_mark(values: Iterable[str]) -> str | None:
    """The mark that these numbers prove to be the decimal one: 0,5 does, and 1,500 does not."""
    votes = {".": 0, ",": 0}
    for value in values:
        found = re.fullmatch(r"\s*([-+]?[\d.,' ]*([.,])\d+)([eE][-+]?\d+)?\s*", value[:60])
        if found and (found[3] or not re.fullmatch(_GROUPED[found[2]], found[1])):
            votes[found[2]] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def marked(column: pa.ChunkedArray) -> list[str]:
    """A sample of the values that hold a point or a comma."""
    if not is_text(column):
        return []
    values = texts(column)
    values = values.filter(pc.match_substring_regex(values, "[.,]"))
    return list(values[:: max(len(values) // 500, 1)].to_pylist())


def to_numbers(column: pa.ChunkedArray, decimal: str = ".") -> Array:
    """NaN stands wherever there is no finite number. The array may be read-only."""
    if is_text(column):
        column = _parse(texts(column), decimal)
    try:
        values = floats(column)
    except pa.ArrowException:
        return np.full(len(column), np.nan)
    # No reading comes near this, and sums of products of what is below it cannot overflow.
    if len(values) and not -1e30 < values.min() <= values.max() < 1e30:
        values = np.where(np.abs(values) < 1e30, values, np.nan)
    return values


def floats(column: pa.ChunkedArray) -> Array:
    """Arrow's own `to_numpy` imports pandas, which takes longer than reading most files."""
    column = column.cast(pa.float64(), safe=False)
    if column.null_count:
        column = pc.fill_null(column, np.nan)
    parts = [np.from_dlpack(chunk) for chunk in column.chunks if len(chunk)]
    return np.concatenate(parts) if parts else np.empty(0)


def _parse(values: pa.ChunkedArray, decimal: str) -> pa.ChunkedArray:
    if not pc.all(pc.string_is_ascii(values)).as_py():
        values = pc.replace_substring(pc.utf8_normalize(values, "NFKC"), "\u2212", "-")
    spaced = pc.match_substring_regex(values, r"^[-+]?\d+([ '’]\d{3})+([.,]\d*)?$")
    # Two points can only be between thousands, whatever the decimal mark.
    pointed = pc.match_substring_regex(values, r"^[-+]?[1-9]\d{0,2}(\.\d{3}){2,}$")
    for grouped, marks in ((spaced, "[ '’]"), (pointed, r"\.")):
        if pc.any(grouped).as_py():
            values = pc.if_else(grouped, pc.replace_substring_regex(values, marks, ""), values)
    separator = _OTHER[decimal]
    if pc.any(pc.match_substring(values, separator)).as_py():
        grouped = pc.match_substring_regex(values, rf"{_GROUPED[separator]}(\{decimal}\d*)?$")
        values = pc.if_else(grouped, pc.replace_substring(values, separator, ""), values)
    values = pc.replace_substring(values, ",", ".")
    valid = pc.match_substring_regex(values, _PLAIN)
    return pc.if_else(valid, values, pa.nulls(1, pa.string())[0])


class AmbiguousDatesError(ValueError):
    """Day first and month first both fit, and give different times."""


def spelling_of(column: pa.ChunkedArray) -> str:
    """`date`, `duration` or `number`."""
    if pa.types.is_timestamp(column.type) or pa.types.is_date(column.type):
        return "date"
    if pa.types.is_duration(column.type) or pa.types.is_time(column.type):
        return "duration"
    sample = [(v or "").strip().lower() for v in column[:50].to_pylist()] if is_text(column) else []
    for name, fits in (("duration", re.compile(_DURATION).match), ("date", _is_date)):
        if sum(bool(fits(value[:100])) for value in sample) > sum(map(bool, sample)) / 2:
            return name
    return "number"


def _is_date(text: str) -> bool:
    if _PLAIN_NUMBER.match(text):
        return False
    for pattern, usual in () if re.match(_DATE, text) else _RESPELLINGS:
        text = re.sub(pattern, usual, text)
    return bool(re.match(_DATE, text))


def is_moment(cell: object) -> bool:
    """Whether a cell holds a date or a time of day."""
    text = str(cell).strip().lower()[:100]
    return bool(re.match(r"\d\d?:\d\d:\d\d([.,]\d+)?( ?[ap]m)?$", text)) or (
        bool(re.search(r"\d{4}|:", text)) and _is_date(text)
    )


def split_units(column: pa.ChunkedArray) -> tuple[pa.ChunkedArray, list[str], Rows] | None:
    """For values such as `3.9 V`: the numbers, the distinct units, and the place of each row's among them."""
    if not is_text(column):
        return None
    sample = texts(column.drop_null()[:: max((len(column) - column.null_count) // 200, 1)])
    units = pc.struct_field(pc.extract_regex(sample, _WITH_UNIT), "unit")
    if 2 * sum(map(bool, units.to_pylist())) <= len(sample):
        return None
    parts = pc.extract_regex(whole := texts(column), _WITH_UNIT)
    coded = pc.fill_null(pc.struct_field(parts, "unit"), "").combine_chunks().dictionary_encode()
    numbers = pc.coalesce(pc.struct_field(parts, "number"), whole)
    return numbers, coded.dictionary.to_pylist(), floats(pa.chunked_array([coded.indices])).astype(np.intp)


def unpacked(values: Array) -> Array | None:
    """Seconds, if these numbers are the digits of a clock: `hhmmss`, after as much of `YYYYMMDD` as is given.

    Such a number never shows 60 seconds or minutes, and leaps where one of them is full.
    """
    start = values[:2000][~np.isnan(values[:2000])]
    if len(start) < 2 or not 1e4 <= (level := np.quantile(start, 0.9, method="lower")) < 2.1e16:
        return None
    scale = 1000 if level > 1.9e16 else 1
    seconds = _from_digits(start / scale, level / scale)
    if np.isnan(seconds).mean() > 0.02:
        return None
    steady = [np.count_nonzero(d <= 1.2 * np.nanmedian(d) + 1) for d in (np.diff(seconds), np.diff(start))]
    by_chance = len(np.unique(start % 100 // 1)) < 30 or np.ptp(start) < 300
    if steady[0] <= steady[1] and by_chance and not 1.9e13 < level / scale < 2.1e13:
        return None
    return _from_digits(values / scale, level / scale)


def _from_digits(values: Array, level: float) -> Array:
    second, (minute, hour, day, month) = values % 100, (values // 100**n % 100 for n in range(1, 5))
    within = np.where((second < 60) & (minute < 60) & (hour < 24), 3600 * hour + 60 * minute + second, np.nan)
    if level < 1e6:
        return np.where(values < 1e6, within, np.nan)
    # Without a year, one is taken that has a 29 February only if the log does.
    first_year = 2004 if ((month == 2) & (day == 29)).any() else 2001
    year = values // 1e10 if level > 1e10 else first_year + np.cumsum(np.diff(month, prepend=month[0]) < -6)
    return _days(year, month if level > 1e8 else np.ones(len(day)), day) * DAY_S + within


def durations(column: pa.ChunkedArray) -> Array:
    if not is_text(column):
        return _ticks(column)
    parts = _Parts(column, _DURATION)
    return parts.number("d") * DAY_S + parts.time_of_day() + parts.number("ms") / 1000


def dates(column: pa.ChunkedArray, order: str | None) -> Array:
    """Seconds since 1970 by the clock on the wall, or in UTC if the dates state their zone."""
    if not is_text(column):
        return _ticks(column if pa.types.is_timestamp(column.type) else column.cast(pa.timestamp("s")))
    for zone in (None, "UTC"):
        try:
            return _ticks(column.cast(pa.timestamp("us", zone)))
        except pa.ArrowException:
            continue
    column = pc.ascii_lower(texts(column))
    if not pc.all(pc.match_substring_regex(column[:50], _DATE)).as_py():
        for pattern, usual in _RESPELLINGS:
            column = pc.replace_substring_regex(column, pattern, usual)
    parts = _Parts(column, _DATE)
    zone_h = parts.number("zh")
    within = parts.time_of_day() - zone_h * 3600 - np.copysign(parts.number("zm"), zone_h) * 60
    fields = [parts.number(name) for name in "abc"]
    orders = ["ymd"] if (fields[0] > 31).any() else [order] if order else ["dmy", "mdy", "ymd"]
    readings = [_days(*(fields[o.index(part)] for part in "ymd")) * DAY_S + within for o in orders]
    fewest = min(np.isnan(reading).sum() for reading in readings)
    readings = [reading for reading in readings if np.isnan(reading).sum() == fewest]
    if fewest == len(column):
        return readings[0]
    # Read the wrong way round, a test that runs past midnight jumps by a month.
    steps = [np.abs(np.diff(reading[~np.isnan(reading)])) for reading in readings]
    steps = [own[own < UNSET_S] for own in steps]
    order_of_fit = sorted(range(len(readings)), key=lambda n: (-len(steps[n]), steps[n].sum()))
    jumps = [steps[n].max(initial=0.0) for n in order_of_fit]
    if jumps[0] > 2 * DAY_S and jumps[-1] != jumps[0]:
        raise AmbiguousDatesError
    return readings[order_of_fit[0]]


class _Parts:
    """The named groups of a pattern, over a whole column; NaN in the rows that it does not match."""

    def __init__(self, column: pa.ChunkedArray, pattern: str) -> None:
        self.groups = pc.extract_regex(pc.ascii_lower(texts(column)), pattern)

    def number(self, name: str) -> Array:
        # Most parts take few values, and each is converted once.
        coded = pc.struct_field(self.groups, name).combine_chunks().dictionary_encode()
        known = np.array([*map(_number, coded.dictionary.to_pylist()), np.nan])
        codes = floats(pa.chunked_array([coded.indices]))
        return known[np.nan_to_num(codes, nan=-1).astype(np.intp)]

    def time_of_day(self) -> Array:
        hours, half = self.number("h"), self.number("half")
        hours = np.where(half > 0, hours % 12 + 12 * (half - 1), hours)
        return hours * 3600 + self.number("m") * 60 + self.number("s")


def _number(text: str) -> float:
    if not text[:1].isalpha():
        return min(float(re.sub("[,:]", ".", text) or 0), 1e15)
    words = {"a": 1, "p": 2} | {month: n for n, month in enumerate(MONTHS, 1)}
    return words.get(text[:3], np.nan)


def _days(year: Array, month: Array, day: Array) -> Array:
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31) & (year >= 0)
    months = np.where(valid, (np.where(year < 100, year + 2000, year) - 1970) * 12 + month - 1, 0)
    first = months.astype(np.int64).astype("datetime64[M]").astype("datetime64[D]").astype(np.float64)
    return np.where(valid, first + day - 1, np.nan)


def _ticks(column: pa.ChunkedArray) -> Array:
    per_second = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[column.type.unit]
    return floats(column.cast(pa.int32() if column.type.bit_width == 32 else pa.int64())) / per_second
