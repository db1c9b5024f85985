import json

import numpy as np
import pytest

from socml.data.dataset.labels import LabelBasis, full_charges
from socml.data.dataset.prepare import prepare_dataset
from socml.data.dataset.runs import load_dataset, save_dataset
from socml.errors import SocmlError
from socml.params.data import DataSettings
from socml.params.stages import CellSettings


def truth(lab, table, start_soc=1.0):
    return start_soc + np.cumsum(table[:, 1]) / 3600 / lab.capacity_ah


def warnings_of(checks, file):
    return " ".join(warning for run in checks["runs"] if run["file"] == file for warning in run["warnings"])


def with_train(lab, table, start_soc="", **options):
    manifest = lab.full_set().replace("train,25,1", f"train,25,{start_soc}")
    lab.write(table, "train.csv")
    dataset, checks = lab.prepare(manifest, **options)
    return dataset.select("train"), warnings_of(checks, "train.csv")


def without(manifest, *roles):
    return "".join(line for line in manifest.splitlines(keepends=True) if not line.startswith(roles))


@pytest.mark.parametrize("capacity_ah", [2.0, 100.0])
def test_capacity_limits_and_labels(lab, capacity_ah):
    lab.capacity_ah = capacity_ah
    dataset, checks = lab.prepare(lab.full_set())
    assert dataset.cell.capacity_ah == pytest.approx(capacity_ah, rel=1e-4)
    assert (dataset.cell.voltage_min_v, dataset.cell.voltage_max_v) == (2.8, 4.2)
    assert dataset.select("train")[0].soc == pytest.approx(truth(lab, lab.table(lab.drive(0))), abs=1e-4)
    assert [run["warnings"] for run in json.loads(json.dumps(checks, allow_nan=False))["runs"]] == [[]] * 4


def test_what_precedes_a_full_charge_is_counted_backwards(lab):
    table = lab.table(np.r_[np.full(360, -1.0), lab.charge(0.6), lab.drive(0)], 0.5)
    (run,), warnings = with_train(lab, table)
    assert run.soc == pytest.approx(truth(lab, table, 0.5), abs=1e-3)
    assert not warnings


def test_each_full_charge_resets_the_label(lab):
    table = lab.table(np.r_[np.full(1800, -1.0), lab.charge(0.5), np.full(360, -1.0)])
    table[:, 1] *= np.where(table[:, 1] > 0, 0.9, 1.0)
    (run,), warnings = with_train(lab, table, 1)
    assert run.soc[-1] == pytest.approx(0.9, abs=1e-3)
    assert "jumps by 0.05" in warnings


@pytest.mark.parametrize("pulse", [np.geomspace(1, 0.04, 40), np.ones(600)], ids=["regenerative", "no taper"])
def test_other_charges_at_the_upper_voltage_do_not_count(lab, pulse):
    table = lab.table(np.r_[pulse, lab.drive(0, 600)], 0.7)
    table[1 : len(pulse) + 1, 2] = 4.2
    with pytest.raises(SocmlError, match=r"train\.csv: cannot be labelled.*start_soc"):
        with_train(lab, table)


def test_a_run_that_seems_full_is_labelled_so_with_a_warning(lab):
    (run,), warnings = with_train(lab, lab.table(lab.drive(0)))
    assert run.soc[0] == 1
    assert "labelled as starting full" in warnings


def test_labels_are_not_clipped(lab):
    (run,), warnings = with_train(lab, lab.table(lab.drive(0)), 0.3)
    assert run.soc[-1] < -0.2
    assert "outside -0.03 to 1.03" in warnings


def test_capacity_and_efficiency_from_params(lab):
    table = lab.table(np.r_[np.full(1800, -1.0), np.full(900, 1.0)])
    (run,), _ = with_train(lab, table, 1, cell={"capacity_ah": 2.5, "coulombic_efficiency": 0.9})
    assert run.soc[-1] == pytest.approx(1 - 1 / 2.5 + 0.9 * 0.5 / 2.5)


def test_no_label_is_counted_across_a_gap_under_load(lab):
    table = lab.table(np.r_[np.full(1800, -1.0), lab.charge(0.5), lab.drive(0)])
    (before, after), warnings = with_train(lab, np.delete(table, slice(600, 1200), axis=0), 1)
    assert np.r_[before.soc, after.soc] == pytest.approx(
        np.delete(truth(lab, table), slice(600, 1200)), abs=1e-3
    )
    (only,), warnings = with_train(lab, np.delete(table[:1800], slice(600, 1200), axis=0), 1)
    assert len(only) == 600
    assert "1200 s were left out" in warnings


def test_steps_are_cut_after_labelling(lab):
    manifest = without(lab.full_set(), "test").replace("start_soc", "start_soc,steps")
    parts = (lab.charge(0.5), np.full(720, -1.0), lab.drive(5, 600), np.zeros(100))
    table = lab.table(np.concatenate(parts), 0.5)
    steps = np.r_[1, np.repeat([1, 2, 3, 4], [len(part) for part in parts])]
    lab.write(np.c_[table[:, :3], steps], "whole.csv", "time_s,current_a,voltage_v,step")
    (run,) = lab.prepare(manifest + "whole.csv,test,25,,3\n")[0].select("test")
    assert (len(run), run.soc[0], set(run.samples[:, 2])) == (605, pytest.approx(0.8, abs=1e-3), {25})
    with pytest.raises(SocmlError, match="has no step 9; its steps are 1 2 3 4"):
        lab.prepare(manifest + "whole.csv,test,25,,9\n")


def test_a_temperature_far_from_the_manifests(lab):
    assert "reads about 40 °C" in with_train(lab, lab.table(lab.drive(0), 1.0, 40.0), 1)[1]


@pytest.mark.parametrize(("scale", "cause"), [(1000, r"\d{4} C for a cell"), (0.001, r"0.00\d+ C for")])
def test_a_wrong_current_is_refused(lab, scale, cause):
    with pytest.raises(SocmlError, match=cause):
        with_train(lab, lab.table(lab.drive(0)) * [1, scale, 1, 1], 1)


@pytest.mark.parametrize("profile", ["drive", "steady"])
def test_a_sign_that_the_voltage_proves_is_taken_with_a_warning(lab, profile):
    table = lab.table(lab.drive(0)) if profile == "drive" else lab.table(np.full(2000, -1.0))[1:]
    manifest = lab.full_set()
    lab.write(table * [1, -1, 1, 1], "train.csv")
    dataset, checks = lab.prepare(manifest)
    np.testing.assert_allclose(dataset.select("train")[0].samples[:, 0], table[:, 1], atol=1e-4)
    assert "A positive current was taken to discharge" in checks["runs"][1]["warnings"][0]


def test_a_stated_sign_that_the_voltage_disproves_is_refused(lab):
    manifest = lab.full_set().replace("soc\n", "soc,positive_current\n").replace(",1\n", ",1,charge\n")
    lab.write(lab.table(lab.drive(0)) * [1, -1, 1, 1], "train.csv")
    with pytest.raises(SocmlError, match="sign is reversed"):
        lab.prepare(manifest)
    lab.write(lab.table(np.full(3400, -1.0))[1:] * [1, -1, 1, 1], "train.csv")
    with pytest.raises(SocmlError, match=r"train\.csv: its SOC label spans 1\.00 to 1\.94.*sign"):
        lab.prepare(manifest)


def test_a_current_without_a_sign_is_not_reversed_and_its_labels_are_refused(lab):
    with pytest.raises(SocmlError, match="far outside 0 to 1"):
        with_train(lab, np.abs(lab.table(np.r_[np.full(2000, -1.0), np.zeros(600), np.ones(1500)])), 1)


def test_runs_between_the_trained_temperatures_validate_and_test(lab):
    manifest = lab.full_set().replace("train,25", "train,10") + "warm.csv,train,40,1\n"
    lab.write(lab.table(lab.drive(5), 1.0, 40.0), "warm.csv")
    dataset, _ = lab.prepare(manifest)
    assert dataset.temperatures_c == [10, 40]
    assert [run.name for run in dataset.validation_near(10) + dataset.select("test", 25)] == [
        "validation.csv",
        "test.csv",
    ]


def test_a_temperature_without_training_data_is_refused(lab):
    with pytest.raises(SocmlError, match=r"test\.csv is a test run at 40 °C, where there is no training run"):
        lab.prepare(lab.full_set().replace("test,25", "test,40"))


def test_a_cropped_and_rounded_copy_of_a_training_run_cannot_test(lab):
    manifest = lab.full_set()
    lab.write(lab.table(lab.drive(0))[333:1999].round(3), "test.csv")
    with pytest.raises(SocmlError, match=r"train\.csv \(train\) and test\.csv \(test\) hold the same"):
        lab.prepare(manifest)


def test_a_repeat_of_the_same_profile_can(lab):
    manifest = lab.full_set()
    table = lab.table(lab.drive(0))
    table[:, 2] += np.random.default_rng(0).normal(0, 0.0005, len(table))
    lab.write(table, "test.csv")
    assert len(lab.prepare(manifest)[0].select("test")) == 1


def test_overlapping_windows_of_one_file_cannot_train_and_test(lab):
    lab.write(lab.table(lab.drive(0)), "a.csv")
    with pytest.raises(SocmlError, match="hold the same"):
        lab.prepare(
            "file,role,temperature_c,start_s,end_s\na.csv,train,25,,1500\na.csv,test,25,1400,\n",
            {"capacity_ah": 2.0},
        )


def test_nothing_that_is_fitted_depends_on_a_test_run(lab):
    manifest = without(lab.full_set(), "ocv")
    before, checks = lab.prepare(manifest)
    lab.write(lab.table(lab.drive(9, 2800)) + np.array([0, 0, 0.1, 0]), "test.csv")
    after, _ = lab.prepare(manifest)
    assert before.cell == after.cell
    np.testing.assert_array_equal(before.runs[0].soc, after.runs[0].soc)
    assert "the capacity is the deepest discharge" in checks["warnings"][0]


def test_each_cell_is_labelled_by_its_own_capacity(lab):
    manifest = without(lab.full_set(), "test").replace("soc\n", "soc,cell\n").replace("1\n", "1,A\n")
    lab.capacity_ah = 1.6
    lab.write(lab.ocv(), "ocv_b.csv")
    lab.write(table := lab.table(lab.drive(7)), "b.csv")
    dataset, _ = lab.prepare(manifest + "ocv_b.csv,ocv,25,1,B\nb.csv,test,25,1,B\n")
    assert dataset.cell.capacity_ah == pytest.approx(2.0, rel=1e-4)
    assert [run.name for run in dataset.select("ocv")] == ["ocv.csv"]
    assert dataset.select("test")[0].soc == pytest.approx(truth(lab, table), abs=1e-4)


@pytest.mark.parametrize(
    ("absent", "test", "said"),
    [
        (["validation"], "test.csv", "training runs serve as that too"),
        (["test"], "validation.csv", "took that role"),
        (["validation", "test"], "train.csv (middle)", "middle fifth"),
    ],
)
def test_a_small_set_gets_every_role_and_is_told_the_cost(lab, absent, test, said):
    dataset, checks = lab.prepare(without(lab.full_set(), *absent))
    (tested,) = dataset.select("test")
    assert tested.name == test
    assert dataset.select("train") and dataset.select("validation")
    seen = {tuple(row) for run in dataset.runs if run is not tested for row in run.samples[10:]}
    assert not seen & {tuple(row) for row in tested.samples[10:]}
    assert said in " ".join(checks["warnings"])


@pytest.mark.parametrize(
    ("name", "capacity_ah", "limits_v"),
    [
        ("calce-a123", 1.063, (2.0, 3.6)),
        ("lg-hg2", 2.781, (2.8, 4.2)),
        pytest.param("calce-inr18650-20r", 2.157, (2.5, 4.2), marks=pytest.mark.long),
    ],
)
def test_real_sets(shared_data, name, capacity_ah, limits_v):
    dataset, checks = prepare_dataset(shared_data / name, CellSettings(), DataSettings())
    assert dataset.cell.capacity_ah == pytest.approx(capacity_ah, abs=5e-4)
    assert (dataset.cell.voltage_min_v, dataset.cell.voltage_max_v) == limits_v
    assert not checks["warnings"]
    assert not any(run["warnings"] for run in checks["runs"] if run["role"] != "ocv")


def test_an_aged_cell_is_labelled_by_its_own_capacity_and_leaves_the_fresh_one_alone(lab, tmp_path_factory):
    manifest = lab.full_set().replace("start_soc", "start_soc,capacity_ah")
    fresh, _ = lab.prepare(manifest)
    for lab.capacity_ah, role in ((1.5, "test"), (2.2, "ocv")):
        lab.write(lab.ocv() if role == "ocv" else lab.table(lab.drive(7)), f"other_{role}.csv")
    dataset, _ = lab.prepare(manifest + "other_test.csv,test,25,1,1500 mAh\nother_ocv.csv,ocv,25,1,2.2\n")
    assert dataset.cell == fresh.cell
    save_dataset(dataset, folder := tmp_path_factory.mktemp("prepared"))
    own, aged = load_dataset(folder, "test").runs
    assert (own.capacity_ah, aged.capacity_ah, aged.cut(10, 20).capacity_ah) == (None, 1.5, 1.5)
    assert aged.soc[-1] == pytest.approx(1 + lab.drive(7).sum() / 3600, abs=1e-5)
    with pytest.raises(SocmlError, match="has capacity_ah 1500, where the cell has 2 Ah"):
        lab.prepare(manifest + "other_test.csv,test,25,1,1500\n")


def test_where_every_run_states_its_capacity_the_cell_has_the_largest_that_trains(lab):
    lab.full_set()
    rows = "train.csv,train,25,1,2\nvalidation.csv,train,25,1,1.9\ntest.csv,test,25,1,2.1\n"
    assert lab.prepare("file,role,temperature_c,start_soc,capacity_ah\n" + rows)[0].cell.capacity_ah == 2


@pytest.mark.parametrize("period_s", [7, 40, 100])
@pytest.mark.parametrize(("cut_off_c", "full"), [(0.04, True), (0.1, True), (0.45, False)])
def test_a_hold_that_hunts_ends_in_a_full_charge(period_s, cut_off_c, full):
    swing = np.sin(2 * np.pi * np.arange(1500) / period_s)
    current_a = np.r_[np.ones(1000), np.geomspace(1, cut_off_c, 1500) + 0.05 * swing, -np.ones(100)]
    voltage_v = np.r_[np.linspace(3.8, 4.2, 1000), 4.2 + 0.03 * swing, np.full(100, 4.0)]
    ends = full_charges(np.c_[current_a, voltage_v], LabelBasis(1.0, 1.0, 4.2, True))
    assert ends[-1:] == pytest.approx([2499] * full, abs=period_s)


def test_a_charge_that_the_logger_slept_through_is_not_bridged(lab):
    table = lab.table(
        np.r_[lab.drive(0), np.zeros(900), np.full(1800, 0.5), np.zeros(900), lab.drive(1, 600)]
    )
    manifest = lab.full_set()
    lab.write(np.delete(table, slice(3200, 5400), axis=0), "train.csv")
    assert len(lab.prepare(manifest)[0].select("train")[0]) == 3200


def test_runs_csv_sets_the_sign_and_the_units_of_one_file(lab):
    manifest = lab.full_set()
    (expected,) = lab.prepare(manifest)[0].select("test")
    lab.write(lab.table(lab.drive(2)) * [1000, -1000, 1, 1], "test.csv")
    manifest = manifest.replace("start_soc", "start_soc,positive_current,time_unit,current_unit")
    (run,) = lab.prepare(manifest.replace("test,25,1", "test,25,1,Discharge,ms,ma"))[0].select("test")
    np.testing.assert_allclose(run.samples, expected.samples, atol=1e-5)
    with pytest.raises(SocmlError, match="current_unit 'mV' is not one of uA, mA, A, kA"):
        lab.prepare(manifest.replace("test,25,1", "test,25,1,,,mV"))
