"""Joins the files of a test that was saved in several, whether their clocks go on or start again."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from socml.data.cleaning.resample import Array
from socml.data.cleaning.signals import REST_SHARE
from socml.data.dataset.source import Readings, Source, net_charge_ah

LONGEST_PAUSE_S = 7 * 86400
"""A longer pause between two files is left out, as if their clocks had started again."""
MOST_REPEATED = 0.5
"""An export may repeat up to this share of the file before it."""


def pause_s(earlier: Source, later: Source) -> int | None:
    """The time between two files, negative if the later repeats some rows. None if its clock starts again."""
    pause = round(later.clock_start_s - earlier.clock_start_s) - (len(earlier) - 1)
    return pause if -MOST_REPEATED * min(len(earlier), len(later)) < pause <= LONGEST_PAUSE_S else None


def join_sources(sources: list[Source], max_gap_s: float) -> Source:
    joined = sources[0]
    for earlier, later in pairwise(sources):
        joined = _append(joined, later, pause_s(earlier, later), max_gap_s)
    return joined


def _append(first: Source, later: Source, pause: int | None, max_gap_s: float) -> Source:
    notes, warnings = [], [f"{later.file}: {warning}" for warning in later.summary["warnings"]]
    if pause is None:
        notes.append(f"{later.file} has a clock of its own, so it was joined with no pause before it.")
        pause = 1
    else:
        notes.append(f"{later.file} was joined by its clock, which goes on.")
    ends_a = np.abs([first.samples[-1, 0], later.samples[0, 0]])
    loaded = ends_a.min() > REST_SHARE * np.abs(first.samples[:, 0]).max()
    broken = loaded and pause > max_gap_s
    if broken:
        warnings.append(f"{pause} s are missing under load before {later.file}, so the count stops there.")
    between = np.linspace(first.samples[-1], later.samples[0], max(pause + 1, 2))[1:-1]
    if broken or not loaded:
        between[:, 0] = 0.0
    offset, repeated = len(first) - 1 + pause, max(1 - pause, 0)
    samples = np.concatenate([first.samples, between, later.samples[repeated:]])
    if np.isnan(samples[:, 2]).any() and not np.isnan(samples[:, 2]).all():
        samples[:, 2] = np.nan
        warnings.append("Only some of its files have a temperature, so that in runs.csv was used.")
    after = [slice(part.start + offset, part.stop + offset) for part in later.unbroken]
    unbroken = first.unbroken + after
    if not broken:
        unbroken = [*first.unbroken[:-1], slice(first.unbroken[-1].start, after[0].stop), *after[1:]]
    new = later.row_times_s + offset > first.row_times_s[-1]

    def rows(before: Array, following: Array) -> Array:
        return np.concatenate([before, following[new]])

    summary: dict[str, Any] = first.summary | {"duration_s": float(len(samples) - 1)}
    for name, value in later.summary.items():
        if name in ("rows", "charge_ah", "discharge_ah"):
            summary[name] += value
        elif "_min_" in name or "_max_" in name:
            summary[name] = (min if "_min_" in name else max)(summary[name], value)
    steps = first.row_steps, later.row_steps
    return replace(
        first,
        samples=samples,
        charge_ah=net_charge_ah(samples),
        unbroken=unbroken,
        summary=summary | {"notes": summary["notes"] + notes, "warnings": summary["warnings"] + warnings},
        row_times_s=rows(first.row_times_s, later.row_times_s + offset),
        row_steps=None if steps[0] is None or steps[1] is None else rows(steps[0], steps[1]),
        row_readings=Readings(*map(rows, first.row_readings, later.row_readings)),
        followed_by=(*first.followed_by, later.file),
        seams=(*first.seams, offset + repeated),
    )
