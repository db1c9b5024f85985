import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from socml.data.cleaning.recording import read_recording
from socml.errors import SocmlError
from socml.params.data import DataSettings


@pytest.fixture
def read(lab):
    def read(times, heading="Time (s)", steps=None, **settings):
        lines = (
            f"{time};1;3.7;{step}\n" for time, step in zip(times, steps or [1] * len(times), strict=True)
        )
        path = lab.text(f"{heading};Current (A);Voltage (V);Step\n" + "".join(lines))
        return read_recording(path, DataSettings(**settings))

    return read


@pytest.mark.parametrize(
    "times",
    [
        ("0d 23:59:58.5", "1d 00:00:01.0"),
        ("0 23:59:58.5", "1 00:00:01"),
        ("23:59:58,5", "1.00:00:01"),
        ("0:23:59:58.5", "1:00:00:01"),
        ("143:59:58:500", "144:00:01:000"),
        ("0 days 23:59:58.500000", "1 days 00:00:01"),
        ("58:59.5", "59:02.0"),
        ("2024-02-29 23:59:58.5", "2024-03-01 00:00:01"),
        ("31.12.2023 23:59:58,5", "01.01.2024 00:00:01"),
        ("3/4/2024 11:59:58.5 PM", "3/5/2024 12:00:01 AM"),
        ("3/4/2024 11:59:58.5 PM", "4/4/2024 12:00:01 AM"),
        ("3/4/24 11:59:58.5 AM", "3/4/24 12:00:01 PM"),
        ("30-Nov-23 23:59:58.5", "01-Dec-23 00:00:01"),
        ("2024-10-27T02:59:58.5+02:00", "2024-10-27T02:00:01+01:00"),
    ],
)
def test_spellings_of_two_and_a_half_seconds(read, times):
    assert read(times).time_s == pytest.approx([0, 2.5], abs=1e-5)


def test_dates_that_fit_both_orders_need_the_setting(read):
    times = ("01/02/2024 10:00:00", "01/02/2024 10:00:01", "04/03/2024 10:00:00")
    with pytest.raises(SocmlError, match=r"data\.date_order"):
        read(times)
    assert read(times, date_order="dmy").time_s[-1] == 32 * 86400
    assert read(times, date_order="mdy").time_s[-1] == 92 * 86400


@pytest.mark.parametrize(
    ("start", "jump_h", "expected_s"),
    [("2024-10-27 02:59:30", -1, 50), ("2024-03-31 01:59:30", 1, 50), ("2024-03-27 01:59:30", 1, 3650)],
)
def test_a_change_of_the_clocks_is_removed_but_a_missing_hour_is_not(read, start, jump_h, expected_s):
    start = dt.datetime.fromisoformat(start)
    recording = read([start + dt.timedelta(seconds=10 * n, hours=jump_h * (n > 2)) for n in range(6)], "Date")
    assert recording.time_s[-1] == expected_s
    assert any("summer time" in warning for warning in recording.warnings) == (expected_s == 50)


@pytest.mark.parametrize("heading", ["Time (s)", "Step Time (s)"])
def test_time_that_restarts_at_each_step(read, heading):
    recording = read([0, 10, 20, 0, 10, 20, 0.5, 10, 20, 10], heading, [1, 1, 1, 2, 2, 2, 3, 4, 4, 5])
    assert recording.time_s.tolist() == [0, 10, 20, 20, 30, 40, 40.5, 50.5, 60.5, 70.5]


@pytest.mark.parametrize(
    ("times", "expected", "said"),
    [
        ([0, 10, 20, 0, 21, 30, 0, 31], [0, 10, 20, 20, 21, 30, 30, 31], "out of order"),
        ([10, 11, 12, 9999, 14, 15], [0, 1, 2, 4, 4, 5], "out of order"),
        ([0, 1, 2, 3, 4, 0, 1, 2], [0, 1, 2, 3, 4, 4, 5, 6], "starts again"),
        ([500, 505, 510, 416, 421, 426], [0, 5, 10, 15, 20, 25], "resumed"),
        ([50, 51, 52, 53, 54, 51, 52, 53, 54, 55], [0, 1, 2, 3, 4, 4, 4, 4, 4, 5], "not counted twice"),
        ([30, 20, 10, 0], [0, 10, 20, 30], "newest row"),
        ([0, 1, 1, 1, 1, 2, 2, 2, 2], np.arange(9) / 4, "spread evenly"),
    ],
)
def test_every_repair_is_reported(read, times, expected, said):
    recording = read(times)
    assert recording.time_s == pytest.approx(expected)
    assert said in recording.warnings[0]


def test_an_unreadable_clock_is_not_silently_swapped_for_another(lab):
    rows = "".join(f"{n} laps,2024-01-01 10:00:0{n},1,3.7\n" for n in range(5))
    with pytest.raises(SocmlError, match="has '0 laps' where a time belongs"):
        lab.inspect("Test Time,Date,Current (A),Voltage (V)\n" + rows)


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        ([5000, 5001, 5002, 2000, 2001, 2002], "line 5: the time runs back by 3002 s"),
        ([0, 1, 1e8], "line 4, and the limit is 200 days"),
        ([7, 7, 7], "same time"),
    ],
)
def test_refusals(read, times, cause):
    with pytest.raises(SocmlError, match=cause):
        read(times)


def read_columns(columns, **chosen):
    return read_recording(pd.DataFrame({"Voltage (V)": 3.7} | columns), DataSettings(**chosen))


@settings(derandomize=True, deadline=None, database=None, max_examples=40)
@given(st.lists(st.integers(6, 30), min_size=2, max_size=6), st.sampled_from([0.5, 2, 60]), st.booleans())
def test_a_step_time_may_restart_or_run_on(rows, period_s, runs_on):
    time_s = period_s * np.arange(1, sum(rows) + 1)
    within_s = period_s * np.concatenate([np.arange(1, n + 1) for n in rows])
    columns = {"Step Time (s)": time_s if runs_on else within_s, "Step": np.repeat(range(len(rows)), rows)}
    assert read_columns(columns | {"Current (A)": 1.0}).time_s == pytest.approx(time_s - period_s)


@pytest.mark.parametrize("heading", ["Time", "timestamp"])
@pytest.mark.parametrize(
    ("unit", "seconds"), [("us", 1e-6), ("ms", 1e-3), ("s", 1), ("min", 60), ("h", 3600)]
)
@pytest.mark.parametrize("witness", ["Date", "Step Time (s)", "Capacity (Ah)", "discharged_mah", "setting"])
def test_the_unit_of_a_bare_time_follows_from_the_rest_of_the_file(heading, unit, seconds, witness):
    time_s, current_a = 2.0 * np.arange(200), np.tile(np.repeat([0.0, -2, -1, 1], 25), 2)
    witnesses = {
        "Date": pd.to_datetime(1.7e9 + time_s, unit="s"),
        "Step Time (s)": time_s % 50 + 2,
        "Capacity (Ah)": np.cumsum(current_a) / 1800,
        "discharged_mah": np.floor(np.cumsum(-current_a.clip(max=0)) / 1.8),
        "setting": 0,
    }
    columns = {heading: (time_s + 40) / seconds, "Current (A)": current_a, witness: witnesses[witness]}
    recording = read_columns(columns, units={"time": unit} if witness == "setting" else {})
    assert (recording.time_s, recording.warnings) == (pytest.approx(time_s), [])


@pytest.mark.parametrize(
    ("columns", "duration_s", "assumed"),
    [
        ({"timestamp": 1.2e9 + 1000 * np.arange(50)}, 49, "'timestamp' in ms"),
        ({"timestamp": 4e7 + 1e5 * np.arange(50)}, 4.9, "'timestamp' in us"),
        ({"timestamp": 1.7e9 + 900 * np.arange(50)}, 49 * 900, "'timestamp' in s"),
        ({"Time": np.arange(50), "Duration": np.arange(50) % 20 * 60}, 49 * 60, "'Time' in min"),
        ({"Time": np.arange(50) * 100}, 4900, "'Time' in s"),
    ],
)
def test_a_unit_that_nothing_settles_is_named_with_its_setting(columns, duration_s, assumed):
    recording = read_columns(columns | {"Current (A)": 1.0})
    assert recording.time_s[-1] == pytest.approx(duration_s)
    assert f"{assumed}. Set data.units" in recording.warnings[0]


def test_dates_overrule_a_wrong_unit_in_a_heading_and_say_so():
    columns = {"Time (s)": 1000 * np.arange(50), "Date": pd.date_range("2024-01-01", periods=50, freq="s")}
    recording = read_columns(columns | {"Current (A)": 1.0})
    assert (recording.time_s[-1], "is in ms" in recording.warnings[0]) == (49, True)
