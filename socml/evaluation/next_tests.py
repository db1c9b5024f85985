"""What a data set lacks, and the lab test that would supply it."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from socml.evaluation.coverage import (
    CONSTANT_CURRENT,
    DRIVE_CYCLE,
    LONG_REST_S,
    SAME_TEMPERATURE_C,
    STEP_C,
    SUSTAINED_S,
    Coverage,
    Extent,
    width,
)
from socml.evaluation.metrics import LOW_SOC
from socml.evaluation.scenarios import BLIND_LEVELS, JOIN_LEVEL, joined
from socml.evaluation.wording import c_rate, degrees, listed, paragraph, soc_range

ROOM_C, COLD_C, WARM_C = 25.0, 0.0, 40.0
NEAR_C, WIDEST_STEP_C = 10.0, 25.0
"""A test says something about the cell this far from its temperature, and no further."""
HARDER, SOC_MARGIN, MOST_OF_THE_RANGE = 1.5, 0.1, 0.7
SHOWN_IN_TERMINAL = 3
WHOLE_DRIVE = "from full to the cut-off voltage"


class NextTest(NamedTuple):
    lack: str
    test: str
    affects_c: Sequence[float] = ()
    """The temperatures at which the lack can cause an error on the test runs."""

    def __str__(self) -> str:
        return f"{self.test} {self.lack}"


def next_tests(coverage: Coverage) -> list[NextTest]:
    """The most useful first: what the scores rest on, what the model is scored on, then what lies beyond."""
    rules = (
        _whole_test_run,
        _first_slow_test,
        _scored_temperatures,
        _scored_loads,
        _soc_range,
        _changing_load,
        _validation_run,
        _slow_charge,
        _temperatures_between,
        _more_temperatures,
        _more_slow_tests,
        _untested_temperatures,
        _charging,
        _rests,
    )
    return [found for rule in rules for found in rule(coverage)]


def _room_c(coverage: Coverage) -> float:
    return min(coverage.fit.temperatures_c, key=lambda t: abs(t - ROOM_C))


def _slow_test(temperatures_c: Sequence[float]) -> str:
    place = degrees(temperatures_c)
    return f"Run a slow test at {place}: a C/20 discharge {WHOLE_DRIVE}, a rest and a C/20 charge, as `ocv`."


def _whole_test_run(coverage: Coverage) -> Iterator[NextTest]:
    test = coverage.of("test")
    joins = all(any(joined(run, level) for run in test.runs) for level in (JOIN_LEVEL, max(BLIND_LEVELS)))
    if not joins or width(test.soc) < MOST_OF_THE_RANGE:
        yield NextTest(
            f"The test runs cover only {soc_range(*test.soc)} SOC, so the error elsewhere is not measured."
            if width(test.soc) < MOST_OF_THE_RANGE
            else "The test runs are too short for the scenarios that start in the middle of a discharge.",
            f"Run a drive cycle of an hour or more at {_room_c(coverage):g} °C {WHOLE_DRIVE}, as `test`.",
        )


def _first_slow_test(coverage: Coverage) -> Iterator[NextTest]:
    if not coverage.ocv_known_c:
        yield NextTest(
            "There is no slow test or OCV table, so the OCV is inferred from runs under load.",
            _slow_test([_room_c(coverage)]),
            coverage.temperatures_c,
        )


def _scored(coverage: Coverage) -> Iterator[tuple[float, Extent, Extent]]:
    """Each temperature with validation or test runs, those runs, and the training runs nearest to it."""
    for t in coverage.of("validation", "test").temperatures_c:
        yield t, coverage.of("validation", "test", at_c=t), coverage.training_near(t)


def _scored_temperatures(coverage: Coverage) -> Iterator[NextTest]:
    """A run between two trained temperatures is a test of interpolation, and no lack."""
    trained = coverage.fit.temperatures_c
    low_c, high_c = trained[0] - SAME_TEMPERATURE_C, trained[-1] + SAME_TEMPERATURE_C
    if beyond := [t for t, _, _ in _scored(coverage) if not low_c <= t <= high_c]:
        yield NextTest(
            f"The model is scored there, but trained only at {degrees(trained)}.",
            f"Run a drive cycle at {degrees(beyond)} {WHOLE_DRIVE}, as `train`.",
            beyond,
        )


def _scored_loads(coverage: Coverage) -> Iterator[NextTest]:
    rates: dict[str, Callable[[Extent], float]] = {
        f"{SUSTAINED_S // 60} minutes of discharge at": lambda extent: extent.sustained_discharge_c,
        "discharge peaks of": lambda extent: extent.peak_discharge_c,
        "charge peaks of": lambda extent: extent.peak_charge_c,
    }
    wanted, reached, places = [], [], []
    for words, rate_c in rates.items():
        found = [(rate_c(scored), rate_c(trained), t) for t, scored, trained in _scored(coverage)]
        if short := [row for row in found if row[0] > HARDER * row[1] + STEP_C]:
            scored_c, trained_c, _ = max(short)
            wanted.append(f"{words} {c_rate(scored_c)}")
            reached.append(f"{words} {c_rate(trained_c)}")
            places += [t for _, _, t in short]
    if places:
        yield NextTest(
            "The validation or test runs go that far, but the training runs beside them only to "
            f"{listed(reached)}.",
            f"Run a profile at {degrees(places)} {WHOLE_DRIVE}, with {listed(wanted)}, as `train`.",
            places,
        )


def _soc_range(coverage: Coverage) -> Iterator[NextTest]:
    """A drive meets the cut-off voltage before the cell is empty, and in the cold long before."""
    short = {}
    for t in coverage.of("train", "validation", "test").temperatures_c:
        trained, scored = coverage.training_near(t), coverage.of("validation", "test", at_c=t)
        lowest = min((scored or trained).soc[0], LOW_SOC) if trained.reaches_cut_off else 0.0
        if trained.soc[0] > lowest + SOC_MARGIN or trained.soc[1] < 1.0 - SOC_MARGIN:
            short[t] = trained
    if short:
        narrowest = min(short.values(), key=lambda trained: width(trained.soc))
        onwards = (
            ", and then on at a lower current" * narrowest.reaches_cut_off * (narrowest.soc[0] > SOC_MARGIN)
        )
        yield NextTest(
            f"The training runs there cover as little as {soc_range(*narrowest.soc)} SOC.",
            f"Run a drive cycle at {degrees(short)} {WHOLE_DRIVE}{onwards}, as `train`.",
            list(short),
        )


def _changing_load(coverage: Coverage) -> Iterator[NextTest]:
    trained = {t: coverage.training_near(t).profiles for t in coverage.fit.temperatures_c}
    if steady := [t for t, profiles in trained.items() if DRIVE_CYCLE not in profiles]:
        constant = all(trained[t] == [CONSTANT_CURRENT] for t in steady)
        yield NextTest(
            "The training runs there hold constant currents alone, which hardly show how the voltage "
            "answers a change of load."
            if constant
            else "The training runs there hold pulses or steps, but no load that keeps changing.",
            f"Run a drive cycle, or your product's own load, at {degrees(steady)} {WHOLE_DRIVE}, as `train`.",
            steady,
        )


def _validation_run(coverage: Coverage) -> Iterator[NextTest]:
    if all(map(coverage.is_trained_on, coverage.fit.select("validation"))):
        yield NextTest(
            "The training runs serve for validation too, so tuning cannot see overfitting and the band is "
            "too narrow.",
            f"Run a different drive cycle at {_room_c(coverage):g} °C {WHOLE_DRIVE}, as `validation`.",
            coverage.temperatures_c,
        )


def _slow_charge(coverage: Coverage) -> Iterator[NextTest]:
    slow = coverage.of("ocv")
    branches = {"discharge": slow.discharged_soc, "charge": slow.charged_soc}
    short = [
        f"the slow {name} covers only {soc_range(*span)} SOC" if span else f"there is no slow {name}"
        for name, span in branches.items()
        if width(span) < MOST_OF_THE_RANGE
    ]
    if slow and short:
        yield NextTest(
            f"The OCV and its hysteresis need both directions, but {listed(short)}.",
            _slow_test([_room_c(coverage)]),
            coverage.temperatures_c,
        )


def _temperatures_between(coverage: Coverage) -> Iterator[NextTest]:
    for low_c, high_c in pairwise(coverage.fit.temperatures_c):
        if high_c - low_c > WIDEST_STEP_C:
            yield NextTest(
                f"The model interpolates all the way from {low_c:g} to {high_c:g} °C.",
                f"Run a drive cycle at {5 * round((low_c + high_c) / 10)} °C {WHOLE_DRIVE}, as `train`.",
                [t for t in coverage.temperatures_c if low_c < t < high_c],
            )


def _more_temperatures(coverage: Coverage) -> Iterator[NextTest]:
    trained = coverage.fit.temperatures_c
    ends = [COLD_C] * (trained[0] > COLD_C + NEAR_C / 2) + [ROOM_C] * (trained[0] > ROOM_C + NEAR_C / 2)
    ends += [ROOM_C] * (trained[-1] < ROOM_C - NEAR_C / 2) + [WARM_C] * (trained[-1] < WARM_C - NEAR_C / 2)
    if ends:
        yield NextTest(
            f"The model is trained only at {degrees(trained)}, and cannot know how the cell behaves beyond.",
            f"Run two drive cycles at {degrees(ends)}, or at your product's own limits, as `train` and "
            "`test`.",
        )


def _more_slow_tests(coverage: Coverage) -> Iterator[NextTest]:
    known_c = coverage.ocv_known_c
    far = [t for t in coverage.fit.temperatures_c if all(abs(t - known) > NEAR_C for known in known_c)]
    if known_c and far:
        yield NextTest(
            f"The OCV there is carried over from {degrees(known_c)}.",
            _slow_test(far),
            far,
        )


def _untested_temperatures(coverage: Coverage) -> Iterator[NextTest]:
    trained = coverage.fit.temperatures_c
    if untested := [t for t in trained if not coverage.of("test", at_c=t, within_c=NEAR_C / 2)]:
        yield NextTest(
            "The model is trained there, but neither the report nor the gate measures its error there.",
            f"Run a drive cycle at {degrees(untested)} {WHOLE_DRIVE}, as `test`.",
        )


def _charging(coverage: Coverage) -> Iterator[NextTest]:
    charged = coverage.of("train").charged_soc
    if width(charged) < MOST_OF_THE_RANGE / 2:
        scored = [run for run in coverage.test_runs if Extent([run], coverage.fit.cell).charged_soc]
        yield NextTest(
            f"The training runs hold sustained charging only from {soc_range(*charged)} SOC."
            if charged
            else "No training run holds a sustained charge, so the model has not seen the cell on a charger.",
            f"Log a drive cycle and the CC-CV charge after it in one file, at {_room_c(coverage):g} °C and "
            "your charger's rate, as `train`.",
            [run.temperature_c for run in scored],
        )


def _rests(coverage: Coverage) -> Iterator[NextTest]:
    if not coverage.of("train").long_rests:
        yield NextTest(
            f"No training run rests for {LONG_REST_S // 60} minutes between 10 and 90 % SOC, so the model "
            "has "
            "not seen the voltage relax there.",
            f"Run a pulse test (HPPC) at {_room_c(coverage):g} °C, with an hour's rest at every 10 % of SOC, "
            "as `train`.",
        )


def coverage_sentences(coverage: Coverage) -> list[str]:
    trained, slow, test = map(coverage.of, ("train", "ocv", "test"))
    narrowest = min(map(coverage.training_near, trained.temperatures_c), key=lambda near: width(near.soc))
    less = f"At {degrees(narrowest.temperatures_c)} they cover only {soc_range(*narrowest.soc)}."
    charging = "They never charge."
    if trained.charged_soc:
        charging = (
            f"They charge at up to {c_rate(trained.peak_charge_c)}, with sustained charging from "
            f"{soc_range(*trained.charged_soc)}."
        )
    elif trained.peak_charge_c > STEP_C:
        charging = f"They charge only in pulses, of up to {c_rate(trained.peak_charge_c)}."
    return [
        f"The training runs ({', '.join(trained.profiles)}) cover {soc_range(*trained.soc)} SOC at "
        f"{degrees(trained.temperatures_c)}, and discharge at up to {c_rate(trained.peak_discharge_c)}.",
        *([less] if width(narrowest.soc) < width(trained.soc) - SOC_MARGIN else []),
        charging,
        f"There are slow tests at {degrees(slow.temperatures_c)}." if slow else "There is no slow test.",
        *([f"An OCV table covers {degrees(coverage.ocv_tables_c)}."] if coverage.ocv_tables_c else []),
        f"The test runs cover {soc_range(*test.soc)} SOC at {degrees(test.temperatures_c)}, and discharge at "
        f"up to {c_rate(test.peak_discharge_c)}.",
    ]


def coverage_text(coverage: Coverage) -> str:
    """A few lines for the terminal."""
    lines, tests = [paragraph(" ".join(coverage_sentences(coverage)))], next_tests(coverage)
    if tests:
        lines.append("The tests to run next, with their roles in runs.csv, the most useful first:")
        lines += [paragraph(str(test), f"  {n}. ") for n, test in enumerate(tests[:SHOWN_IN_TERMINAL], 1)]
    if len(tests) > SHOWN_IN_TERMINAL:
        lines.append(f"  The report lists {len(tests) - SHOWN_IN_TERMINAL} more, under Coverage.")
    return "\n".join(lines)
