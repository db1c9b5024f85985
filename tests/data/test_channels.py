"""BMS and CAN logs, in which each signal comes at times of its own."""

import logging

import numpy as np
import pandas as pd
import pytest
from asammdf import MDF, Signal
from hypothesis import given, settings
from hypothesis import strategies as st

from socml.data.cleaning.recording import read_recording
from socml.errors import SocmlError
from socml.params.data import DataSettings

TIME_S = np.arange(121.0)
CURRENT_A = np.where(TIME_S % 7 == 3, -9.0, -1.0)


def voltage_at(time_s):
    return 4 - time_s / 1000


def signals(period_s=5.0, lag_s=0.25):
    slow_s = np.arange(lag_s, 121, period_s)
    return {
        ("BMS_Current", "A"): (TIME_S, CURRENT_A),
        ("CellVoltage", "mV"): (slow_s, 1000 * voltage_at(slow_s)),
        ("CellTemp", "degC"): (np.array([0.4, 60.4]), np.array([20.0, 30.0])),
        ("Speed", "km/h"): (TIME_S + 0.1, TIME_S),
    }


def wide(logged):
    blocks = [pd.DataFrame({"time_s": t, f"{name} ({unit})": v}) for (name, unit), (t, v) in logged.items()]
    return pd.concat(blocks, ignore_index=True)


def named_rows(logged):
    blocks = [
        {"seconds": t, "signal": name, "value": v, "unit": unit} for (name, unit), (t, v) in logged.items()
    ]
    return pd.concat(map(pd.DataFrame, blocks)).sort_values("seconds")


def side_by_side(logged):
    pairs = [pd.DataFrame({"Time [s]": t, f"{name} [{unit}]": v}) for (name, unit), (t, v) in logged.items()]
    return pd.concat(pairs, axis=1)


def check(recording):
    assert recording.warnings == []
    assert (recording.time_s.tolist(), recording.current_a.tolist()) == (TIME_S.tolist(), CURRENT_A.tolist())
    assert recording.voltage_v[1:115] == pytest.approx(voltage_at(TIME_S[1:115]))
    assert recording.temperature_c.tolist() == [20] * 61 + [30] * 60


LAYOUTS = {
    "a block for each signal": wide,
    "a row for each reading": lambda logged: wide(logged).sort_values("time_s"),
    "newest first": lambda logged: wide(logged).sort_values("time_s", ascending=False),
    "named rows": named_rows,
    "side by side": side_by_side,
}


@pytest.mark.parametrize("absent", ["", "n/a"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_keeps_each_reading_of_the_current(lab, layout, absent):
    text = LAYOUTS[layout](signals()).to_csv(index=False, na_rep=absent)
    check(read_recording(lab.text(text), DataSettings()))


@settings(derandomize=True, deadline=None, database=None, max_examples=30)
@given(st.sampled_from([0.1, 0.5, 1.0, 1.3, 4.0, 20.0]), st.sampled_from([0.0, 0.03, 0.5]))
def test_charge_and_peaks_do_not_depend_on_the_rate_of_the_voltage(period_s, lag_s):
    recording = read_recording(wide(signals(period_s, lag_s)).sort_values("time_s"), DataSettings())
    within = recording.time_s[1:] <= 120
    assert (recording.current_a[1:] * recording.lengths_s)[within].sum() == pytest.approx(CURRENT_A[1:].sum())
    assert recording.current_a.min() == -9
    assert recording.voltage_v == pytest.approx(voltage_at(recording.time_s), abs=period_s / 1000 + 1e-3)


def test_no_voltage_is_made_up_across_an_outage():
    frame = wide(signals(2.0)).sort_values("time_s")
    lost = frame["time_s"].between(30, 90) & frame["CellVoltage (mV)"].notna()
    recording = read_recording(frame[~lost], DataSettings())
    assert recording.lengths_s.max() > 55
    assert "far from any reading of the voltage" in recording.warnings[0]


@pytest.mark.parametrize("version", ["3.30", "4.10"])
def test_mdf(tmp_path, version):
    with MDF(version=version) as file:
        for (name, unit), (time_s, values) in signals().items():
            scaled = {"a": 0.5, "b": 0.0}
            file.append(Signal(2 * values, time_s, unit, name, conversion=scaled))
        path = file.save(tmp_path / "log")
    check(read_recording(path, DataSettings()))
    assert logging.getLogger("asammdf").level < logging.CRITICAL, "the library was left silenced"


def test_an_mdf_file_of_raw_frames_must_be_decoded_first(tmp_path):
    with MDF() as file:
        file.append(Signal(np.arange(121), TIME_S, name="CAN_DataFrame.ID"))
        path = file.save(tmp_path / "log")
    with pytest.raises(SocmlError, match="DBC"):
        read_recording(path, DataSettings())
