"""What a data set's runs cover, by SOC, temperature, rate and direction."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from socml.data.dataset.runs import CellFacts, Dataset, Run
from socml.kernel import Array

SAME_TEMPERATURE_C = 2.0
"""Chambers and thermometers differ by this much, so runs this close stand for one another."""
REST_C = 0.01
RATE_EDGES_C = (-4.0, -2.0, -1.0, -0.2, -REST_C, REST_C, 0.2, 1.0, 2.0)
LOADS = (
    "discharge above 4 C",
    "discharge at 2 to 4 C",
    "discharge at 1 to 2 C",
    "discharge at 0.2 to 1 C",
    "discharge below 0.2 C",
    "rest",
    "charge below 0.2 C",
    "charge at 0.2 to 1 C",
    "charge at 1 to 2 C",
    "charge above 2 C",
)
RATE_TOLERANCE = 1.1
"""A lab sets its rates by the nominal capacity, so its 1 C is up to this much of the tested capacity's."""
SOC_BINS = 20
PEAK_S, SUSTAINED_S, LONG_REST_S = 10, 300, 600
"""A peak current is one that is reached for `PEAK_S` in all, so that a single spike is none."""
STEP_C = 0.05
PULSE_SHARE, DRIVE_SHARE = 0.05, 0.7
"""The least share of the discharged points of SOC in which the current steps, in a pulse test and a drive."""
CONSTANT_CURRENT, PULSES, DRIVE_CYCLE = PROFILES = ("constant current", "pulses or steps", "drive cycle")
CUT_OFF_MARGIN_V = 0.1

Span = tuple[float, float]


def rates_c(run: Run, cell: CellFacts) -> Array:
    return run.samples[:, 0] / (run.capacity_ah or cell.capacity_ah)


def load_indices(rate_c: Array) -> NDArray[np.intp]:
    """The place in `LOADS` of each rate."""
    return np.digitize(rate_c / RATE_TOLERANCE, RATE_EDGES_C)


def stretches(chosen: NDArray[np.bool_], shortest_s: int) -> list[slice]:
    """The unbroken stretches of chosen seconds that last at least this long."""
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
    return [slice(start, stop) for start, stop in edges if stop - start >= shortest_s]


def _profile(rate_c: Array) -> str:
    """Steps that crowd into one place, as those of a voltage hold do, count once."""
    points = (np.cumsum(np.maximum(-rate_c[1:], 0.0)) / 36).astype(int)
    steps = (np.abs(np.diff(rate_c)) > STEP_C) & (np.minimum(rate_c[1:], rate_c[:-1]) < -STEP_C)
    # Any discharge begins and ends with a step.
    share = (len(np.unique(points[steps])) - 2) / max(points.max(initial=0), 1)
    return PROFILES[int(np.digitize(share, (PULSE_SHARE, DRIVE_SHARE)))]


def _span(socs: Iterable[Array]) -> Span | None:
    ends = [(soc.min(), soc.max()) for soc in socs if len(soc)]
    return (float(np.min(ends)), float(np.max(ends))) if ends else None


def width(span: Span | None) -> float:
    return span[1] - span[0] if span else 0.0


@dataclass(frozen=True, eq=False)
class Extent:
    """How far some runs go. It is false if there are no runs."""

    runs: Sequence[Run]
    cell: CellFacts

    def __bool__(self) -> bool:
        return bool(self.runs)

    @cached_property
    def _rates_c(self) -> list[tuple[Run, Array]]:
        return [(run, rates_c(run, self.cell)) for run in self.runs]

    @property
    def temperatures_c(self) -> list[float]:
        return sorted({run.temperature_c for run in self.runs})

    @cached_property
    def soc(self) -> Span:
        return _span(run.soc for run in self.runs) or (0.0, 0.0)

    @cached_property
    def discharged_soc(self) -> Span | None:
        return _span(run.soc[rate_c < -REST_C / 2] for run, rate_c in self._rates_c)

    @cached_property
    def charged_soc(self) -> Span | None:
        """The SOC that sustained charges pass through. Braking in a drive cycle is no such charge."""
        return _span(
            run.soc[rows]
            for run, rate_c in self._rates_c
            for rows in stretches(rate_c > REST_C / 2, SUSTAINED_S)
        )

    @cached_property
    def peak_discharge_c(self) -> float:
        return self._peak_c(-1.0)

    @cached_property
    def peak_charge_c(self) -> float:
        return self._peak_c(1.0)

    def _peak_c(self, sign: float) -> float:
        return max([0.0, *(float(np.sort(sign * rate_c)[-PEAK_S:][0]) for _, rate_c in self._rates_c)])

    @cached_property
    def sustained_discharge_c(self) -> float:
        """The highest mean rate of discharge over `SUSTAINED_S`."""
        drawn = (np.cumsum(-rate_c) for _, rate_c in self._rates_c if len(rate_c) > SUSTAINED_S)
        return max([0.0, *(float(np.max(d[SUSTAINED_S:] - d[:-SUSTAINED_S])) / SUSTAINED_S for d in drawn)])

    @cached_property
    def long_rests(self) -> int:
        """How many rests show the voltage relaxing, away from full and empty."""
        return sum(
            bool(0.1 < run.soc[rows.start] < 0.9)
            for run, rate_c in self._rates_c
            for rows in stretches(np.abs(rate_c) < REST_C, LONG_REST_S)
        )

    @cached_property
    def profiles(self) -> list[str]:
        """Those of `PROFILES` that the runs follow."""
        found = {_profile(rate_c) for _, rate_c in self._rates_c}
        return [profile for profile in PROFILES if profile in found]

    @property
    def reaches_cut_off(self) -> bool:
        return any(run.samples[:, 1].min() < self.cell.voltage_min_v + CUT_OFF_MARGIN_V for run in self.runs)

    @cached_property
    def seconds(self) -> Array:
        """[loads, SOC bins]: the time spent in each."""
        seconds = np.zeros((len(LOADS), SOC_BINS))
        for run, rate_c in self._rates_c:
            np.add.at(
                seconds, (load_indices(rate_c), (run.soc * SOC_BINS).astype(int).clip(0, SOC_BINS - 1)), 1
            )
        return seconds


@dataclass(frozen=True, eq=False)
class Coverage:
    fit: Dataset
    test_runs: Sequence[Run]

    @property
    def runs(self) -> list[Run]:
        return [*self.fit.runs, *self.test_runs]

    @property
    def temperatures_c(self) -> list[float]:
        return sorted({run.temperature_c for run in self.runs}.union(self.ocv_tables_c))

    @property
    def ocv_tables_c(self) -> list[float]:
        return [curve.temperature_c for curve in self.fit.ocv_curves]

    @property
    def ocv_known_c(self) -> list[float]:
        """The temperatures that have a slow test or an OCV table."""
        return [*self.of("ocv").temperatures_c, *self.ocv_tables_c]

    def of(self, *roles: str, at_c: float | None = None, within_c: float = 0.0) -> Extent:
        """The runs with one of these roles: all of them, or those near a temperature."""
        near = (run for run in self.runs if at_c is None or abs(run.temperature_c - at_c) <= within_c)
        return Extent([run for run in near if run.role in roles], self.fit.cell)

    def training_near(self, temperature_c: float) -> Extent:
        """The training runs at this temperature, or else at the nearest that has some."""
        nearest_c = min(abs(t - temperature_c) for t in self.fit.temperatures_c)
        return self.of("train", at_c=temperature_c, within_c=max(nearest_c, SAME_TEMPERATURE_C))

    def is_trained_on(self, run: Run) -> bool:
        return any(np.array_equal(run.samples, other.samples) for other in self.fit.select("train"))
