"""Resampling and gaps."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from socml.data.cleaning.resample import Series
from socml.data.log import read_log
from socml.errors import SocmlError
from socml.params.data import DataSettings

COLUMNS = ["time_s", "current_a", "voltage_v", "temperature_c"]


def log_of(table, **options):
    return read_log(pd.DataFrame(table, columns=COLUMNS), **options)


@settings(derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(st.sampled_from([0, 0.1, 0.37, 1, 1.003, 7.5]), st.floats(-9, 9)), min_size=1))
def test_resampling_keeps_the_charge(intervals):
    lengths_s, current_a = map(np.array, zip(*intervals, strict=True))
    time_s = np.r_[0, np.cumsum(lengths_s)]
    time_s, current_a = np.r_[time_s, np.ceil(time_s[-1]) + 1], np.r_[0.0, current_a, 2.0]
    series = Series(time_s, np.diff(time_s), [current_a, current_a], 0.0)
    seconds = series.samples()[:, 0]
    assert seconds[1:].sum() == pytest.approx(series.moved_as().sum(), abs=1e-8)
    assert current_a.min() - 1e-8 <= seconds.min() <= seconds.max() <= current_a.max() + 1e-8


def test_a_load_that_wakes_the_logger_did_not_last_the_whole_slow_period():
    time_s, current_a = np.r_[0:300:60, 290:300], np.r_[np.zeros(5), np.full(10, -2.0)]
    log = log_of(np.c_[time_s, current_a, 3.7 + 0.05 * current_a, np.full(15, 25)])
    assert log.samples[:, 0].sum() == pytest.approx(-20)


def test_the_step_time_says_when_a_step_began():
    columns = {"time_s": [0, 10, 20, 30], "step_time_s": [0, 10, 2, 12], "step": [1, 1, 2, 2]}
    frame = pd.DataFrame(columns | {"current_a": [1, 1, -2, -2], "voltage_v": [3.8, 3.8, 3.6, 3.6]})
    assert read_log(frame, temperature_c=25).samples[1:, 0] == pytest.approx([1] * 18 + [-2] * 12)


@pytest.mark.parametrize("period_s", [0.1, 1.0, 1.015, 10.0])
def test_a_resistor_stays_a_resistor_at_any_rate(period_s):
    current_a = np.repeat(np.random.default_rng(0).uniform(-3, 3, 50), 4)
    table = np.c_[np.arange(200) * period_s, current_a, 3.7 + 0.05 * current_a, np.full(200, 25)]
    samples = log_of(table).samples
    assert samples[:, 1] == pytest.approx(3.7 + 0.05 * samples[:, 0], abs=1e-9)


def test_a_log_at_one_hertz_is_unchanged(lab):
    table = lab.table(lab.drive(0))
    log = log_of(table)
    np.testing.assert_allclose(log.samples, table[:, 1:], atol=1e-9)
    assert (log.warnings, log.restarts, log.row_seconds.tolist()) == ([], (), list(range(len(table))))


@pytest.mark.parametrize("period_s", [10, 60, 300])
def test_a_slow_log_has_no_gaps_and_its_steps_fall_on_rows(lab, period_s):
    table = lab.table(np.r_[np.zeros(900), np.full(1800, -0.5), np.zeros(900)])
    log = log_of(table[::period_s])
    assert (log.warnings, log.restarts) == ([], ())
    np.testing.assert_allclose(log.samples[:, 0], table[:, 1], atol=1e-9)
    assert log.samples[1500:2700, 1] == pytest.approx(table[1500:2700, 2], abs=2e-4)


def test_a_gap_at_rest_is_a_rest_even_with_a_sensor_offset(lab):
    table = lab.table(np.r_[lab.drive(0, 300), np.zeros(7200), lab.drive(1, 300)])
    table[:, 1] += 0.01
    log = log_of(np.delete(table, slice(400, 7400), axis=0), capacity_ah=2.0)
    assert (log.warnings, log.restarts, len(log.samples)) == ([], (), len(table))
    assert np.abs(log.samples[400:7400, 0]).max() < 1e-9


def test_a_long_gap_under_load_restarts_and_a_short_one_is_bridged(lab):
    table = lab.table(lab.drive(0))
    log = log_of(np.delete(table, np.r_[500:510, 1000:1300], axis=0))
    assert log.segments() == [slice(0, 1300), slice(1300, len(table))]
    np.testing.assert_allclose(log.samples[1300:], table[1300:, 1:], atol=1e-9)
    assert ["starts again" in log.warnings[0], "bridged" in log.warnings[1]] == [True, True]
    patient = log_of(np.delete(table, slice(1000, 1300), axis=0), settings=DataSettings(max_gap_s=400))
    assert patient.restarts == ()


def test_a_gap_between_two_idles_is_under_load_if_the_voltage_fell(lab):
    table = lab.table(np.r_[lab.drive(0, 300), np.zeros(20), lab.drive(1, 900), np.zeros(50)])
    assert log_of(np.delete(table, slice(320, 1270), axis=0)).restarts == (1270,)


def test_every_input_row_has_a_second():
    table = [[5, 1, 3.7, 25], [5.4, 1, 3.7, 25], [6, 1, np.nan, 25], [6.1, 1, 3.7, 25], [8.5, 1, 3.7, 25]]
    assert log_of(table).row_seconds.tolist() == [0, 1, 1, 2, 3]


def test_temperature_is_given_or_asked_for(lab):
    frame = pd.DataFrame(lab.table(lab.drive(0, 100)), columns=COLUMNS)
    assert set(read_log(frame, temperature_c=0).samples[:, 2]) == {0}
    with pytest.raises(SocmlError, match="--temperature"):
        read_log(frame.drop(columns="temperature_c"))
    with pytest.raises(SocmlError, match="298"):
        read_log(frame, temperature_c=298)


@pytest.mark.parametrize("period_s", [0.3, 1.0025, 10])
def test_after_a_dead_sensor_the_estimate_starts_on_a_sound_second(period_s):
    time_s = np.arange(0, 1500, period_s)
    voltage_v = np.where((time_s > 200) & (time_s < 610), 0.0, 3.7)
    table = np.column_stack(np.broadcast_arrays(time_s, -1.0, voltage_v, 25.0))
    log = read_log(pd.DataFrame(table, columns=COLUMNS), accepted=np.array([[-9, 1, 0], [9, 5, 60.0]]))
    (restart,) = log.restarts
    assert 610 <= restart <= 613 + period_s
    assert log.samples[restart:, 1] == pytest.approx(3.7)


def slept(lab, before, hidden, after, start_soc=0.6):
    """A log that lacks the `hidden` part of a profile, and the row that follows it."""
    table = lab.table(np.r_[before, hidden, after], start_soc)
    resumed = len(before) + len(hidden) + 1
    return np.delete(table, slice(len(before) + 1, resumed), axis=0), resumed


@pytest.mark.parametrize("capacity_ah", [2.0, None])
@pytest.mark.parametrize("after_c", [0.0, -0.5, 0.5])
@pytest.mark.parametrize("hidden_c", [0.0, -0.5, 0.5])
@pytest.mark.parametrize(
    ("before_c", "rested_s"), [(-1, 5), (-1, 100), (-1, 3000), (1, 5), (1, 100), (0, 100)]
)
def test_only_a_relaxation_across_a_gap_is_a_rest(lab, before_c, rested_s, hidden_c, after_c, capacity_ah):
    before = np.r_[np.zeros(20), np.full(300, before_c), np.zeros(rested_s)]
    after = np.r_[np.full(60, after_c), np.zeros(60), np.ones(60)]
    table, resumed = slept(lab, before, np.r_[np.full(1800, hidden_c), np.zeros(1800)], after)
    log = log_of(table, capacity_ah=capacity_ah)
    # A load on both sides, within a minute of the gap, is taken to have gone on.
    if hidden_c or (after_c and rested_s < 60):
        assert (log.restarts, log.asleep_s) == ((resumed,), (0, 3600))
        assert "starts again" in log.warnings[0]
    else:
        assert (log.restarts, log.asleep_s) == ((), (0,))


def test_the_long_recovery_of_an_empty_cell_is_a_rest(lab):
    table = lab.table(np.r_[np.zeros(10), np.full(3590, -1.0), np.zeros(7200)])
    table[:, 2] -= 0.4 * np.exp(-np.abs(table[:, 0] - 3600) / np.where(table[:, 0] < 3600, 60, 900))
    assert log_of(np.delete(table, slice(3610, 10_700), axis=0), capacity_ah=2.0).restarts == ()


def test_the_rows_of_a_gap_are_told_from_those_that_were_measured(lab):
    table, resumed = slept(lab, np.r_[lab.drive(0, 300), np.zeros(100)], np.zeros(900), np.zeros(100))
    assert log_of(table).awake() == [slice(0, resumed + 100)]
    log = log_of(table, every_gap=True)
    assert (log.awake(), log.asleep_s) == ([slice(0, 406), slice(resumed, resumed + 100)], (0, 900))
    np.testing.assert_allclose(
        np.vstack([log.samples[rows] for rows in log.awake()]), table[:, 1:], atol=1e-9
    )
