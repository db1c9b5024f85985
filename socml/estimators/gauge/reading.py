"""The gauge in a user's units. This is the only part of it that knows an estimator's state."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from socml.errors import SocmlError
from socml.estimators.base import SIGMA, SOC, STARTED, UNKNOWN_SOC, Estimator
from socml.estimators.cdkf.parameters import CdkfParameters
from socml.estimators.cdkf.state import AT, FURTHER, covariance
from socml.estimators.cdkf.system import read_regressors, resistance_factor
from socml.estimators.gauge.condition import NOW
from socml.estimators.gauge.parameters import NO_CAP_C
from socml.estimators.gauge.strings import GIVEN, RECENT, RECENT_DISCHARGE, run_left, run_limits
from socml.estimators.gauge.tracking import GAUGE
from socml.kernel import Array

HORIZON_S, SIGMAS = 10.0, 2.0
SHORTEST_S, LONGEST_S, MOST_SIGMAS = 1.0, 60.0, 10.0
SMALLEST_C, LARGEST_C = 1e-6, 1e3
BLOCK_ROWS = 4096
COLUMNS = (
    "discharge_limit_w",
    "charge_limit_w",
    "energy_wh",
    "time_to_empty_s",
    "time_to_full_s",
    "soc_display",
)


class PowerLimits(NamedTuple):
    """All are positive. A power is the current times the voltage that is expected at the horizon."""

    discharge_a: float
    charge_a: float
    discharge_w: float
    charge_w: float


class Remaining(NamedTuple):
    energy_wh: float
    energy_sigma_wh: float
    charge_ah: float
    time_s: float


def filter_conditions(p: CdkfParameters, states: Array) -> Array:
    """[rows, fields] from [rows, state] of a CDKF, without the gauge's own fields."""
    own, now = states.T, np.zeros((NOW.end, len(states)))
    fade, t = own[AT.fade], p.thresholds.bounds
    now[NOW.soc], now[NOW.soc_sigma] = own[SOC].clip(0.0, 1.0), own[SIGMA]
    now[NOW.capacity] = own[STARTED] / (1.0 + fade)
    variance = covariance(own, AT.fade, AT.fade) + t.capacity_sigma**2 + (t.fade_sigma * fade) ** 2
    now[NOW.capacity_sigma] = np.sqrt(variance) / (1.0 + fade) ** 2
    now[NOW.growth] = resistance_factor(p.health, own) - 1.0
    now[NOW.series] = own[AT.series_resistance] * p.health.pulse_resistance_v
    now[NOW.voltage], now[NOW.branch], now[NOW.load] = own[AT.last_voltage], own[FURTHER.branch], own[AT.load]
    read_regressors(p.cell, AT, own, own[AT.last_rate], now[NOW.regressors :])
    return np.ascontiguousarray(now.T)


@dataclass(frozen=True, eq=False)
class Gauge:
    """Its `conditions` are [rows, 1, fields] for a cell. A pack adds one for each cell after the median's."""

    estimator: Estimator

    @property
    def filter(self) -> CdkfParameters:
        parameters: CdkfParameters = (self.estimator.parts or (self.estimator,))[0].parameters
        return parameters

    def conditions(self, states: Array) -> Array:
        at = self.estimator.tracking.at
        now = filter_conditions(self.filter, states[:, at - FURTHER.end : at])
        now[:, : GAUGE.end] = states[:, at : at + GAUGE.end]
        now[:, NOW.soc], now[:, NOW.soc_sigma] = states[:, SOC].clip(0.0, 1.0), states[:, SIGMA]
        guess = np.where(states[:, SIGMA] > 0.0, now[:, NOW.soc], UNKNOWN_SOC)
        now[:, GAUGE.display] = np.where(states[:, STARTED] > 0.5, now[:, GAUGE.display], guess)
        return now[:, None].copy()

    def condition(self, state: Array) -> Array:
        if not np.isfinite(state).all():
            raise SocmlError("The state holds a number that is not finite. Get a new one from start().")
        return self.conditions(state[None])

    def display(self, now: Array) -> float:
        return float(now[0, 0, GAUGE.display])

    def power_limits(
        self, now: Array, horizon_s: float, sigmas: float, lowest_v: float | None, highest_v: float | None
    ) -> PowerLimits:
        return PowerLimits(*self.limits(now, horizon_s, sigmas, lowest_v, highest_v)[0].tolist())

    def remaining(self, now: Array, current_a: float | None, power_w: float | None) -> Remaining:
        if current_a is not None and power_w is not None:
            raise SocmlError("Both `current_a` and `power_w` are given. Give one of them, or neither.")
        if current_a is None and power_w is None:
            return Remaining(*self.left(now, RECENT)[0, :4].tolist())
        load = np.array([[current_a or 0.0, (power_w or 0.0) / _cells(now)]]) / self.filter.cell.capacity_ah
        if not SMALLEST_C <= abs(load.sum()) <= LARGEST_C:
            raise SocmlError(
                f"The load is {f'{current_a} A' if power_w is None else f'{power_w} W'}. Give one that a "
                "cell can carry and that is not 0: negative for a discharge, and positive for a charge."
            )
        return Remaining(*self.left(now, GIVEN, load)[0, :4].tolist())

    def limits(
        self,
        conditions: Array,
        horizon_s: float = HORIZON_S,
        sigmas: float = SIGMAS,
        lowest_v: float | None = None,
        highest_v: float | None = None,
        capped: bool = True,
    ) -> Array:
        """[rows, the fields of `PowerLimits`]"""
        p, t = self.filter, self.estimator.tracking
        if not SHORTEST_S <= horizon_s <= LONGEST_S:
            raise SocmlError(f"The horizon is {horizon_s}. Give {SHORTEST_S:g} to {LONGEST_S:g} seconds.")
        if not 0.0 <= sigmas <= MOST_SIGMAS:
            raise SocmlError(f"`sigmas` is {sigmas}. Give 0 for the best estimate, or up to {MOST_SIGMAS:g}.")
        voltages = [t.voltage_min_v if lowest_v is None else lowest_v]
        voltages += [t.voltage_max_v if highest_v is None else highest_v]
        for voltage_v in voltages:
            if not 0.0 < voltage_v <= 2.0 * t.voltage_max_v:
                raise SocmlError(f"A voltage limit is {voltage_v}. Give the volts of one cell.")
        out = np.zeros((len(conditions), 4))
        pulses = p.gauge.pulses if capped else p.gauge.pulses._replace(most_c=np.full(2, NO_CAP_C))
        run_limits(pulses, p.cell, conditions, np.array([horizon_s, sigmas, *voltages], float), out)
        return out * p.cell.capacity_ah

    def left(self, conditions: Array, kind: int, loads: Array | None = None) -> Array:
        """[rows, 5]: the fields of `Remaining`, and 1 for a charge."""
        p, out = self.filter, np.zeros((len(conditions), 5))
        run_left(p.gauge, p.cell, conditions, kind, np.zeros((0, 2)) if loads is None else loads, out)
        out[:, :3] *= p.cell.capacity_ah * np.array([_cells(conditions), _cells(conditions), 1.0])
        return out

    def follow(self, samples: Array, state: Array) -> dict[str, Array]:
        """The columns of `socml estimate --gauge`, at each row."""
        parts = []
        for rows in np.split(samples, range(BLOCK_ROWS, len(samples), BLOCK_ROWS)):
            trace, states = self.estimator.record(rows, state)
            parts.append(self.columns(self.conditions(states)))
            state = trace.state
        return {name: np.concatenate([part[name] for part in parts]) for name in COLUMNS}

    def columns(self, conditions: Array) -> dict[str, Array]:
        """The energy is always that to the cut-off. Of the two times, the one that does not apply is NaN."""
        limits, left = self.limits(conditions), self.left(conditions, RECENT)
        charging, energy_wh = left[:, 4] > 0.0, left[:, 0].copy()
        energy_wh[charging] = self.left(conditions[charging], RECENT_DISCHARGE)[:, 0]
        times_s = np.where(charging, np.nan, left[:, 3]), np.where(charging, left[:, 3], np.nan)
        values = (limits[:, 2], limits[:, 3], energy_wh, *times_s, conditions[:, 0, GAUGE.display].copy())
        return dict(zip(COLUMNS, values, strict=True))


def _cells(conditions: Array) -> int:
    return max(conditions.shape[1] - 1, 1)
