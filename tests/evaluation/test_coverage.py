"""What the data covers and lacks, and the scenarios that it does not allow."""

import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from socml.data.dataset.runs import CellFacts, Dataset, OcvCurve, Run
from socml.evaluation.coverage import LOADS, Coverage, Extent
from socml.evaluation.figures.canvas import styled
from socml.evaluation.figures.coverage import soc_and_load
from socml.evaluation.next_tests import coverage_text, next_tests
from socml.evaluation.omissions import omissions
from socml.evaluation.scenarios import SCENARIOS, make_cases

CELL = CellFacts("bench cell", True, 2.0, 3.0, 4.2)
DRIVE = np.tile(np.repeat([-2.0, 0.5, -1.0, -1.5], 5), 175)
SLOW = np.repeat([-0.1, 0.1], 36000)
PULSES = np.tile(np.repeat([-1.0, 0.0], [355, 700]), 10)
CHARGE = np.full(3500, 1.0)
ROLES = ("train", "validation", "test")


def run(role, rate_c=DRIVE, temperature_c=25.0, first=1.0, name=None):
    soc = first + np.cumsum(rate_c) / 3600
    samples = np.column_stack([rate_c * CELL.capacity_ah, 3 + 1.2 * soc, 0 * soc + temperature_c])
    return Run(name or f"{role}_{temperature_c:g}", role, temperature_c, samples, soc)


def complete():
    """Lacks nothing."""
    runs = {"pulses": run("train", PULSES), "charge": run("train", CHARGE, first=0.0)}
    for t in (0.0, 25.0, 45.0):
        loads = {"ocv": SLOW, "train": DRIVE, "validation": DRIVE[1:], "test": DRIVE[2:]}
        runs |= {f"{role} {t:g}": run(role, rate_c, t) for role, rate_c in loads.items()}
    return runs


def coverage_of(runs):
    fit = Dataset(CELL, tuple(r for r in runs if r and r.role != "test"))
    return Coverage(fit, [r for r in runs if r and r.role == "test"])


def test_an_extent_is_what_the_profile_was_made_of():
    spiked = np.r_[DRIVE[:100], -30.0, DRIVE[100:]]
    drive = Extent([run("train", spiked)], CELL)
    assert (drive.peak_discharge_c, drive.peak_charge_c, drive.charged_soc) == (2.0, 0.5, None)
    assert drive.sustained_discharge_c == pytest.approx(1.1, abs=0.01)
    assert drive.seconds[LOADS.index("discharge at 1 to 2 C")].sum() == 1750
    assert Extent([run("train", CHARGE[:1800], first=0.2)], CELL).charged_soc == pytest.approx(
        (0.2, 0.7), abs=1e-3
    )
    assert Extent([run("train", PULSES)], CELL).long_rests == 8


@pytest.mark.parametrize(
    ("rate_c", "profile"),
    [
        (DRIVE, "drive cycle"),
        (PULSES, "pulses or steps"),
        (np.r_[0.0, -CHARGE, 0.0], "constant current"),
        (np.r_[-CHARGE, np.tile([-0.2, 0.0], 300)], "constant current"),  # a voltage hold that hunts
    ],
)
def test_the_kind_of_load_is_told_from_the_current(rate_c, profile):
    assert Extent([run("train", rate_c)], CELL).profiles == [profile]


@pytest.mark.parametrize(
    ("changes", "advised"),
    [
        ({}, None),
        ({f"ocv {t}": None for t in (0, 25, 45)}, "Run a slow test at 25 °C"),
        ({"ocv 0": None}, "Run a slow test at 0 °C"),
        ({f"ocv {t}": run("ocv", SLOW[:36000], t) for t in (0, 25, 45)}, "there is no slow charge"),
        ({"test 0": run("test", np.r_[DRIVE[:900], [-6.0] * 20], 0)}, "at 0 °C .* discharge peaks of 6 C"),
        ({"train 45": run("train", DRIVE[:1800], 45)}, "at 45 °C .* as little as 50 to 100 %"),
        ({f"{role} 0": run(role, -CHARGE, 0) for role in ROLES}, "at 0 °C .* constant currents"),
        ({f"validation {t}": run("validation", DRIVE, t) for t in (0, 25, 45)}, "as `validation`"),
        ({f"test {t}": run("test", DRIVE[:1000], t) for t in (0, 25, 45)}, "cover only 72 to 100 %"),
        ({"test 45": None}, "at 45 °C .* as `test`"),
        ({"cold": run("test", DRIVE, -20)}, "at -20 °C .* as `train`"),
        ({"between": run("test", DRIVE, 10)}, None),
        ({f"{role} 0": None for role in ROLES}, "two drive cycles at 0 °C"),
        ({"charge": None}, "CC-CV charge"),
        ({"pulses": None}, "HPPC"),
    ],
)
def test_each_lack_calls_for_its_own_test_and_no_other(changes, advised):
    tests = next_tests(coverage_of((complete() | changes).values()))
    assert len(tests) == bool(advised), tests
    assert not advised or re.search(advised, str(tests[0]))


@pytest.mark.parametrize(("seconds", "lacking"), [(3000, False), (2160, True)])
def test_a_drive_that_meets_the_cut_off_lacks_the_rest_only_if_that_is_much(seconds, lacking):
    cold = {f"{role} 0": run(role, DRIVE[n:seconds], 0.0) for n, role in enumerate(ROLES)}
    for drive in cold.values():
        drive.samples[-1, 1] = CELL.voltage_min_v
    text = " ".join(coverage_text(coverage_of((complete() | cold).values())).split())
    assert ("At 0 °C they cover only 40 to 100 %" in text, "on at a lower current" in text) == (lacking,) * 2


def test_an_ocv_table_stands_for_a_slow_test():
    without = coverage_of([r for r in complete().values() if r.role != "ocv"])
    curves = tuple(OcvCurve("table", t, (0.0, 1.0), (3.0, 4.2)) for t in (0.0, 25.0))
    coverage = replace(without, fit=replace(without.fit, ocv_curves=curves))
    assert "An OCV table covers 0 and 25 °C." in " ".join(coverage_text(coverage).split())
    assert [test.affects_c for test in next_tests(coverage)] == [[45.0]]


def test_the_terminal_gets_the_three_most_useful_tests_and_the_figure_marks_what_is_untrained():
    runs = [run("train", -CHARGE), run("validation", -CHARGE), run("test", np.full(300, -3.0))]
    text = " ".join(coverage_text(coverage_of(runs)).split())
    assert "cover 3 to 100 % SOC at 25 °C, and discharge at up to 1 C. They never charge." in text
    assert re.search(r"1\. Run a drive .* `test`.* 2\. Run a slow test .* 3\. .* 3 C.* lists 5 more", text)
    with styled():
        [marks] = soc_and_load(coverage_of(runs)).axes[0].lines
    assert {LOADS[n] for n in marks.get_ydata()} == {"discharge at 2 to 4 C"}
    assert list(marks.get_xdata()) == [77.5, 82.5, 87.5, 92.5, 97.5]


@pytest.mark.parametrize(
    ("rate_c", "first", "reason"),
    [
        (-CHARGE[:1080], 1.0, "a stays within 70 to 100 %"),
        (-CHARGE[:1741], 1.0001, "a ends 301 s later"),
        (CHARGE[:1800], 0.3, "a passes it only on a charge"),
    ],
)
def test_a_scenario_that_cannot_be_run_is_named_with_the_reason(rate_c, first, reason):
    runs = [run("test", rate_c, -20.0, first, "a")]
    *_, alone = omissions(runs, make_cases(runs, CELL.capacity_ah))
    assert "stale_guess and glitch could not be run on any test run" in str(alone) and reason in str(alone)
    runs.append(run("test"))
    *_, partly = omissions(runs, make_cases(runs, CELL.capacity_ah))
    assert "stale_guess and glitch could not be run at -20 °C" in str(partly) and reason in str(partly)


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.lists(st.tuples(st.floats(-2, 1), st.integers(2, 1500)), min_size=1, max_size=3), st.floats(0, 1))
def test_any_run_gets_advice_and_each_scenario_is_either_run_or_named(steps, first):
    rate_c = np.repeat(*zip(*steps, strict=True))
    runs = [run(role, rate_c, first=first) for role in ROLES]
    cases = make_cases(runs[2:], CELL.capacity_ah)
    named = [scenario for omission in omissions(runs[2:], cases) for scenario in omission.scenarios]
    assert sorted([*named, *{case.scenario for case in cases}]) == sorted(SCENARIOS)
    assert "Run a slow test" in coverage_text(coverage_of(runs))
