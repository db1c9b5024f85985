"""The scenarios that the test runs do not allow, and why. None may drop out of the scores in silence."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

from socml.data.dataset.runs import Run
from socml.evaluation.scenarios import BLIND_MIN_S, JOIN_LEVELS, SCENARIOS, Case, fall_to
from socml.evaluation.wording import MOST_NAMES, degrees, listed, percent, soc_range


class Omission(NamedTuple):
    scenarios: tuple[str, ...]
    temperatures_c: tuple[float, ...]
    everywhere: bool
    reason: str

    def __str__(self) -> str:
        several, place = len(self.scenarios) > 1, f"at {degrees(self.temperatures_c)}"
        return (
            f"The scenario{'s' * several} {listed(self.scenarios)} could not be run "
            f"{'on any test run' if self.everywhere else place}, so neither the scores nor the gate cover "
            f"{'them' if several else 'it'}{'' if self.everywhere else ' there'}. {self.reason}"
        )


def omissions(
    runs: Sequence[Run], cases: Sequence[Case], scenarios: Collection[str] = SCENARIOS
) -> list[Omission]:
    """Those of `scenarios` that have no case at one of the runs' temperatures."""
    tested_c = sorted({run.temperature_c for run in runs})
    present = {(case.scenario, case.temperature_c) for case in cases}
    groups = defaultdict(list)
    for scenario in scenarios:
        if absent_c := tuple(t for t in tested_c if (scenario, t) not in present):
            groups[absent_c, JOIN_LEVELS[scenario]].append(scenario)
    return [
        Omission(
            tuple(group),
            absent_c,
            len(absent_c) == len(tested_c),
            _reason([run for run in runs if run.temperature_c in absent_c], levels),
        )
        for (absent_c, levels), group in groups.items()
    ]


def _reason(runs: Sequence[Run], levels: Sequence[float]) -> str:
    def why_not(run: Run) -> str:
        falls = [row for level in levels if (row := fall_to(run, level)) is not None]
        if falls:
            return f"{run.name} ends {len(run) - min(falls)} s later"
        if run.soc.min() < min(levels) < run.soc.max():
            return f"{run.name} passes it only on a charge"
        return f"{run.name} stays within {soc_range(run.soc.min(), run.soc.max())}"

    through = listed((str(percent(level)) for level in levels), "or")
    others = ["the other runs do not either"] * (len(runs) > MOST_NAMES)
    return (
        f"A test run must fall through {through} % SOC and go on for {BLIND_MIN_S} s, but "
        f"{listed([*map(why_not, runs[:MOST_NAMES]), *others])}."
    )
