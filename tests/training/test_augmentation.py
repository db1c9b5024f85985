"""What training and tuning draw."""

from dataclasses import replace

import numpy as np
import pytest

from socml.data.dataset.runs import Dataset
from socml.evaluation.scenarios import SCENARIOS
from socml.params.stages import FaultSettings
from socml.training.augmentation import RANGES, faulty_case, simulated_run, slow_run, training_cases
from socml.training.tuning.objective import Validation


def test_every_run_gives_a_piece_and_the_work_stays_the_same(known_data):
    run = known_data.select("train")[0]
    runs = [replace(run, name=f"run {n}") for n in range(30)]
    cases = training_cases(runs, 2.0, FaultSettings(), 12, 0, longest_s=5000)
    assert {case.run for case in cases} == {run.name for run in runs}
    assert sum(len(case.soc) for case in cases) <= 12 * 5000


def test_faults_take_both_signs_and_all_sizes_within_their_range(known_data):
    run, random, ranges = (
        known_data.select("train")[0].cut(0, 50),
        np.random.default_rng(0),
        FaultSettings(offset_v=0.04),
    )
    cases = [faulty_case("blind_start", ["voltage_offset"], run, 2.0, ranges, random) for _ in range(200)]
    drawn = np.array([(case.samples - run.samples).mean(axis=0) for case in cases])
    assert not drawn[:, [0, 2]].any()
    assert np.histogram(drawn[:, 1], np.linspace(-0.04, 0.04, 5))[0].min() > 25
    assert np.abs(drawn[:, 1]).max() <= 0.04


def test_tuning_meets_every_kind_of_fault_that_has_a_range(known_data, true_cell):
    def names(ranges):
        return {case.scenario for case in Validation.whole(known_data, ranges, true_cell).cases()}

    assert set(RANGES) < set(SCENARIOS)
    assert names(FaultSettings()) == {*SCENARIOS, "combined", "sequence"}
    assert names(FaultSettings()) - names(FaultSettings(glitch=0.0)) == {"glitch"}


@pytest.mark.parametrize("seed", range(5))
def test_simulated_cycles_hold_charges_rests_and_gentle_loads(known_data, true_cell, seed):
    run = simulated_run(true_cell, known_data, 10.0, 2, [seed])
    means_c = run.samples[: len(run) // 150 * 150, 0].reshape(-1, 150).mean(axis=1) / 2.0
    assert (means_c > 0.1).any() and (means_c == 0).any() and ((means_c < 0) & (means_c > -0.3)).sum() > 10
    assert run.soc.min() > 0 and run.soc.max() <= 1.0
    assert np.diff(run.soc) == pytest.approx(run.samples[1:, 0] / 7200)


def test_an_aged_cell_trains_at_the_tested_capacity_and_validates_as_it_is(known_data):
    aged = [replace(run, samples=run.samples * [0.8, 1, 1], capacity_ah=1.6) for run in known_data.runs]
    for found, run in zip(
        Dataset(known_data.cell, tuple(aged)).as_tested().runs, known_data.runs, strict=True
    ):
        assert found.samples == pytest.approx(run.samples * [0.8 if run.role == "validation" else 1, 1, 1])


def test_slow_runs_go_both_ways_and_leave_empty_and_full_again(known_data, true_cell):
    runs = [slow_run(true_cell, known_data, 10.0, [seed]) for seed in range(12)]
    rates_c = np.concatenate([run.samples[:, 0] for run in runs]) / 2.0
    soc = np.concatenate([run.soc for run in runs])
    assert np.abs(rates_c).max() <= 0.3 and soc.min() > -1e-9 and soc.max() < 1.0 + 1e-9
    assert (rates_c[soc < 0.01] > 0).any() and (rates_c[soc > 0.99] < 0).any()


def test_a_net_is_judged_on_both_branches_of_its_slow_test(known_data):
    cases = Validation.near(known_data, FaultSettings(), 40.0).cases()
    slow = [case for case in cases if case.scenario == "sequence"]
    assert [(case.temperature_c, case.soc[600] > case.soc[0]) for case in slow] == [(40, False), (40, True)]
