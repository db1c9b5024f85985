"""The SOC label: 1 at the end of each full charge, and counted charge from there.

Its capacity and voltage limits come from params.yaml, or else from runs that are not test runs.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from socml.data.cleaning.resample import Array, Rows, stretches
from socml.data.dataset.source import Source, net_charge_ah
from socml.errors import SocmlError

SHORTEST_RUN_S = 60
SUSTAINED_S = 120
FLOWING_C = 0.004
LOW_CURRENT_C = 0.12
NEAR_UPPER_V = 0.025
HUNTING_V, DIP_S = 0.005, 15
"""A hold hunts if it keeps swinging this far to both sides. Its current may stop for that long."""
RESTED_FULL_V = 0.08
IRON_PHOSPHATE_V = (3.36, 3.8)
"""Such a cell is charged to between these, and once full relaxes as far as the lower."""
RANGE = (-0.03, 1.03)
POSSIBLE = (-0.25, 1.25)
"""Labels outside `RANGE` get a warning. No drift or rated capacity explains labels outside this range."""
REFERENCE_C = 25.0
SLOWEST_OCV_H = 4.0


@dataclass(frozen=True)
class LabelBasis:
    """What labelling needs to know of the cell."""

    capacity_ah: float
    efficiency: float
    upper_v: float
    upper_is_known: bool
    """Whether a charge or params.yaml gave the upper voltage, which otherwise is only the highest seen."""


@dataclass(frozen=True, eq=False)
class Labels:
    rows: slice
    soc: Array
    method: str
    warnings: list[str]


class Taper(NamedTuple):
    row: int
    voltage_v: float


def sustained_charges(samples: Array, capacity_ah: float) -> list[slice]:
    flows = stretches(samples[:, 0] > FLOWING_C * capacity_ah)
    charges: list[slice] = []
    for n in np.flatnonzero(flows[:, 1] - flows[:, 0] >= SUSTAINED_S).tolist():
        if charges and flows[n, 0] < charges[-1].stop:
            continue
        last = n
        while last + 1 < len(flows) and _is_dip(samples, flows[last, 1], flows[last + 1], capacity_ah):
            last += 1
        charges.append(slice(int(flows[n, 0]), int(flows[last, 1])))
    return charges


def _is_dip(samples: Array, stop: int, following: Rows, capacity_ah: float) -> bool:
    """Whether a hunting hold only let its current drop, and then went on at the same voltage."""
    low_a, across = LOW_CURRENT_C * capacity_ah, samples[stop - 1 : following[1]]
    return bool(
        following[0] - stop <= DIP_S
        and across[:, 0].min() > -low_a
        and low_a / 3 < across[1:, 0].max() < 3 * low_a
        and np.ptp(across[:, 1]) < 4 * NEAR_UPPER_V
    )


def taper_end(samples: Array, charge: slice, capacity_ah: float) -> Taper | None:
    """The last row at a charge's top voltage, if the current was low by then and stayed so."""
    current_a, voltage_v = samples[charge, 0], samples[charge, 1]
    low_a = LOW_CURRENT_C * capacity_ah
    if _hunts(voltage_v[-3 * SUSTAINED_S :]):
        window = np.full(SUSTAINED_S, 1 / SUSTAINED_S)
        mean_v = np.convolve(voltage_v, window, "valid")
        first = int(np.flatnonzero(mean_v >= mean_v.max() - NEAR_UPPER_V)[-1])
        last = slice(first, first + SUSTAINED_S)
        # A charger stops when a trough of the current reaches its cut-off.
        tapered = current_a[last].min() <= low_a and current_a[first:].mean() <= 2 * low_a
        return Taper(charge.start + last.stop - 1, float(mean_v[first])) if tapered else None
    end = int(np.flatnonzero(voltage_v >= voltage_v.max() - NEAR_UPPER_V / 2)[-1])
    final_a = np.sort(current_a[: end + 1][-9:])[min(end, 8) // 2]
    if end < SUSTAINED_S - 1 or final_a > low_a or current_a[end:].max() > 1.5 * low_a:
        return None
    return Taper(charge.start + end, float(voltage_v[end - 9 : end + 1].max()))


def _hunts(voltage_v: Array) -> bool:
    swing_v = voltage_v - np.median(voltage_v)
    return bool(np.count_nonzero(np.diff(np.sign(swing_v[np.abs(swing_v) > HUNTING_V]))) >= 3)


def full_charges(samples: Array, basis: LabelBasis) -> list[int]:
    """The row at which each ends."""
    charges = sustained_charges(samples, basis.capacity_ah)
    ends = (taper_end(samples, charge, basis.capacity_ah) for charge in charges)
    return [end.row for end in ends if end and end.voltage_v >= basis.upper_v - NEAR_UPPER_V]


def label(source: Source, start_soc: float | None, basis: LabelBasis) -> list[Labels]:
    """Labels for each unbroken part of a file that can have them."""
    parts = (_label(source, rows, start_soc, basis) for rows in source.unbroken)
    return [part for part in parts if part is not None]


def _label(source: Source, rows: slice, start_soc: float | None, basis: LabelBasis) -> Labels | None:
    samples = source.samples[rows]
    soc = net_charge_ah(samples, basis.efficiency) / basis.capacity_ah
    full = full_charges(samples, basis)
    warnings = []
    if start_soc is not None and rows.start == 0:
        method = f"from start_soc {start_soc:g}"
    elif full:
        start_soc, method = 1 - soc[full[0]], f"from the full charge that ends at {rows.start + full[0]} s"
    elif rows.start == 0 and seems_full(samples, basis):
        start_soc, method = 1.0, "assumed to start full"
        warnings.append(
            f"It holds no full charge, but starts at {samples[0, 1]:.3f} V, so it was labelled as starting "
            "full. Give start_soc in runs.csv to confirm or correct that."
        )
    else:
        return None
    for start, stop in pairwise([0, *full, len(soc)]):
        soc[start:stop] += 1 - soc[start] if start else start_soc
    return Labels(rows, soc, method, warnings)


def seems_full(samples: Array, basis: LabelBasis) -> bool:
    current_a, voltage_v = samples[0, :2]
    if current_a > LOW_CURRENT_C * basis.capacity_ah:
        return False
    relaxed_v, highest_v = IRON_PHOSPHATE_V
    if not basis.upper_is_known:
        on_the_plateau = 2.9 < np.median(samples[:20_000, 1]) < relaxed_v
        return bool(voltage_v >= 4.1 or (on_the_plateau and relaxed_v <= voltage_v < highest_v))
    return bool(
        voltage_v >= (relaxed_v if relaxed_v < basis.upper_v < highest_v else basis.upper_v - RESTED_FULL_V)
    )


def why_impossible(soc: Array) -> str | None:
    """Why no model may be fitted to these labels or scored on them, and what to correct."""
    low, high = soc.min(), soc.max()
    if POSSIBLE[0] <= low and high <= POSSIBLE[1]:
        return None
    advice = (
        "The cell takes in more charge than it has room for. Check the current's sign with `socml inspect`, "
        "and positive_current and start_soc in runs.csv."
        if high > POSSIBLE[1]
        else "The run draws more charge than the cell is taken to hold. Set cell.capacity_ah in params.yaml, "
        "or correct start_soc, capacity_ah or current_unit in runs.csv."
    )
    return f"its SOC label spans {low:.2f} to {high:.2f}, far outside 0 to 1. {advice}"


def check_labels(soc: Array, samples: Array, role: str) -> list[str]:
    warnings = []
    low, high = soc.min(), soc.max()
    if low < RANGE[0] or high > RANGE[1]:
        cause = (
            "Over a slow test, a small offset in the cycler's current does that."
            if role == "ocv" and low > -0.1 and high < 1.1
            else "Check start_soc and capacity_ah in runs.csv, cell.capacity_ah in params.yaml, and the "
            "current's unit."
        )
        warnings.append(
            f"The SOC label spans {low:.3f} to {high:.3f}, outside {RANGE[0]} to {RANGE[1]}. {cause}"
        )
    elif (rise := np.diff(soc).max()) > RANGE[1] - 1 and role != "ocv":
        warnings.append(
            f"At a full charge the SOC label jumps by {rise:.3f}, so the counted charge had gone astray. "
            "Check start_soc in runs.csv, and the current sensor's offset."
        )
    if high - low < 0.01 and len(soc) > 1800 and np.ptp(samples[:, 1]) > 0.4:
        warnings.append(
            f"The SOC label moves by only {high - low:.2g} while the voltage sweeps. Check the current's "
            "and the time's unit, and that cell.capacity_ah is in Ah."
        )
    return warnings


@dataclass(frozen=True, eq=False)
class Piece:
    """Some seconds of a file that may show the cell's capacity and voltage limits."""

    source: Source
    rows: slice
    is_ocv: bool
    temperature_c: float
    cell: str = ""

    @property
    def samples(self) -> Array:
        return self.source.samples[self.rows]


@dataclass(frozen=True)
class Capacity:
    ah: float
    source: str
    warnings: tuple[str, ...] = ()
    is_lower_bound: bool = False


def deepest_discharge(charge_ah: Array) -> tuple[float, slice]:
    """The largest fall of the counted charge, and the rows over which it falls."""
    fallen = np.maximum.accumulate(charge_ah)
    fallen -= charge_ah
    end = int(fallen.argmax())
    return float(fallen[end]), slice(end - int(charge_ah[end::-1].argmax()), end + 1)


def measure_capacity(pieces: list[Piece]) -> Capacity:
    """The slow discharge nearest to 25 °C; failing that, the deepest discharge of all."""
    found = [(piece, *deepest_discharge(piece.source.charge_ah[piece.rows])) for piece in pieces]
    deepest, most_ah, _ = max(found, key=lambda each: each[1])
    if most_ah <= 0:
        raise SocmlError(
            f"{deepest.source.name}: holds no discharge, nor does any other run but the test runs, so the "
            "capacity is unknown. Check the current's sign with `socml inspect`, or set cell.capacity_ah "
            "in params.yaml."
        )
    slow = [each for each in found if each[0].is_ocv and _is_whole(*each)]
    # A test that stopped early measures no capacity. One that is far smaller shows that units are mixed.
    slow = [each for each in slow if not 0.01 * most_ah < each[1] < 0.6 * most_ah]
    if not slow:
        return Capacity(
            most_ah,
            f"the deepest discharge, in {deepest.source.file}",
            (
                f"There is no whole slow discharge, so the capacity is the deepest discharge: {most_ah:.4g} "
                f"Ah in {deepest.source.file}. The true capacity is larger, so SOC 0 means where that run "
                "ended and not empty. Set cell.capacity_ah in params.yaml, or add a C/20 test as an ocv "
                "run.",
            ),
            is_lower_bound=True,
        )
    nearest_c = min((piece.temperature_c for piece, _, _ in slow), key=lambda c: (abs(c - REFERENCE_C), -c))
    piece, ah, rows = max(
        (each for each in slow if each[0].temperature_c == nearest_c), key=lambda each: each[1]
    )
    hours = (rows.stop - rows.start) / 3600
    warnings = (
        f"The capacity comes from {piece.source.file}, whose discharge takes only {hours:.1f} h. That "
        "understates it and lowers the OCV; an OCV test runs at about C/20.",
    )
    return Capacity(
        ah,
        f"the slow discharge at {nearest_c:g} °C in {piece.source.file}",
        warnings * (hours < SLOWEST_OCV_H),
    )


def _is_whole(piece: Piece, ah: float, rows: slice) -> bool:
    """Whether this is a sweep, not noise in a file that only charges, and no gap falls in it."""
    if ah <= np.ptp(piece.source.charge_ah[piece.rows]) / 2:
        return False
    start, stop = piece.rows.start + rows.start, piece.rows.start + rows.stop
    return any(part.start <= start and stop <= part.stop for part in piece.source.unbroken)


def upper_voltage(pieces: list[Piece], capacity_ah: float) -> tuple[float, bool]:
    """Where charges end, and whether any does; regenerative pulses overshoot that."""
    ends_v = [
        end.voltage_v
        for piece in pieces
        for charge in sustained_charges(piece.samples, capacity_ah)
        if (end := taper_end(piece.samples, charge, capacity_ah)) is not None
    ]
    # A charge that stops early is no guide if the cell is seen to rest above it.
    rested_v = [p.samples[0, 1] for p in pieces if abs(p.samples[0, 0]) <= FLOWING_C * capacity_ah]
    if ends_v and max(ends_v) >= max(rested_v, default=0.0) - NEAR_UPPER_V:
        return round(float(np.median([v for v in ends_v if v >= max(ends_v) - NEAR_UPPER_V])), 2), True
    return round(float(max(piece.samples[:, 1].max() for piece in pieces)), 2), False


def lower_voltage(pieces: list[Piece]) -> float:
    """Where discharges end. A pulse may undershoot the limit, and a run may stop short of it."""
    kinds = ([p.samples[:, 1].min() for p in pieces if p.is_ocv == is_ocv] for is_ocv in (True, False))
    return round(
        float(min(np.quantile(lowest_v, 0.25, method="nearest") for lowest_v in kinds if lowest_v)), 2
    )
