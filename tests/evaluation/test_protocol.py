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
    noisy, again = (make_cases([steady], 2.0)[-1].samples for _ in range(2))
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
