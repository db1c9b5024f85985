import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from socml.data.cleaning.recording import read_recording
from socml.params.data import DataSettings


def read(written_a, true_a, reading=None, names=("chgAh", "disAh"), decimals=6):
    counters = {"chgAh": true_a.clip(0), "disAh": -true_a.clip(max=0)}
    columns = {name: (np.cumsum(counters[name]) / 3600).round(decimals) for name in names}
    frame = pd.DataFrame({"time_s": range(len(true_a)), "current_a": written_a, "voltage_v": 3.7} | columns)
    return read_recording(frame, reading or DataSettings())


@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(
    st.lists(st.sampled_from([-2.0, -0.5, 1.0]), min_size=1, max_size=5),
    st.sampled_from([np.positive, np.negative, np.abs]),
    st.sampled_from([None, "charge", "discharge"]),
    st.sampled_from([3, 6]),
)
def test_counters_give_the_sign_whatever_the_folders_setting(levels_a, written, positive, decimals):
    true_a = np.concatenate([np.r_[np.zeros(3), np.full(60, level)] for level in levels_a])
    recording = read(written(true_a), true_a, DataSettings(positive_current=positive), decimals=decimals)
    assert recording.current_a.tolist() == true_a.tolist()


TRUE_A = np.repeat([0.0, -2, 1, -1], 30)


def test_a_counter_of_discharge_alone_is_enough_and_one_of_charge_is_not():
    assert read(-TRUE_A, TRUE_A, names=["disAh"]).current_a.tolist() == TRUE_A.tolist()
    parted_a = np.repeat([0.0, -2, 0, 1], 30)
    assert read(abs(parted_a), parted_a, names=["disAh"]).current_a.tolist() == parted_a.tolist()
    assert read(TRUE_A, -TRUE_A, names=["chgAh"]).current_a.tolist() == TRUE_A.tolist()


def test_what_the_user_says_of_one_file_overrules_its_counters():
    reading = DataSettings().for_file(positive_current="charge")
    assert read(TRUE_A, -TRUE_A, reading).current_a.tolist() == TRUE_A.tolist()


def test_a_sign_that_changes_within_a_file_is_reported():
    (warning,) = read(np.r_[TRUE_A, -TRUE_A], np.r_[TRUE_A, TRUE_A]).warnings
    assert "in only a part of the file" in warning


@pytest.mark.parametrize("other", [{"Status": 7}, {"Status": "OK"}])
def test_a_state_column_is_found_behind_one_that_says_nothing(other):
    mode = np.where(TRUE_A < 0, "DCHG", "CHRG" if other["Status"] == 7 else "charge")
    frame = pd.DataFrame(
        {"time_s": range(120), "current_a": abs(TRUE_A), "voltage_v": 3.7, "Mode": mode} | other
    )
    recording = read_recording(frame, DataSettings())
    assert (recording.current_a.tolist(), recording.warnings) == (TRUE_A.tolist(), [])
