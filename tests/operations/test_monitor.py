"""The logs are the demo's test drive altered by arithmetic, so no cell model made them."""

import json
import tarfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from socml.errors import SocmlError
from socml.estimators.coulomb import Coulomb, Counting
from socml.estimators.store import load_model, save_model
from socml.operations.monitor.assessment import monitor
from socml.operations.monitor.checks import HEALTH_RULES, RULES, judge, verdict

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


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """The release's ensemble of the demo cell, which tracks no health."""
    folder = tmp_path_factory.mktemp("released")
    with tarfile.open(Path(__file__).parents[1] / "released/fixtures/2cb1803/stored.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # Not in Debian 12's Python.
        archive.extractall(folder, [m for m in archive if m.name.startswith("models/")])
    return folder / "models" / "ensemble"


@pytest.fixture(params=["ensemble", "released"])
def either(request):
    return request.getfixturevalue(request.param)


def aged(rows, capacity=1.0, resistance=1.0):
    """The same voltage from less charge is less capacity. Resistance is added in series."""
    current_a, voltage_v = rows[:, 1], rows[:, 2]
    pulse_ohm = np.polyfit(current_a[10:] - current_a[:-10], voltage_v[10:] - voltage_v[:-10], 1)[0]
    return rows * [capacity, 1, 1, 1] + np.outer(current_a, [0, 0, (resistance - 1) * pulse_ohm, 0])


def delayed(rows, seconds):
    return rows + np.array([seconds, 0, 0, 0])


def fired(assessment):
    return {name for name, check in assessment.checks.items() if check.fired}


def test_it_is_quiet_on_the_cell_it_was_trained_for(either, drive, save):
    found = monitor(either, [save(drive)])
    assert (found.verdict, found.advice) == ("keep", [])
    assert all(check.value is not None for check in found.checks.values())
    assert found.checks["capacity"].value == pytest.approx(0, abs=2)


def test_the_validation_runs_give_every_figure(ensemble, drive, save):
    assert all(check.validation is not None for check in monitor(ensemble, [save(drive)]).checks.values())


def test_lost_capacity_is_measured_and_not_taken_for_resistance(released, drive, save):
    found = monitor(released, [save(aged(drive, capacity=0.9))])
    assert found.checks["capacity"].value == pytest.approx(-10, abs=2)
    assert list(found.checks) == list(RULES)
    assert "capacity" in fired(found)
    assert "resistance" not in fired(found)


def test_gained_resistance_is_measured_and_not_taken_for_capacity(released, drive, save):
    found = monitor(released, [save(aged(drive, resistance=1.3))])
    assert found.checks["resistance"].value == pytest.approx(30, abs=7)
    assert "resistance" in fired(found)
    assert "capacity" not in fired(found)


def test_a_voltage_sensor_gone_noisy_fires_the_residual(either, drive, save):
    drive[:, 2] += np.random.default_rng(0).normal(0, 0.06, len(drive))
    assert "voltage" in fired(monitor(either, [save(drive)]))


def test_an_untrained_temperature_is_named(released, drive, save):
    found = monitor(released, [save(drive)], temperature_c=-10)
    assert found.checks["range"].value == 100
    assert "outside the trained range of temperature." in str(found)


def test_full_charges_cut_the_log_and_cancel_a_sensors_offset(released, demo_raw, drive, save):
    slow = np.loadtxt(demo_raw / "simulated_ocv_25C.bdf.csv", delimiter=",", skiprows=1)
    slow[:, 1] += 0.02
    drive[:, 0] += slow[-1, 0] + 1
    first, second = monitor(released, [save(np.vstack([slow, drive]))]).periods[-2:]
    assert second["start_s"] == pytest.approx(slow[-1, 0], abs=120)
    # Uncorrected, that offset would pass for a tenth of the capacity.
    assert first["capacity_change_pct"] == pytest.approx(0, abs=3)
    assert second["capacity_change_pct"] == pytest.approx(0, abs=2)


def test_a_log_without_a_full_charge_gives_all_but_the_capacity(released, drive, save):
    found = monitor(released, [save(drive[2000:])])
    assert [name for name, check in found.checks.items() if check.value is None] == ["capacity"]
    assert found.verdict == "keep"


def test_an_aged_cell_that_is_followed_is_kept_with_its_health(ensemble, released, drive, save):
    log = save(aged(drive, 0.85, 1.3))
    found, before = monitor(ensemble, [log]), monitor(released, [log])
    assert (found.verdict, found.advice, before.verdict) == ("keep", [], "retrain")
    assert found.checks["capacity"].value == pytest.approx(-15, abs=2)
    assert found.checks["resistance"].value == pytest.approx(30, abs=12)
    assert found.checks["voltage"].value < 1.5
    assert f"{found.periods[-1]['capacity_ah']:.4g} Ah with sigma" in str(found)
    assert set(before.checks) < set(found.checks)
    assert set(before.periods[0]) < set(found.periods[0])


def test_a_lone_filter_is_monitored_by_its_health_too(trained_workspace, drive, save):
    found = monitor(trained_workspace / "exports" / "cdkf", [save(aged(drive, 0.85))])
    assert (found.verdict, found.checks["disagreement"].value) == ("keep", None)
    assert found.checks["capacity"].value == pytest.approx(-15, abs=2)


def test_a_capacity_that_has_not_been_learned_is_not_stated(ensemble, drive, save):
    found = monitor(ensemble, [save(aged(drive, 0.85)[2000:2900])])
    assert found.checks["voltage"].value is not None
    assert found.checks["capacity"].value is None
    assert "Learned capacity" not in str(found)


@pytest.mark.parametrize("between", ["logs", "gap"])
def test_health_is_carried_on_while_the_soc_is_found_again(ensemble, drive, save, between):
    old = aged(drive, 0.85)
    # The cell is charged unseen, and the short drive that follows could not show the capacity.
    later = delayed(old[2000:2900], old[-1, 0])
    logs = [save(old), save(later, "later.csv")] if between == "logs" else [save(np.vstack([old, later]))]
    first, second = monitor(ensemble, logs).periods
    assert first["capacity_change_pct"] == pytest.approx(-15, abs=2)
    assert second["capacity_change_pct"] < -7
    assert second["capacity_change_pct"] == pytest.approx(-15, abs=3 * second["capacity_sigma_pct"])
    assert (second["contradicted_pct"], second["residual_ratio"] < 1.5) == (0, True)


def test_a_night_asleep_does_not_end_a_period_or_count_against_it(ensemble, drive, save):
    rest = drive[:1] * [0, 0, 1, 1] + np.outer(np.arange(600), [1, 0, 0, 0])
    log = save(np.vstack([rest, delayed(rest, 30000), delayed(drive, 30600)]))
    (period,) = monitor(ensemble, [log]).periods
    assert (period["contradicted_pct"], period["skipped_pct"]) == (0, 0)
    assert period["capacity_change_pct"] == pytest.approx(0, abs=2)


@pytest.mark.parametrize(
    ("check", "alter"),
    [
        ("capacity", lambda rows: aged(rows, capacity=0.6)),
        ("resistance", lambda rows: aged(rows, resistance=3.0)),
        ("contradiction", lambda rows: rows + np.outer(rows[:, 0] // 30 % 2, [0, 0, 0.2, 0])),
        ("bound", lambda rows: rows * [1, 1.7, 1, 1]),
        ("bound", lambda rows: rows - [0, 0, 0.7, 0]),
        ("range", lambda rows: rows + np.outer(rows[:, 0] // 20 % 2, [0, 0, 2.5, 0])),
    ],
)
def test_what_the_model_cannot_follow_fires(ensemble, drive, save, check, alter):
    found = monitor(ensemble, [save(alter(drive))])
    assert check in fired(found)
    assert HEALTH_RULES[check].finding in found.advice


def test_another_chemistry_is_not_followed(ensemble, drive, save):
    drive[:, 2] = 3.25 + 0.15 * (drive[:, 2] - 3.7)
    assert monitor(ensemble, [save(drive)]).verdict == "retrain"


def test_an_untrained_temperature_that_is_followed_is_only_a_warning(ensemble, drive, save):
    found = monitor(ensemble, [save(drive)], temperature_c=18)
    assert (found.verdict, found.periods[0]["temperature_outside_pct"]) == ("keep", 100)
    assert any("outside the trained range of temperature" in warning for warning in found.warnings)


def test_members_apart_do_not_fire_and_a_wide_band_does():
    period = {"residual_ratio": 1.0, "disagreement_pct": 30.0, "band_pct": 3.0}
    assert verdict(judge([period], [], HEALTH_RULES)) == "keep"
    assert verdict(judge([period | {"band_pct": 15.0}], [], HEALTH_RULES)) == "retrain"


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
    logs = [save(drive, "new.csv"), *(save(aged(drive, 0.6, 1.3), f"old $_{n}$.csv") for n in range(2))]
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
