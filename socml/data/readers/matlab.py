"""MAT files that hold the quantities as vectors: loose, or in tables and structs at any depth."""

import datetime as dt
import re
import struct
import subprocess
import sys
import zlib
from bisect import bisect_right
from collections.abc import Callable, Iterator
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import cache
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from socml.data.cleaning.formats import SCALES
from socml.data.cleaning.headings import CLOCKS, Column, Layout, match_headings, quantity_of
from socml.data.cleaning.numbers import AmbiguousDatesError, dates, spelling_of
from socml.data.cleaning.resample import Array
from socml.data.readers import limits
from socml.data.readers.matlab_objects import SUBSYSTEM, check_self_contained, holds_objects, load_objects
from socml.data.readers.table import SeveralPartsError, Table, require_columns, to_arrow
from socml.errors import SocmlError
from socml.params.data import DataSettings

COMPRESSED = 15
OVERLAP_SHARE = 0.05
"""Parts follow on if all but this share of them overlap by less than this share of their length."""


@dataclass(frozen=True, eq=False)
class Part:
    """The vectors of one length in a struct."""

    path: str
    layout: Layout
    vectors: list[Any]
    around: tuple[dict[str, Any], ...]
    """The struct and the one that holds it, whose other fields may give a date and a state."""

    def __len__(self) -> int:
        return len(self.vectors[0])

    def column(self, quantity: str) -> Any:
        return self.vectors[self.layout.columns[quantity].index]

    def field(self, pattern: str) -> Iterator[Any]:
        return (v for fields in self.around for k, v in fields.items() if re.fullmatch(pattern, k.lower()))


def read_matlab(path: Path, name: str, settings: DataSettings) -> Table:
    from scipy.io import loadmat

    if not _all_checksummed(path, name):
        _try_apart(path)
    objects, content = holds_objects(path), None
    # SciPy trips over some objects that mat-io reads.
    with path.open("rb") as file, suppress(TypeError, ValueError) if objects else nullcontext():
        content = loadmat(file, simplify_cells=True)
    if objects and not _suffices(content, settings):
        content = load_objects(path)
    return _table(name, content, settings)


def read_hdf5(path: Path, name: str, settings: DataSettings) -> Table:
    """MAT files of version 7.3."""
    import h5py

    unpacked, seen = 0, set()

    def load(item: Any) -> Any:
        nonlocal unpacked
        # References may lead in a circle, or to one struct many times over.
        if isinstance(item, h5py.Group) or h5py.check_ref_dtype(item.dtype):
            if item.id in seen:
                return None
            seen.add(item.id)
        if isinstance(item, h5py.Group):
            # Links and external storage would read other files.
            keys = [k for k in item if k[0] != "#" and isinstance(item.get(k, getlink=True), h5py.HardLink)]
            fields = {key: load(item[key]) for key in keys}
            # A struct array keeps a list for each field; a cell array in a struct names its class.
            listed = (isinstance(fields[k], list) and isinstance(item[k], h5py.Dataset) for k in keys)
            if keys and all(listed) and not any("MATLAB_class" in item[k].attrs for k in keys):
                return [
                    dict(zip(keys, values, strict=True)) for values in zip(*fields.values(), strict=False)
                ]
            return fields
        if item.external or item.is_virtual or "MATLAB_empty" in item.attrs:
            return None
        limits.check_unpacked(name, unpacked := unpacked + item.nbytes)
        if h5py.check_ref_dtype(item.dtype):
            return [load(item.file[reference]) if reference else None for reference in np.ravel(item[()])]
        if item.attrs.get("MATLAB_class") in (b"char", "char"):
            return "".join(map(chr, np.ravel(item[()])))
        return np.squeeze(item[()]) if item.dtype.kind in "fiu" else None

    with h5py.File(path, "r") as file:
        content = load(file)
        if SUBSYSTEM in file and not _suffices(content, settings):
            check_self_contained(file, name)
            content = load_objects(path)
    return _table(name, content, settings)


def _find_parts(content: Any, settings: DataSettings) -> list[Part]:
    return list(_parts(content, "", {}, cache(lambda names: match_headings(names, settings))))


def _suffices(content: Any, settings: DataSettings) -> bool:
    """Whether the plain vectors hold the test that is wanted, so that no object need be decoded."""
    whole = [
        part for part in _find_parts(content, settings) if not any(part.layout.shortfall) and len(part) > 1
    ]
    return any(not settings.overrules("part") or _is_chosen(part.path, settings.part or "") for part in whole)


def _table(name: str, content: Any, settings: DataSettings) -> Table:
    found = _find_parts(content, settings)
    whole = [part for part in found if not part.layout.missing]
    whole = [part for part in whole if not part.layout.guessed] or whole
    # A step of one row has numbers for vectors, and so has a summary, which stands elsewhere.
    kinds = {re.sub(r"\d", "", part.path) for part in whole if len(part) > 1}
    whole = [part for part in whole if not kinds or re.sub(r"\d", "", part.path) in kinds]
    if not whole:
        closest = min(
            (p.layout for p in found if len(p) > 1), key=lambda each: len(each.missing), default=None
        )
        if closest is None:
            raise SocmlError(
                f"{name}: holds no named vectors, only matrices or objects that socml does not read. Save "
                "time, current and voltage as a table, or as vectors of one length."
            )
        require_columns(name, closest)
    chosen = [part for part in whole if settings.part and _is_chosen(part.path, settings.part)]
    paths = [part.path for part in whole]
    if not chosen and settings.overrules("part"):
        raise SocmlError(f"{name}: has no part {settings.part!r}. Choose among {_listed(paths)}.")
    parts = chosen or whole
    limits.check_rows(name, sum(map(len, parts)))
    if len(parts) == 1:
        values = {quantity: to_arrow(parts[0].column(quantity)) for quantity in parts[0].layout.columns}
        table = Table("MAT", parts[0].layout, values)
        table.notes += [f"Data from {parts[0].path}."] * (len(whole) > 1)
    elif (joined := _joined(parts, settings, bool(chosen))) is not None:
        table, parts = joined
    else:
        raise SeveralPartsError(
            f"{name}: holds {len(parts)} tests whose times do not follow on: "
            f"{_listed([part.path for part in parts])}. Choose with file_part in runs.csv, data.part in "
            "params.yaml or `socml inspect --part`.",
            [part.path for part in parts],
        )
    _add_of_each_part(table, parts)
    return table


def _parts(
    value: Any, path: str, above: dict[str, Any], match: Callable[[tuple[str, ...]], Layout]
) -> Iterator[Part]:
    if hasattr(value, "_fieldnames"):
        value = {key: getattr(value, key) for key in value._fieldnames}
    if isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        for n, element in enumerate(value if isinstance(value, list) else value.ravel("F"), 1):
            yield from _parts(element, f"{path}({n})", above, match)
    elif isinstance(value, dict):
        by_length: dict[int, dict[str, Any]] = {}
        for key, field in value.items():
            if (vector := _vector(field)) is not None:
                by_length.setdefault(len(vector), {})[key] = vector
            elif not key.startswith("__"):
                yield from _parts(field, f"{path}.{key}".lstrip("."), value, match)
        for length, vectors in by_length.items():
            if length > 1 or (length and len(by_length) == 1 and "(" in path):
                yield Part(path, match(tuple(vectors)), list(vectors.values()), (value, above))


def _vector(value: Any) -> Any:
    if isinstance(value, int | float | np.number):
        return np.array([value])
    if isinstance(value, list | np.ndarray) and getattr(value, "ndim", 1) <= 1:
        if isinstance(value, np.ndarray) and value.dtype.kind in "fiubUmM":
            return np.atleast_1d(value.astype(value.dtype.newbyteorder("="), copy=False))
        if (
            getattr(value, "ndim", 1)
            and len(value) > 1
            and all(isinstance(x, str | int | float) for x in value)
        ):
            return np.array(value, object)
    return None


def _is_chosen(path: str, patterns: str) -> bool:
    """`script1`, `Cell1.*.data`, `cycle(3)` or `cycle(1:40)`; several are parted by spaces."""
    for pattern in patterns.lower().split():
        ranges = [(int(a), int(b)) for a, b in re.findall(r"\((\d{1,9}):(\d{1,9})\)", pattern)]
        pieces = re.split(r"\(\d{1,9}:\d{1,9}\)", re.sub(r"\*+", "*", pattern))
        expression = r"\((\d+)\)".join(re.escape(piece).replace(r"\*", ".*") for piece in pieces)
        found = re.search(rf"(?:^|\.){expression}(?:$|[.(])", path.lower())
        if found and all(a <= int(n) <= b for n, (a, b) in zip(found.groups(), ranges, strict=True)):
            return True
    return False


def _listed(paths: list[str]) -> str:
    shown = [path or "its loose vectors" for path in paths]
    return ", ".join(shown if len(shown) <= 12 else [*shown[:10], "and so on to " + shown[-1]])


def _joined(parts: list[Part], settings: DataSettings, chosen: bool) -> tuple[Table, list[Part]] | None:
    """The parts on one clock: their own or their dates' if it follows on; else end to end, if chosen."""
    columns = {
        quantity: column
        for quantity, column in parts[0].layout.columns.items()
        if all(quantity in p.layout.columns and p.layout.columns[quantity].unit == column.unit for p in parts)
    }
    layout = replace(parts[0].layout, columns=columns)
    if layout.missing:
        return None
    clock = next(quantity for quantity in CLOCKS if quantity in columns)
    times = [_times(part.column(clock), settings) for part in parts]
    first, last = (np.array([pick.reduce(each) for each in times]) for pick in (np.fmin, np.fmax))
    scale = SCALES[columns[clock].unit or settings.units.time or "s"]
    # Cells that were tested one after the other follow on too.
    cells = {tuple(re.findall(r"(?:cell|batt?|battery|^b)[_(]?\d+", part.path.lower())) for part in parts}
    starts, how = first, "whose times follow on"
    if not _follow_on(first, last - first):
        dated = np.array([_start_s(part, settings) for part in parts]) / scale
        starts, how = dated + np.where(first < last - first, first, 0.0), "by their dates"
    follow = (len(cells) == 1 or chosen) and _follow_on(starts, last - first)
    if not follow and not chosen:
        return None
    order = np.argsort(starts, kind="stable").tolist() if follow else list(range(len(parts)))
    parts = [parts[n] for n in order]
    values = {q: to_arrow(np.concatenate([part.column(q) for part in parts])) for q in columns}
    if starts is not first:
        end = -np.inf
        moved: list[Array] = []
        for n in order:
            period = np.fmax.reduce(np.diff(times[n][:2]), initial=0.0)
            start = max(starts[n] - starts[order[0]], end) if follow else end + period if moved else 0.0
            moved.append(times[n] - first[n] + start)
            end = np.fmax(end, start + last[n] - first[n])
        values = {
            q: column for q, column in values.items() if q != clock and quantity_of(q) not in ("time", "date")
        }
        values["time"] = to_arrow(np.concatenate(moved))
        layout = replace(layout, columns={q: columns[clock if q == "time" else q] for q in values})
    edges = [0, *accumulate(map(len, parts))]

    def place(row: int) -> str:
        n = bisect_right(edges, row) - 1
        return f"{parts[n].path}, row {row - edges[n] + 1}"

    table = Table("MAT", layout, values, place)
    if "temperature" not in values and any("temperature" in part.layout.columns for part in parts):
        table.warnings.append("Only some parts have a temperature, so none was read. Choose those that do.")
    which = f"{len(parts)} parts, {parts[0].path} to {parts[-1].path},"
    if follow:
        table.notes.append(f"Joined {which} {how}.")
    else:
        table.warnings.append(f"Joined {which} end to end, which is wrong if anything happened between them.")
    return table, parts


def _follow_on(starts: Array, lengths: Array) -> bool:
    order = np.argsort(starts)
    early = np.diff(starts[order]) < (1 - OVERLAP_SHARE) * lengths[order][:-1] - 1e-6
    return bool(not np.isnan(starts).any() and np.ptp(starts) > 0 and early.mean() <= OVERLAP_SHARE)


def _times(values: Any, settings: DataSettings) -> Array:
    if values.dtype.kind in "fiub":
        return values.astype(np.float64)
    if values.dtype.kind in "mM":
        return (values - np.zeros((), values.dtype)) / np.timedelta64(1, "s")
    column = to_arrow(values)
    with suppress(AmbiguousDatesError):
        if spelling_of(column) == "date":
            return dates(column, settings.date_order)
    return np.full(len(values), np.nan)


def _start_s(part: Part, settings: DataSettings) -> float:
    """When a part began, from a date vector or a date in words beside its readings."""
    for value in part.field("(start_?)?(date|time|date_?time)|start"):
        if isinstance(value, str):
            return float(_times(np.array([value]), settings)[0])
        if (
            isinstance(value, np.ndarray)
            and value.shape == (6,)
            and value.dtype.kind in "fiu"
            and value[0] > 1900
        ):
            with suppress(ValueError, OverflowError):
                year, month, day, hour, minute = map(int, value[:5])
                return dt.datetime(year, month, day, hour, minute, tzinfo=dt.UTC).timestamp() + value[5]
    return np.nan


def _add_of_each_part(table: Table, parts: list[Part]) -> None:
    """A part's number stands in for a step, and a word on its kind for a state."""
    kinds = [next((v for v in part.field("type|state|mode") if isinstance(v, str)), "") for part in parts]
    of_rows = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    added = {"state": ("type", pa.array(kinds).take(of_rows))} if any(kinds) else {}
    if 1 < len(parts) < len(of_rows) / 2:
        added["step"] = "the part's number", of_rows + 1
    for quantity, (heading, values) in added.items():
        if quantity not in table.values:
            table.layout = replace(
                table.layout, columns=table.layout.columns | {quantity: Column(-1, heading, None)}
            )
            table.values[quantity] = to_arrow(values)


def _all_checksummed(path: Path, name: str) -> bool:
    """Unpack the compressed variables, to measure and to check them, and say whether there are no others."""
    unpacked, checked = 0, True
    with path.open("rb") as file:
        order = "<" if file.read(128).endswith(b"IM") else ">"
        while len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            end, stream = file.tell() + size, zlib.decompressobj()
            while kind == COMPRESSED and (block := file.read(min(2**14, end - file.tell()))):
                limits.check_unpacked(name, unpacked := unpacked + len(stream.decompress(block)))
            checked &= stream.eof
            file.seek(end)
    return checked


def _try_apart(path: Path) -> None:
    """On a damaged variable SciPy may crash the whole process, so another process goes first."""
    trial = "import sys, scipy.io; scipy.io.loadmat(sys.stdin.buffer)"
    with path.open("rb") as file:
        done = subprocess.run(
            [sys.executable, "-P", "-c", trial], stdin=file, capture_output=True, check=False
        )
    if done.returncode:
        raise ValueError("a variable in it is malformed")
