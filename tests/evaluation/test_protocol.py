import numpy as np
import pytest

from socml.estimators.base import Trace
from socml.estimators.coulomb import Coulomb, Counting
from socml.evaluation.metrics import by_scenario, measure, run_rows
from socml.evaluation.scenarios import make_cases


@pytest.fixture(scope="module")
def steady(make_run):
    """An hour and a half at 0.5 C."""
    return make_run(np.full(5401, -0.5))


def of(run, scenario):
    return [case for case in make_cases([run], 2.0) if case.scenario == scenario]


def test_each_fault_is_the_protocols(steady):
    current_a, voltage_v, temperature_c = steady.samples.T
    (aged,), (late,), (glitch,), (dropout,) = (
        of(steady, name) for name in ("aged_cell", "late_voltage", "glitch", "dropout")
    )
    assert aged.samples[:, :2] == pytest.approx(np.column_stack([0.85 * current_a, voltage_v - 0.01]))
    assert aged.capacity_ah == pytest.approx(1.7)
    assert [
        (case.samples[:, 1] - voltage_v).mean() for case in of(steady, "voltage_offset")
    ] == pytest.approx([0.01, -0.01])
    assert [
        (case.samples[:, 2] - temperature_c).mean() for case in of(steady, "temperature_offset")
    ] == pytest.approx([3, -3])
    assert late.samples[1:, 1] == pytest.approx(voltage_v[:-1])
    assert glitch.soc[0] == pytest.approx(0.6, abs=1e-3)
    assert glitch.samples[:2, 1] == pytest.approx(voltage_v[-len(glitch.soc) :][:2] * [0.8, 1])
    assert np.flatnonzero(np.isnan(dropout.samples).all(axis=1)).tolist() == list(range(1350, 1950))
    assert {case.guess for case in (aged, late, glitch, dropout)} == {None}
    stale = [(case.guess, case.guess_sigma) for case in of(steady, "stale_guess")]
    assert np.array(stale) == pytest.approx(np.array([(0.8, 0.01), (0.4, 0.01)]), abs=1e-3)


def test_the_coulomb_counter_scores_what_arithmetic_says(steady):
    scores = by_scenario(run_rows(Coulomb(Counting(2.0, 1.0)), make_cases([steady], 2.0)))
    assert scores["known_start"]["mae_pct"] == pytest.approx(0, abs=1e-9)
    assert scores["offset_start"]["max_pct"] == pytest.approx(50)
    assert scores["offset_start"]["convergence_s"] == len(steady)
    assert scores["blind_start"]["mae_pct"] == pytest.approx(50 / 3, abs=1.0)
    assert scores["current_bias"]["mae_pct"] == pytest.approx(1.5, abs=0.01)
    assert scores["sensor_noise"]["mae_pct"] == pytest.approx(0.75, abs=0.05)


def test_a_blind_start_needs_ten_minutes_to_remain(steady):
    cases = [case for case in make_cases([steady.cut(0, 4800)], 2.0) if case.scenario == "blind_start"]
    assert [round(case.soc[0], 2) for case in cases] == [0.8, 0.6]
    assert all(case.guess is None for case in cases)


def test_the_noise_is_seeded_and_steps_up_halfway(steady):
    noisy, again = (of(steady, "sensor_noise")[0].samples for _ in range(2))
    early, late = np.array_split(noisy[:, 1] - steady.samples[:, 1], 2)
    assert (noisy == again).all()
    assert late.std() == pytest.approx(3 * early.std(), rel=0.1)


def test_convergence_counts_until_the_error_stays_small(steady):
    case, error = make_cases([steady], 2.0)[0], np.zeros(len(steady))
    error[[3, 99]] = 0.04
    figures = measure(case, Trace(case.soc - error, np.full(len(steady), 0.01), np.zeros(0)))
    assert figures["convergence_s"] == 100
    assert figures["outside_3sigma_pct"] == pytest.approx(200 / len(steady))
    assert "low_soc_mae_pct" not in figures
