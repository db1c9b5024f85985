"""Scoring the gauge, with the estimator's own SOC: power on a run's pulses, and energy to its cut-offs."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from socml.estimators.base import Estimator
from socml.estimators.gauge.reading import SIGMAS
from socml.estimators.gauge.strings import RECENT_DISCHARGE
from socml.evaluation.scenarios import Case
from socml.kernel import Array

SCENARIO = "known_start"
"""The gauge's figures stand among this scenario's."""
REST_C, REST_S, LEAST_C, LEAST_S, MOST_S, STEADY, LEAST_V = 0.02, 20, 0.2, 3, 10, 0.02, 0.02
"""A pulse follows a rest, holds its current for some seconds, and moves the voltage."""
TOUCHING, NEAR, LEAST_DRAWN, MOST_RESTING = 0.01, 0.1, 0.3, 0.5
"""A discharge ends where it comes within the first share of the voltage range of the cut-off, or stops within
the second. It must draw some SOC, and not be mostly rest."""
POINTS = 100


class Pulse(NamedTuple):
    row: int
    """The last one of the rest before it."""
    duration_s: float
    current_a: float
    end_v: float


class PulseScores(NamedTuple):
    """Each is [pulses], and positive on charge."""

    measured_a: Array
    best_a: Array
    limit_a: Array

    def figures(self) -> dict[str, float]:
        best, limit = self.best_a / self.measured_a, self.limit_a / self.measured_a
        return {
            "power_error_pct": float(100 * np.median(np.abs(best - 1.0))),
            "power_too_high_pct": float(100 * np.mean(limit > 1.0)),
            "power_margin_pct": float(100 * np.median(1.0 - limit)),
        }


class Discharge(NamedTuple):
    """At points along it."""

    true_wh: Array
    energy_wh: Array
    sigma_wh: Array

    def error_pct(self, full_wh: float) -> float:
        return float(100 * np.abs(self.energy_wh - self.true_wh).mean() / full_wh)


def full_energy_wh(estimator: Estimator) -> float:
    """What the tested cell gives under no load."""
    t = estimator.tracking
    return float(t.capacity_ah * np.interp(np.linspace(0.0, 1.0, 201), t.socs, t.ocv_v).mean())


def find_pulses(samples: Array, capacity_ah: float) -> Iterator[Pulse]:
    current_a, voltage_v = samples[:, 0], samples[:, 1]
    loaded = np.flatnonzero(np.abs(current_a) > REST_C * capacity_ah)
    for first in loaded[np.diff(loaded, prepend=0) > REST_S].tolist():
        # A pulse begins within its first second, so the second one shows its current.
        held = current_a[first + 1 : first + MOST_S]
        steady = int(np.cumprod(np.abs(held - held[:1]) <= STEADY * np.abs(held[:1])).sum())
        last = first + steady
        moved_v = np.sign(current_a[last]) * (voltage_v[last] - voltage_v[first - 1])
        if steady >= LEAST_S and abs(current_a[last]) > LEAST_C * capacity_ah and moved_v > LEAST_V:
            duration_s = current_a[first : last + 1].sum() / current_a[last]
            yield Pulse(first - 1, duration_s, current_a[last], voltage_v[last])


def find_discharges(case: Case, lowest_v: float, highest_v: float) -> Iterator[slice]:
    height, start = (case.samples[:, 1] - lowest_v) / (highest_v - lowest_v), 0
    last_drawn = case.soc - np.minimum.accumulate(case.soc[::-1])[::-1] < 0.005
    ends = (height <= TOUCHING) | ((height <= min(height.min(), NEAR)) & last_drawn)
    while (later := np.flatnonzero(ends[start:])).size:
        end = start + int(later[0])
        before = case.soc[start : end + 1]
        rows = slice(start + int(np.flatnonzero(before >= before.max() - 0.001)[-1]), end + 1)
        resting = np.abs(case.samples[rows, 0]) < REST_C * case.capacity_ah
        if before.max() - before[-1] > LEAST_DRAWN and resting.mean() < MOST_RESTING:
            yield rows
        recharged = np.flatnonzero(case.soc[end:] > case.soc[end] + LEAST_DRAWN)
        start = end + int(recharged[0]) if recharged.size else len(height)


def conditions_at(estimator: Estimator, samples: Array, state: Array, rows: np.ndarray) -> Array:
    """After each of these rising rows."""
    states = []
    for piece in np.split(samples, rows + 1)[:-1]:
        states.append(state := estimator.run(piece, state).state)
    return estimator.gauge.conditions(np.array(states))


def score_pulses(estimator: Estimator, samples: Array, state: Array, pulses: list[Pulse]) -> PulseScores:
    """Each pulse's own end voltage is the limit, and its duration the horizon. No cap applies."""
    conditions = conditions_at(estimator, samples, state, np.array([pulse.row for pulse in pulses]))
    found = np.array(
        [
            [
                estimator.gauge.limits(now[None], p.duration_s, sigmas, p.end_v, p.end_v, capped=False)[0, :2]
                for sigmas in (0.0, SIGMAS)
            ]
            for p, now in zip(pulses, conditions, strict=True)
        ]
    )
    measured_a = np.array([pulse.current_a for pulse in pulses])
    return PulseScores(measured_a, *np.where(measured_a > 0.0, found[:, :, 1].T, -found[:, :, 0].T))


def energy_to_end(samples: Array, rows: slice) -> tuple[np.ndarray, Array]:
    """Rows along a discharge, and the Wh that it still gives after each."""
    drawn_wh = -np.cumsum(samples[rows, 0] * samples[rows, 1]) / 3600.0
    points = np.unique(((np.arange(POINTS) + 0.5) * len(drawn_wh) / POINTS).astype(int))
    return rows.start + points, drawn_wh[-1] - drawn_wh[points]


def score_discharge(estimator: Estimator, samples: Array, state: Array, rows: slice) -> Discharge:
    """The gauge is not told the load: it takes the recent one."""
    points, true_wh = energy_to_end(samples, rows)
    left = estimator.gauge.left(conditions_at(estimator, samples, state, points), RECENT_DISCHARGE)
    return Discharge(true_wh, left[:, 0], left[:, 1])


def score_gauge(estimator: Estimator, case: Case) -> tuple[PulseScores | None, list[Discharge]]:
    """Nothing for an estimator without a gauge, or a case of another scenario."""
    if case.scenario != SCENARIO or not estimator.has_gauge:
        return None, []
    t, state = estimator.tracking, estimator.start(case.guess, case.guess_sigma)
    pulses = list(find_pulses(case.samples, case.capacity_ah))
    return score_pulses(estimator, case.samples, state, pulses) if pulses else None, [
        score_discharge(estimator, case.samples, state, rows)
        for rows in find_discharges(case, t.voltage_min_v, t.voltage_max_v)
    ]


def gauge_figures(estimator: Estimator, case: Case) -> dict[str, float]:
    """Those that the case can give."""
    pulses, discharges = score_gauge(estimator, case)
    figures = pulses.figures() if pulses else {}
    if discharges:
        errors = [discharge.error_pct(full_energy_wh(estimator)) for discharge in discharges]
        figures["energy_error_pct"] = float(np.mean(errors))
    return figures
