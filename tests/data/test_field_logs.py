"""What BMSs and vehicles log: columns under any name, odd clocks and values, and several vehicles."""

import csv
import json
import re

import numpy as np
import pandas as pd
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from socml.data.cleaning.recording import read_recording
from socml.data.inspection import inspect_file
from socml.errors import SocmlError
from socml.params.data import DataSettings

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
quick = settings(derandomize=True, deadline=None, database=None, max_examples=25)

ROWS = 300
TIME_S = np.arange(float(ROWS))
CURRENT_A = np.repeat(np.random.default_rng(0).uniform(-20, 6, ROWS // 5), 5).round(2)
VOLTAGE_V = (3.8 + 0.004 * CURRENT_A + np.cumsum(CURRENT_A) / 5e4).round(4)
OTHER_A = np.repeat(np.random.default_rng(1).uniform(0, 9, ROWS // 3), 3).round(2)
MOMENTS = pd.Timestamp("2024-06-11 23:58:20") + pd.to_timedelta(TIME_S, unit="s")
USUAL = {"time_s": TIME_S, "current_a": CURRENT_A, "voltage_v": VOLTAGE_V}


def cells(name="Cell Voltage {}", voltage_v=VOLTAGE_V, count=4):
    return {name.format(n): voltage_v + n / 1000 for n in range(1, count + 1)}


def text(*blocks):
    return pd.concat(map(pd.DataFrame, blocks), axis=1).to_csv(index=False)


def check(found, duration_s=ROWS - 1):
    assert found["duration_s"] == pytest.approx(duration_s)
    assert (found["current_min_a"], found["current_max_a"]) == pytest.approx(
        (CURRENT_A.min(), CURRENT_A.max())
    )
    assert found["voltage_min_v"] == pytest.approx(VOLTAGE_V.min(), abs=0.0011)
    return " ".join(found["warnings"])


def pasted(message):
    return yaml.safe_load(re.search(r"data: \{columns: \{.*?\}\}", message)[0])["data"]


@pytest.mark.parametrize(
    ("current", "voltage"),
    [
        ("Pack Amps", "Pack Volts"),
        ("I-Battery", "U-Battery"),
        ("Iinst", "Vtot"),
        ("Curr(A)", "RxBt(V)"),
        ("current_in", "input_voltage"),
        ("ch 3 [A]", "ch 7 [V]"),
        ("Ipk", "Vpk"),
        ("sensor.shed_bms_current", "sensor.shed_bms_total_voltage"),
    ],
)
@pytest.mark.parametrize("form", ["wide", "named rows", "parquet", "json", "xlsx"])
def test_unknown_names_are_taken_and_the_pasted_settings_confirm_them(lab, current, voltage, form):
    others = {"current_motor": 2 * CURRENT_A, "TxBat(V)": VOLTAGE_V + 3, "Max Amps": 50.0}
    frame = pd.DataFrame({"time_s": TIME_S, **others, current: CURRENT_A, voltage: VOLTAGE_V})
    path = lab.folder / "log.xlsx"
    {
        "wide": lambda: frame.to_csv(path, index=False),
        "named rows": lambda: frame.melt("time_s", var_name="entity_id").to_csv(path, index=False),
        "parquet": lambda: frame.to_parquet(path),
        "json": lambda: frame.to_json(path, orient="records", lines=True),
        "xlsx": lambda: frame.to_excel(path, index=False),
    }[form]()
    said = check(lab.inspect(path))
    assert "unknown" in said and "unknown" not in check(lab.inspect(path, **pasted(said)))


def test_a_row_of_units_is_enough(lab):
    rows = pd.DataFrame(USUAL).to_csv(sep="\t", header=False)
    check(lab.inspect(f"TAG\tCHRONOP\nPt\tT\tIm\tVf\n#\ts\tA\tV vs. Ref.\n{rows}"))


def test_names_that_say_nothing_are_proposed_but_not_taken(lab):
    log = text({"when": TIME_S, "speed": OTHER_A, "flow": CURRENT_A, "level": VOLTAGE_V})
    with pytest.raises(SocmlError, match="By the readings") as refusal:
        lab.inspect(log)
    check(lab.inspect(log, **pasted(str(refusal.value))))


def test_an_initial_needs_the_voltage_to_step_with_it(lab):
    with pytest.raises(SocmlError, match="has no current column"):
        lab.inspect(text({"time_s": TIME_S, "Irr": OTHER_A, "voltage_v": VOLTAGE_V}))


@quick
@given(st.permutations(["Time (s)", "Voltage (V)", "Current (A)", "Current (A) ", "Motor Amps", "Iavg"]))
def test_among_equals_the_readings_choose_in_any_order_and_say_so(order):
    values = TIME_S, VOLTAGE_V, CURRENT_A, OTHER_A, 2 * CURRENT_A, np.convolve(CURRENT_A, [0.2] * 5, "same")
    headings = ["Time (s)", "Voltage (V)", "Current (A)", "Current (A) ", "Motor Amps", "Iavg"]
    recording = read_recording(pd.DataFrame(dict(zip(headings, values, strict=True)))[order], DataSettings())
    assert recording.current_a.tolist() == CURRENT_A.tolist()
    (warning,) = recording.warnings
    chosen = DataSettings(**pasted(warning))
    again = read_recording(pd.DataFrame(dict(zip(headings, values, strict=True)))[order], chosen)
    assert (again.current_a.tolist(), again.warnings) == (CURRENT_A.tolist(), [])


@pytest.mark.parametrize("positive", [None, "discharge"])
def test_a_current_in_and_a_current_out_make_one(lab, positive):
    ways = {
        "Charge Current (mA)": 1000 * CURRENT_A.clip(min=0),
        "Discharge Current (A)": -CURRENT_A.clip(max=0),
    }
    found = lab.inspect(text({"time_s": TIME_S, "voltage_v": VOLTAGE_V} | ways), positive_current=positive)
    assert "no net current" in check(found)


def test_a_dead_column_gives_way_to_one_with_a_worse_name(lab):
    said = check(lab.inspect(text(USUAL | {"current_a": 0.0, "Shunt Amps": CURRENT_A})))
    assert pasted(said) == {"columns": {"current": "Shunt Amps"}}


@pytest.mark.parametrize("repeated", [True, False])
def test_a_row_of_devices_says_whose_each_column_is(lab, repeated):
    devices = ["timestamp", "Solar Charger [1]", "Solar Charger [1]" * repeated, "Battery Monitor [2]"]
    header = (
        ",".join([*devices, devices[-1] * repeated])
        + "\nEurope/Oslo (+02:00),Voltage,Current,Voltage,Current"
    )
    # The charger's current moves the voltage just as well.
    columns = MOMENTS, VOLTAGE_V + 0.1, CURRENT_A + 30, VOLTAGE_V, CURRENT_A
    log = f"{header}\n,V,A,V,A\n" + text(dict(enumerate(columns))).partition("\n")[2]
    found = lab.inspect(log)
    assert (check(found), found["columns"]["current"]) == ("", "Battery Monitor [2] Current")
    assert lab.inspect(log, columns={"current": "Solar Charger [1] Current"})["current_min_a"] > 0


def test_a_second_reading_under_the_same_headings_makes_no_more_cells(lab):
    first = {"time_s": TIME_S, "current_a": CURRENT_A, **cells()}
    log = text(first, first | {"time_s": TIME_S + 0.5, "current_a": 0.0} | cells(voltage_v=VOLTAGE_V + 0.1))
    found, second = lab.inspect(log), lab.inspect(log, columns={"current": "current_a #2"})
    assert "'current_a #2'" in check(found)
    assert (found["cells"], second["cells"], second["current_min_a"]) == (4, 4, 0)
    assert second["voltage_min_v"] == pytest.approx(found["voltage_min_v"] + 0.1)


@pytest.mark.parametrize(
    ("computed", "measured", "warned"),
    [("Open Cell Voltage {}", "Cell Voltage {}", False), ("Cell Voltage {}", "Fast Cell Voltage {}", True)],
)
def test_computed_cell_voltages_are_passed_over(lab, computed, measured, warned):
    smooth = cells(computed, VOLTAGE_V - 0.004 * CURRENT_A)
    assert (
        bool(check(lab.inspect(text({"time_s": TIME_S, "current_a": CURRENT_A}, smooth, cells(measured)))))
        == warned
    )


def test_the_temperature_of_electronics_is_not_the_cells(lab):
    hot_c, cool_c = 30 + TIME_S / 4, 20 + TIME_S / 100
    assert lab.inspect(text(USUAL | {"temp_mos_max": hot_c}))["temperature_min_c"] is None
    assert lab.inspect(text(USUAL | {"T1": hot_c, "T2": cool_c}))["temperature_min_c"] == 20
    assert "electronics" in check(lab.inspect(text(USUAL | {"T1": hot_c})))
    probes = {"Pack T1 F": 68.0, "Pack T1 C": cool_c, "Pack T2 C": cool_c + 1, "Temp 3": hot_c}
    found = lab.inspect(text({"time_s": TIME_S, "current_a": CURRENT_A}, cells() | probes))
    assert (found["temperature_min_c"], found["temperature_max_c"]) == pytest.approx((20, 23.99))


@pytest.mark.parametrize(
    "spelling",
    [
        "%a %b %d %H:%M:%S CEST %Y",
        "%a, %d %b %Y %H:%M:%S +0200",
        "%a %b %d %Y %H:%M:%S GMT+0200 (Central European Summer Time)",
        "%A, %B %d, %Y %I:%M:%S %p",
        "%Y-%m-%d %H:%M:%S PDT",
        "%Y%m%d_%H%M%S",
        "%Y-%m-%d_%H-%M-%S",
        "%Y%m%d%H%M%S",
        "%y%m%d%H%M%S",
        "%m%d%H%M%S",
        "%H%M%S",
    ],
)
def test_spellings_of_a_clock(lab, spelling):
    log = text({"Time": MOMENTS.strftime(spelling), "current_a": CURRENT_A, "voltage_v": VOLTAGE_V})
    assert check(lab.inspect(log)) == ""


@quick
@given(st.integers(0, 300 * 86400), st.sampled_from([1, 7, 10, 60]), st.booleans())
def test_packed_digits_are_told_from_seconds(start_s, period_s, packed):
    seconds = 1_672_531_200 + start_s + period_s * np.arange(ROWS)
    digits = pd.to_datetime(seconds, unit="s").strftime("%m%d%H%M%S").astype(int)
    frame = pd.DataFrame(USUAL).rename(columns={"time_s": "time"}).assign(time=digits if packed else seconds)
    assert read_recording(frame, DataSettings()).time_s.tolist() == (period_s * TIME_S).tolist()


@pytest.mark.parametrize(
    "clocks",
    [
        {"ms_today": (86_300_000 + 1000 * TIME_S) % 86_400_000},
        {"Date/Time": MOMENTS.strftime("%d/%m/%Y %H:%M"), "epoch time": 1.7e9 + TIME_S},
        {"Date/Time": MOMENTS.strftime("%d/%m/%Y %H:%M"), "cpu ticks": 1000 * TIME_S},
        {"": MOMENTS},
    ],
)
def test_the_exact_clock_is_found(lab, clocks):
    log = text(clocks | {"current_a": CURRENT_A, "voltage_v": VOLTAGE_V})
    assert lab.inspect(log)["discharge_ah"] == pytest.approx(lab.inspect(text(USUAL))["discharge_ah"])


def test_a_date_beside_a_time_of_day_spans_the_nights(lab):
    moments = MOMENTS + pd.to_timedelta(9 * 3600 * (TIME_S // 100), unit="s")
    clocks = {"Date": moments.strftime("%Y-%m-%d"), "Time": moments.strftime("%H:%M:%S")}
    check(lab.inspect(text(clocks | {"current_a": CURRENT_A, "voltage_v": VOLTAGE_V})), ROWS - 1 + 18 * 3600)


@pytest.mark.parametrize("period_s", [1800.3, 3601.0])
def test_a_slow_steady_period_is_no_gap(lab, period_s):
    found = lab.inspect(
        text({"time_s": period_s * TIME_S, "current_a": -0.01, "voltage_v": 4 - TIME_S / 1e3})
    )
    assert (found["discharge_ah"], found["warnings"]) == (pytest.approx(299 * period_s / 3.6e5), [])


@quick
@given(st.sets(st.integers(0, ROWS - 1), min_size=1, max_size=8), st.sampled_from([-1.7e9, -2e5, 1.5e7]))
def test_stray_times_are_left_out(strays, off_s):
    stray = np.isin(TIME_S, list(strays))
    recording = read_recording(
        pd.DataFrame(USUAL | {"time_s": 1.7e9 + TIME_S + off_s * stray}), DataSettings()
    )
    assert recording.time_s.tolist() == (TIME_S[~stray] - TIME_S[~stray][0]).tolist()
    assert "stray time" in recording.warnings[0]


def test_rows_of_1970_do_not_make_the_order_of_dates_unclear(lab):
    moments = np.where(TIME_S < 6, "01/01/1970 00:00:00", MOMENTS.strftime("%m/%d/%Y %H:%M:%S"))
    found = lab.inspect(text({"Time": moments, "current_a": CURRENT_A, "voltage_v": VOLTAGE_V}))
    assert (found["duration_s"], "6 rows were left out" in found["warnings"][0]) == (ROWS - 7, True)


def test_rows_before_the_clock_was_set_are_left_out_but_a_second_drive_is_not(lab):
    assert lab.inspect(text(USUAL | {"time_s": TIME_S + 1.7e9 * (TIME_S >= 200)}))["rows"] == 100
    assert lab.inspect(text(USUAL | {"time_s": TIME_S + 1e7 * (TIME_S >= 200)}))["rows"] == ROWS


def test_a_minus_sign_may_mark_a_cell_that_is_balancing(lab):
    marked = {
        name: np.where(TIME_S % (n + 1), 1000, -1000) * v for n, (name, v) in enumerate(cells("CP{}").items())
    }
    found = lab.inspect(text({"time_s": TIME_S, "current_a": CURRENT_A}, marked))
    assert (check(found), found["cells"]) == ("", 4)


@pytest.mark.parametrize("mark", [".", ","])
def test_values_may_carry_their_units(lab, mark):
    columns = {
        "Current": [f"{1000 * a:.0f} mA" if abs(a) < 5 else f"{a} A".replace(".", mark) for a in CURRENT_A],
        "Voltage": [f"{v}V".replace(".", mark) for v in VOLTAGE_V],
        "Temperature": "77 °F",
    }
    found = lab.inspect(text({"time_s": TIME_S} | columns))
    assert (check(found), found["temperature_min_c"]) == ("", 25)
    assert found["charge_ah"] == pytest.approx(lab.inspect(text(USUAL))["charge_ah"])


@pytest.mark.parametrize(
    "spell",
    [
        lambda rows: "\n".join(map(json.dumps, rows)) + '\n{"ts": "2024-06',
        lambda rows: json.dumps(rows, indent=1),
        lambda rows: json.dumps({"version": [1], "log": rows}),
    ],
)
def test_json_may_be_nested_or_cut_short(lab, spell):
    rows = [
        {"ts": str(moment), "pack": {"current_a": a}, "cells": [v + 0.001, v + 0.002]}
        for moment, a, v in zip(MOMENTS, CURRENT_A, VOLTAGE_V, strict=True)
    ]
    found = lab.inspect(spell(rows))
    assert ("no whole JSON" in check(found), found["cells"]) == (spell(rows).endswith("06"), 2)


@pytest.mark.parametrize("order", ["in turns", "in blocks"])
def test_vehicles_in_one_table_are_never_merged(lab, order):
    other = USUAL | {"time_s": TIME_S + 0.5, "voltage_v": VOLTAGE_V - 0.4}
    both = pd.concat([pd.DataFrame(USUAL | {"vin": "A"}), pd.DataFrame(other | {"vin": "B"})])
    both = both.sort_values("time_s") if order == "in turns" else both
    found = lab.inspect(both.to_csv(index=False))
    assert "'vin'" in check(found)
    assert [each["voltage_min_v"] for each in found["vehicles"]] == pytest.approx(
        VOLTAGE_V.min() - np.r_[0, 0.4]
    )
    with pytest.raises(SocmlError, match="2 vehicles, told apart by the column 'vin'"):
        read_recording(both, DataSettings())
    assert read_recording(both, DataSettings(vehicle="B")).voltage_v.tolist() == other["voltage_v"].tolist()
    with pytest.raises(SocmlError, match="no vehicle 'C'"):
        read_recording(both, DataSettings(vehicle="C"))
    unnamed = both.sort_values("time_s").rename(columns={"vin": "who"}).to_csv(index=False)
    assert "data.columns.vehicle" in " ".join(lab.inspect(unnamed)["warnings"])
    assert len(lab.inspect(unnamed, columns={"vehicle": "who"})["vehicles"]) == 2


@pytest.mark.parametrize(
    "column",
    [
        {"VIN": ["", "", *["A"] * (ROWS - 2)]},
        {"Vin": 12 + TIME_S // 100},
        {"vin": 12e3 + TIME_S // 100},
        {"serial": TIME_S},
    ],
)
def test_other_columns_make_no_vehicles(lab, column):
    assert check(lab.inspect(text(USUAL | column))) == ""


@pytest.mark.parametrize(("kept", "said"), [(TIME_S < 150, "stops early"), (TIME_S >= 150, "starts late")])
def test_a_log_that_is_cut_to_its_current_says_so(lab, kept, said):
    rows = pd.DataFrame(USUAL | {"current_a": np.where(kept, CURRENT_A, np.nan)}).melt(
        "time_s", var_name="signal"
    )
    (warning,) = lab.inspect(rows.dropna().sort_values("time_s").to_csv(index=False))["warnings"]
    assert said in warning


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"\xa3\x95\x80\x80YFMT\0TimeUS,Volt,Curr\n1,2,3\n", "ArduPilot's binary log"),
        (b"06/11/2024 09:12:20,3.9,0.0,none,none,na\n" * 30, "no row of column names.*header"),
        (b"0,3.9,0.0\n" * 30, "no row of column names.*header"),
        (
            text({"time_s": [0, 1], "current_a": 1} | cells(voltage_v=3.0, count=4000)).encode(),
            "4,002 columns",
        ),
    ],
    ids=["ArduPilot", "dates and no header", "no header", "4,000 cells"],
)
def test_a_refusal_names_its_cause(tmp_path, content, cause):
    (tmp_path / "log").write_bytes(content)
    with pytest.raises(SocmlError, match=cause):
        inspect_file(tmp_path / "log")


def test_three_electrodes_give_the_cells_voltage(lab):
    log = {"time/s": TIME_S, "Ns": 1, "I/mA": 1000 * CURRENT_A, "Ewe/V": VOLTAGE_V + 0.9, "Ece/V": 0.9}
    assert check(lab.inspect(text(log))) == check(lab.inspect(text(log | {"Ewe-Ece/V": VOLTAGE_V}))) == ""
    assert lab.inspect(text(log), columns={"voltage": "Ewe/V"})["voltage_min_v"] > 4.5


@pytest.mark.parametrize("stray_mah", [[1e-6, 2e-6, 3e-6], [40.0, 40.1, 40.2]])
@pytest.mark.parametrize("rows", [[50, 120, 200], [50, 51, 52]])
@pytest.mark.parametrize("both", [False, True])
def test_a_few_stray_counts_do_not_reverse_a_charge(lab, stray_mah, rows, both):
    discharged = np.zeros(ROWS)
    discharged[rows] = stray_mah
    log = {"time/s": TIME_S, "I/mA": 500.0, "Ewe/V": 3.7 + TIME_S / 1e4, "Q discharge/mA.h": discharged}
    charged = {"Q charge/mA.h": np.where(discharged, 0, TIME_S / 7.2)} if both else {}
    assert lab.inspect(text(log | charged))["current_min_a"] == 0.5


def test_shared_bms_logs_give_their_figures(shared_data):
    with (shared_data / "bms-logs" / "expected.csv").open() as file:
        expected = [row for row in csv.DictReader(file) if row["duration_s"]]
    assert expected
    for row in expected:
        name, options, _ = (row.pop(key) for key in ("file", "options", "today"))
        series = re.search(r"--series (\d+)", options)
        chosen = DataSettings(positive_current="discharge" if "discharge" in options else None)
        found = inspect_file(shared_data / "bms-logs" / name, chosen, series=series and int(series[1]))
        for figure in filter(row.get, row):
            share = 0.03 if figure.endswith("_ah") else 0.002
            assert found[figure] == pytest.approx(float(row[figure]), rel=share, abs=1e-4), (name, figure)
