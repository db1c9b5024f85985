"""A pack's cells through a log: one estimator and a small filter for each cell, or an estimator for each."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from socml.cell.model import CellModel
from socml.cell.pack import usable_soc
from socml.errors import SocmlError
from socml.estimators.base import SIGMA, SOC, UNKNOWN_SIGMA, UNKNOWN_SOC, Estimator, Health, is_unknown
from socml.estimators.cdkf.estimator import Cdkf
from socml.estimators.cdkf.parameters import CdkfParameters
from socml.estimators.gauge.reading import HORIZON_S, SIGMAS, PowerLimits, Remaining
from socml.estimators.gauge.tracking import GAUGE
from socml.estimators.pack import delta
from socml.estimators.pack.delta import DELTA, SHARED
from socml.estimators.pack.gauge import PackGaugeState, pack_conditions, surplus, track_pack
from socml.estimators.thresholds import Thresholds
from socml.kernel import Array

NO_HEALTH: list[Any] = [None] * len(Health._fields)
LOST_S = 86400
"""After so many missed samples an estimator finds the SOC anew, and more change nothing."""


class PackTrace(NamedTuple):
    soc: Array
    """The charge that can be drawn until the first cell is empty, over that and the charge that fits."""
    soc_sigma: Array
    soc_min: Array
    soc_max: Array
    weakest_cell: NDArray[np.int64]
    """The cell that will be empty first, counted from 1."""
    capacity_ah: Array | None
    capacity_sigma_ah: Array | None
    resistance_ratio: Array | None
    """Of the median cell, if the estimator tracks health."""
    cell_soc: Array | None
    """[rows, cells], if it was asked for."""
    state: Array


class Cells(NamedTuple):
    """Each is [cells]. The last three are None for an estimator with neither health nor a cell model."""

    soc: Array
    soc_sigma: Array
    capacity_ah: Array | None
    capacity_sigma_ah: Array | None
    resistance_ratio: Array | None


def cdkf_parameters(estimator: Estimator) -> CdkfParameters | None:
    """Those of the estimator's CDKF, if it is or holds one."""
    if isinstance(estimator, Cdkf):
        return estimator.parameters
    return next(filter(None, map(cdkf_parameters, estimator.parts)), None)


def cell_model(estimator: Estimator) -> CellModel | None:
    parameters = cdkf_parameters(estimator)
    return parameters.cell if parameters else None


def row_medians(values: Array) -> Array:
    """Of each row's numbers; NaN where it has none."""
    ordered, count = np.sort(values, axis=1), np.count_nonzero(~np.isnan(values), axis=1)[:, None]
    return np.take_along_axis(ordered, np.hstack([(count - 1) // 2, count // 2]), axis=1).mean(axis=1)


@dataclass(frozen=True, eq=False)
class Pack:
    """Cells in series. One estimator follows the median cell, and a delta filter each cell's difference.

    An estimator without a CDKF has no cell model for those filters, so each cell gets a whole one.
    """

    estimator: Estimator
    cells: int
    whole: bool = False
    """Give each cell a whole estimator in any case."""

    def __post_init__(self) -> None:
        if self.cells < 1:
            raise SocmlError(f"A pack of {self.cells} cells cannot be estimated. Give 1 or more.")

    @cached_property
    def cell(self) -> CellModel | None:
        """The delta filters' cell model, or None if each cell has a whole estimator."""
        return None if self.whole or self.cells == 1 else cell_model(self.estimator)

    @cached_property
    def thresholds(self) -> Thresholds:
        """The record that is stored with the estimator's CDKF. Only delta filters need it."""
        parameters = cdkf_parameters(self.estimator)
        assert parameters is not None
        return parameters.thresholds

    def start(self, soc: float | None = None, sigma: float = UNKNOWN_SIGMA) -> Array:
        """The state at power-on, with a guess of the cells' SOC or with none."""
        one = self.estimator.start(soc, sigma)
        if self.cell is None:
            return np.tile(one, self.cells)
        cells = delta.start_cells(self.thresholds.pack, self.cells)
        return np.concatenate([one, np.zeros(SHARED.end), *cells, np.zeros(self._gauge_size)])

    def wake(self, state: Array, asleep_s: float) -> Array:
        """The state after the pack has rested, unseen, for this long."""
        if self.cell is None:
            return np.concatenate([self.estimator.wake(own, asleep_s) for own in self._wholes(state)])
        state = np.array(state, np.float64)
        median, shared, states = self._parts(state)
        median[:] = self.estimator.wake(median, asleep_s)
        if shared[SHARED.started]:
            delta.wake(self.thresholds, self.cell, shared, states, float(asleep_s))
        return state

    def miss(self, state: Array, seconds: int) -> Array:
        """The state after a time in which charge may have flowed unseen. Its length costs nothing."""
        state, estimator = np.array(state, np.float64), self.estimator
        unseen = np.full((min(seconds, LOST_S), 3), np.nan)
        for own in self._wholes(state) if self.cell is None else self._parts(state)[:1]:
            own[:] = estimator.run(unseen, own).state if estimator.gaps.missed else estimator.start()
        if self.cell is not None and (parts := self._parts(state))[1][SHARED.started]:
            delta.wake(self.thresholds, self.cell, *parts[1:], float(seconds))
        return state

    def run(
        self,
        current_a: ArrayLike,
        voltages_v: ArrayLike,
        temperatures_c: ArrayLike,
        balancing_a: ArrayLike | None = None,
        state: Array | None = None,
        per_cell: bool = False,
    ) -> PackTrace:
        """Step through rows a second apart. The state passed in is left as it was.

        Voltages are [rows, cells]; temperatures are that or [rows]. A cell's balancing current adds to the
        pack's, so one that bleeds it is negative. A voltage or temperature that the estimator would reject
        is left out, and a balancing current that is not finite counts as 0.
        """
        return self.run_gauge(current_a, voltages_v, temperatures_c, balancing_a, state, per_cell, False)[0]

    def run_gauge(
        self,
        current_a: ArrayLike,
        voltages_v: ArrayLike,
        temperatures_c: ArrayLike,
        balancing_a: ArrayLike | None = None,
        state: Array | None = None,
        per_cell: bool = False,
        gauge: bool = True,
    ) -> tuple[PackTrace, dict[str, Array]]:
        """As `run`, with the columns of `socml estimate --gauge`."""
        current = np.asarray(current_a, np.float64)
        voltages, temperatures = self._table(voltages_v, current), self._table(temperatures_c, current)
        if np.ndim(voltages_v) != 2:
            raise SocmlError(f"Give the voltages as rows of {self.cells} cells.")
        balancing = self._table(np.zeros_like(current) if balancing_a is None else balancing_a, current)
        (lowest_a, lowest_v, lowest_c), (highest_a, highest_v, highest_c) = self.estimator.limits.accepted
        voltages = np.where((lowest_v <= voltages) & (voltages <= highest_v), voltages, np.nan)
        if balancing_a is not None:
            balancing = np.where((lowest_a <= balancing) & (balancing <= highest_a), balancing, 0.0)
        temperatures = temperatures[:, :1] if np.ndim(temperatures_c) == 1 else temperatures
        sound = (lowest_c <= temperatures) & (temperatures <= highest_c)
        with np.errstate(invalid="ignore"):
            mean_c = np.where(sound, temperatures, 0.0).sum(axis=1) / sound.sum(axis=1)
        temperatures = np.broadcast_to(np.where(sound, temperatures, mean_c[:, None]), voltages.shape)
        state = self.start() if state is None else np.array(state, np.float64)
        if self.cell is None:
            columns = {}
            if gauge:
                self._condition(state)  # It refuses several whole estimators.
                samples = np.column_stack([current + balancing[:, 0], voltages, temperatures])
                columns = self.estimator.gauge.follow(samples, state)
            trace = self._run_wholes(current[:, None] + balancing, voltages, temperatures, state)
            return trace if per_cell else trace._replace(cell_soc=None), columns

        median_a = np.zeros_like(current) if balancing_a is None else row_medians(balancing)
        samples = np.column_stack([current + median_a, row_medians(voltages), mean_c])
        median, shared, states = self._parts(state)
        if self.estimator.has_gauge:
            (soc, sigma, *health, median[:]), medians = self.estimator.record(
                samples, median, 0 if gauge else GAUGE.end
            )
        else:
            soc, sigma, health, median[:] = self._run_one(samples, median)
        capacity_ah, _, ratio = health or np.outer(self._as_tested(), np.ones_like(soc))
        accepted = self.estimator.limits.accepted
        outputs, socs = np.empty((len(soc), 5)), np.empty((len(soc) * per_cell, self.cells))
        usable = ((accepted[0] <= samples) & (samples <= accepted[1])).all(axis=1)
        voltages, temperatures = np.ascontiguousarray(voltages), np.require(temperatures, None, ["C", "W"])
        deltas, own = (np.empty((len(soc) * gauge, *shape)) for shape in (states.shape, [self._gauge_size]))
        delta.run_cells(
            self.thresholds.pack,
            self.thresholds.bounds,
            self.cell,
            shared,
            states,
            np.column_stack([samples, median_a, soc, sigma, capacity_ah, ratio]),
            usable,
            voltages,
            temperatures,
            np.require(balancing, requirements=["C", "W"]),
            outputs,
            socs,
            deltas,
        )
        if self.estimator.has_gauge:
            readings = samples, usable, outputs[:, 0].copy(), voltages, temperatures
            tracked = medians[:, -GAUGE.end :].copy()
            track_pack(self.estimator.tracking, state[-self._gauge_size :], tracked, *readings, own)
        weakest = outputs[:, 4].astype(np.int64)
        trace = PackTrace._make(
            [*outputs.T[:4], weakest, *(health or NO_HEALTH), socs if per_cell else None, state]
        )
        if not gauge:
            return trace, {}
        reader = self.estimator.gauge
        return trace, reader.columns(pack_conditions(reader.conditions(medians), deltas, own))

    def power_limits(
        self,
        state: Array,
        horizon_s: float = HORIZON_S,
        sigmas: float = SIGMAS,
        voltage_min_v: float | None = None,
        voltage_max_v: float | None = None,
    ) -> PowerLimits:
        """As an estimator's. The voltage limits are a cell's, and the powers are the whole pack's."""
        now = self._condition(state)
        return self.estimator.gauge.power_limits(now, horizon_s, sigmas, voltage_min_v, voltage_max_v)

    def remaining(
        self, state: Array, current_a: float | None = None, power_w: float | None = None
    ) -> Remaining:
        """Until the first cell reaches the cut-off, or is full. The power and the energy are the pack's."""
        return self.estimator.gauge.remaining(self._condition(state), current_a, power_w)

    def display_soc(self, state: Array) -> float:
        return self.estimator.gauge.display(self._condition(state))

    def set_soc(self, state: Array, soc: float, sigma: float) -> Array:
        """Set the median cell's SOC. The differences between the cells are kept."""
        if self.cell is None:
            return np.concatenate([self.estimator.set_soc(own, soc, sigma) for own in self._wholes(state)])
        state = np.array(state, np.float64)
        median = self._parts(state)[0]
        median[:] = self.estimator.set_soc(median, soc, sigma)
        return state

    def balance(self, state: Array) -> Array:
        """[cells]: the Ah to bleed from each, so that all are full together. It is 0 for a cell whose lead
        is within its uncertainty."""
        cells = self.read_cells(state)
        if self.cell is None:
            if cells.capacity_ah is None:
                raise SocmlError(f"This {self.estimator.kind} model knows no capacity. Use an `ensemble`.")
            return surplus((cells.soc - 1.0) * cells.capacity_ah, cells.soc_sigma * cells.capacity_ah)
        own = self._parts(np.asarray(state, np.float64))[2].T
        sigmas = np.sqrt(delta.delta_variance(own, 1.0))
        return surplus(own[DELTA.imbalance] * cells.capacity_ah, sigmas * cells.capacity_ah)

    @property
    def _gauge_size(self) -> int:
        return PackGaugeState(1, self.cells, self.cells).end if self.estimator.has_gauge else 0

    def _condition(self, state: Array) -> Array:
        reader, state = self.estimator.gauge, np.asarray(state, np.float64)
        if self.cell is None:
            if self.cells > 1:
                raise SocmlError(
                    "A pack with a whole estimator for each cell has no gauge. Leave out `whole`."
                )
            return reader.condition(self._wholes(state)[0])
        median, _, states = self._parts(state)
        return pack_conditions(reader.condition(median), states[None], state[None, -self._gauge_size :])

    def read_cells(self, state: Array) -> Cells:
        if self.cell is None:
            wholes = self._wholes(state)
            soc, sigma = np.array([_estimate(own) for own in wholes]).T
            if not self.estimator.tracks_health:
                return Cells(soc, sigma, None, None, None)
            return Cells(soc, sigma, *np.array([self.estimator.read_health(own) for own in wholes]).T)
        median, _, states = self._parts(np.asarray(state, np.float64))
        soc, sigma = _estimate(median)
        health = self.estimator.read_health(median) if self.estimator.tracks_health else self._as_tested()
        own = states.T
        speed = 1.0 + own[DELTA.fade]
        capacity_ah = health.capacity_ah / speed
        return Cells(
            np.clip(delta.cell_soc(own, soc), 0.0, 1.0),
            np.sqrt((speed * sigma) ** 2 + delta.delta_variance(own, soc)),
            capacity_ah,
            np.hypot(health.capacity_sigma_ah, capacity_ah * own[DELTA.root]) / speed,
            health.resistance_ratio * (speed + own[DELTA.resistance]),
        )

    def _as_tested(self) -> Health:
        assert self.cell is not None
        return Health(self.cell.capacity_ah, 0.0, 1.0)

    def _table(self, values: ArrayLike, current: Array) -> Array:
        table = np.asarray(values, np.float64)
        if current.ndim != 1 or table.shape not in (current.shape, (*current.shape, self.cells)):
            raise SocmlError(
                f"The currents have shape {current.shape}, and another input {table.shape}. "
                f"Give one current a row, and rows of {self.cells} cells."
            )
        return table if table.ndim == 2 else np.broadcast_to(table[:, None], (len(table), self.cells))

    def _check(self, state: Array, size: int) -> None:
        if np.shape(state) != (size,):
            raise SocmlError(f"The state has shape {np.shape(state)}, not ({size},). Get one from start().")

    def _wholes(self, state: Array) -> Array:
        self._check(state, self.cells * self.estimator.state_size)
        return np.reshape(state, (self.cells, -1))

    def _parts(self, state: Array) -> tuple[Array, Array, Array]:
        """Views of the median cell's state, the shared one, and the cells'."""
        size = self.estimator.state_size
        ends = np.cumsum([size, SHARED.end, self.cells * DELTA.end])
        self._check(state, int(ends[-1]) + self._gauge_size)
        median, shared, states, _ = np.split(state, ends)
        return median, shared, states.reshape(self.cells, DELTA.end)

    def _run_one(self, samples: Array, state: Array) -> tuple[Array, Array, list[Array], Array]:
        run: Any = self.estimator.health if self.estimator.tracks_health else self.estimator.run
        soc, sigma, *health, state = run(samples, state)
        return soc, sigma, health, state

    def _run_wholes(self, currents: Array, voltages: Array, temperatures: Array, state: Array) -> PackTrace:
        columns = np.ones((5, *voltages.shape))
        for n, own in enumerate(self._wholes(state)):
            samples = np.column_stack([currents[:, n], voltages[:, n], temperatures[:, n]])
            soc, sigma, health, own[:] = self._run_one(samples, own)
            columns[: 2 + len(health), :, n] = [soc, sigma, *health]
        socs, sigmas, capacities, *_ = columns
        usable = usable_soc(socs, capacities)
        rows, weakest = np.arange(len(socs)), (socs * capacities).argmin(axis=1)
        fullest = ((1.0 - socs) * capacities).argmin(axis=1)
        sigma = (1.0 - usable) * sigmas[rows, weakest] + usable * sigmas[rows, fullest]
        medians = np.median(columns[2:], axis=2) if self.estimator.tracks_health else NO_HEALTH
        return PackTrace._make(
            [usable, sigma, socs.min(axis=1), socs.max(axis=1), weakest + 1, *medians, socs, state]
        )


def _estimate(state: Array) -> tuple[float, float]:
    if is_unknown(state):
        return UNKNOWN_SOC, UNKNOWN_SIGMA
    return float(np.clip(state[SOC], 0.0, 1.0)), float(state[SIGMA])
