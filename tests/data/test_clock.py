import datetime as dt

import numpy as np
import pytest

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
    rows = "".join(f"{n} s,2024-01-01 10:00:0{n},1,3.7\n" for n in range(5))
    with pytest.raises(SocmlError, match="has '0 s' where a time belongs"):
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
