"""`--state`, the order of dated logs, and a replaced cell. All the logs are simulated."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import socml
from socml.cell.pack import Spread, simulate_pack
from socml.cli import app
from socml.estimators.store import save_model
from socml.operations.fleet import memory
from socml.operations.logs import Reading


@pytest.fixture
def run(circuit_folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(name, *words, model=circuit_folder, status=0):
        done = CliRunner().invoke(app, [name, str(model), *words, "--state", "state"])
        assert (2 if isinstance(done.exception, socml.SocmlError) else done.exit_code) == status, (
            done.exception
        )
        return done

    return run


@pytest.fixture
def drive(make_run, profile, true_cell):
    def make(capacity_ah=2.0, seed=4):
        samples = make_run(profile(seed), 25.0, cell=true_cell._replace(capacity_ah=capacity_ah)).samples
        table = pd.DataFrame(samples, columns=["current_a", "voltage_v", "temperature_c"])
        return table.assign(time_s=np.arange(len(table)))

    return make


def put(name, log, day=None, spelling="%Y-%m-%d"):
    if day:
        moments = pd.Timestamp(day) + pd.to_timedelta(log.time_s, unit="s")
        log = log.drop(columns="time_s").assign(timestamp=moments.dt.strftime(f"{spelling} %H:%M:%S"))
    (path := Path("fleet", name)).parent.mkdir(parents=True, exist_ok=True)
    log.to_csv(path, index=False)
    return path


def vehicle(done):
    (row,) = json.loads(done.stdout)
    return row


@pytest.mark.parametrize("is_pack", [False, True])
@pytest.mark.parametrize("day", [None, "2020-03-01"])
def test_tonight_goes_on_from_last_night(run, circuit_model, drive, pack_log, is_pack, day):
    log = pack_log if is_pack else drive(1.7)
    first = put("van/1.csv", log[:2000], day)
    run("estimate", "fleet", "-o", "out")
    first.unlink()
    put("van/2.csv", log[2000:], day)
    run("estimate", "fleet", "-o", "out")
    found, whole = pd.read_csv("out/van/2.csv.soc.csv"), socml.estimate(circuit_model, log)[2000:]
    np.testing.assert_allclose(found[["soc", "capacity_ah"]], whole[["soc", "capacity_ah"]], atol=2e-3)


def test_a_kill_loses_nothing_and_no_log_is_read_twice(run, drive, monkeypatch):
    for n in range(3):
        put(f"van/{n}.csv", drive(1.7, n))
    words, opened, read, write = (
        ("estimate", "fleet", "-o", "out", "--summary-only"),
        [],
        Reading.read,
        memory.write_text,
    )
    run(*words)
    whole = Path("out/summary.csv").read_text()
    Path("state").rename("other")

    def killed_in_the_second(path, text):
        if path.exists():
            raise KeyboardInterrupt
        write(path, text)

    with monkeypatch.context() as patch:
        patch.setattr(memory, "write_text", killed_in_the_second)
        run(*words, status=130)
    monkeypatch.setattr(Reading, "read", lambda *given: opened.append(given[2].path.name) or read(*given))
    for _ in range(2):
        run(*words)
        assert (opened, Path("out/summary.csv").read_text()) == (["1.csv", "2.csv"], whole)


def test_a_verdict_outlasts_its_log_and_a_new_champion_keeps_the_health(run, drive, aged_model):
    for n in range(2):
        put(f"van/{n}.csv", drive(1.4, n))
    before = vehicle(run("monitor", "fleet", "--json"))
    assert (before["verdict"], before["logs"]) == ("retrain", 2)
    for log in Path("fleet/van").iterdir():
        log.unlink()
    put("van/2.csv", drive(1.4)[:900])
    later = vehicle(run("monitor", "fleet", "--json"))
    assert (later["verdict"], later["logs"]) == ("retrain", 1)

    save_model(aged_model, Path("new"))
    after = vehicle(run("monitor", "fleet", "--json", model="new"))
    assert after["capacity_ah"] == pytest.approx(1.4, rel=0.04) and after["logs"] == 0
    assert after["capacity_change_pct"] == pytest.approx(100 * (after["capacity_ah"] / 1.6 - 1))
    put("van/3.csv", drive(1.4, 5)[:1500])
    after = vehicle(run("monitor", "fleet", "--json", model="new"))
    assert after["verdict"] == "keep" and after["capacity_ah"] == pytest.approx(1.4, rel=0.04)


def test_a_log_that_has_grown_counts_once_and_a_late_one_not_at_all(run, circuit_folder, drive):
    log = drive(1.7)
    put("van/b.csv", log[:2000], "2020-03-02")
    run("monitor", "fleet")
    whole = put("van/b.csv", log, "2020-03-02")
    run("monitor", "fleet")
    put("van/a.csv", drive(), "2020-03-01")
    done = run("monitor", *map(str, Path("fleet/van").iterdir()), "--json")
    assert json.loads(done.stdout)["periods"] == socml.monitor(circuit_folder, whole).periods
    assert "a.csv: is older than a log that was read before" in done.stderr


@pytest.mark.parametrize(
    ("spelling", "days"),
    [
        ("%d.%m.%Y", ["2020-11-28", "2020-11-30", "2020-12-01"]),
        ("%m/%d/%Y", ["2020-11-12", "2020-12-01", "2020-12-02"]),
    ],
)
def test_logs_are_taken_by_the_dates_inside_them(run, circuit_folder, drive, spelling, days):
    logs = [
        put(f"van/{name}.csv", drive()[:900], day, spelling) for name, day in zip("bca", days, strict=True)
    ]
    periods = socml.monitor(circuit_folder, sorted(logs)).periods
    assert [period["file"] for period in periods] == list(map(str, logs))


def test_vehicles_that_share_files_each_go_on(run, drive):
    logs = {"a": drive(1.6), "b": drive()}
    for n, rows in enumerate([slice(2500), slice(2500, 2600)]):
        both = put(f"{n}.csv", pd.concat([log[rows].assign(vehicle_id=name) for name, log in logs.items()]))
        run("estimate", str(both), "-o", "out")
    found = [pd.read_csv(f"out/1.csv.{name}.soc.csv").capacity_ah[0] for name in logs]
    assert found == pytest.approx([1.6, 2.0], rel=0.1)


def test_a_damaged_state_fails_its_vehicle_and_is_left_alone(run, drive):
    put("van/1.csv", drive()[:900])
    run("estimate", "fleet", "-o", "out")
    (path,) = Path("state/estimate").glob("van-*.json")
    path.write_text(text := path.read_text().replace('"resting": false', '"resting": 0'))
    assert "is damaged" in run("estimate", "fleet", "-o", "out", status=2).stderr
    assert path.read_text() == text


@pytest.mark.parametrize("replaced", [False, True])
def test_a_replaced_cell_is_noticed_in_its_first_log(run, true_cell, make_run, profile, replaced):
    for n in range(3):
        spread = Spread(weak_capacity=1.03, weak_resistance=0.95) if replaced and n == 2 else Spread()
        cell = make_run(profile(n, 0.7), 25.0)
        pack = simulate_pack(true_cell, cell.samples, cell.soc, 8, spread, seed=2)
        log = {"time_s": np.arange(len(pack.current_a)), "current_a": pack.current_a, "temperature_c": 25}
        put(f"van/{n}.csv", pd.DataFrame(log | {f"V_cell{k}": v for k, v in enumerate(pack.voltages_v.T, 1)}))
        row = vehicle(run("monitor", "fleet", "--json"))
        said = [warning for warning in row["warnings"] if "replaced" in warning]
        assert (row["weakest_cell"] != pack.weak_cell) == bool(said) == (replaced and n == 2)
    assert len(said) == replaced and all(f"cell {pack.weak_cell} seems" in warning for warning in said)
