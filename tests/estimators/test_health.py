"""What the CDKF and its ensemble learn, and what they get over, on a simulated cell whose truth is known."""

import numpy as np
import pandas as pd
import pytest

import socml
from socml.errors import SocmlError
from socml.estimators.coulomb import Coulomb, Counting
from socml.estimators.store import Model
from socml.evaluation.scenarios import Faults
from socml.params.ensemble import EnsembleSettings
from socml.params.filters import CdkfSettings
from socml.training.cdkf import make_cdkf
from socml.training.ensemble import make_ensemble


@pytest.fixture(scope="module")
def ensemble(true_cell, known_data):
    leader = make_cdkf(true_cell, known_data, CdkfSettings())
    return make_ensemble((("cdkf", leader),), np.ones((2, 1)), known_data, EnsembleSettings())


@pytest.fixture(scope="module")
def drive(make_run, profile):
    return make_run(profile(3))


@pytest.fixture(scope="module")
def cycles(make_run, profile):
    """Three drives, each charged back and rested."""
    down = profile(3)
    return make_run(np.tile(np.r_[down, np.full(round(-down.sum() / 0.5), 0.5), np.zeros(1800)], 3))


def inside(trace, soc):
    return np.mean(np.abs(trace.soc - soc) <= 3 * trace.soc_sigma)


@pytest.mark.parametrize("capacity", [0.75, 0.9, 1.0, 1.06])
def test_it_learns_the_capacity(ensemble, cycles, capacity):
    trace = ensemble.health(Faults(capacity=capacity).applied(cycles, 2.0))
    assert trace.capacity_ah[-1] == pytest.approx(2.0 * capacity, rel=0.015)
    assert abs(trace.capacity_ah[-1] - 2.0 * capacity) < 3 * trace.capacity_sigma_ah[-1] < 0.15
    assert np.abs(trace.soc - cycles.soc)[len(cycles) // 3 :].max() < 0.015
    assert ensemble.read_health(trace.state) == pytest.approx([column[-1] for column in trace[2:5]])


def test_resistance_is_not_taken_for_capacity(ensemble, cycles):
    pulse_v = ensemble.parts[0].parameters.health.pulse_resistance_v
    trace = ensemble.health(Faults(drop_v=0.3 * pulse_v).applied(cycles, 2.0))
    assert trace.resistance_ratio[-1] == pytest.approx(1.3, abs=0.05)
    assert trace.capacity_ah[-1] == pytest.approx(2.0, rel=0.015)


def test_it_learns_how_late_the_voltage_is(ensemble, drive):
    leader = ensemble.parts[0]
    state = leader.run(Faults(late_s=0.7).applied(drive, 2.0)).state
    assert state[leader.layout.lag] == pytest.approx(0.7, abs=0.2)


@pytest.mark.parametrize("by", [-0.3, -0.1, 0.15])
def test_a_stale_guess_is_outgrown_and_a_good_one_is_used(ensemble, drive, by):
    run = drive.cut(1500)
    stale, good, blind = (
        ensemble.run(run.samples, ensemble.start(*guess))
        for guess in [(run.soc[0] + by, 0.01), (run.soc[0], 0.002), ()]
    )
    assert np.abs(stale.soc - run.soc)[120:].max() < 0.03
    assert np.abs(good.soc - run.soc)[:300].mean() < 0.5 * np.abs(blind.soc - run.soc)[:300].mean()


FAULTS = {
    "a glitch at the start": (1, slice(0, 1), lambda values: 0.8 * values),
    "a wrong voltage for the first minute": (1, slice(0, 60), lambda values: 0.85 * values),
    "a wrong voltage for five minutes": (1, slice(900, 1200), lambda values: 0.8 * values),
    "a stuck voltage": (1, slice(600, 1500), lambda values: values[0]),
    "a current that reads zero": (0, slice(600, 1500), lambda values: 0.0),
    "a dropout": (0, slice(600, 1500), lambda values: np.nan),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_sensors_fault_is_outgrown(ensemble, drive, name):
    (column, rows, spoil), samples = FAULTS[name], drive.samples.copy()
    samples[rows, column] = spoil(samples[rows, column])
    trace, later = ensemble.health(samples), slice(rows.stop + 600, None)
    assert np.abs(trace.soc - drive.soc)[later].max() < 0.03
    assert np.mean((np.abs(trace.soc - drive.soc) <= 3 * trace.soc_sigma)[later]) > 0.95
    assert trace.capacity_ah[-1] == pytest.approx(2.0, rel=0.06)


@pytest.mark.parametrize("name", ["a stuck voltage", "a wrong voltage for five minutes"])
def test_a_failed_voltage_sensor_is_not_followed(ensemble, drive, name):
    (column, rows, spoil), samples = FAULTS[name], drive.samples.copy()
    samples[rows, column] = spoil(samples[rows, column])
    assert np.abs(ensemble.run(samples).soc - drive.soc)[rows].max() < 0.015


def test_the_band_holds_through_a_dropout(ensemble, drive):
    assert inside(ensemble.run(Faults(dropout=(0.2, 900)).applied(drive, 2.0)), drive.soc) > 0.99


@pytest.mark.parametrize(("soc", "above_v"), [(1.0, 0.06), (0.0, -0.15)])
def test_nothing_winds_up_beyond_the_tables(ensemble, make_run, drive, soc, above_v):
    beyond = make_run(np.zeros(40_000), first=soc).samples + np.array([0.0, above_v, 0.0])
    leader = ensemble.parts[0]
    state = leader.run(beyond).state
    assert abs(state[leader.layout.bias]) < 0.02
    assert leader.read_health(state).capacity_ah == pytest.approx(2.0, rel=0.03)


def test_waking_keeps_what_was_learned_and_the_soc_unless_the_voltage_has_moved(ensemble, cycles, make_run):
    aged = Faults(capacity=0.85).applied(cycles, 2.0)
    deepest = len(cycles) - 1 - int(cycles.soc[::-1][: len(cycles) // 3].argmin())
    before = ensemble.health(aged[:deepest])
    for soc in (cycles.soc[deepest], 0.9):
        after = ensemble.health(
            make_run(np.zeros(5), first=soc).samples, ensemble.wake(before.state, 30_000.0)
        )
        assert after.soc == pytest.approx(soc, abs=0.025)
        assert after.capacity_ah[-1] == pytest.approx(before.capacity_ah[-1], rel=0.01)


@pytest.mark.parametrize("hidden", ["a charge", "a discharge", "a rest"])
def test_estimate_goes_on_across_a_gap_with_what_it_has_learned(
    ensemble, known_data, make_run, profile, hidden
):
    down, rest = profile(3)[:2500], np.zeros(600)
    gap = np.r_[np.full(1500, {"a charge": 0.6, "a discharge": -0.4, "a rest": 0.0}[hidden]), np.zeros(5000)]
    run = make_run(np.r_[down, rest, gap, rest, down[:600]])
    log = pd.DataFrame(
        Faults(capacity=0.85).applied(run, 2.0), columns=["current_a", "voltage_v", "temperature_c"]
    )
    seen = np.r_[: len(down) + len(rest), len(down) + len(rest) + len(gap) : len(run)]
    table = socml.estimate(
        Model("ensemble", ensemble, known_data.cell, (10.0, 40.0)), log.assign(time_s=log.index).iloc[seen]
    )
    assert list(table)[3:] == ["capacity_ah", "capacity_sigma_ah", "resistance_ratio"]
    assert np.abs(table.soc - run.soc).to_numpy()[seen[-1190:]].max() < 0.03
    assert table.capacity_ah[seen[-1200]] == pytest.approx(table.capacity_ah[seen[-1201]], rel=0.01)
    assert table.capacity_ah.iloc[-1] < 1.85


def test_a_model_without_health_says_so():
    with pytest.raises(SocmlError, match="does not track capacity"):
        Coulomb(Counting(2.0, 1.0)).health(np.zeros((1, 3)))


def test_a_forecast_counts_against_the_learned_capacity(ensemble, known_data, cycles):
    state = ensemble.run(Faults(capacity=0.75).applied(cycles, 2.0)).state
    ahead = socml.forecast(Model("ensemble", ensemble, known_data.cell, ()), state, np.full(1800, -1.5))
    assert ahead.soc[0] - ahead.soc[-1] == pytest.approx(0.5, abs=0.01)


def test_a_late_voltage_just_after_waking_is_no_glitch(ensemble, make_run):
    leader, run = ensemble.parts[0], make_run(np.r_[np.zeros(601), np.full(20, -2.0)], first=0.6)
    samples = Faults(late_s=1.0).applied(run, 2.0)
    state = leader.wake(leader.run(samples[:600], leader.start(0.6, 0.002)).state, 5000.0)
    assert leader.run(samples[600:], state).soc_sigma.max() < 0.01


def test_a_short_dropout_under_a_steady_load_loses_no_charge(ensemble, make_run):
    run = make_run(np.full(2400, -0.8))
    samples = Faults(dropout=(0.75, 60)).applied(run, 2.0)
    assert ensemble.run(samples, ensemble.start(1.0, 0.001)).soc[1860] == pytest.approx(
        run.soc[1860], abs=0.003
    )
