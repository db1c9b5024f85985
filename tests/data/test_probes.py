"""Which of a file's temperatures is the cell's."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from socml.data.cleaning.recording import read_recording
from socml.data.log import read_log
from socml.params.data import DataSettings

TIME_S = np.arange(600.0)
NOISE = np.random.default_rng(0).normal(0, 0.03, 600)
CELL, CHAMBER = 25 + 3 * -np.expm1(-(TIME_S - 100).clip(0) / 500) + NOISE, 24.5 - NOISE
DEAD = [0.0, -40.0, 85.0, -9999.0, np.nan, NOISE, np.where(TIME_S % 2, 900, 30)]
FRAME = {"time_s": TIME_S, "current_a": -2.0 * (TIME_S > 100), "voltage_v": 3.7}


def read(probes, **columns):
    return read_recording(pd.DataFrame(FRAME | probes), DataSettings(columns=columns))


@settings(derandomize=True, deadline=None, database=None, max_examples=40)
@given(
    st.lists(st.sampled_from(DEAD), max_size=5).flatmap(lambda dead: st.permutations([*dead, CELL, CHAMBER]))
)
def test_among_numbered_probes_the_one_that_the_load_warms_is_found(probes):
    recording = read({f"T{n} (°C)": values for n, values in enumerate(probes)})
    assert (recording.temperature_c.tolist(), recording.warnings) == (CELL.tolist(), [])


@pytest.mark.parametrize(
    "other", ["Ambient Temp (C)", "Temp_chamber", "T_amb", "MOSFET Temp", "Temp Setpoint"]
)
@pytest.mark.parametrize("name", ["Cell surface temperature (°C)", "TempBottom [C]", "Temperature A1", "TC3"])
def test_the_cells_probe_goes_before_the_others_by_name(name, other):
    assert read({other: CELL, name: CHAMBER}).temperature_c.tolist() == CHAMBER.tolist()


def test_a_wide_name_keeps_its_unit():
    assert read({"cell_top_temp_F": CELL * 1.8 + 32}).temperature_c == pytest.approx(CELL)


def test_the_chamber_stands_in_for_a_dead_probe_with_a_warning():
    recording = read({"Cell Temp": 0.0, "Ambient Temp": CHAMBER})
    assert recording.temperature_c.tolist() == CHAMBER.tolist()
    assert "'Cell Temp' stays at 0 °C" in recording.warnings[0]


def test_a_live_probe_at_freezing_is_no_dead_one():
    recording = read({"Cell Temp": (CELL - 25).round(1), "Ambient Temp": NOISE})
    assert (recording.temperature_c.tolist(), recording.warnings) == ((CELL - 25).round(1).tolist(), [])


def test_a_probe_that_drops_to_zero_keeps_its_last_reading():
    recording = read({"Temp": np.where((TIME_S > 0) & (TIME_S < 550), CELL, 0)})
    assert (recording.temperature_c.min() > 24, "impossible in 51 rows" in recording.warnings[0]) == (
        True,
        True,
    )


def test_a_chamber_may_be_set_to_zero():
    setting_c = np.where(TIME_S < 300, 25.0, 0.0)
    assert read({"temperature_c": setting_c}).temperature_c.tolist() == setting_c.tolist()


def test_zeros_alone_are_dropped_from_a_cyclers_file_and_doubted_in_any_other():
    assert read({"Temp": 0.0, "Data_Point": TIME_S, "dV/dt": 0.0}).temperature_c is None
    frame = pd.DataFrame(FRAME | {"temperature_c": 0.0})
    assert any("exactly 0" in warning for warning in read_log(frame).warnings)
    assert not any("exactly 0" in warning for warning in read_log(frame, temperature_c=25).warnings)


def test_in_a_data_set_the_listed_temperature_replaces_zeros(lab):
    manifest = lab.full_set()
    lab.write(lab.table(lab.drive(0), temperature_c=0.0), "train.csv")
    assert set(lab.prepare(manifest)[0].select("train")[0].samples[:, 2]) == {25}


def test_degrees_under_an_unknown_name_are_reported_and_can_be_named():
    probes = {"Wrap [°C]": CELL, "Ambient Temp": CHAMBER, "Charge [C]": 0.0, "PCB [°C]": 40.0}
    assert "Passed over 'Wrap [°C]', in" in read(probes).warnings[0]
    recording = read(probes, temperature="Wrap [°C]")
    assert (recording.temperature_c.tolist(), recording.warnings) == (CELL.tolist(), [])
