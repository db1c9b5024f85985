"""Numbers, durations such as `1d 02:03:04.5` and dates from a column, however they are spelled."""

import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from socml.data.cleaning.resample import Array

_PLAIN = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_GROUPED = {mark: rf"^[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+" for mark in ".,"}
_OTHER = {".": ",", ",": "."}
DAY_S = 86400.0
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

_HALF = r"\s*(?P<half>[ap]?)(?:\.?m\.?)?"
_DURATION = (
    r"^(?:(?P<d>\d+)(?:\s*d(?:ays?)?[\s,:]*|[\s.:-]\s*))??(?:(?P<h>\d+):)?(?P<m>\d+):"
    rf"(?P<s>\d\d?|\d+[.,]\d*)(?::(?P<ms>\d{{3}}))?{_HALF}$"
)
_DATE = (
    r"^(?P<a>\d{1,4}|[a-z]{3,9})[-/. ]+(?P<b>\d\d?|[a-z]{3,9})[-/., ]+(?P<c>\d{1,4})"
    rf"(?:[t_, ]+(?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d?(?:[.,:]\d+)?))?{_HALF}"
    r"\s*(?:z|utc|(?P<zh>[-+]\d\d):?(?P<zm>\d\d)?)?)?$"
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
    for name, pattern in (("duration", _DURATION), ("date", _DATE)):
        if sum(bool(re.match(pattern, value[:60])) for value in sample) > sum(map(bool, sample)) / 2:
            return name
    return "number"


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
    readings.sort(key=lambda reading: np.nanmax(reading) - np.nanmin(reading))
    jumps = [np.abs(np.diff(reading[~np.isnan(reading)])).max(initial=0.0) for reading in readings]
    if jumps[0] > 2 * DAY_S and jumps[-1] != jumps[0]:
        raise AmbiguousDatesError
    return readings[0]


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
