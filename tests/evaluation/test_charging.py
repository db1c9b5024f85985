from dataclasses import replace

import numpy as np
import pytest

from socml.data.dataset.runs import CellFacts, Run
from socml.estimators.coulomb import Coulomb, Counting
from socml.evaluation.charging import charging_cases, least_seen_cases
from socml.evaluation.metrics import by_scenario, case_errors, run_rows

CELL = CellFacts("straight", True, 2.0, 3.0, 4.2)
COUNTER = Coulomb(Counting.of(CELL))


def run_of(*steps, first=1.0, role="test"):
    """Steps of a rate in C and its seconds. The voltage is a straight line of the SOC."""
    rate_c = np.concatenate([[0.0], *(np.full(seconds, rate) for rate, seconds in steps)])
    soc = first + np.cumsum(rate_c) / 3600
    return Run(role, role, 25.0, np.column_stack([2 * rate_c, 3.0 + 1.2 * soc, 25 + 0 * soc]), soc)


DRIVE, CHARGE, REST = (-1.0, 3240), [(0.5, 5760), (0.1, 3600)], (0.0, 900)
CYCLE = run_of(DRIVE, *CHARGE, REST)
SLOW = run_of((-0.1, 36000), REST, (0.1, 36000), REST, role="ocv")


def score(run, scenario):
    return by_scenario(run_rows(COUNTER, charging_cases([run], CELL, scenario)))[scenario]


def test_a_charge_is_joined_at_three_levels_and_left_at_its_end():
    cases = charging_cases([CYCLE], CELL, "charge_start")
    assert [case.soc[0] for case in cases] == pytest.approx([0.3, 0.5, 0.7], abs=1e-3)
    assert all(case.guess is None and (case.samples[:, 0] > 0).all() for case in cases)
    assert [case.soc[-1] for case in cases] == pytest.approx([1, 1, 1])


def test_braking_is_no_charge():
    assert charging_cases([run_of((-1.0, 1900), (1.0, 200), (-1.0, 900))], CELL, "charge_start") == []


def test_a_full_charge_is_scored_from_its_last_sample():
    (case,) = charging_cases([CYCLE], CELL, "full_charge")
    assert (case.soc[0], case.guess, case.guess_sigma) == pytest.approx((0.85, 0.65, 0.005), abs=1e-3)
    assert case.samples[case.scored, 0].tolist() == [0.2] + [0.0] * 600
    assert case_errors(COUNTER, [case]) == pytest.approx([0.2])


@pytest.mark.parametrize(("astray", "cases"), [(0.015, 1), (0.03, 0), (-0.03, 0)])
def test_a_full_charge_whose_count_does_not_close_is_left_out(astray, cases):
    soc = CYCLE.soc.copy()
    soc[: -REST[1] - 1] += astray
    assert len(charging_cases([replace(CYCLE, soc=soc)], CELL, "full_charge")) == cases


def test_a_charge_that_stops_early_is_not_full():
    assert charging_cases([run_of(DRIVE, (0.5, 5760), REST)], CELL, "full_charge") == []


@pytest.mark.parametrize(
    "run", [run_of((-0.1, 36000), REST, (0.105, 36000)), run_of((0.095, 36000), (-0.1, 36000), first=0.05)]
)
def test_slow_cycles_close_and_differ_from_the_count_by_the_bias_alone(run):
    cases = charging_cases([run], CELL, "slow_cycles")
    assert len(cases) == 2
    for case, bias_c in zip(cases, (0.005, -0.005), strict=True):
        assert (len(case.soc), case.guess) == (3 * (len(run) - 1) + 1, pytest.approx(case.soc[0], abs=1e-9))
        assert (case.soc[-1], case.soc.max(), case.soc.min()) == pytest.approx((case.soc[0], 1, 0), abs=1e-4)
        assert case.samples[1:, 0] / 2 - 3600 * np.diff(case.soc) == pytest.approx(bias_c, abs=1e-6)


def test_a_fast_cycle_or_half_a_charge_is_no_slow_cycle():
    assert charging_cases([CYCLE, run_of((-0.1, 36000), (0.1, 18000))], CELL, "slow_cycles") == []


def test_a_hidden_charge_wakes_the_estimator_under_load():
    (case,) = charging_cases([CYCLE], CELL, "hidden_charge")
    assert case.soc[[0, case.wakes_at - 1, case.wakes_at, -1]] == pytest.approx([1, 0.3, 0.75, 0.1], abs=1e-3)
    assert (case.samples[case.wakes_at, 0], case.asleep_s) == (-2.0, 8 * 3600)
    sigma = case.trace(COUNTER).soc_sigma
    assert (sigma[case.wakes_at - 1], sigma[case.wakes_at]) == (0.005, 0.1)
    assert score(CYCLE, "hidden_charge")["max_pct"] == pytest.approx(45, abs=0.1)
    assert score(CYCLE, "hidden_charge")["convergence_s"] == len(case.soc) - case.wakes_at


def test_each_scenario_falls_back_on_the_runs_that_the_model_has_seen_least():
    def roles(*runs):
        return {(case.scenario, case.role) for case in least_seen_cases(runs, CELL)}

    drive, validation, train = run_of(DRIVE), *(replace(CYCLE, role=r) for r in ("validation", "train"))
    assert roles(drive) == {("hidden_charge", "test")}
    assert roles(SLOW, train, validation, drive) == {
        ("charge_start", "validation"),
        ("full_charge", "validation"),
        ("slow_cycles", "ocv"),
        ("hidden_charge", "test"),
    }
    assert ("charge_start", "train") in roles(SLOW, train, drive)
    assert ("charge_start", "ocv") in roles(SLOW, drive)
