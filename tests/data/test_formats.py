"""One short test, written out as each cycler writes it, must always read the same."""

import csv
import datetime as dt
import gzip
import logging
import struct
import sys

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat

from socml.data.cleaning.recording import read_recording
from socml.data.inspection import inspect_file
from socml.data.log import read_log
from socml.errors import SocmlError
from socml.params.data import DataSettings

START = dt.datetime(2024, 5, 17, 23, 59, 30)
STEPS = ((0.0, "R", "Rest"), (-1.5, "D", "CC DChg"), (0.75, "C", "CC Chg"))


def clock(seconds):
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def rows():
    for n in range(12):
        i, letter, word = STEPS[n // 4]
        t, st, v = 10 * (n + 1), 10 * (n % 4 + 1), round(3.7 + 0.1 * i, 4)
        yield {
            **{
                "n": n + 1,
                "step": n // 4 + 1,
                "letter": letter,
                "word": word,
                "date": START + dt.timedelta(0, t),
            },
            **{"t": t, "h": t / 3600, "min": t / 60, "clock": clock(t), "st": st, "sclock": clock(st)},
            **{
                "i": i,
                "abs": abs(i),
                "ma": i * 1000,
                "absma": abs(i) * 1000,
                "v": v,
                "mv": round(v * 1000),
                "c": 24.5,
                "spanish": {"R": "Reposo", "D": "Descarga", "C": "Carga"}[letter],
                "french": {"R": "Repos", "D": "Décharge", "C": "Charge"}[letter],
                "dq": i * 10 / 3.6,
                "mode": 1 if i else 3,
            },
        }


def export(header, line):
    return header + "\n" + "".join(line.format(**row) + "\n" for row in rows())


def check(found, name=None, temperature=True):
    assert (found["rows"], found["duration_s"]) == (12, pytest.approx(110, abs=0.01))
    assert (found["current_min_a"], found["current_max_a"]) == pytest.approx((-1.5, 0.75))
    assert (found["voltage_min_v"], found["voltage_max_v"]) == pytest.approx((3.55, 3.775))
    assert (found["discharge_ah"], found["charge_ah"]) == pytest.approx((60 / 3600, 30 / 3600), rel=1e-3)
    assert found["temperature_max_c"] == (pytest.approx(24.5) if temperature else None)
    assert found["format"] == (name or found["format"])


EXPORTS = [
    ("BDF", "Test Time / s,Voltage / V,Current / A,Ambient Temperature / degC", "{t},{v},{i},{c}"),
    ("BDF", "test_time_second,voltage_volt,current_ampere,temperature_t1_celsius", "{t},{v},{i},{c}"),
    (
        "Arbin",
        "Data_Point,Test_Time(s),Date_Time,Step_Index,Current(A),Voltage(V),dV/dt(V/s),Temperature (C)_1",
        "{n},{t},{date:%m/%d/%Y %H:%M:%S},{step},{i},{v},0,{c}",
    ),
    ("Arbin", "Data_Point,Test_Time,Current,Voltage,dV/dt,Aux_Temperature(¡æ)_1", "{n},{t},{i},{v},0,{c}"),
    (
        "Maccor",
        "Today's Date\t05/18/2024\n\nRec#\tCyc#\tStep\tTestTime\tStepTime\tmAmps\tVolts\tState\tES\tTemp 1\t",
        "{n}\t0\t{step}\t  0d {clock}.00\t  0d {sclock}.00\t{absma}\t{v}\t{letter}\t0\t{c}",
    ),
    (
        "Maccor",
        "Rec\tCycle P\tStep\tTest Time\tCurrent [A]\tVoltage [V]\tMD\tDPT Time\tEV Temp [C]",
        "{n}\t0\t{step}\t{min:.6f}\t{abs}\t{v}\t{letter}\t{date:%d-%b-%y %I:%M:%S %p}\t{c}",
    ),
    (
        "Maccor",
        "Rec#,Cyc#,Step,Test (Min),Amps,Volts,State,LogTemp001",
        "{n},0,{step},{min},{abs},{v},{letter},{c}",
    ),
    (
        "Neware",
        "DataPoint,Step Index,Step Type,Time,Total Time,Current(mA),Voltage(V),T1(℃)",
        "{n},{step},{word},{sclock},{clock},{ma},{v},{c}",
    ),
    (
        "Neware",
        "Record Index,Status,JumpTo,Step,Cur(mA),Voltage(mV),Relative Time(h:min:s.ms),Absolute "
        "Time,Aux_CH_TU1 T(°C)",
        "{n},{word},1,{step},{absma},{mv},{sclock}.000,{date},{c}",
    ),
    ("Neware", "数据序号,工步号,总时间,电流(A),电压(V),温度(℃)", "{n},{step},{clock},{i},{v},{c}"),
    (
        "BioLogic",
        "EC-Lab ASCII FILE\nNb header lines : "
        "4\n\nmode\tox/red\tNs\ttime/s\tcontrol/mA\tEwe/V\t<I>/mA\tTemperature/°C\t",
        "1\t0\t{step}\t{t:E}\t9\t{v:E}\t{ma:E}\t{c:E}",
    ),
    (
        "BioLogic",
        "Ns\ttime/s\tEcell/V\tI Range\tI/mA\tTemperature/°C",
        "{step}\t{date:%m/%d/%Y %H:%M:%S.%f}\t{v}\t41\t{ma}\t{c}",
    ),
    (
        "Digatron",
        "Nominal Voltage, 3.7\nNominal Current, 3\n\0\nTime Stamp,Step,Status,Prog Time,Cycle "
        "Level,Voltage,Current,Temperature,\n,,,,,[V],[mA],[C],",
        "{date:%m/%d/%Y %I:%M:%S %p},{step},TABLE,{clock}.000,0,{v},{ma},{c},",
    ),
    ("Digatron", "Step,Program Duration#s,Voltage#V,Current#A,AhAccu#Ah,T1#degC", "{step},{t},{v},{i},0,{c}"),
    (
        "Digatron",
        "Zeitstempel;Schritt;Zustand;Progr. Dauer;Schrittdauer;Spannung;Strom;Temp1",
        "{date:%d.%m.%Y %H:%M:%S};{step};Table;{t}000;{st}000;{v};{i};{c}",
    ),
    (
        "Maccor",
        "Rec#,Cyc#,TestTime,Amps,Volts,State,DPt Time,Aux 0 [%],Aux 1,Aux 2 [V],Aux 3 [C]",
        "{n},0,{min},{abs},{v},{letter},{date:%H:%M:%S},40,7,{v},{c}",
    ),
    ("plain", "Time,Current/A,Voltage/V,State,Temp", "{clock},{abs},{v},{letter}_CC,{c}"),
    ("plain", "# time_s current_a voltage_v temperature_c soc", "{t} {i} {v} {c} 1"),
    ("plain", "Time (s) Current (A) Voltage [V] Temp (C) a b c", "{t} {i} {v} {c} 1 2 3"),
    (
        "BaSyTec",
        "~Resultfile from Basytec Battery Test System\n~\n~Time[h] DataSet t-Set[h] Line Command U[V] I[A] "
        "T1[°C]",
        "{h:.9f} {n} 0 {step} Table {v} {i} {c}",
    ),
    (
        "Novonix",
        "[Summary]\nCell: a\n[End Summary]\n[Data]\nDate and Time,Run Time (h),Current (A),Potential (V),"
        "Circuit Temperature (°C),Temperature (°C)",
        "{date},{h:.9f},{i},{v},31,{c}",
    ),
    ("plain", "time_s,current_a,voltage_v,temperature_c", "{t},{i},{v},{c}"),
    ("plain", "t [min];U [mV];I [mA];T [K]", "{min};{mv};{ma};297,65"),
    ("plain", "timestamp,CurrentmA,CellVoltageV,Temp (°F)", "{date:%Y-%m-%dT%H:%M:%S}+02:00,{ma},{v},76.1"),
    ("plain", "Date,Time,Current (A),Voltage (V),Temp", "{date:%d.%m.%Y},{date:%H:%M:%S},{i},{v},{c}"),
    ("plain", "timestamp,Current (A),Voltage (V),T1 (C),T2 (C)", "1700000{t:03}000,{i},{v},-9999,{c}"),
    ("plain", "Tempo (s),Corrente (A),Tensão da bateria (V),Temperatura (°C)", "{t},{i},{v},{c}"),
    ("plain", "Tiempo [s];Corriente [A];Voltaje [V];Temperatura [ºC];Estado", "{t};{abs};{v};{c};{spanish}"),
    ("plain", "Durée (min);Intensité (A);Tension (V);Température (°C);État", "{min};{abs};{v};{c};{french}"),
    ("plain", "Czas [s];Prąd [A];Napięcie [V];Temperatura [°C]", "{t};{i};{v};{c}"),
    ("plain", "Время, с;Ток, мА;Напряжение, В;Температура, °С", "{t};{ma};{v};{c}"),
    ("plain", "時間(秒),電流(A),電圧(V),温度(℃)", "{t},{i},{v},{c}"),
    ("plain", "시간(s),전류(A),전압(V),온도(℃)", "{t},{i},{v},{c}"),
    ("plain", "time_s,CAN1.Pack.BMS_Current [0.01 A],CAN1.Cells.CellVoltage [mV],NTC1", "{t},{i}e2,{mv},{c}"),
    ("plain", "time/s\t<Ewe>/V vs. SCE\tI/mA\tT_surf/°C", "{t}\t{v}\t{ma}\t{c}"),
    (
        "BDF",
        "Test Time / s,Current / A,Voltage / V,Step Count / 1,Step Type / 1,Temperature T2 / degC",
        "{t},{abs},{v},{step},{word},{c}",
    ),
    (
        "BDF",
        "test_time_millisecond,current_ampere,voltage_volt,step_dimensionless,surface_temperature_celsius",
        "{t}000,{i},{v},{step},{c}",
    ),
    (
        "Digatron",
        "Step,Step Time,Prog Time,Voltage,Current,WhAccu,LogTemp001\n[],[ss.xxx],[ss.xxx],[V],[A],[Wh],[T1]",
        "{step},{st},{t},{v},{i},0,{c}",
    ),
    ("plain", "Zeit in s;Strom in A;Spannung in V;Temperatur in °C", "{t};{i};{v};{c}"),
]


@pytest.mark.parametrize(("name", "header", "line"), EXPORTS, ids=[export[0] for export in EXPORTS])
def test_text_exports(lab, name, header, line):
    found = lab.inspect(export(header, line))
    check(found, name)
    assert found["warnings"] == []


@pytest.mark.parametrize("padded", [False, True])
def test_layered_neware_export_takes_step_and_sign_from_the_lines_between(lab, padded):
    lines = [
        "Cycle ID,Cap_Chg(mAh)",
        ",Step ID,Step Name,Time(h:min:s.ms),End Voltage(V)",
        ",,Record ID,Time(h:min:s.ms),Voltage(V),Current(mA),Temperature(C)",
        "1,8.3",
    ]
    for row in rows():
        lines += [",{step},{word},0:00:40.000,9".format(**row)] * (row["st"] == 10)
        lines.append(",,\t{n},\t{sclock}.000,\t{v},\t{absma},\t{c}".format(**row))
    text = "".join(line + "," * padded * (8 - line.count(",")) + "\n" for line in lines)
    check(lab.inspect(text), "Neware")


def test_names_with_spaces_never_shift_the_columns(lab):
    with pytest.raises(SocmlError, match="line 1: spaces part 6 names above 5 values"):
        lab.inspect(export("time_s Cycle No current_a voltage_v soc", "{t} 1 {i} {v} 0.5"))
    # Split at its spaces, this header would seem to have a current, `I`.
    with pytest.raises(SocmlError, match="has no current column"):
        lab.inspect(export("Ns changes\ttime/s\tEwe/V\tI Range\thalf cycle\tx", "0\t{t}\t{v}\t41\t0\t0"))


def test_an_unknown_binary_file_is_called_that(lab):
    (lab.folder / "a.bin").write_bytes(np.random.default_rng(0).bytes(5000))
    with pytest.raises(SocmlError, match="is a binary file"):
        lab.inspect(lab.folder / "a.bin")


def test_a_file_without_units_says_what_was_assumed(lab):
    found = lab.inspect(export("time,current,voltage,temperature", "{t},{ma},{mv},{c}"))
    check(found)
    assert "read as mV" in found["warnings"][0]
    assert "'current' in mA" in found["warnings"][1]


def test_params_map_any_other_file(lab):
    text = export("when,flow,level,warmth", "{min},{ma},{mv},76.1").replace(",-1500", ",1500")
    text = text.replace(",750", ",-750")
    with pytest.raises(SocmlError, match=r"line 1: has no time or current or voltage column.*data\.columns"):
        lab.inspect(text)
    columns = {"time": "When", "current": "flow", "voltage": "level", "temperature": "warmth"}
    units = {"time": "min", "current": "mA", "voltage": "mV", "temperature": "F"}
    found = lab.inspect(text, columns=columns, units=units, positive_current="discharge")
    check(found)
    assert found["warnings"] == []


def test_a_unit_in_params_overrules_a_heading_only_in_a_named_column(lab):
    text = export("time_s,current_a,voltage_v,temperature_c", "{t},{ma},{v},{c}")
    assert lab.inspect(text, units={"current": "mA"})["current_max_a"] == 750
    check(lab.inspect(text, units={"current": "mA"}, columns={"current": "current_a"}))


@pytest.mark.parametrize("heading", ["Current(µA)", "Current(?A)", "Current(\ufffdA)", "current_uA"])
def test_micro_survives_any_code_page(lab, heading):
    assert lab.inspect(f"Time(s),{heading},Voltage(V)\n0,500,3.7\n1,500,3.7\n")["current_max_a"] == 0.0005


def test_a_current_per_gram_is_not_a_current(lab):
    with pytest.raises(SocmlError, match="no current column"):
        lab.inspect("Time(s),Current(mA/g),Voltage(V)\n0,500,3.7\n1,500,3.7\n")


def workbook(path, sheets):
    book = openpyxl.Workbook()
    for name, content in sheets.items():
        sheet = book.create_sheet(name)
        for row in content:
            sheet.append(row)
    book.save(path)
    return path


ARBIN = ["Data_Point", "Test_Time(s)", "Date_Time", "Current(A)", "Voltage(V)", "dV/dt(V/s)"]
RECORDS = [[row[key] for key in ("n", "t", "date", "i", "v", "n")] for row in rows()]


@pytest.mark.parametrize("header_again", [True, False])
def test_workbook_over_several_sheets_beside_summaries_and_excerpts(lab, header_again):
    sheets = {
        "Info": [["TEST REPORT"], ["Channel", "Volt", "Temp"]],
        "Channel_1-008_1": [ARBIN, *RECORDS[:7]],
        "Channel_1-008_2": [ARBIN] * header_again + RECORDS[7:],
        "Statistics": [["Cycle_Index", *ARBIN[1:5]], RECORDS[-1][:5]],
        "Excerpt": [ARBIN, *RECORDS[2:5]],
    }
    found = lab.inspect(workbook(lab.folder / "misnamed.xls", sheets))
    check(found, "Arbin", temperature=False)
    assert "Not read: Excerpt" in found["warnings"][0]


def test_workbook_with_two_channels_needs_a_choice(lab):
    path = workbook(
        lab.folder / "a.xlsx", {"Channel_1-1": [ARBIN, *RECORDS[:5]], "Channel_1-2": [ARBIN, *RECORDS]}
    )
    with pytest.raises(SocmlError, match=r"data\.sheet"):
        lab.inspect(path)
    check(lab.inspect(path, sheet="channel_1-2*"), temperature=False)


def test_neware_workbook_with_durations_and_a_sheet_of_temperatures(lab):
    records = [[r["word"], dt.timedelta(1, r["t"] - 50), r["i"], r["v"]] for r in rows()]
    sheets = {
        "record": [["Step Type", "Total Time", "Current(A)", "Voltage(V)"], *records],
        "auxTemp": [["DataPoint", "Date", "T1"], *([r["n"], r["date"], r["c"]] for r in rows())],
    }
    check(lab.inspect(workbook(lab.folder / "a.xlsx", sheets)), "Neware")


def vectors():
    names = {"Time": "t", "Current": "i", "Voltage": "v", "Battery_Temp_degC": "c", "Chamber_Temp_degC": "n"}
    return {name: np.array([row[key] for row in rows()]) for name, key in names.items()}


@pytest.mark.parametrize("content", [vectors(), {"meas": vectors() | {"note": "text"}, "other": np.eye(3)}])
def test_mat(lab, content):
    savemat(lab.folder / "a.mat", content, do_compression=True, oned_as="column")
    check(lab.inspect(lab.folder / "a.mat"), "Digatron")


def test_mat_of_version_7_3(lab):
    path = lab.folder / "a.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in vectors().items():
            file[f"meas/{name}"] = values[None, :]
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    check(lab.inspect(path), "Digatron")


def test_parquet_with_dates_as_its_index_and_a_dataframe_alike(lab):
    frame = pd.DataFrame(rows()).set_index("date")[["abs", "v", "c", "letter"]].astype({"letter": "category"})
    frame.columns = ["Current [A]", "Voltage [V]", "Temperature [degC]", "State"]
    frame.to_parquet(lab.folder / "a.csv")
    check(lab.inspect(lab.folder / "a.csv"))
    np.testing.assert_array_equal(read_log(frame).samples, read_log(lab.folder / "a.csv").samples)


def test_gzip(lab):
    (lab.folder / "a.bdf.gz").write_bytes(gzip.compress(export(*EXPORTS[0][1:]).encode()))
    check(lab.inspect(lab.folder / "a.bdf.gz"), "BDF")


@pytest.mark.parametrize("running", [False, True])
def test_neware_nda(lab, running):
    content = (b"NEWARE" + bytes(8) + bytes([29])).ljust(1024, b"\0")
    for row in rows():
        status = {"R": 4, "D": 2, "C": 1}[row["letter"]]
        readings = (row["t" if running else "st"] * 1000, row["mv"] * 10, round(row["ma"] * 10))
        record = b"\x55\0" + struct.pack("<IIHBxQii", row["n"], 0, 9 - row["step"], status, *readings)
        content += record.ljust(70, b"\0") + struct.pack("<HBBBBBxi4x", *row["date"].timetuple()[:6], 6000)
    (lab.folder / "a.bin").write_bytes(content)
    check(lab.inspect(lab.folder / "a.bin"), "Neware", temperature=False)
    assert read_recording(lab.folder / "a.bin", DataSettings()).step.tolist() == [8] * 4 + [7] * 4 + [6] * 4
    assert logging.getLogger("newarenda").level < logging.CRITICAL, "the library was left silenced"


@pytest.mark.parametrize(
    ("header", "line", "warned"),
    [
        ("dq/mA.h", "{dq}", False),
        ("mode\tcontrol/V/mA\tdQ/C", "2\t4.2\t{i}e1", False),
        ("control/mA", "{ma}", True),
        ("mode\tcontrol/V/mA", "{mode}\t{ma}", True),
    ],
)
def test_biologic_without_a_current_column(lab, header, line, warned):
    found = lab.inspect(export(f"time/s\t<Ewe>/V\t{header}", "{t}\t{v}\t" + line))
    check(found, "BioLogic", temperature=False)
    assert ["set current" in warning for warning in found["warnings"]] == [True] * warned


def test_a_set_current_cannot_stand_in_for_a_voltage_hold(lab):
    with pytest.raises(SocmlError, match="says nothing of its voltage holds"):
        lab.inspect(export("mode\ttime/s\tEwe/V\tcontrol/mA", "{step}\t{t}\t{v}\t{ma}"))


def test_biologic_mpr(lab, monkeypatch):
    def module(name, content):
        return b"MODULE" + struct.pack("<10s25sII8s", name, b"", len(content), 2, b"05/17/24") + content

    mode, step, time, dq, control, voltage = 1, 131, 4, 7, 5, 6
    data = struct.pack("<IB6H", 12, 6, mode, step, time, dq, control, voltage).ljust(405, b"\0")
    for row in rows():
        data += struct.pack("<BHddff", *(row[key] for key in ("mode", "step", "t", "dq", "ma", "v")))
    start = b"BIO-LOGIC MODULAR FILE\x1a".ljust(48) + bytes(4)
    path = lab.folder / "a.mpr"
    path.write_bytes(start + module(b"VMP Set   ", b"") + module(b"VMP data  ", data))
    check(lab.inspect(path), "BioLogic", temperature=False)
    path.write_bytes(path.read_bytes().replace(struct.pack("<2H", control, voltage), b"\5\0\xfe\x7f"))
    with pytest.raises(SocmlError, match=r"galvani.*does not know \(Column ID 32766.*as text"):
        lab.inspect(path)
    monkeypatch.setitem(sys.modules, "galvani.BioLogic", None)
    with pytest.raises(SocmlError, match=r"Export it from EC-Lab.*pip install galvani"):
        lab.inspect(path)


def test_an_unknown_unit_does_not_hide_a_name_but_is_reported(lab):
    found = lab.inspect(export("Time [ticks],Current (shunt),Voltage [V],Voltage [raw]", "{t},{i},{v},9"))
    check(found, temperature=False)
    assert "'Current (shunt)' in A, 'Time [ticks]' in s" in found["warnings"][0]


def test_bdfs_step_index_may_count_the_rows_of_a_step(lab):
    text = export(
        "Test Time / s,Current / A,Voltage / V,Step Index / 1,Step Count / 1", "{t},{i},{v},{n},{step}"
    )
    assert lab.inspect(text)["columns"]["step"] == "Step Count / 1"


@pytest.mark.parametrize("days", [0, 58, 59, 60, 150])
def test_long_durations_in_cells_that_are_formatted_as_times(lab, days):
    book = openpyxl.Workbook()
    book.active.append(["Test Time", "Current (A)", "Voltage (V)"])
    for hour in range(0, 24 * (days + 2) + 1, 6):
        book.active.append([hour / 24, 0, 3.7])
        book.active.cell(book.active.max_row, 1).number_format = "h:mm:ss"
    book.active.append(["Mean", 0, 3.7])
    book.save(lab.folder / "a.xlsx")
    recording = read_recording(lab.folder / "a.xlsx", DataSettings())
    assert (set(recording.lengths_s), recording.warnings) == ({6 * 3600}, [])


def test_real_exports_match_their_own_columns(shared_data):
    folder = shared_data / "cycler-exports"
    with (folder / "expected.csv").open() as file:
        expected = list(csv.DictReader(file))
    assert expected
    for values in expected:
        name = values.pop("file")
        found = inspect_file(folder / name)
        assert {key: found[key] for key in values} == pytest.approx(
            {key: float(value) for key, value in values.items()}, rel=2e-4
        )
        assert found["format"].lower() == name.split("/")[0]
        assert bool(found["warnings"]) == ("Time_Bug" in name or "sample_data_maccor" in name), found


def test_files_that_were_once_misread(shared_data):
    with (shared_data / "misread/expected.csv").open() as file:
        expected = list(csv.DictReader(file))
    assert expected
    for values in expected:
        found = inspect_file(shared_data / "misread" / values.pop("file"))
        assert found["usable"]
        for key in (key for key, value in values.items() if value and key != "today"):
            assert found[key] == pytest.approx(float(values[key]), rel=0.01 if "_ah" in key else 2e-4), found
