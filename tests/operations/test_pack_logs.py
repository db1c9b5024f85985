"""`estimate` and `monitor` on the log of a simulated pack."""

import json
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import socml
from socml.cell.pack import Spread, simulate_pack
from socml.cli import app
from socml.data.pack import log as blocks
from socml.estimators.coulomb import Coulomb, Counting
from socml.estimators.pack import Pack

HEALTH = ["capacity_ah", "capacity_sigma_ah", "resistance_ratio"]
ONE = ["time_s", "soc", "soc_sigma", *HEALTH]


def error(found, true):
    return np.abs(np.asarray(found) - true)[300:].mean()


def shared(log):
    return log[["time_s", "current_a", "temperature_c"]]


def parked(log, seconds):
    return log.assign(time_s=log.time_s + seconds * (log.time_s > 3200))


def test_the_log_gives_what_the_estimator_does_however_it_is_cut(
    circuit_model, true_pack, pack_log, monkeypatch
):
    monkeypatch.setattr(blocks, "BLOCK_S", 701)
    table = socml.estimate(circuit_model, pack_log, per_cell=True)
    each = [f"soc_{n}" for n in range(1, 9)]
    assert list(table) == [*ONE, "soc_min", "soc_max", "weakest_cell", *each]
    trace = Pack(circuit_model.estimator, 8).run(*true_pack[:2], pack_log.temperature_c, per_cell=True)
    np.testing.assert_allclose(table[each], trace.cell_soc, atol=1e-9)
    assert error(table.soc, true_pack.soc) < 0.01
    assert table.weakest_cell.iloc[-1] == true_pack.weak_cell
    assert table.attrs["cells"]["capacity_ah"] == pytest.approx(true_pack.capacities_ah, rel=0.04)
    assert not table.attrs["warnings"]


@pytest.mark.parametrize(
    ("times", "build", "size"), [(3, {"parallel": 3}, 1), (50, {"parallel": 2, "capacity_ah": 50.0}, 25)]
)
def test_larger_cells_are_scaled_to_the_models(circuit_model, pack_log, times, build, size):
    larger = pack_log.assign(current_a=times * pack_log.current_a)
    table, plain = socml.estimate(circuit_model, larger, **build), socml.estimate(circuit_model, pack_log)
    np.testing.assert_allclose(table.soc, plain.soc, atol=1e-6)
    np.testing.assert_allclose(table.capacity_ah, size * plain.capacity_ah, rtol=1e-6)
    assert not table.attrs["warnings"]


def test_a_forgotten_parallel_is_pointed_out(circuit_model, pack_log):
    table = socml.estimate(circuit_model, pack_log.assign(current_a=3 * pack_log.current_a))
    assert "do not trust this estimate. Say how the pack is built: --parallel 3" in table.attrs["warnings"][0]


def test_the_packs_voltage_alone_gives_the_average_cell(circuit_model, true_pack, pack_log):
    log = shared(pack_log).assign(voltage_v=true_pack.voltages_v.sum(axis=1))
    with pytest.raises(socml.SocmlError, match="give --series"):
        socml.estimate(circuit_model, log)
    table = socml.estimate(circuit_model, log, series=8, per_cell=True)
    assert list(table) == ONE
    assert error(table.soc, true_pack.cell_soc.mean(axis=1)) < 0.01
    assert ["cannot show the spread" in w or "adds nothing" in w for w in table.attrs["warnings"]] == [
        True,
        True,
    ]


def test_the_lowest_and_highest_give_the_spread_but_name_no_cell(circuit_model, true_pack, pack_log):
    ends = {"min_cell_v": true_pack.voltages_v.min(axis=1), "max_cell_v": true_pack.voltages_v.max(axis=1)}
    table = socml.estimate(circuit_model, shared(pack_log).assign(**ends))
    assert list(table) == [*ONE, "soc_min", "soc_max"]
    assert error(table.soc_min, true_pack.cell_soc.min(axis=1)) < 0.02
    assert "cannot say which cell is the weakest" in table.attrs["warnings"][0]


def test_a_broken_channel_does_not_shift_the_cells_numbers(circuit_model, true_pack, pack_log):
    assert true_pack.weak_cell > 1
    table = socml.estimate(circuit_model, pack_log.assign(V_cell01=0.0), per_cell=True)
    assert table.weakest_cell.iloc[-1] == true_pack.weak_cell
    assert error(table[f"soc_{true_pack.weak_cell}"], true_pack.cell_soc[:, true_pack.weak_cell - 1]) < 0.01
    assert "soc_1" not in table


def test_logged_balancing_currents_are_counted(circuit_model, true_cell, make_run, profile, pack_log):
    run = make_run(profile(3, 0.6), 25.0)
    true = simulate_pack(true_cell, run.samples, run.soc, 8, Spread(bleed_c=0.1))
    log = shared(pack_log)[: len(true.soc)].assign(**{f"V{n}": v for n, v in enumerate(true.voltages_v.T, 1)})
    told = log.assign(**{f"Balance {n} (mA)": -1000 * a for n, a in enumerate(true.balancing_a.T, 1)})
    off_ah = [
        np.abs(socml.estimate(circuit_model, each).attrs["cells"]["capacity_ah"] - true.capacities_ah).max()
        for each in (told, log)
    ]
    assert off_ah[0] < 0.5 * off_ah[1]


def test_a_parked_year_takes_no_rows_and_no_memory(circuit_model, true_pack, pack_log):
    socml.estimate(circuit_model, log := parked(pack_log, 365 * 86400))
    tracemalloc.start()
    table, (_, peak) = socml.estimate(circuit_model, log), tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 20e6
    np.testing.assert_array_equal(table.time_s, log.time_s)
    assert table.soc.iloc[-1] == pytest.approx(true_pack.soc[-1], abs=0.02)


def test_after_charge_has_flowed_unseen_the_soc_is_found_again(circuit_model, true_pack, pack_log):
    log = pack_log.drop(range(1200, 2000))
    log.loc[2000:, "time_s"] += 30 * 86400
    table = socml.estimate(circuit_model, log)
    assert table.soc_sigma[1200] > 3 * table.soc_sigma[1199]
    assert error(table.soc[1200:], true_pack.soc[2000:]) < 0.02
    assert table.weakest_cell.iloc[-1] == true_pack.weak_cell


def test_an_outage_of_every_cell_is_skipped_and_no_stuck_sensor(circuit_model, true_pack, pack_log):
    pack_log.iloc[1000:1300, 3:] = 0.0
    table = socml.estimate(circuit_model, pack_log)
    assert "for 270 s the voltage is outside" in table.attrs["warnings"][-1]
    assert not any("stuck" in warning or "do not trust" in warning for warning in table.attrs["warnings"])
    assert error(table.soc[1300:], true_pack.soc[1300:]) < 0.02


def test_a_model_without_a_cell_model_runs_once_for_each_cell(circuit_model, pack_log):
    counter = replace(circuit_model, estimator=Coulomb(Counting(2.0, 1.0)))
    table = socml.estimate(counter, pack_log.drop(range(1200, 2000)), initial_soc=0.9, initial_sigma=0.01)
    assert table.soc[1199] == pytest.approx(0.9 + pack_log.current_a[1:1200].sum() / 7200)
    assert table.soc_sigma[1200] == pytest.approx(0.3)
    assert list(table.attrs["cells"]) == ["cell", "column", "soc", "soc_sigma"]


@pytest.fixture
def command(circuit_folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda name, *words: CliRunner().invoke(
        app, [name, str(circuit_folder), *words], catch_exceptions=False
    )


def test_estimate_writes_the_cells_and_draws_the_spread(command, true_pack, pack_log, tmp_path):
    pack_log.to_csv("pack.csv", index=False)
    done = command("estimate", "pack.csv", "-o", "out", "--plot")
    assert f"weakest of 8 is cell {true_pack.weak_cell}, 'V_cell0{true_pack.weak_cell}'" in done.stdout
    cells, table = pd.read_csv("out/pack.csv.cells.csv"), pd.read_csv("out/pack.csv.soc.csv")
    assert cells.soc.to_numpy() == pytest.approx(true_pack.cell_soc[-1], abs=0.015)
    assert (table.soc_min.iloc[-1], table.soc_max.iloc[-1]) == (cells.soc.min(), cells.soc.max())
    assert (tmp_path / "out/pack.csv.spread.png").read_bytes().startswith(b"\x89PNG")


def test_field_logs_may_have_settings_of_their_own(command, true_pack, pack_log, tmp_path):
    pack_log.assign(current_a=-pack_log.current_a).to_parquet("car.parquet")
    assert "sign is reversed" in command("estimate", "car.parquet", "-o", "out").stderr
    (tmp_path / "cars.yaml").write_text("data: {positive_current: discharge}")
    command("estimate", "car.parquet", "-o", "out", "--params", "cars.yaml")
    assert error(pd.read_csv("out/car.parquet.soc.csv").soc, true_pack.soc) < 0.01


def test_monitor_judges_the_median_cell_and_shows_each(command, true_pack, pack_log):
    log = parked(pack_log, 365 * 86400)
    log.assign(current_a=10 * log.current_a).to_parquet("pack.parquet")
    found = json.loads(command("monitor", "pack.parquet", "--capacity", "20", "--json").stdout)
    assert (found["verdict"], found["pack"]["weakest_cell"]) == ("keep", true_pack.weak_cell)
    assert found["periods"][-1]["end_s"] == log.time_s.iloc[-1] + 1
    capacities_ah = [cell["capacity_ah"] for cell in found["pack"]["each_cell"]]
    assert capacities_ah == pytest.approx(10 * true_pack.capacities_ah, rel=0.04)


def test_monitor_states_the_capacity_of_the_packs_own_cell(circuit_folder, pack_log, tmp_path):
    pack_log.assign(current_a=16 * pack_log.current_a).to_parquet(tmp_path / "worn.parquet")
    found = socml.monitor(circuit_folder, tmp_path / "worn.parquet", parallel=2, capacity_ah=20.0)
    assert found.periods[-1]["capacity_ah"] == pytest.approx(16, rel=0.07)
    assert f"Learned capacity: {found.periods[-1]['capacity_ah']:.4g} Ah" in str(found)


def test_monitor_carries_what_it_learned_of_each_cell_to_the_next_log(
    circuit_folder, true_pack, pack_log, tmp_path
):
    pack_log.to_parquet(long := tmp_path / "long.parquet")
    pack_log[:60].to_parquet(short := tmp_path / "short.parquet")
    carried, alone = (
        socml.monitor(circuit_folder, logs).as_dict()["pack"] for logs in ([long, short], [short])
    )
    assert carried["capacity_min_ah"] == pytest.approx(true_pack.capacities_ah.min(), rel=0.04)
    assert alone["capacity_min_ah"] > 1.05 * true_pack.capacities_ah.min()


def test_monitor_does_not_carry_a_packs_health_to_a_cell(circuit_folder, true_pack, pack_log, tmp_path):
    pack_log.assign(current_a=0.8 * pack_log.current_a).to_parquet(pack := tmp_path / "pack.parquet")
    shared(pack_log).assign(voltage_v=true_pack.voltages_v[:, 0]).to_parquet(
        cell := tmp_path / "cell.parquet"
    )
    after, alone = (socml.monitor(circuit_folder, logs) for logs in ([pack, cell], [cell]))
    assert after.periods[-1]["capacity_ah"] == alone.periods[-1]["capacity_ah"]
    assert any("learned anew" in warning for warning in after.warnings)


@pytest.mark.long
@pytest.mark.parametrize(("name", "capacity_ah"), [("car1", 130), ("car2", 110), ("leaf_6s_1_0c", 65)])
def test_the_real_packs_go_through(circuit_folder, shared_data, name, capacity_ah):
    path = shared_data / "packs" / f"{name}.parquet"
    table = socml.estimate(circuit_folder, path, capacity_ah=capacity_ah)
    assert np.isfinite(table.to_numpy(float)).all()
    assert len(table) < 31 * len(pd.read_parquet(path))
    assert socml.monitor(circuit_folder, path, capacity_ah=capacity_ah).periods


@pytest.mark.parametrize("series", [7, 9])
def test_a_wrong_count_of_cells_is_pointed_out(circuit_model, true_pack, pack_log, series):
    pack_v = true_pack.voltages_v.sum(axis=1)
    warnings = socml.estimate(circuit_model, shared(pack_log).assign(voltage_v=pack_v), series=series).attrs[
        "warnings"
    ]
    assert any("do not trust this estimate" in w and w.endswith("give --series 8.") for w in warnings)
    ends = {"min_cell_v": true_pack.voltages_v.min(axis=1), "max_cell_v": true_pack.voltages_v.max(axis=1)}
    table = socml.estimate(circuit_model, shared(pack_log).assign(voltage_v=pack_v, **ends), series=series)
    assert "that of 8 cells" in table.attrs["warnings"][0]


def test_a_dropped_link_and_false_zeros_are_mended(circuit_model, true_pack, pack_log):
    frozen = pack_log.copy()
    frozen.iloc[600:1800, 1:] = pack_log.iloc[600, 1:].to_numpy()
    table = socml.estimate(circuit_model, frozen)
    assert "Every value repeats" in table.attrs["warnings"][0]
    assert error(table.soc[1200:], true_pack.soc[table.time_s[1200:]]) < 0.02
    table = socml.estimate(
        circuit_model, pack_log.assign(current_a=pack_log.current_a * (pack_log.time_s % 3 > 0))
    )
    assert "exactly 0" in table.attrs["warnings"][0]
    assert table.capacity_ah.iloc[-1] == pytest.approx(np.median(true_pack.capacities_ah), rel=0.04)


def test_monitor_takes_a_loaded_model(circuit_folder, circuit_model, pack_log, tmp_path):
    pack_log[:900].to_parquet(path := tmp_path / "log.parquet")
    loaded = socml.monitor(socml.load_model(circuit_folder), path)
    assert loaded.as_dict() == socml.monitor(circuit_folder, path).as_dict()
    with pytest.raises(socml.SocmlError, match=r"This Model is no model that `socml\.load_model` gave"):
        socml.monitor(circuit_model, path)
