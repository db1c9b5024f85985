"""Chooses the cell's temperature among a file's probes, by their names and by what they read."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from socml.data.cleaning.formats import BDF, PLAIN
from socml.data.cleaning.headings import probe_rank
from socml.data.cleaning.quantities import Quantities
from socml.data.cleaning.resample import Array, stretches
from socml.data.cleaning.rows import Selection, held

PLAUSIBLE_C = (-80.0, 200.0)
OPEN_C = (-39.5, 84.5)
"""An input with no probe on it stays at 0, or at an end of its range, beyond these."""
APART_C = 5.0
FROZEN_ROWS = 100
HASTY_C, HOT_C = 10.0, 50.0
"""No cell warms by the first in a minute, short of a runaway; electronics do, and pass the second."""
SETTINGS = 8
WARMING_S = 600.0
CELL, CHAMBER = 0, 2
MAYBE_OPEN = (
    "The temperature is exactly 0 or -40 °C in every row, as from a probe that is not connected. Unless the "
    "test ran at that, give the true one with --temperature."
)


@dataclass(frozen=True, eq=False)
class Probe:
    name: str
    heading: str
    unit: str
    guessed: bool
    read_c: Array

    @cached_property
    def values_c(self) -> Array:
        """NaN where it reads what cannot be, or drops to exactly 0 from far away."""
        read_c = self.read_c
        usable = (read_c > PLAUSIBLE_C[0]) & (read_c < PLAUSIBLE_C[1])
        zeros = stretches(read_c == 0)
        edges_c = np.abs(read_c.take(zeros - np.array([1, 0]), mode="clip"))
        zeros = zeros[np.fmax(edges_c[:, 0], edges_c[:, 1]) > APART_C]
        # A chamber's setting goes to 0 in one step too, but it stays there, and takes few values.
        if len(zeros) and len(np.unique(read_c)) <= SETTINGS:
            zeros = zeros[zeros[:, 1] - zeros[:, 0] < FROZEN_ROWS]
        for start, stop in zeros.tolist():
            usable[start:stop] = False
        return read_c if usable.all() else np.where(usable, read_c, np.nan)

    @cached_property
    def sound_c(self) -> Array:
        return self.values_c if self.values_c is self.read_c else self.values_c[~np.isnan(self.values_c)]

    @cached_property
    def usual_c(self) -> float:
        return float(np.median(self.sound_c[:: max(len(self.sound_c) // 1000, 1)]))

    @cached_property
    def span_c(self) -> float:
        return float(np.ptp(self.sound_c))

    def is_hasty(self, time_s: Array) -> bool:
        """Whether it warms faster than a cell can, as a transistor does, and is not named as the cell's."""
        if self.rank == CELL or self.span_c < HASTY_C or (values_c := held(self.values_c)) is None:
            return False
        # It must keep rising, which neither a glitch nor a gap does.
        earlier = np.searchsorted(time_s, time_s - 60.0)
        rising = stretches(values_c - values_c[earlier] > HASTY_C, 5)
        steady = (np.diff(values_c[start:stop]) > 0 for start, stop in rising[:100].tolist())
        return any(np.count_nonzero(rises) >= 4 for rises in steady) and self.sound_c.max() > HOT_C

    @property
    def rank(self) -> int:
        return probe_rank(self.heading)


def read_probes(read: Quantities, rows: Selection) -> list[Probe]:
    layout, probes = read.table.layout, []
    for name in layout.candidates("temperature"):
        values_c, unit, guessed = read.celsius(name)
        probes.append(Probe(name, layout.columns[name].heading, unit, guessed, rows.take(values_c)))
    return probes


def cell_temperature(read: Quantities, rows: Selection, time_s: Array, current_a: Array) -> Array | None:
    table, probes = read.table, read_probes(read, rows)
    reading = [probe for probe in probes if len(probe.sound_c) >= 2]
    table.notes += [f"The column {p.heading!r} holds no temperatures." for p in probes if p not in reading]
    # In a table that someone put together, a column of zeros may well be the chamber's setting.
    measured = table.layout.format not in (PLAIN, BDF)
    live = [probe for probe in reading if not is_open(probe, reading, measured)]
    chosen = _best(live, time_s, current_a) if live else None
    for probe in reading:
        if probe not in live:
            as_good = chosen and (chosen.rank < CHAMBER or probe.rank == CHAMBER)
            (table.notes if as_good else table.warnings).append(
                f"{probe.heading!r} stays at {probe.usual_c:.3g} °C, as a probe that is not connected does, "
                "and was passed over."
            )
    if table.layout.unknown_probes and not read.settings.columns.temperature:
        (table.notes if chosen and chosen.rank == CELL else table.warnings).append(
            f"Passed over {', '.join(map(repr, table.layout.unknown_probes[:5]))}, in degrees but under a "
            "name that socml does not know. If that is the cell's probe, name it as "
            "data.columns.temperature in params.yaml."
        )
    if chosen is None:
        return None
    if len(live) > 1:
        others = ", ".join(repr(probe.heading) for probe in live if probe is not chosen)
        second_best = chosen.rank == CHAMBER and any(probe.rank < CHAMBER for probe in live)
        (table.warnings if second_best else table.notes).append(
            f"The temperature is that of {chosen.heading!r}, and not of {others}."
        )
    if not measured and chosen.is_hasty(time_s):
        table.warnings.append(
            f"{chosen.heading!r} warms by over {HASTY_C:g} °C in a minute, as electronics do. If it is not "
            "the cell's, name another as data.columns.temperature in params.yaml, or give --temperature."
        )
    read.units[chosen.name] = chosen.unit
    _report(chosen, table.notes, table.warnings, rows.place)
    return held(chosen.values_c)


def is_open(probe: Probe, probes: list[Probe], measured: bool) -> bool:
    at_an_end = not OPEN_C[0] < probe.usual_c < OPEN_C[1]
    if probe.span_c > 0.5 or not (at_an_end or abs(probe.usual_c) < 0.5):
        return False
    others = [other for other in probes if other is not probe and (other.span_c or other.usual_c)]
    others = [other for other in others if OPEN_C[0] < other.usual_c < OPEN_C[1]]
    if probe.span_c == 0 and (at_an_end or probe.usual_c == 0):
        return measured or bool(others) or not -40 <= probe.usual_c <= 0
    return any(abs(other.usual_c - probe.usual_c) > 2 * APART_C for other in others)


def _best(probes: list[Probe], time_s: Array, current_a: Array) -> Probe:
    def merit(probe: Probe) -> tuple[bool, bool, int]:
        wild = len(probe.sound_c) < 0.8 * np.count_nonzero(~np.isnan(probe.read_c))
        return (
            bool(wild or probe.is_hasty(time_s)),
            probe.span_c == 0 and len(time_s) >= FROZEN_ROWS,
            probe.rank,
        )

    if len(probes) == 1:
        return probes[0]
    best = min(map(merit, probes))
    first, *others = (probe for probe in probes if merit(probe) == best)
    # Where the names do not tell, the probe on the cell is the one that the load warms.
    warmed = (
        p for p in others if p.span_c > max(3 * first.span_c, 0.5) and _follows_load(p, time_s, current_a)
    )
    return next(warmed, first)


def _follows_load(probe: Probe, time_s: Array, current_a: Array) -> bool:
    at_s, period_s = np.linspace(0, time_s[-1], 2000, retstep=True)
    losses = np.diff(np.interp(at_s, time_s, np.r_[0.0, np.cumsum(current_a[1:] ** 2 * np.diff(time_s))]))
    heat = np.convolve(losses, np.exp(-np.arange(len(losses)) * period_s / WARMING_S))[: len(losses)]
    known = ~np.isnan(probe.values_c)
    values_c = np.interp(at_s[1:], time_s[known], probe.values_c[known])
    return bool(np.ptp(heat) and np.ptp(values_c) and np.corrcoef(heat, values_c)[0, 1] > 0.5)


def _report(probe: Probe, notes: list[str], warnings: list[str], place: Callable[[int], str]) -> None:
    if probe.guessed:
        warnings.append(f"The temperature in {probe.heading!r} was read as {probe.unit}.")
    if probe.span_c == 0 and probe.usual_c in (0, -40):
        warnings.append(MAYBE_OPEN)
    if missing := len(probe.read_c) - len(probe.sound_c):
        notes.append(f"{missing} rows have no temperature, and keep the reading before them.")
        wild = np.flatnonzero(np.isnan(probe.values_c) & ~np.isnan(probe.read_c))
        if len(wild):
            warnings.append(
                f"The temperature is impossible in {len(wild)} rows, first {probe.read_c[wild[0]]:g} °C at "
                f"{place(int(wild[0]))}. The reading before was used; check the probe."
            )
