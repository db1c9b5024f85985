"""The scenarios of charging, slow cycles and sleep, and the choice of the runs that supply them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from socml.cell.evidence import closed
from socml.data.cleaning.resample import stretches
from socml.data.dataset.labels import (
    FLOWING_C,
    NEAR_UPPER_V,
    SLOWEST_OCV_H,
    deepest_discharge,
    sustained_charges,
    taper_end,
)
from socml.data.dataset.runs import CellFacts, Run, counted_soc
from socml.evaluation.scenarios import (
    BLIND_MIN_S,
    CHARGING_SCENARIOS,
    KNOWN_SIGMA,
    Case,
    Faults,
    fall_to,
    make_case,
)
from socml.evaluation.wording import degrees, listed
from socml.kernel import Array

ROLES = {"test": "test run", "validation": "validation run", "train": "training run", "ocv": "slow test"}
"""A scenario takes its cases from the first of these roles that supplies any."""
MOST_PER_RUN = 3
"""A log of many cycles gives each scenario only its first few."""
MOST_SLOW_TEMPERATURES = 4
"""Each case of the slow cycles is a week long, and all estimators step through it."""

CHARGE_LEVELS = (0.3, 0.5, 0.7)
FULL_FROM, FULL_GUESS_BY, FULL_CLOSES_WITHIN, FULL_AFTER_S = 0.85, -0.2, 0.02, 600
SLOW_C, SLOW_DEPTH, SLOW_CLOSES_WITHIN = 1 / SLOWEST_OCV_H, 0.5, 0.1
"""A slow cycle stays under this rate, is at least this deep, and returns its charge to within this share."""
SLOW_REPEATS, SLOW_BIAS_C = 3, 0.005
PARKED_AT, WOKEN_AT, ASLEEP_S = 0.3, 0.75, 8 * 3600
NEEDS = {
    "charge_start": f"a charge that goes on for {BLIND_MIN_S} s after it passes an SOC of "
    + listed(map(str, CHARGE_LEVELS), "or"),
    "full_charge": f"a charge from below {FULL_FROM} to full, whose count closes within "
    f"{100 * FULL_CLOSES_WITHIN:g} points",
    "slow_cycles": f"a discharge of {100 * SLOW_DEPTH:g} points or more at under {SLOW_C:g} C, beside such a "
    f"charge that returns it to within {100 * SLOW_CLOSES_WITHIN:g} %",
    "hidden_charge": f"a discharge that falls through an SOC of {WOKEN_AT} and of {PARKED_AT}",
}


class Source(NamedTuple):
    """The runs that a scenario is scored on."""

    role: str
    runs: int
    temperatures_c: tuple[float, ...]

    def __str__(self) -> str:
        return f"{self.runs} {ROLES[self.role]}{'s' * (self.runs != 1)} at {degrees(self.temperatures_c)}"


def charging_cases(runs: Iterable[Run], cell: CellFacts, scenario: str) -> list[Case]:
    """The cases that these runs supply, whatever their roles, for one of `CHARGING_SCENARIOS`."""
    return [case for run in runs for case in _MAKERS[scenario](run, cell)]


def least_seen_cases(
    runs: Sequence[Run], cell: CellFacts, scenarios: Iterable[str] = CHARGING_SCENARIOS
) -> list[Case]:
    """Each scenario on the test runs, or else in sample. One that no run supplies has no case."""
    cases = []
    for scenario in scenarios:
        by_role = (_of_role(runs, role, cell, scenario) for role in ROLES)
        cases += next(filter(None, by_role), [])
    return cases


def _of_role(runs: Sequence[Run], role: str, cell: CellFacts, scenario: str) -> list[Case]:
    chosen = [run for run in runs if run.role == role]
    return charging_cases(_few_slow(chosen, cell) if scenario == "slow_cycles" else chosen, cell, scenario)


def _few_slow(runs: Sequence[Run], cell: CellFacts) -> list[Run]:
    """The first with a slow cycle at each of a few temperatures, evenly from the coldest to the warmest."""
    first: dict[float, Run] = {}
    for run in runs:
        if run.temperature_c not in first and _slow_cycle(run, cell):
            first[run.temperature_c] = run
    places = np.linspace(0, len(first) - 1, min(len(first), MOST_SLOW_TEMPERATURES)).round()
    return [first[sorted(first)[int(place)]] for place in places]


def sources(cases: Iterable[Case]) -> dict[str, Source]:
    """By scenario, for the cases of `least_seen_cases`."""
    groups: dict[tuple[str, str], dict[str, float]] = {}
    for case in cases:
        groups.setdefault((case.scenario, case.role), {})[case.run] = case.temperature_c
    return {name: Source(role, len(runs), tuple(runs.values())) for (name, role), runs in groups.items()}


def missing_sentence(scenario: str) -> str:
    return f"The scenario {scenario} is missing, and is not gated: no run holds {NEEDS[scenario]}."


def _capacity_ah(run: Run, cell: CellFacts) -> float:
    return run.capacity_ah or cell.capacity_ah


def _counted(run: Run, cell: CellFacts) -> Array:
    """The change in SOC of each row. The first row counts no charge."""
    return np.r_[0.0, counted_soc(run.samples[1:, 0], _capacity_ah(run, cell), cell.coulombic_efficiency)]


def _rise_to(run: Run, charge: slice, level: float) -> int | None:
    """The row at which this charge passes `level`, if it does."""
    soc = run.soc[charge]
    rises = np.flatnonzero((soc[:-1] < level) & (soc[1:] >= level)) + 1
    return charge.start + int(rises[0]) if len(rises) else None


def _charge_starts(run: Run, cell: CellFacts) -> Iterator[Case]:
    run, charges = closed(run, cell), sustained_charges(run.samples, _capacity_ah(run, cell))
    for level in CHARGE_LEVELS:
        joins = ((_rise_to(run, charge, level), charge.stop) for charge in charges)
        rests = (run.cut(row, stop) for row, stop in joins if row is not None and stop - row >= BLIND_MIN_S)
        for rest in islice(rests, MOST_PER_RUN):
            yield make_case("charge_start", rest, cell.capacity_ah, variant=f"from {level}")


def _full_charges(run: Run, cell: CellFacts) -> Iterator[Case]:
    def cases() -> Iterator[Case]:
        for charge in sustained_charges(run.samples, _capacity_ah(run, cell)):
            end, row = (
                taper_end(run.samples, charge, _capacity_ah(run, cell)),
                _rise_to(run, charge, FULL_FROM),
            )
            if row is None or end is None or end.voltage_v < cell.voltage_max_v - NEAR_UPPER_V:
                continue
            # The label is set to 1 at a full charge, so only the count can tell whether it was right before.
            reached = run.soc[row] + _counted(run.cut(row, end.row + 1), cell).sum()
            if row < end.row and abs(reached - 1.0) <= FULL_CLOSES_WITHIN:
                rest, guess = run.cut(row, charge.stop + FULL_AFTER_S), run.soc[row] + FULL_GUESS_BY
                case = make_case("full_charge", rest, cell.capacity_ah, guess=guess, sigma=KNOWN_SIGMA)
                yield replace(case, scored_from=charge.stop - 1 - row)

    return islice(cases(), MOST_PER_RUN)


def _slow_cycle(run: Run, cell: CellFacts) -> Run | None:
    slow = np.abs(run.samples[:, 0]) <= SLOW_C * _capacity_ah(run, cell)
    shortest_s = int(2 * 3600 * SLOW_DEPTH / SLOW_C)
    cycles = (_closed_cycle(run.cut(start, stop), cell) for start, stop in stretches(slow, shortest_s))
    return next(filter(None, cycles), None)


def _slow_cycles(run: Run, cell: CellFacts) -> Iterator[Case]:
    if cycle := _slow_cycle(run, cell):
        samples = np.vstack([cycle.samples[:1], *[cycle.samples[1:]] * SLOW_REPEATS])
        repeated = replace(
            cycle, samples=samples, soc=np.r_[cycle.soc[0], np.tile(cycle.soc[1:], SLOW_REPEATS)]
        )
        for bias_c in (SLOW_BIAS_C, -SLOW_BIAS_C):
            faults, variant = Faults(bias_c=bias_c), f"{bias_c:+} C"
            yield make_case(
                "slow_cycles", repeated, cell.capacity_ah, faults, cycle.soc[0], KNOWN_SIGMA, variant
            )


def _closed_cycle(part: Run, cell: CellFacts) -> Run | None:
    """The deepest discharge with the charge after it, or else the one before it, and the rests beside them.

    The charging current is scaled so that the cycle ends where it began.
    """
    count = np.cumsum(_counted(part, cell))
    depth, discharge = deepest_discharge(count)
    if depth < SLOW_DEPTH:
        return None
    top, bottom = discharge.start, discharge.stop - 1
    flows = np.flatnonzero(np.abs(part.samples[:, 0]) > FLOWING_C * _capacity_ah(part, cell))
    for first, last in ((top, bottom + count[bottom:].argmax()), (count[: top + 1].argmin(), bottom)):
        if abs(count[last] - count[first]) <= SLOW_CLOSES_WITHIN * depth:
            cycle = part.cut(flows[flows <= first].max(initial=0), flows[flows > last].min(initial=len(part)))
            change, samples = _counted(cycle, cell), cycle.samples.copy()
            samples[samples[:, 0] > 0, 0] *= -change[change < 0].sum() / change[change > 0].sum()
            count = np.cumsum(_counted(replace(cycle, samples=samples), cell))
            # The discharge keeps its current, and so its labels.
            return replace(cycle, samples=samples, soc=count - count.max() + part.soc[top])
    return None


def _hidden_charges(run: Run, cell: CellFacts) -> Iterator[Case]:
    def cases() -> Iterator[Case]:
        for drive in _drives(run, cell):
            woken, parked = fall_to(drive, WOKEN_AT), fall_to(drive, PARKED_AT)
            if woken is not None and parked is not None and woken < parked:
                rows = np.r_[: parked + 1, woken : len(drive)]
                twice = replace(drive, samples=drive.samples[rows], soc=drive.soc[rows])
                case = make_case(
                    "hidden_charge", twice, cell.capacity_ah, guess=drive.soc[0], sigma=KNOWN_SIGMA
                )
                yield replace(case, scored_from=parked + 1, wakes_at=parked + 1, asleep_s=ASLEEP_S)

    return islice(cases(), MOST_PER_RUN)


def _drives(run: Run, cell: CellFacts) -> list[Run]:
    """The parts of a run between its charges. Braking, even down a long hill, is no such charge."""
    charges = sustained_charges(run.samples, _capacity_ah(run, cell))
    edges = [row for c in charges if c.stop - c.start >= BLIND_MIN_S for row in (c.start, c.stop)]
    return [
        run.cut(start, stop) for start, stop in zip([0, *edges[1::2]], [*edges[::2], len(run)], strict=True)
    ]


_MAKERS: dict[str, Callable[[Run, CellFacts], Iterator[Case]]] = {
    "charge_start": _charge_starts,
    "full_charge": _full_charges,
    "slow_cycles": _slow_cycles,
    "hidden_charge": _hidden_charges,
}
