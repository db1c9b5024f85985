"""A cell's capacity and voltage limits, from params.yaml or else from runs that are not test runs."""

from dataclasses import dataclass

import numpy as np

from socml.data.labels import FLOWING_C, NEAR_UPPER_V, gentle_end, sustained_charges
from socml.data.resample import Array
from socml.data.source import Source
from socml.errors import SocmlError

REFERENCE_C = 25.0
SLOWEST_OCV_H = 4.0


@dataclass(frozen=True, eq=False)
class Piece:
    """Some seconds of a file that may inform the facts."""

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
        float(np.max(piece.samples[end - 9 : end + 1, 1]))
        for piece in pieces
        for charge in sustained_charges(piece.samples, capacity_ah)
        if (end := gentle_end(piece.samples, charge, capacity_ah)) is not None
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
