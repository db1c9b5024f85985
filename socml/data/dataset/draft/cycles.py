"""Splits a file into cycles, each a discharge with its recharge, and tells which kind of test each is."""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from socml.data.cleaning.resample import Array, Rows, stretches
from socml.data.cleaning.signals import REST_SHARE
from socml.data.dataset.labels import (
    FLOWING_C,
    LOW_CURRENT_C,
    deepest_discharge,
    sustained_charges,
    taper_end,
)
from socml.data.dataset.manifest import ListedRun
from socml.data.dataset.source import Source

RECHARGE_SHARE = 0.15
SHALLOWEST_SHARE = 0.05
SLOW_C = 0.21
LAG_S = 5
REST_S = 300
FEWEST_PULSES = 4
CHANGES_PER_HOUR = (30, 250)
"""A drive's load changes more often than the first. A pulse test's changes less often than the second."""
OTHER_CHAMBER_C = 10.0
WARMER_RESISTANCE = 0.6
"""A cell whose resistance falls to this share from one file to the next has been warmed."""


class Kind(IntEnum):
    """From `STEADY` on, each kind is more like the use of a cell than the one before."""

    SLOW_CHARGE = 0
    SLOW = 1
    SLOW_PULSES = 2
    CHARGE = 3
    STEADY = 4
    PULSES = 5
    DRIVE = 6


@dataclass(frozen=True, eq=False)
class Cycle:
    """A discharge with the rest before it and the recharge after it, or a charge that stands alone."""

    source: Source
    rows: slice
    kind: Kind
    discharge: slice
    """The rows before the recharge. For a charge that stands alone, all its rows."""

    @cached_property
    def peak_a(self) -> float:
        return float(-self.source.samples[self.discharge, 0].min())

    @cached_property
    def loaded(self) -> Rows:
        """The rows of `discharge` in which a current flows, counted from its first."""
        size_a = np.abs(self.source.samples[self.discharge, 0])
        return np.flatnonzero(size_a >= REST_SHARE * size_a.max())

    @cached_property
    def measured_c(self) -> float:
        """A cell warms under load, so its coolest readings there are the chamber's. NaN without a probe."""
        return float(np.quantile(self.source.samples[self.discharge, 2][self.loaded], 0.1))

    @property
    def name(self) -> str:
        return self.listed("", 0.0).name

    def listed(self, role: str, temperature_c: float, start_soc: float | None = None) -> ListedRun:
        source = self.source
        return ListedRun(
            source.file,
            role,
            temperature_c,
            start_soc,
            start_s=float(self.rows.start) or None,
            end_s=float(self.rows.stop - 1) if self.rows.stop < len(source) else None,
            file_part=source.part,
            followed_by=source.followed_by,
        )


def find_cycles(source: Source, capacity_ah: float, notes: list[str]) -> list[Cycle]:
    samples, charge_ah = source.samples, source.charge_ah
    recharges = [
        charge
        for charge in sustained_charges(samples, capacity_ah)
        if charge_ah[charge.stop - 1] - charge_ah[charge.start] >= RECHARGE_SHARE * capacity_ah
        or taper_end(samples, charge, capacity_ah) is not None
    ]
    discharges, start = [], 0
    for recharge in (*recharges, slice(len(source), len(source))):
        rows, start = slice(start, recharge.start), recharge.stop
        if rows.stop > rows.start and deepest_discharge(charge_ah[rows])[0] >= SHALLOWEST_SHARE * capacity_ah:
            discharges.append(rows)
    starts = [*(rows.start for rows in discharges), len(source)]
    cycles = _charge(source, slice(0, starts[0]), capacity_ah)
    for rows, stop in zip(discharges, starts[1:], strict=True):
        cycle = Cycle(source, slice(rows.start, stop), _kind(source, rows, capacity_ah), rows)
        cycles += _without_foreign_rows(cycle, capacity_ah, notes)
    return cycles


def _gained_ah(source: Source, rows: slice) -> float:
    """The largest rise of the counted charge."""
    return deepest_discharge(-source.charge_ah[rows])[0] if rows.stop > rows.start else 0.0


def _charge(source: Source, rows: slice, capacity_ah: float) -> list[Cycle]:
    depth = _gained_ah(source, rows) / capacity_ah
    if depth < SHALLOWEST_SHARE:
        return []
    slow = depth >= 0.5 and _is_slow(source.samples[rows, 0] / capacity_ah)
    return [Cycle(source, rows, Kind.SLOW_CHARGE if slow else Kind.CHARGE, rows)]


def _without_foreign_rows(cycle: Cycle, capacity_ah: float, notes: list[str]) -> list[Cycle]:
    """A recharge stands alone if only one of the two is slow, or if it ran at another temperature."""
    source, recharge = cycle.source, slice(cycle.discharge.stop, cycle.rows.stop)
    if cycle.kind > Kind.CHARGE and (seam := _warmer_from(cycle, capacity_ah)):
        notes.append(
            f"Left out {replace(cycle, rows=slice(seam, cycle.rows.stop)).name}: the cell's resistance is "
            "far lower there than before, so it was probably warmer. It still counts for the labels."
        )
        return [replace(cycle, rows=slice(cycle.rows.start, seam))]
    rate_c = source.samples[recharge, 0] / capacity_ah
    for charge in _charge(source, recharge, capacity_ah):
        discharge = replace(cycle, rows=cycle.discharge)
        if cycle.kind < Kind.CHARGE:
            return [cycle] if _is_slow(rate_c) else [discharge, charge]
        if abs(charge.measured_c - discharge.measured_c) > OTHER_CHAMBER_C:
            return [_until_moved(discharge), _until_moved(charge)]
        if _is_slow(rate_c, LOW_CURRENT_C):
            return [discharge, charge]
    return [cycle]


def _until_moved(cycle: Cycle) -> Cycle:
    """Without the end of its last rest, if the chamber goes to the next test's temperature in it."""
    temperature_c = cycle.source.samples[cycle.rows, 2]
    last = int(cycle.loaded[-1])
    margin_c = OTHER_CHAMBER_C / 2
    low_c, high_c = cycle.measured_c - margin_c, temperature_c[cycle.loaded].max() + margin_c
    moved = np.flatnonzero((temperature_c[last:] < low_c) | (temperature_c[last:] > high_c))
    stop = cycle.rows.start + last + int(moved[0]) + 1 if len(moved) else cycle.rows.stop
    return replace(cycle, rows=slice(cycle.rows.start, stop))


def _warmer_from(cycle: Cycle, capacity_ah: float) -> int | None:
    """Labs recharge a cold cell at room temperature. Without a probe, only its resistance shows that."""
    samples = cycle.source.samples
    seams = [row for row in cycle.source.seams if cycle.rows.start < row < cycle.rows.stop]
    if not seams or not np.isnan(samples[0, 2]):
        return None
    before = _resistance_ohm(samples[cycle.rows.start : seams[0]], capacity_ah)
    for start, stop in zip(seams, [*seams[1:], cycle.rows.stop], strict=True):
        if _resistance_ohm(samples[start:stop], capacity_ah) < WARMER_RESISTANCE * before:
            return start
    return None


def _resistance_ohm(samples: Array, capacity_ah: float) -> float:
    """The median over the steps of the current, or NaN if there are none."""
    steps_a, steps_v = (samples[2:, n] - samples[:-2, n] for n in (0, 1))
    large = np.abs(steps_a) > 0.1 * capacity_ah
    return float(np.median(steps_v[large] / steps_a[large])) if large.any() else np.nan


def _kind(source: Source, rows: slice, capacity_ah: float) -> Kind:
    depth_ah, fall = deepest_discharge(source.charge_ah[rows])
    # What a schedule does at full and at empty, such as a top-off, says nothing of the test between.
    drawn_ah = source.charge_ah[rows][fall.start] - source.charge_ah[rows][fall]
    first, last = (int(np.argmax(drawn_ah >= share * depth_ah)) for share in (0.02, 0.98))
    rate_c = source.samples[rows, 0][fall][first : last + 1] / capacity_ah
    size_c = np.abs(rate_c)
    loaded = size_c > FLOWING_C
    changes = np.count_nonzero(np.abs(np.diff(rate_c[::LAG_S])) > max(0.03, 0.05 * size_c.max()))
    per_hour = 3600 * changes / max(int(loaded.sum()), 1)
    rests = stretches(~loaded, REST_S)
    pulsed = len(rests) >= FEWEST_PULSES
    mostly_rests = pulsed and np.diff(rests).sum() > 0.5 * len(rate_c)
    if changes >= 10 and per_hour >= (CHANGES_PER_HOUR[1] if mostly_rests else CHANGES_PER_HOUR[0]):
        return Kind.DRIVE
    fast_pulses = len(stretches(size_c > 1.5 * SLOW_C)) >= FEWEST_PULSES
    if depth_ah >= 0.5 * capacity_ah and _is_slow(rate_c) and not fast_pulses:
        return Kind.SLOW_PULSES if pulsed else Kind.SLOW
    return Kind.PULSES if pulsed or fast_pulses else Kind.STEADY


def _is_slow(rate_c: Array, limit_c: float = SLOW_C) -> bool:
    size_c = np.abs(rate_c)
    return bool(size_c[size_c <= limit_c].sum() > 0.9 * size_c.sum())
