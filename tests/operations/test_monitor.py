"""The logs are the demo's test drive altered by arithmetic, so no cell model made them."""

import json
from dataclasses import replace

import numpy as np
import pytest

from socml.errors import SocmlError
from socml.estimators.coulomb import Coulomb, Counting
from socml.estimators.store import load_model, save_model
from socml.operations.monitor.assessment import monitor
from socml.operations.monitor.checks import judge, verdict

HEADER = "Test Time / s,Current / A,Voltage / V,Surface Temperature / degC"


@pytest.fixture
def drive(demo_raw):
    return np.loadtxt(demo_raw / "simulated_commute_25C.bdf.csv", delimiter=",", skiprows=1)


@pytest.fixture
def save(tmp_path):
    def save(rows, name="log.csv"):
        np.savetxt(tmp_path / name, rows, fmt="%.4f", delimiter=",", header=HEADER, comments="")
        return tmp_path / name

    return save


@pytest.fixture
def ensemble(trained_workspace):
    return trained_workspace / "exports" / "ensemble"


def aged(rows, capacity=1.0, resistance=1.0):
    """The same voltage from less charge is less capacity. Resistance is added in series."""
    current_a, voltage_v = rows[:, 1], rows[:, 2]
    pulse_ohm = np.polyfit(current_a[10:] - current_a[:-10], voltage_v[10:] - voltage_v[:-10], 1)[0]
    return rows * [capacity, 1, 1, 1] + np.outer(current_a, [0, 0, (resistance - 1) * pulse_ohm, 0])


def fired(assessment):
    return {name for name, check in assessment.checks.items() if check.fired}


def test_it_is_quiet_on_the_cell_it_was_trained_for(ensemble, drive, save):
    found = monitor(ensemble, [save(drive)])
    assert (found.verdict, found.advice) == ("keep", [])
    assert all(check.value is not None and check.validation is not None for check in found.checks.values())
    assert found.checks["capacity"].value == pytest.approx(0, abs=2)


def test_lost_capacity_is_measured_and_not_taken_for_resistance(ensemble, drive, save):
    found = monitor(ensemble, [save(aged(drive, capacity=0.9))])
    assert found.checks["capacity"].value == pytest.approx(-10, abs=2)
    assert "capacity" in fired(found)
    assert "resistance" not in fired(found)


def test_gained_resistance_is_measured_and_not_taken_for_capacity(ensemble, drive, save):
    found = monitor(ensemble, [save(aged(drive, resistance=1.3))])
    assert found.checks["resistance"].value == pytest.approx(30, abs=7)
    assert "resistance" in fired(found)
    assert "capacity" not in fired(found)


def test_a_voltage_sensor_gone_noisy_fires_the_residual(ensemble, drive, save):
    drive[:, 2] += np.random.default_rng(0).normal(0, 0.06, len(drive))
    assert "voltage" in fired(monitor(ensemble, [save(drive)]))


def test_an_untrained_temperature_is_named(ensemble, drive, save):
    found = monitor(ensemble, [save(drive)], temperature_c=-10)
    assert found.checks["range"].value == 100
    assert "outside the trained range of temperature." in str(found)


def test_full_charges_cut_the_log_and_cancel_a_sensors_offset(ensemble, demo_raw, drive, save):
    slow = np.loadtxt(demo_raw / "simulated_ocv_25C.bdf.csv", delimiter=",", skiprows=1)
    slow[:, 1] += 0.02
    drive[:, 0] += slow[-1, 0] + 1
    first, second = monitor(ensemble, [save(np.vstack([slow, drive]))]).periods[-2:]
    assert second["start_s"] == pytest.approx(slow[-1, 0], abs=120)
    # Uncorrected, that offset would pass for a tenth of the capacity.
    assert first["capacity_change_pct"] == pytest.approx(0, abs=3)
    assert second["capacity_change_pct"] == pytest.approx(0, abs=2)


def test_a_log_without_a_full_charge_gives_all_but_the_capacity(ensemble, drive, save):
    found = monitor(ensemble, [save(drive[2000:])])
    assert [name for name, check in found.checks.items() if check.value is None] == ["capacity"]
    assert found.verdict == "keep"


def test_it_does_not_vouch_for_what_it_could_not_judge(ensemble, drive, save, tmp_path):
    model = load_model(ensemble)
    save_model(replace(model, estimator=Coulomb(Counting.of(model.cell))), tmp_path / "counter")
    short = monitor(ensemble, [save(drive[:200])])
    bare = monitor(tmp_path / "counter", [save(drive)])
    assert (short.verdict, bare.verdict) == ("undecided", "undecided")
    assert "too little load" in short.advice[0]
    assert "no cell model" in bare.advice[0]


def test_one_odd_period_does_not_fire_and_a_good_past_hides_nothing():
    good, bad = (
        {"residual_ratio": 1.0, "disagreement_pct": 1.0},
        {"residual_ratio": 1.0, "disagreement_pct": 9.0},
    )
    assert verdict(judge([good] * 4 + [bad], [])) == "keep"
    assert verdict(judge([good] * 50 + [bad] * 3, [])) == "retrain"


def test_limits_widen_for_a_model_that_was_off_on_validation():
    period = {"residual_ratio": 4.0}
    assert verdict(judge([period], [{"residual_ratio": 1.0}])) == "retrain"
    assert judge([period], [{"residual_ratio": 2.5}])["voltage"].limit == 5.0


def test_a_missing_log_is_refused_by_name(ensemble, tmp_path):
    with pytest.raises(SocmlError, match=r"absent\.csv"):
        monitor(ensemble, [tmp_path / "absent.csv"])


def test_one_log_needs_no_list(ensemble, drive, save):
    log = save(drive)
    assert {period["file"] for period in monitor(ensemble, str(log)).periods} == {str(log)}


def test_the_command_prints_json_plots_and_signals(socml_cli, trained_workspace, drive, save, tmp_path):
    logs = [save(drive, "new.csv"), *(save(aged(drive, 0.9, 1.3), f"old $_{n}$.csv") for n in range(2))]
    model = "models:/soc-ensemble@champion"
    done = socml_cli("monitor", model, *logs, "--json", "--check", "-w", trained_workspace, cwd=tmp_path)
    assert done.returncode == 3, done.stderr
    found = json.loads(done.stdout)
    assert (found["verdict"], found["version"], found["simulated"]) == ("retrain", 1, True)
    assert [period["file"] for period in found["periods"]] == list(map(str, logs))
    assert (tmp_path / "monitor.png").read_bytes().startswith(b"\x89PNG")


def test_the_plot_cannot_overwrite_a_log(socml_cli, tmp_path):
    (log := tmp_path / "log.csv").write_text("kept")
    done = socml_cli("monitor", "model", log, "--plot", log)
    assert (done.returncode, log.read_text()) == (2, "kept")
    assert ".png" in done.stderr
