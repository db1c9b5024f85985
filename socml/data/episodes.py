"""Splits a file at its recharges, and tells a drive cycle from a slow OCV test."""

from dataclasses import dataclass

import numpy as np

from socml.data.facts import deepest_discharge
from socml.data.labels import FLOWING_C, gentle_end, sustained_charges
from socml.data.resample import Array
from socml.data.source import Source

RECHARGE_SHARE = 0.15
SHALLOWEST_SHARE = 0.05
SLOW_C = 0.21
LAG_S = 5


@dataclass(frozen=True, eq=False)
class Episode:
    """A discharge, with the rests around it. That of an OCV test also holds the slow charge after it."""

    source: Source
    rows: slice
    kind: str
    """`drive`, `ocv`, or `steady` for a constant current or a few pulses."""


def find_episodes(source: Source, capacity_ah: float) -> list[Episode]:
    samples, charge_ah = source.samples, source.charge_ah
    recharges = [
        charge
        for charge in sustained_charges(samples, capacity_ah)
        if charge_ah[charge.stop - 1] - charge_ah[charge.start] >= RECHARGE_SHARE * capacity_ah
        or gentle_end(samples, charge, capacity_ah) is not None
    ]
    episodes, start = [], 0
    for recharge in (*recharges, slice(len(source), len(source))):
        rows, start = slice(start, recharge.start), recharge.stop
        depth = deepest_discharge(charge_ah[rows])[0] / capacity_ah if rows.stop > rows.start else 0.0
        if depth >= SHALLOWEST_SHARE:
            kind = _kind(samples[rows, 0] / capacity_ah, depth)
            if kind == "ocv" and _is_slow(samples[recharge, 0] / capacity_ah):
                at_rest = np.abs(samples[recharge.stop :, 0]).max(initial=0.0) <= 3 * FLOWING_C * capacity_ah
                rows = slice(rows.start, len(source) if at_rest else recharge.stop)
            episodes.append(Episode(source, rows, kind))
    # Some labs keep the slow charge in a file of its own.
    if not episodes and np.ptp(charge_ah) >= capacity_ah / 2 and _is_slow(samples[:, 0] / capacity_ah):
        return [Episode(source, slice(0, len(source)), "ocv")]
    return episodes


def _kind(rate_c: Array, depth: float) -> str:
    loaded = np.abs(rate_c) > FLOWING_C
    spaced = rate_c[::LAG_S]
    changes = np.count_nonzero(np.abs(np.diff(spaced)) > max(0.03, 0.05 * np.abs(rate_c).max()))
    if changes >= 10 and changes / (np.count_nonzero(loaded) / 3600) >= 30:
        return "drive"
    return "ocv" if depth >= 0.5 and _is_slow(rate_c) else "steady"


def _is_slow(rate_c: Array) -> bool:
    size_c = np.abs(rate_c)
    return bool(size_c[size_c <= SLOW_C].sum() > 0.9 * size_c.sum())
