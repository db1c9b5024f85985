"""Raw CAN frames with their DBC file, and what a DBC file leaves in an MDF file."""

import contextlib
import json
import pickle
import random
import struct
import sys

import can
import numpy as np
import pytest
from asammdf import MDF, Signal
from typer.testing import CliRunner

from socml.cli import app
from socml.data.cleaning.recording import read_recording
from socml.errors import SocmlError
from socml.operations.logs import data_settings
from socml.params.data import DataSettings

DBC = """VERSION ""
BS_:
BU_: BMS
BO_ 848 Pack: 4 BMS
 SG_ HvBattCurr : 0|16@1- (0.1,0) [-3000|3000] "A" Vector__XXX
 SG_ ChargeCurrentLimit : 16|16@1+ (0.1,0) [0|3000] "A" Vector__XXX
BO_ 2566869221 Cells: 4 BMS
 SG_ Page M : 0|8@1+ (1,0) [0|1] "" Vector__XXX
 SG_ CellVoltage1 m0 : 8|16@1+ (1,0) [0|5000] "mV" Vector__XXX
 SG_ CellVoltage2 m1 : 8|16@1+ (1,0) [0|5000] "mV" Vector__XXX
 SG_ CellTemp : 24|8@1+ (1,-40) [-40|100] "degC" Vector__XXX
VAL_ 848 HvBattCurr 32767 "SNA" 0 "Idle" ;
"""
TIME_S = np.arange(100.0)
CURRENT_A = np.repeat([0.0, -12.5, 3.0, -7.0], 25)
VOLTAGE_V = 3.8 + 0.004 * CURRENT_A


def messages():
    for time_s, current_a, voltage_v in zip((1.7e9 + TIME_S).tolist(), CURRENT_A, VOLTAGE_V, strict=True):
        raw = 32767 if time_s == 1.7e9 + 30 else round(10 * current_a)
        frames = [(848, struct.pack("<hH", raw, 500)), (0x123, bytes(range(248, 256)))]
        frames += [(0x18FF50E5, struct.pack("<BHB", n, round(1000 * voltage_v) + 10 * n, 65)) for n in (0, 1)]
        for n, (identifier, data) in enumerate(frames):
            yield can.Message(time_s + n / 100, identifier, identifier > 0x7FF, data=data, channel=0)


LINES = {
    "candump": ("", " ({m.timestamp:.6f})  can0  {m.arbitration_id:03X}   [{m.dlc}]  {spaced}"),
    "SavvyCAN": (
        "Time Stamp,ID,Extended,Dir,Bus,LEN,D1,D2,D3,D4,D5,D6,D7,D8",
        "{us},{m.arbitration_id:08X},false,Rx,0,{m.dlc},{commas},",
    ),
    "CANedge": (
        "TimestampEpoch;BusChannel;ID;IDE;DLC;DataBytes",
        "{m.timestamp};1;{m.arbitration_id:X};0;4;{joined}",
    ),
    "decimal": ("time_s,can_id,dlc,data", "{m.timestamp},{m.arbitration_id},{m.dlc},{decimal}"),
    "untimed": ("", "  can0  {m.arbitration_id:03X}   [{m.dlc}]  {spaced}"),
}


def write(folder, kind):
    (folder / "bus.dbc").write_text(DBC)
    if kind not in LINES:
        with can.Logger(folder / f"log.{kind}") as logger:
            for message in messages():
                logger(message)
        return (folder / f"log.{kind}").rename(folder / "log")
    header, line = LINES[kind]
    lines = [header]
    for m in messages():
        spelled = {
            name: m.data.hex(*mark).upper()
            for name, mark in (("spaced", " "), ("commas", ","), ("joined", ""))
        }
        us = round(1e6 * (m.timestamp - 1.7e9))
        lines.append(line.format(m=m, us=us, decimal=" ".join(map(str, m.data)), **spelled))
    (folder / "log").write_text("\n".join(lines).lstrip("\n") + "\n")
    return folder / "log"


@pytest.mark.parametrize("kind", ["log", "asc", "blf", "trc", "csv", "mf4", *list(LINES)[:-1]])
def test_every_format_is_decoded_with_the_dbc_file_and_refused_without(lab, kind):
    path = write(lab.folder, kind)
    with pytest.raises(SocmlError, match=r"raw CAN frames.*--dbc"):
        lab.inspect(path)
    found = lab.inspect(path, dbc="bus.dbc")
    figures = [found[name] for name in ("cells", "current_min_a", "current_max_a", "temperature_max_c")]
    assert (figures, found["duration_s"]) == ([2, -12.5, 3, 25], pytest.approx(99, abs=0.05))
    assert found["discharge_ah"] == pytest.approx(25 * 19.5 / 3600, rel=0.001)
    assert found["voltage_min_v"] == pytest.approx(3.75, abs=0.001)
    assert "1 readings of 'HvBattCurr' are a code such as 'SNA'" in found["warnings"][0]


def test_the_dbc_file_comes_by_option_or_setting_and_travels(tmp_path):
    (tmp_path / "logs").mkdir()
    path = write(tmp_path, "log").rename(tmp_path / "logs" / "log")
    done = CliRunner().invoke(app, ["inspect", str(path), "--json", "--dbc", str(tmp_path / "bus.dbc")])
    assert json.loads(done.stdout)["cells"] == 2
    (tmp_path / "p.yaml").write_text("data: {dbc: bus.dbc, columns: {voltage: CellVoltage2}}")
    sent = pickle.dumps(data_settings(None, tmp_path / "p.yaml"))
    (tmp_path / "bus.dbc").unlink()
    assert read_recording(path, pickle.loads(sent)).current_a.min() == -12.5


@pytest.mark.parametrize(
    ("kind", "dbc", "cause"),
    [
        ("untimed", DBC, "without their times"),
        (
            "log",
            DBC.replace("848", "849").replace("2566869221", "7"),
            r"describes none of its CAN frames \(0x123",
        ),
        ("log", "time,current", "is no DBC file"),
        ("log", None, "cannot be read"),
    ],
    ids=["no times", "another bus", "no DBC", "absent"],
)
def test_refusals(lab, kind, dbc, cause):
    path = write(lab.folder, kind)
    if dbc:
        (lab.folder / "other.dbc").write_text(dbc)
    with pytest.raises(SocmlError, match=cause):
        lab.inspect(path, dbc="other.dbc")


def test_without_the_extra_the_message_names_it(lab, monkeypatch):
    monkeypatch.setitem(sys.modules, "cantools", None)
    with pytest.raises(SocmlError, match="pip install cantools"):
        lab.inspect(write(lab.folder, "log"), dbc="bus.dbc")


@pytest.mark.parametrize("kind", ["log", "asc", "blf", "SavvyCAN"])
def test_a_damaged_log_gives_a_result_or_one_error(lab, kind):
    path, chance = write(lab.folder, kind), random.Random(0)
    content = path.read_bytes()
    for _ in range(12):
        at = chance.randrange(len(content))
        path.write_bytes(content[:at] + chance.randbytes(2) + content[at + chance.choice((2, 9, 10**6)) :])
        with contextlib.suppress(SocmlError):
            json.dumps(lab.inspect(path, dbc="bus.dbc"), allow_nan=False)


def mdf(folder, *groups, version="4.10"):
    with MDF(version=version) as file:
        for signals in groups:
            file.append(signals)
        return file.save(folder / "log")


def pair(rows=slice(None), offset_v=0.0, **more):
    return [
        Signal(CURRENT_A[rows], TIME_S[rows], "A", "Current", **more),
        Signal(VOLTAGE_V[rows] + offset_v, TIME_S[rows], "V", "Voltage", **more),
    ]


@pytest.mark.parametrize("version", ["3.30", "4.10"])
@pytest.mark.parametrize("default", [{"default_addr": {"a": 0.5, "b": -20.0}}, {}])
def test_an_mdf_code_for_no_reading_is_missing(lab, version, default):
    true_a = CURRENT_A if default and version == "4.10" else np.abs(CURRENT_A).round()
    scaled = true_a is CURRENT_A
    raw = np.where(TIME_S % 10 == 3, 255, 2 * (true_a + 20) if scaled else true_a).astype(np.uint8)
    conversion = {"val_0": 255, "text_0": "SNA"} | (default if scaled else {})
    signals = [
        Signal(raw, TIME_S, "A", "Current", conversion=conversion),
        Signal(3.8 + true_a / 250, TIME_S, "V", "Voltage"),
    ]
    found = lab.inspect(mdf(lab.folder, signals, version=version))
    assert (found["current_min_a"], found["current_max_a"]) == (true_a.min(), true_a.max())
    assert "10 readings of 'Current' are a code such as 'SNA'" in found["warnings"][0]


def test_an_mdf_file_over_distance_is_refused(lab):
    with pytest.raises(SocmlError, match="'odometer' is a distance"):
        lab.inspect(mdf(lab.folder, pair(master_metadata=("odometer", 3))))


@pytest.mark.parametrize("rows", [(slice(50, None), slice(60)), (slice(0, None, 2), slice(1, None, 2))])
def test_mdf_groups_with_the_same_names_are_one_log(tmp_path, rows):
    recording = read_recording(mdf(tmp_path, *map(pair, rows)), DataSettings())
    assert (recording.current_a.tolist(), recording.warnings) == (CURRENT_A.tolist(), [])


def test_another_battery_at_the_same_times_is_not_merged(tmp_path):
    recording = read_recording(mdf(tmp_path, pair(), pair(offset_v=-0.3)), DataSettings())
    assert recording.voltage_v.tolist() == VOLTAGE_V.tolist()
    assert "Group 1 has another 'Voltage'" in recording.warnings[0]
