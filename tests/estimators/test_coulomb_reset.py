"""The counter with resets. The contract suite covers it too."""

from dataclasses import replace

import numpy as np
import pytest

from socml.evaluation.baseline import resetting_counter


@pytest.fixture(scope="module")
def counter(true_cell, known_data):
    return resetting_counter(true_cell, known_data)


def error(counter, run, guess=None, sigma=0.005):
    return counter.run(run.samples, counter.start(guess, sigma)).soc - run.soc


def test_it_keeps_a_wrong_guess_under_load_and_loses_it_after_half_an_hours_rest(counter, make_run):
    found = error(counter, make_run(np.r_[np.full(900, -0.5), np.zeros(2000)], first=0.9), 0.7)
    assert found[: 900 + 1799] == pytest.approx(-0.2)
    assert np.abs(found[900 + 1800 :]).max() < 0.03


def test_a_tapered_charge_is_full_and_braking_at_that_voltage_is_not(counter):
    def last(rate_c, seconds):
        return counter.run(np.tile([2 * rate_c, 4.15, 25.0], (seconds, 1)), counter.start(0.5, 0.005)).soc[-1]

    assert last(0.05, 300) == 1.0
    assert max(last(0.05, 20), last(1.0, 300)) < 0.6


def test_without_a_guess_or_after_a_sleep_it_allows_for_the_load(counter, make_run):
    run = make_run(np.full(600, -0.5), first=0.8).cut(300)
    unaware = replace(counter, parameters=counter.parameters._replace(resistances_ohm=np.zeros(2)))
    assert abs(error(counter, run)[0]) < 0.6 * abs(error(unaware, run)[0])
    woken = counter.wake(counter.run(run.samples[:1], counter.start(0.3, 0.005)).state, 3600.0)
    assert counter.run(run.samples, woken).soc[0] == pytest.approx(run.soc[0], abs=0.05)


def test_one_bad_reading_at_power_on_is_not_kept(counter, make_run):
    run = make_run(np.zeros(60), first=0.6)
    run.samples[0, 1] *= 0.8
    first, *later = np.abs(error(counter, run))
    assert first > 0.4 and max(later) < 0.02


@pytest.mark.parametrize(("count", "after"), [(0.3, 0.3), (0.95, 0.7)])
def test_on_a_plateau_a_rest_only_bounds_the_count(counter, count, after):
    """The OCV rises by 1 mV a point, so 20 mV leave 20 points to each side."""
    flat = counter.parameters._replace(voltages_v=np.array([3.25, 3.35]), socs=np.tile([0.0, 1.0], (2, 1)))
    plateau = replace(counter, parameters=flat)
    trace = plateau.run(np.tile([0.0, 3.3, 25.0], (2000, 1)), plateau.start(count, 0.005))
    assert trace.soc[-1] == pytest.approx(after)
