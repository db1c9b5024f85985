"""Drafts for the campaigns that labs run, on a simulated LFP cell and on a real set of pulse tests."""

import numpy as np
import pytest
from scipy.signal import lfilter

from socml.data.dataset.draft import draft_manifest, split
from socml.data.dataset.manifest import unlisted_files
from socml.errors import SocmlError
from socml.evaluation import scenarios

BARE = "time_s,current_a,voltage_v"


def rest(seconds):
    return np.zeros(seconds)


def steady(rate_c, depth):
    return np.full(round(3600 * depth / abs(rate_c)), float(rate_c))


def pulse_test(pulse_c=2.0):
    level = np.r_[
        np.full(10, -pulse_c), rest(40), np.full(10, pulse_c), rest(40), steady(-0.5, 0.098), rest(1200)
    ]
    return np.r_[rest(60), np.tile(level, 10)]


def lfp(lab, rate_c, temperature_c=25.0, start_soc=1.0):
    """Time, current and voltage. `temperature_c` may be one for each second."""
    rate_c = np.r_[0.0, rate_c]
    soc = start_soc + np.cumsum(rate_c) / 3600
    plateaus = np.interp(
        soc, [0, 0.03, 0.1, 0.3, 0.6, 0.7, 0.97, 1], [2.4, 2.95, 3.2, 3.28, 3.3, 3.33, 3.34, 3.6]
    )
    colder = np.exp(0.03 * (25 - np.resize(temperature_c, len(soc))))
    drop_v = colder * (0.025 * rate_c + lfilter([0.0003], [1, -0.98], rate_c))
    noise_v = np.random.default_rng(next(lab.names)).normal(0, 0.0004, len(soc))
    voltage_v = np.minimum(plateaus + drop_v, 3.6) + noise_v
    return np.column_stack([np.arange(len(soc)), rate_c * lab.capacity_ah, voltage_v])


def drafted(lab, **options):
    """The prepared runs of the draft, which must ask nothing and supply every scenario."""
    draft = draft_manifest(lab.folder, ask=pytest.fail, **options)
    dataset, checks = lab.prepare(draft.text)
    cases = scenarios.make_cases(dataset.select("test"), dataset.cell.capacity_ah)
    assert {case.scenario for case in cases} >= set(scenarios.SCENARIOS[:12])
    assert len({case.variant for case in cases if case.scenario == "blind_start"}) == 3
    assert all(run.soc.min() > -0.03 and run.soc.max() < 1.03 for run in dataset.runs)
    assert checks["unlisted"] == unlisted_files(lab.folder)
    return draft, dataset, checks


def roles(draft):
    return {entry.name: (entry.role, entry.temperature_c) for entry in draft.entries}


def slow_test():
    return np.r_[rest(600), steady(-0.1, 1), rest(1800), steady(0.1, 1), rest(600)]


def test_the_draft_holds_out_what_the_scenarios_need():
    assert (split.JOIN_LEVELS, split.NEEDED_LEVEL, split.LEFT_S) == (
        scenarios.BLIND_LEVELS,
        scenarios.JOIN_LEVEL,
        scenarios.BLIND_MIN_S,
    )


def test_a_slow_test_three_discharges_and_one_drive(lab):
    lab.write(lfp(lab, slow_test())[::20], "slow.csv", BARE)
    lab.write(lfp(lab, lab.drive(0, 3600)), "drive.csv", BARE)
    for rate_c in (0.5, 1, 2):
        lab.write(lfp(lab, np.r_[rest(30), steady(-rate_c, 0.97), rest(600)]), f"cc_{rate_c}C.csv", BARE)
    draft, _, _ = drafted(lab, temperature_c=25)
    assert {name: role for name, (role, _) in roles(draft).items()} == {
        "slow.csv": "ocv",
        "drive.csv": "train",
        "cc_2C.csv": "train",
        "cc_1C.csv": "validation",
        "cc_0.5C.csv": "test",
    }


def test_a_pulse_test_trains_so_that_the_drive_can_test(lab):
    lab.write(lfp(lab, pulse_test()), "hppc_25C.csv", BARE)
    lab.write(lfp(lab, lab.drive(0, 3600)), "drive_25C.csv", BARE)
    lab.write(lfp(lab, np.r_[rest(30), lab.charge(0.9)], start_soc=0.1), "charge_25C.csv", BARE)
    assert {name: role for name, (role, _) in roles(drafted(lab)[0]).items()} == {
        "hppc_25C.csv": "train",
        "charge_25C.csv": "train",
        "drive_25C.csv": "test",
    }


def test_a_shallow_drive_does_not_test_where_a_deep_one_can(lab):
    for seed, (name, seconds) in enumerate({"a": 3500, "b": 3500, "c": 900}.items()):
        lab.write(lfp(lab, lab.drive(seed, seconds)), f"{name}_25C.csv", BARE)
    lab.write(lfp(lab, slow_test())[::20], "slow_25C.csv", BARE)
    assert roles(drafted(lab)[0])["c_25C.csv"] == ("validation", 25)


def write_scripts(lab, name, scripts, temperature_c, restart):
    table = lfp(lab, np.concatenate(scripts), temperature_c)
    for n, rows in enumerate(np.split(table, np.cumsum([len(script) for script in scripts[:-1]])), 1):
        lab.write(rows[:: 20 if "OCV" in name else 1] - [restart * rows[0, 0], 0, 0], name.format(n), BARE)


@pytest.mark.parametrize("restart", [True, False])
def test_one_test_in_several_files_for_each_temperature(lab, restart):
    temperatures = {"N05": -5, "P10": 10, "P25": 25, "P45": 45}
    for seed, (word, at) in enumerate(temperatures.items()):
        slow = [
            np.r_[rest(600), steady(-0.1, 0.98), rest(600)],
            np.r_[rest(60), steady(-0.05, 0.02), rest(600)],
        ]
        slow += [
            np.r_[rest(60), steady(0.1, 0.98), rest(600)],
            np.r_[rest(60), steady(0.05, 0.02), rest(600)],
        ]
        write_scripts(lab, f"LFP_OCV_{word}_S{{}}.csv", slow, at, restart)
        drive = lab.drive(seed, 3400)
        scripts = [
            drive[:1500],
            np.r_[drive[1500:], rest(600)],
            np.r_[rest(60), lab.charge(-drive.sum() / 3600)],
        ]
        write_scripts(lab, f"LFP_DYN_{word}_part{{}}.csv", scripts, at, restart)
    draft, dataset, checks = drafted(lab)
    assert roles(draft) == {
        name: (role, at)
        for word, at in temperatures.items()
        for name, role in (
            (f"LFP_OCV_{word}_S1.csv (and 3 more)", "ocv"),
            (f"LFP_DYN_{word}_part1.csv (and 2 more)", "test" if at == 10 else "train"),
        )
    }
    assert not checks["unlisted"]
    assert dataset.cell.capacity_ah == pytest.approx(2.0, rel=0.005)
    for run in dataset.runs:
        assert (run.soc[0], run.soc[-1]) == pytest.approx((1, 1), abs=0.005)


def test_a_recharge_at_room_temperature_labels_a_cold_test_but_does_not_train(lab):
    for seed in range(2):
        drive = np.r_[lab.drive(seed, 3400), rest(600)]
        recharge = np.r_[rest(60), lab.charge(-drive.sum() / 3600)]
        at = np.r_[np.full(len(drive), -15), np.full(len(recharge) + 1, 25)]
        write_scripts(lab, f"{'ab'[seed]}_N15_S{{}}.csv", [drive, recharge], at, True)
    draft, dataset, _ = drafted(lab)
    assert {len(run) for run in dataset.runs} == {len(drive)}
    assert sum("probably warmer" in note for note in draft.notes) == 2


def test_samples_that_are_numbered_like_scripts_stay_apart(lab):
    for n in (1, 2, 3):
        lab.write(lfp(lab, np.r_[lab.drive(n, 3500), rest(300)]), f"drive_25C_S{n}.csv", BARE)
    assert [entry.followed_by for entry in drafted(lab)[0].entries] == [()] * 3


def test_discharges_of_one_campaign_stay_apart_although_their_clock_goes_on(lab):
    for n, rate_c in enumerate((0.5, 1, 2), 1):
        table = lab.table(np.r_[steady(-rate_c, 0.97), rest(300 * (n == 1))])[1:]
        lab.write(table + np.array([20_000 * n, 0, 0, 0]), f"discharge_{n}.csv")
    runs = drafted(lab)[1].runs
    assert {run.name: run.soc[0] for run in runs} == {f"discharge_{n}.csv": 1 for n in (1, 2, 3)}


@pytest.mark.parametrize("returned", [0.88, 1.06])
def test_a_slow_test_starts_full_whatever_its_charge_returns(lab, returned):
    table = lfp(lab, slow_test())[::20]
    table[table[:, 1] > 0, 1] *= returned
    lab.write(table, "slow_25C.csv", BARE)
    for seed in (1, 2):
        lab.write(lfp(lab, lab.drive(seed, 3500)), f"{seed}_25C.csv", BARE)
    (slow,) = lab.prepare(draft_manifest(lab.folder).text)[0].select("ocv")
    assert (slow.soc[0], slow.soc.min()) == pytest.approx((1, 0), abs=0.002)


def test_a_large_cell_with_only_pulse_tests(lab):
    lab.capacity_ah = 280.0
    for at in (5, 15, 25, 35, 45):
        lab.write(lfp(lab, pulse_test(1.0), at), f"hppc_{at}C.csv", BARE)
    draft, dataset, _ = drafted(lab)
    assert sorted(roles(draft).values(), key=lambda each: each[1]) == [
        ("train", 5),
        ("validation", 15),
        ("train", 25),
        ("test", 35),
        ("train", 45),
    ]
    assert dataset.cell.capacity_ah == pytest.approx(0.98 * 280, rel=0.01)


JOINED = "file,role,temperature_c,start_soc,followed_by\na.csv,train,25,1,b.csv\ntest.csv,test,25,1,\n"


@pytest.mark.parametrize(("first_row", "since_s"), [(1000, 0), (1000, 1000), (900, 0)])
def test_joined_files_give_the_run_that_one_file_would(lab, first_row, since_s):
    table = lab.table(lab.drive(0))
    lab.write(table[:1000], "a.csv")
    lab.write(table[first_row:] - [since_s, 0, 0, 0], "b.csv")
    lab.write(lab.table(lab.drive(1)), "test.csv")
    dataset, checks = lab.prepare(JOINED)
    np.testing.assert_allclose(dataset.runs[0].samples, table[:, 1:], atol=1e-4)
    assert checks["runs"][0]["duration_s"] == len(table) - 1


def test_the_count_stops_where_time_is_missing_under_load_between_files(lab):
    table = lab.table(np.full(3000, -1.0))
    lab.write(table[:2000], "a.csv")
    lab.write(table[2400:], "b.csv")
    lab.write(lab.table(lab.drive(1)), "test.csv")
    dataset, checks = lab.prepare(JOINED)
    assert len(dataset.runs[0]) == 2000
    assert "401 s are missing under load before b.csv" in checks["runs"][0]["warnings"][0]
    with pytest.raises(
        SocmlError, match=r"followed_by 'b\.csv \| c\.csv' names c\.csv, which does not exist"
    ):
        lab.prepare(JOINED.replace("b.csv", "b.csv | c.csv"))


def test_real_pulse_tests_and_discharges(shared_data):
    entries = draft_manifest(shared_data / "lg-hg2-pulses", ask=pytest.fail).entries
    assert len({entry.file for entry in entries}) == 28
    assert {entry.role for entry in entries if entry.file.startswith("hppc")} == {"train"}
    for role in ("train", "validation", "test"):
        assert {entry.temperature_c for entry in entries if entry.role == role} == {-20, -10, 0, 10, 25, 40}
