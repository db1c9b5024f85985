"""Currents that a logger got wrong, as the voltage shows: wrapped, wild, or lost and written as 0."""

import numpy as np
from numpy.typing import NDArray

from socml.data.cleaning.resample import Array, stretches
from socml.data.cleaning.response import CLEAR_AGREEMENT, LEAST_ROWS, SAMPLED_ROWS, agreement, correlation

Flags = NDArray[np.bool_]

FULL_SCALES_A = tuple(2**bits / 10**decimals for bits in (16, 32) for decimals in (3, 2, 1, 0))
WILD_RATIO, WILD_A, ABSURD_A, ABSURD_SHARE = 10.0, 2000.0, 1e6, 0.05
"""A wild current is so many times all the others. The larger it is, the less the voltage has to prove."""
LOAD_SHARE, LOST_SHARE, STEP_SHARE = 0.05, 0.01, 0.25
"""Of the peak; of the rows under load; and of the step that the voltage makes when a load really ends."""


def wrapped_at(current_a: Array, voltage_v: Array) -> float | None:
    """A negative current that is read without its sign lies just below the full scale of its integer."""
    top_a = current_a.max()
    full_a = next((full for full in FULL_SCALES_A if 0.75 * full < top_a < full), None)
    if full_a is None or current_a.min() < 0:
        return None
    high = current_a > full_a / 2
    # One value alone is a code for no reading.
    if not np.ptp(current_a[high]) or (np.abs(current_a / full_a - 0.5) < 0.1).any():
        return None
    gain = abs(agreement(current_a - full_a * high, voltage_v)) - abs(agreement(current_a, voltage_v))
    return full_a if gain > (-0.1 if top_a > max(0.97 * full_a, 100.0) else 0.1) else None


def wild_rows(current_a: Array, voltage_v: Array) -> Flags | None:
    """Readings many times as large as all the others, which the voltage does not follow."""
    ordered = np.abs(current_a)
    ordered.sort()
    ordered = ordered[len(ordered) // 2 :]
    for n in np.flatnonzero((ordered[1:] > WILD_RATIO * ordered[:-1]) & (ordered[:-1] > 0))[-3:]:
        wild, steps_v = np.abs(current_a) > ordered[n], np.abs(np.diff(voltage_v))
        if (edges := wild[1:] != wild[:-1]).all():
            continue
        # A voltage that leaps by half is as wild as the current.
        unmoved = (
            not np.quantile(steps_v[~edges], 0.99) < np.median(steps_v[edges]) < np.median(voltage_v) / 2
        )
        if ordered[n + 1] > ABSURD_A and wild.mean() < ABSURD_SHARE:
            return wild
        if unmoved and (
            ordered[n + 1] > WILD_A or abs(agreement(current_a[~wild], voltage_v[~wild])) > CLEAR_AGREEMENT
        ):
            return wild
    return None


def without_false_zeros(time_s: Array, current_a: Array, voltage_v: Array, max_gap_s: float) -> Array | None:
    """If the current drops to exactly 0 while the voltage stays under load: what the voltage says instead.

    That is NaN in a stretch of false zeros that is too long to tell.
    """
    zero = current_a == 0
    first, stop = stretches(zero).T
    load_a = LOAD_SHARE * max(current_a.max(), -current_a.min())
    before, after = np.maximum(first - 1, 0), np.minimum(stop, len(zero) - 1)
    enclosed = np.minimum(np.abs(current_a[before]), np.abs(current_a[after])) > load_a
    if np.count_nonzero(enclosed) < 3:
        return None
    pairs = np.flatnonzero(~zero[1:] & ~zero[:-1])[:SAMPLED_ROWS]
    steps_a, steps_v = (values[pairs + 1] - values[pairs] for values in (current_a, voltage_v))
    if len(steps_a) < LEAST_ROWS or abs(correlation(steps_a, steps_v)) < CLEAR_AGREEMENT:
        return None
    # The taper of a voltage hold shows no resistance.
    if np.abs(steps_a).max() < 3 * load_a:
        return None
    ohms = steps_a @ steps_v / (steps_a @ steps_a)

    def implied_a(rows: np.ndarray, beside: np.ndarray) -> Array:
        """A voltage that relaxes beyond the step is no current the other way."""
        found_a = current_a[beside] + (voltage_v[rows] - voltage_v[beside]) / ohms
        return np.where(found_a * current_a[beside] > STEP_SHARE * current_a[beside] ** 2, found_a, 0.0)

    false = enclosed.copy()
    for edge, beside in ((first, before), (stop - 1, after)):
        false &= np.abs(implied_a(edge, beside) - current_a[beside]) < STEP_SHARE * np.abs(current_a[beside])
    enough = min(max(0.5 * enclosed.sum(), 3), max(0.1 * enclosed.sum(), LEAST_ROWS))
    if false.sum() < enough or (stop - first)[false].sum() < LOST_SHARE * np.count_nonzero(~zero):
        return None
    rows, own = np.flatnonzero(zero), np.repeat(np.arange(len(first)), stop - first)
    since_s, until_s = np.abs(time_s[rows] - time_s[before[own]]), np.abs(time_s[after[own]] - time_s[rows])
    share = (rows - before[own]) / (after - before)[own]
    mended_a = current_a.copy()
    mended_a[rows] = (1 - share) * implied_a(rows, before[own]) + share * implied_a(rows, after[own])
    long = (since_s + until_s > max_gap_s) & ((stop - first)[own] > LEAST_ROWS)
    mended_a[rows[long]] = np.where(false[own[long]], np.nan, 0.0)
    return mended_a
