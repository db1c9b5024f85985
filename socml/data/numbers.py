"""Numbers from a column, however they are spelled."""

import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from socml.data.resample import Array

_PLAIN = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_GROUPED = {mark: rf"^[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+" for mark in ".,"}
_OTHER = {".": ",", ",": "."}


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
    values = pc.replace_substring_regex(values, r"(\d)[ '’](\d{3})", r"\1\2")
    separator = _OTHER[decimal]
    if pc.any(pc.match_substring(values, separator)).as_py():
        grouped = pc.match_substring_regex(values, rf"{_GROUPED[separator]}(\{decimal}\d*)?$")
        values = pc.if_else(grouped, pc.replace_substring(values, separator, ""), values)
    values = pc.replace_substring(values, ",", ".")
    valid = pc.match_substring_regex(values, _PLAIN)
    return pc.if_else(valid, values, pa.nulls(1, pa.string())[0])
