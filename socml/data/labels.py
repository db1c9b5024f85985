"""The SOC label: 1 at the end of each full charge, and counted charge from there."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from socml.data.resample import Array, stretches
from socml.data.source import Source

SHORTEST_RUN_S = 60
SUSTAINED_S = 120
FLOWING_C = 0.004
LOW_CURRENT_C = 0.12
NEAR_UPPER_V = 0.025
RESTED_FULL_V = 0.08
IRON_PHOSPHATE_V = (3.36, 3.8)
"""Such a cell is charged to between these, and once full relaxes as far as the lower."""
RANGE = (-0.03, 1.03)


@dataclass(frozen=True)
class Scale:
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


def sustained_charges(samples: Array, capacity_ah: float) -> list[slice]:
    return [slice(a, b) for a, b in stretches(samples[:, 0] > FLOWING_C * capacity_ah, SUSTAINED_S).tolist()]


def gentle_end(samples: Array, charge: slice, capacity_ah: float) -> int | None:
    """The last row at a charge's top voltage, if the current was low by then and stayed so."""
    current_a, voltage_v = samples[charge, 0], samples[charge, 1]
    end = int(np.flatnonzero(voltage_v >= voltage_v.max() - NEAR_UPPER_V / 2)[-1])
    low_a = LOW_CURRENT_C * capacity_ah
    gentle = (
        np.sort(current_a[: end + 1][-9:])[min(end, 8) // 2] <= low_a and current_a[end:].max() <= 1.5 * low_a
    )
    return charge.start + end if gentle and end >= SUSTAINED_S - 1 else None


def full_charges(samples: Array, scale: Scale) -> list[int]:
    """The row at which each ends."""
    charges = sustained_charges(samples, scale.capacity_ah)
    ends = (gentle_end(samples, charge, scale.capacity_ah) for charge in charges)
    return [end for end in ends if end is not None and samples[end, 1] >= scale.upper_v - NEAR_UPPER_V]


def label(source: Source, start_soc: float | None, scale: Scale) -> list[Labels]:
    """Labels for each unbroken part of a file that can have them."""
    parts = (_label(source, rows, start_soc, scale) for rows in source.unbroken)
    return [part for part in parts if part is not None]


def _label(source: Source, rows: slice, start_soc: float | None, scale: Scale) -> Labels | None:
    samples, charge_ah = source.samples[rows], source.charge_ah[rows]
    soc = (charge_ah - charge_ah[0]) / scale.capacity_ah
    if scale.efficiency < 1:
        soc[1:] -= (
            (1 - scale.efficiency) * np.cumsum(np.maximum(samples[1:, 0], 0)) / 3600 / scale.capacity_ah
        )
    full = full_charges(samples, scale)
    warnings = []
    if start_soc is not None and rows.start == 0:
        method = f"from start_soc {start_soc:g}"
    elif full:
        start_soc, method = 1 - soc[full[0]], f"from the full charge that ends at {rows.start + full[0]} s"
    elif rows.start == 0 and _seems_full(samples, scale):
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


def _seems_full(samples: Array, scale: Scale) -> bool:
    current_a, voltage_v = samples[0, :2]
    if current_a > LOW_CURRENT_C * scale.capacity_ah:
        return False
    relaxed_v, highest_v = IRON_PHOSPHATE_V
    if not scale.upper_is_known:
        on_the_plateau = 2.9 < np.median(samples[:20_000, 1]) < relaxed_v
        return bool(voltage_v >= 4.1 or (on_the_plateau and relaxed_v <= voltage_v < highest_v))
    return bool(
        voltage_v >= (relaxed_v if relaxed_v < scale.upper_v < highest_v else scale.upper_v - RESTED_FULL_V)
    )


def check_labels(soc: Array, samples: Array, role: str) -> list[str]:
    warnings = []
    low, high = soc.min(), soc.max()
    if low < RANGE[0] or high > RANGE[1]:
        cause = (
            "Over a slow test, a small offset in the cycler's current does that."
            if role == "ocv" and low > -0.1 and high < 1.1
            else "Check start_soc in runs.csv, cell.capacity_ah in params.yaml, and the current's unit."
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
