"""Any input gives a result or a SocmlError. SOCML_FUZZ multiplies the number of cases."""

import contextlib
import gc
import json
import os
import random
import re

import numpy as np
import pytest

from socml.data.dataset.draft import draft_manifest
from socml.data.dataset.manifest import read_manifest
from socml.data.inspection import inspect_file
from socml.data.log import read_log
from socml.errors import SocmlError

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ROUNDS = int(os.environ.get("SOCML_FUZZ", "1"))
TOKENS = [
    *(bytes([byte]) for byte in b'\0\xff\n\r",;\t :-.09'),
    *b"nan inf 1e308 -1e29 1e-320 99999 1:2:3 00/00/0000 31/12/9999 Time Current(mA) State D".split(),
    *("\u2212".encode(), "²".encode(), "٣".encode(), b"\xff\xfe", b"", b"9" * 400),
]
SEEDS = [
    ("time_s,current_a,voltage_v,temperature_c,capacity_ah", "{n},{i},3.7{n},25.1,0.0{n}"),
    (
        "Title\nRec#\tCyc#\tStep\tTestTime\tAmps\tVolts\tState",
        "{n}\t0\t{step}\t0d 00:00:{n:02}.5\t1.5\t3.7\tD",
    ),
    ("Date;Step;Step Time;I;U\n;;[s];[mA];[mV]", "1{step}.02.2024 10:00:{n:02};{step};{n},5;{i};3700"),
    ("Time Stamp,Current,Voltage", '"3/4/2024 11:59:{n:02} PM",{i},3.7'),
    (
        "Cycle,Cap\n,Step ID,Step Name\n,,Record ID,Time,Current(A),Voltage(V)\n1,2,1,Rest",
        ",,{n},0:0:{n},{i},3.7",
    ),
    ("Time (s),Voltage (V),Current (A),T1,T2", "{n},3.7,,,\n{n}.5,,{i},0,25"),
    ("timestamp;signal;value;unit", "{n}000;Current;{i};A\n{n}100;Voltage;3700;mV"),
    ("t,I,t,V,chgAh,disAh", "{n},{i},{n}.5,3.7,0.{n:02},0.{step}"),
    ("mode\ttime/s\tcontrol/V/mA\tEwe/V\tdq/mA.h\t(Q-Qo)/mA.h", "1\t{n}\t{i}\t3.7\t{i}\t{step}"),
    ('"time,current,voltage,chgAh,disAh"', '"{n},{i},3.7,0.{n:02},0.{step}"'),
    ("~Time[h] DataSet Line U[V] I[A] DateTime", "0.00{n:02} {n} {step} 3.7 {i} 1700000{n:03}"),
    (
        '{"ts": 0, "pack": {"amps": 0}, "volts": 3.7}',
        '{{"ts": 1{n:02}, "pack": {{"amps": {i}}}, "volts": 3.7{n}}}',
    ),
    (
        "t,Charger,,Battery,\nOslo,Voltage,Current,Voltage,Current",
        "Tue Jun 11 09:12:{n:02} CEST 2024,4,1,3.7,{i}",
    ),
    ("ms_today;Iinst;Iavg;Vtot;vin", "{n}000;{i} A;500 mA;370{step} mV;A"),
    ("time,I,U,time,I,U", "2024061109{n:02}00,{i},3.7,{n},0,3.8"),
]


def mutate(content, chance):
    for _ in range(chance.choice((1, 1, 2, 5))):
        fields = re.split(rb"([,;\t\n])", content)
        at, lines = chance.randrange(len(content) + 1), content.split(b"\n")
        fields[chance.randrange(len(fields))] = chance.choice(TOKENS)
        content = chance.choice(
            (
                content[:at],
                content[:at] + chance.choice(TOKENS) + content[at + chance.randrange(3) :],
                content[:at] + content[chance.randrange(len(content) + 1) :],
                content.replace(content[at : at + 1] or b"0", chance.choice(TOKENS[:-1])),
                b"".join(fields),
                b"\n".join([lines[0], *chance.sample(lines[1:], len(lines) - 1)]),
            )
        )
    return content


def survives(path):
    try:
        found = inspect_file(path)
        json.dumps(found, allow_nan=False)
        if found["duration_s"] < 1e5:
            log = read_log(path, temperature_c=25)
            assert np.isfinite(log.samples).all()
            assert 0 <= log.row_seconds.min() <= log.row_seconds.max() < len(log.samples)
            assert all(part.stop > part.start for part in log.segments())
    except SocmlError as error:
        assert path.name in str(error)
        return False
    return True


def fuzz(path, content, cases):
    path.write_bytes(content)
    assert survives(path)
    chance = random.Random(len(content))
    for _ in range(cases * ROUNDS):
        path.write_bytes(mutate(content, chance))
        survives(path)


@pytest.mark.parametrize(("header", "line"), SEEDS)
def test_text(tmp_path, header, line):
    lines = (line.format(n=n, step=1 + n // 6, i=(-1) ** (n // 3)) for n in range(12))
    fuzz(tmp_path / "fuzzed.csv", "\n".join([header, *lines, ""]).encode(), 60)


def write_mdf(frame, path):
    from asammdf import MDF

    with MDF() as file:
        file.append(frame.set_index("time_s"))
        file.save(path)


@pytest.mark.parametrize("kind", ["parquet", "xlsx", "mat", "mf4"])
def test_binary(lab, kind):
    import pandas as pd
    from scipy.io import savemat

    frame = pd.DataFrame(lab.table(lab.drive(0, 20)), columns=["time_s", "current_a", "voltage_v", "temp_c"])
    path = lab.folder / f"fuzzed.{kind}"
    {
        "parquet": lambda: frame.to_parquet(path),
        "xlsx": lambda: frame.to_excel(path, engine="openpyxl"),
        "mat": lambda: savemat(path, {"meas": frame.to_dict("list")}, do_compression=True),
        "mf4": lambda: write_mdf(frame, path),
    }[kind]()
    # Each MDF file that fails to open costs a full collection, which need not visit all that pytest holds.
    gc.freeze()
    try:
        fuzz(path, path.read_bytes(), 30)
    finally:
        gc.unfreeze()


def test_a_mat_file_that_would_crash_scipy(lab):
    from scipy.io import savemat

    path = lab.folder / "a.mat"
    savemat(path, {"Time": np.arange(3.0), "Current": np.ones(3), "Voltage": np.full(3, 3.7)})
    assert survives(path)
    doubles, no_type = (bytes([kind, 0, 0, 0, 24, 0, 0, 0]) for kind in (9, 8))
    path.write_bytes(path.read_bytes().replace(doubles, no_type))
    assert not survives(path)


def test_manifest(tmp_path):
    (tmp_path / "a.csv").touch()
    content = (
        b"file,role,temperature_c,start_soc,steps,start_s\na.csv,train,25,1,7 8,\na.csv,test,0,0.5,,10\n"
    )
    chance, read = random.Random(0), 0
    for _ in range(200 * ROUNDS):
        (tmp_path / "runs.csv").write_bytes(mutate(content, chance))
        with contextlib.suppress(SocmlError):
            read += all(entry.file == "a.csv" for entry in read_manifest(tmp_path))
    assert read


def test_odd_but_readable_runs_are_drafted_and_prepared_or_refused(lab):
    chance, prepared = random.Random(0), 0
    pieces = [
        lab.drive(0, 700),
        lab.drive(1, 30),
        lab.charge(0.2),
        np.zeros(200),
        np.full(400, -1.0),
        np.ones(1),
    ]
    for _ in range(15 * ROUNDS):
        for name in ("a.csv", "b.csv"):
            table = lab.table(
                np.concatenate(chance.choices(pieces, k=chance.randint(1, 4))), chance.choice((1, 0.8))
            )
            start = chance.randrange(1, len(table))
            lab.write(np.delete(table, slice(start, start + chance.choice((0, 40, 400))), axis=0), name)
        with contextlib.suppress(SocmlError):
            dataset, checks = lab.prepare(draft_manifest(lab.folder, ask=lambda _: "0.8").text)
            json.dumps(checks, allow_nan=False)
            assert all(np.isfinite(run.soc).all() and np.isfinite(run.samples).all() for run in dataset.runs)
            assert {"train", "validation", "test"} <= {run.role for run in dataset.runs}
            prepared += 1
    assert prepared
