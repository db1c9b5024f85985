"""MDF files, whose signals lie in groups that each have their own times."""

import gc
import re
import sys
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from socml.data.cleaning.headings import WORDS, quantity_of
from socml.data.cleaning.resample import Array
from socml.data.readers import limits
from socml.data.readers.can import read_can
from socml.data.readers.channels import is_code, report_codes, signal_layout, stacked
from socml.data.readers.table import Table, require_columns, require_library, to_arrow
from socml.errors import SocmlError, silenced
from socml.params.data import DataSettings

NO_TIME = {2: "an angle", 3: "a distance", 4: "a count"}
"""What else MDF 4 lets a group's master channel be."""
_NO_TIME_UNIT = re.compile(r"(?i)[kcm]?m|met(er|re)s?|mi(les?)?|rad|deg|°.*")


class Logged(NamedTuple):
    time_s: Array
    values: np.ndarray


def read_mdf(path: Path, name: str, settings: DataSettings) -> Table:
    library = require_library(name, "asammdf", "an MDF file", "Export it as CSV")
    with silenced("asammdf"), _open_mdf(library, path) as file:
        untimed = {g: cause for g in range(len(file.groups)) if (cause := _no_time(file, g))}
        places: dict[tuple[str, str], list[tuple[int, int]]] = {}
        for g, group in enumerate(file.groups):
            for n, channel in enumerate(group.channels if group.channel_group.cycles_nr else ()):
                if n != file.masters_db.get(g) and g not in untimed:
                    places.setdefault((channel.name, file.get_channel_unit(group=g, index=n)), []).append(
                        (g, n)
                    )
        names, units = ([key[n] for key in places] for n in (0, 1))
        layout = signal_layout("time [s]", names, units, settings)
        if any(layout.shortfall) and any(name.startswith("CAN_DataFrame") for name in names):
            return read_can(path, name, settings, "mf4")
        if layout.missing and untimed:
            raise SocmlError(
                f"{name}: its signals are not logged against time, since {next(iter(untimed.values()))}. "
                "Export them on a time base."
            )
        require_columns(name, layout)
        everywhere = list(places.values())
        wanted = {q: everywhere[column.index - 1] for q, column in layout.columns.items() if column.index}
        groups = {g for own in wanted.values() for g, _ in own}
        limits.check_rows(name, rows := sum(file.groups[g].channel_group.cycles_nr for g in groups))
        limits.check_readings(name, rows, len(layout.cells))
        channels, warnings, codes = {}, list[str](), Counter[str]()
        for quantity, own in wanted.items():
            heading = layout.columns[quantity].heading
            parts = [_read(file.get(group=g, index=n, raw=True), quantity, codes) for g, n in own]
            joined, others = _join(parts)
            channels[quantity] = to_arrow(joined.time_s), to_arrow(joined.values)
            warnings += report_codes(heading, codes)
            warnings += [
                f"Group {own[n][0]} has another {heading!r} with other readings at the same times, and was "
                "passed over. Save each battery's groups in a file of their own."
                for n in others
            ]
            codes.clear()
        interleaved = len({tuple(g for g, _ in own) for own in wanted.values()}) > 1
        return Table(
            f"MDF {file.version}", layout, stacked(channels), warnings=warnings[:5], interleaved=interleaved
        )


def _no_time(file: Any, g: int) -> str:
    """Why a group has no clock, if so."""
    if not file.groups[g].channel_group.cycles_nr:
        return ""
    if (n := file.masters_db.get(g)) is None:
        return "a group has no master channel"
    master, unit = file.groups[g].channels[n], file.get_channel_unit(group=g, index=n)
    kind = NO_TIME.get(getattr(master, "sync_type", 1), f"in {unit}" * bool(_NO_TIME_UNIT.fullmatch(unit)))
    return f"the master channel {master.name!r} is {kind}" if kind else ""


def _read(signal: Any, quantity: str, codes: Counter[str]) -> Logged:
    words = quantity_of(quantity) in WORDS
    values = signal.physical(ignore_value2text_conversions=not words).samples
    if values.dtype.kind == "S":
        return Logged(signal.timestamps, np.char.decode(values, "utf-8", "replace"))
    values = values.astype(values.dtype.newbyteorder("="))
    if quantity_of(quantity) not in (*WORDS, "step") and getattr(
        signal.conversion, "referenced_blocks", None
    ):
        raw, first, place = np.unique(signal.samples, return_index=True, return_inverse=True)
        for n, meaning in enumerate(signal.conversion.convert(raw, as_object=True)):
            text = meaning.decode("utf-8", "replace") if isinstance(meaning, bytes) else ""
            if text and is_code(text, values[first[n]]):
                codes[text] += int(np.count_nonzero(place == n))
                values = np.where(place == n, np.nan, values)
    return Logged(signal.timestamps, values)


def _join(parts: list[Logged]) -> tuple[Logged, list[int]]:
    """One signal from each group that has it, and the places of those that contradict the ones before."""
    joined, others = parts[0], []
    for n, part in enumerate(parts[1:], 1):
        if _contradicts(joined, part):
            others.append(n)
            continue
        new = ~np.isin(part.time_s, joined.time_s)
        order = np.argsort(time_s := np.r_[joined.time_s, part.time_s[new]], kind="stable")
        joined = Logged(time_s[order], np.r_[joined.values, part.values[new]][order])
    return joined, others


def _contradicts(first: Logged, second: Logged) -> bool:
    if min(len(first.time_s), len(second.time_s)) < 3 or first.values.dtype.kind not in "fiu":
        return False
    # Groups may take turns, so only readings that lie side by side are compared.
    after = np.searchsorted(first.time_s, second.time_s).clip(1, len(first.time_s) - 1)
    lengths_s, values = np.diff(first.time_s), first.values.astype(np.float64)
    beside = (second.time_s >= first.time_s[0]) & (second.time_s <= first.time_s[-1])
    beside &= lengths_s[after - 1] <= 3 * np.median(lengths_s)
    apart = np.abs(second.values - np.interp(second.time_s, first.time_s, values))[beside]
    return len(apart) > 2 and bool(
        np.nanmean(apart) > 3 * np.nanmean(np.abs(np.diff(values))) + 1e-3 * np.nanmean(np.abs(values))
    )


def _open_mdf(library: Any, path: Path) -> Any:
    # A file that fails to open leaves an object whose destructor fails too, with a traceback.
    hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
    try:
        try:
            return library.MDF(path)
        except Exception as error:
            cause = str(error)
        gc.collect()
    finally:
        sys.unraisablehook = hook
    raise ValueError(cause)
