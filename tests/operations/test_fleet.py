"""Folders of logs: here, in processes and on a real Dask cluster on loopback."""

import json
import logging
import os
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import socml
from socml.cli import app
from socml.operations import tables
from socml.operations.fleet import remote, running
from socml.operations.fleet.files import Task, each_log, each_vehicle
from socml.operations.fleet.running import Crew, run_tasks

LOGS = ["car2/day9.csv", "car2/day10.parquet", "car10/day1.csv", "cell.csv"]


@pytest.fixture
def fleet(circuit_folder, pack_log, tmp_path, monkeypatch):
    """Runs a command in this process, beside a folder `fleet` with three packs' logs and one cell's."""
    monkeypatch.chdir(tmp_path)
    one_cell = pack_log.iloc[:, :4].rename(columns={"V_cell01": "voltage_v"})
    for n, name in enumerate(LOGS):
        (path := Path("fleet", name)).parent.mkdir(parents=True, exist_ok=True)
        log = (pack_log if "/" in name else one_cell)[: 900 + 100 * n]
        log.to_parquet(path) if path.suffix == ".parquet" else log.to_csv(path, index=False)
    return lambda name, *words: CliRunner().invoke(app, [name, str(circuit_folder), *words])


@pytest.fixture
def eager(monkeypatch):
    """Any work is worth a pool, after its second task, and it takes several rounds."""
    monkeypatch.setattr(running, "WORTH_A_POOL_S", 0.0)
    monkeypatch.setattr(running, "JOBS_A_WORKER", 2)
    monkeypatch.setattr(running, "MOST_IN_A_JOB", 2)


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in Path(folder).rglob("*.*")}


@pytest.mark.parametrize(("kind", "read"), [("csv", pd.read_csv), ("parquet", pd.read_parquet)])
def test_each_log_gets_its_table_and_a_row(fleet, circuit_model, kind, read, monkeypatch):
    monkeypatch.setattr(tables, "GROUP_VALUES", 2000)
    monkeypatch.setattr(tables, "GROUP_RECORDS", 3)
    done = fleet("estimate", "fleet", "-o", "out", "--format", kind)
    assert (done.exit_code, "4 of 4 logs went through, 0 of them" in done.stdout) == (0, True)
    summary = read(f"out/summary.{kind}")
    assert summary.log.tolist() == LOGS
    assert (summary.rows.tolist(), summary.cells.tolist()) == ([900, 1000, 1100, 1200], [8, 8, 8, 1])
    assert summary.weakest_cell.isna().tolist() == [False, False, False, True]
    for row in summary.itertuples():
        table, alone = (
            read(f"out/{row.log}.soc.{kind}"),
            socml.estimate(circuit_model, Path("fleet", row.log)),
        )
        pd.testing.assert_frame_equal(table, alone, check_dtype=False, atol=1e-6)
        assert row.soc == pytest.approx(table.soc.iloc[-1])


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_a_summary_replaces_only_an_earlier_one(fleet, kind):
    words = ("estimate", "fleet/car10", "-o", "fleet", "--summary-only", "--format", kind)
    assert [fleet(*words).exit_code for _ in range(2)] == [0, 0]
    (own := Path(f"fleet/summary.{kind}")).write_text("vin,owner\n")
    assert "would be lost" in str(fleet(*words).exception)
    assert own.read_text() == "vin,owner\n"


def test_a_bad_log_neither_stops_the_others_nor_hides_among_them(fleet):
    Path("fleet/=bad.csv").write_text("nothing,here\n1,2\n")
    done = fleet("estimate", "fleet", "-o", "out", "--summary-only")
    assert "1 of 5 logs had an error" in str(done.exception)
    assert "=bad.csv, line 1: has no time" in done.stderr
    summary = pd.read_csv("out/summary.csv")
    assert summary.status.tolist() == ["failed", "ok", "ok", "ok", "ok"]
    assert (summary.log[0], "has no time" in summary.error[0]) == ("'=bad.csv", True)
    assert list(contents("out")) == ["summary.csv"]


def test_a_doubtful_log_stands_out_from_those_with_lesser_warnings(fleet, pack_log, eager):
    pack_log.assign(current_a=-pack_log.current_a).to_parquet("fleet/reversed.parquet")
    pack_log.assign(current_a=3 * pack_log.current_a).to_parquet("fleet/tripled.parquet")
    pack_log.assign(V_cell02=0.0).to_parquet("fleet/wire.parquet")
    done = fleet("estimate", "fleet", "-o", "out", "--summary-only", "--workers", "2")
    assert (done.exit_code, "3 of them with warnings and 2 doubtful" in done.stdout) == (0, True)
    assert pd.read_csv("out/summary.csv").status.tolist()[-3:] == ["doubtful", "doubtful", "ok"]
    assert [name in done.stderr for name in ("reversed", "tripled", "wire")] == [True, True, False]


@pytest.mark.parametrize("output", ["fleet", "fleet/out"])
def test_notes_and_earlier_outputs_are_no_logs(fleet, output):
    for name in ("README.md", ".DS_Store", "~$day1.xlsx", "car2/Thumbs.db"):
        Path("fleet", name).write_text("x")
    for _ in range(2):
        done = fleet("estimate", "fleet", "-o", output)
        assert (done.exit_code, "Passed over" in done.stderr) == (0, True)
        assert pd.read_csv(f"{output}/summary.csv").log.tolist() == LOGS


def test_a_folder_without_logs_is_refused(fleet):
    Path("empty").mkdir()
    assert "empty: holds no logs" in str(fleet("estimate", "empty", "-o", "out").exception)
    assert not Path("out").exists()


def test_folders_are_told_apart_and_a_link_in_a_circle_ends(fleet):
    Path("fleet/car2/again").symlink_to(Path("fleet/car2").resolve())
    Path("old/car2").mkdir(parents=True)
    Path("old/car2/day9.csv").touch()
    stems = [task.stem for task in each_log([Path("fleet/car2"), Path("old/car2")], Path("out")).tasks]
    assert stems == ["fleet_car2/day9.csv", "fleet_car2/day10.parquet", "old_car2/day9.csv"]


def test_a_vehicle_is_a_file_or_a_folder_with_its_logs_in_order(fleet):
    tasks = each_vehicle([Path("fleet")], None).tasks
    assert {task.label: [Path(file).name for file in task.files] for task in tasks} == {
        "car2": ["day9.csv", "day10.parquet"],
        "car10": ["day1.csv"],
        "cell.csv": ["cell.csv"],
    }
    assert each_vehicle([Path("fleet", task.label) for task in tasks], None).tasks == tasks


def test_processes_write_the_same_bytes(fleet, eager):
    for workers in "12":
        assert fleet("estimate", "fleet", "-o", f"out{workers}", "--workers", workers).exit_code == 0
    assert contents("out1") == contents("out2")


def fragile(sources, stem):
    if sources[0].name == "5":
        os.kill(os.getpid(), signal.SIGKILL)
    return {"process": os.getpid(), "share": 1 / (int(sources[0].name) - 8)}


def test_a_log_that_kills_its_process_or_raises_costs_only_its_own_row(eager, tmp_path):
    tasks, steps = [Task(str(n), (str(n),), str(n)) for n in range(20)], []
    rows = list(run_tasks(fragile, tasks, tmp_path, Crew(2), steps.append))
    assert [row.get("share") for row in rows] == [None if n in (5, 8) else 1 / (n - 8) for n in range(20)]
    assert ("process died" in rows[5]["error"], "ZeroDivisionError" in rows[8]["error"]) == (True, True)
    assert (rows[0]["process"], rows[-1]["process"] != os.getpid(), sum(steps)) == (os.getpid(), True, 20)


def test_a_cluster_writes_the_same_bytes(fleet, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr(remote, "ROUND_JOBS", 3)
    Path("fleet/bad.csv").write_text("nothing,here\n1,2\n")
    Path("fleet/gone.csv").symlink_to("nowhere")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.ERROR}
    with LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, protocol="tcp://", **options
    ) as cluster:
        for name in ("estimate", "monitor"):
            for where, words in (("here", ()), ("there", ("--scheduler", cluster.scheduler_address))):
                assert "2 of " in str(fleet(name, "fleet", "-o", f"{where}/{name}", *words).exception)
    assert len(contents("here")) == 12
    assert contents("here") == contents("there")


def test_monitor_gives_a_row_for_each_vehicle(fleet, circuit_folder, pack_log):
    pack_log.assign(current_a=0.6 * pack_log.current_a).to_parquet("fleet/worn.parquet")
    done = fleet("monitor", "fleet", "-o", "out", "--check", "--json")
    rows, summary = json.loads(done.stdout), pd.read_csv("out/summary.csv", index_col=0)
    assert done.exit_code == 3
    assert (
        [row["vehicle"] for row in rows]
        == summary.index.tolist()
        == ["car2", "car10", "cell.csv", "worn.parquet"]
    )
    assert summary.verdict.tolist() == ["keep", "keep", "keep", "retrain"]
    assert summary.capacity_change_pct["worn.parquet"] < -25
    alone = socml.monitor(circuit_folder, [str(Path("fleet", name)) for name in LOGS[:2]]).as_dict()
    assert json.loads(Path("out/car2.monitor.json").read_text()) == alone | {"errors": []}
    assert np.isclose(summary.residual_ratio["car2"], alone["checks"]["voltage"]["value"], atol=1e-6)
    assert Path("monitor.png").read_bytes().startswith(b"\x89PNG")


def test_a_vehicle_is_judged_by_the_logs_that_can_be_read(fleet):
    for name in ("car2/day1.csv", "broken.csv"):
        Path("fleet", name).write_text("nothing,here\n1,2\n")
    done = fleet("monitor", "fleet")
    assert "2 of 4 vehicles had an error" in str(done.exception)
    assert done.stderr.count("has no time") == 2
    _, broken, car2, *_ = done.stdout.splitlines()
    assert (broken.split(), car2.split()[:2]) == (["broken.csv", "failed"], ["car2", "keep"])
    assert car2.endswith("not all logs were read")


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["estimate", "fleet", "-o", "out", "--workers", "2", "--scheduler", "x"], "Give one of them"),
        (["estimate", "fleet", "-o", "out", "--temperature", "300"], "no cell's temperature"),
        (
            ["estimate", "fleet", "-o", "out", "--scheduler", "nonsense://"],
            "--scheduler: nonsense:// cannot be",
        ),
        (["estimate", "fleet", "-o", "out", "--per-cell", "--summary-only"], "Give one of them"),
        (["monitor", "fleet/cell.csv", "-o", "out"], "are for a fleet"),
        (["monitor", "fleet", "--format", "parquet"], "Add -o"),
        (["monitor", "fleet", "-o", "fleet/cell.csv"], "is a file"),
    ],
)
def test_a_bad_option_is_refused_before_any_log(fleet, words, expected):
    assert expected in str(fleet(*words).exception)
    assert not list(Path().glob("out/*"))


def test_a_table_of_several_vehicles_gives_a_result_for_each(fleet, circuit_model, pack_log):
    logs = {"A": pack_log[:900], "../a": pack_log[900:1900], "a": pack_log[1900:3000]}
    Path("days").mkdir()
    table = pd.concat(log.assign(vin=name, time_s=range(len(log))) for name, log in logs.items())
    table.sort_values("time_s", kind="stable").to_csv("days/all.csv", index=False)
    with pytest.raises(socml.SocmlError, match="3 vehicles, told apart by the column 'vin'"):
        socml.estimate(circuit_model, "days/all.csv")

    assert fleet("estimate", "days/all.csv", "-o", "out").stdout.count("ending at SOC") == 3
    assert "3 of 3 logs went through" in fleet("estimate", "days", "-o", "out").stdout
    assert pd.read_csv("out/summary.csv").log.tolist() == [f"all.csv ({name})" for name in logs]
    for ending, log in zip(("A", "___a", "a_"), logs.values(), strict=True):
        alone = socml.estimate(circuit_model, log)
        np.testing.assert_allclose(pd.read_csv(f"out/all.csv.{ending}.soc.csv").soc, alone.soc, atol=1e-5)

    Path("days/later.csv").write_bytes(Path("days/all.csv").read_bytes())
    for more in ((), ("-o", "health")):
        rows = json.loads(fleet("monitor", "days/all.csv", "days/later.csv", "--json", *more).stdout)
        assert [(row["vehicle"], row["logs"]) for row in rows] == [(f"all.csv ({name})", 2) for name in logs]
    assert Path("health/all.csv.A.monitor.json").is_file()
