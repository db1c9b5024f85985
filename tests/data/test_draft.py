import numpy as np
import pytest

from socml.data.dataset.draft import draft_manifest
from socml.data.dataset.names import named_temperatures
from socml.errors import SocmlError

BARE = "time_s,current_a,voltage_v"


def test_roles_and_temperatures_come_from_the_content(lab):
    for n, measured_c in enumerate((9.2, 26.4)):
        lab.write(lab.ocv(measured_c), f"{n}/slow.csv")
        for seed, name in enumerate("abc"):
            lab.write(
                lab.table(lab.drive(3 * n + seed), 1.0, measured_c + seed / 2), f"{n}/{9 - seed}_{name}.csv"
            )
    lab.write(lab.table(lab.drive(0)), "copy.csv")
    (lab.folder / "notes.txt").write_text("Chamber two, left shelf\n")
    draft = draft_manifest(lab.folder, ask=pytest.fail)
    roles = {"slow": "ocv", "9_a": "train", "8_b": "validation", "7_c": "test"}
    assert {entry.file: (entry.role, entry.temperature_c) for entry in draft.entries} == {
        f"{n}/{name}.csv": (role, temperature_c)
        for n, temperature_c in enumerate((10, 25))
        for name, role in roles.items()
    }
    assert [sum(name in note for note in draft.notes) for name in ("notes", "copy")] == [1, 1]
    assert len(lab.prepare(draft.text)[0].runs) == 8


def test_a_file_with_several_cycles_is_split_at_its_charges(lab):
    profile = lab.charge(0.5)
    for seed in range(3):
        cycle = lab.drive(seed)
        profile = np.r_[profile, cycle, lab.charge(-cycle.sum() / 3600)]
    lab.write(lab.table(profile, 0.5))
    draft = draft_manifest(lab.folder)
    runs = lab.prepare(draft.text, {"capacity_ah": 2.0})[0].runs
    assert sorted(run.role for run in runs) == ["test", "train", "validation"]
    assert sum(map(len, runs)) == len(profile) + 1
    assert [run.soc[0] for run in runs] == pytest.approx([0.5, 1, 1], abs=0.002)
    assert [run.soc[-1] for run in runs] == pytest.approx([1, 1, 1])
    assert "no slow OCV test" in " ".join(draft.notes)


def test_it_asks_only_for_what_it_cannot_tell(lab):
    lab.write(lab.table(lab.drive(0))[:, :3], "a_40degC.csv", BARE)
    lab.write(lab.table(lab.drive(1), 0.8)[:, :3], "b.csv", BARE)
    questions, answers = [], iter(["eighty", "80%", "40"])
    draft = draft_manifest(lab.folder, ask=lambda question: questions.append(question) or next(answers))
    assert draft.text == "file,role,temperature_c,start_soc\na_40degC.csv,test,40,\nb.csv,train,40,0.8\n"
    assert all("b.csv" in question for question in questions)
    assert "Left out b.csv: its SOC is unknown" in draft_manifest(lab.folder).notes[0]


def test_an_unknown_temperature_is_given_or_openly_assumed(lab):
    lab.write(lab.table(lab.drive(0))[:, :3], "a.csv", BARE)
    assert draft_manifest(lab.folder, temperature_c=5, ask=pytest.fail).entries[0].temperature_c == 5
    assert "assumed 25 °C for a.csv" in draft_manifest(lab.folder).notes[0]


def test_a_folder_without_a_usable_cycle_says_why(lab):
    lab.write(lab.table(lab.drive(0)) * [1, 1, 96, 1], "a.csv")
    with pytest.raises(SocmlError, match=r"(?s)no file in it can be read.*a\.csv: The voltage is about"):
        draft_manifest(lab.folder)


@pytest.mark.parametrize(
    ("file", "expected"),
    [
        ("n20degC/610_C20.csv", [-20]),
        ("dst_-10C.csv", [-10]),
        ("dst-10C.csv", [10, -10]),
        ("SP20-2_0C_DST.xls", [0]),
        ("25 °C/dis_1C.csv", [25]),
        ("dis_0.5C.csv", []),
        ("cell18650c.csv", []),
        ("A123_OCV_N05_S1.xlsx", [-5]),
        ("A123_DYN_10_P45.bdf.parquet", [45]),
        ("hppc_m10.csv", [-10]),
        ("neg20/udds.csv", [-20]),
        ("udds_minus_10degC.csv", [-10]),
        ("T25/a.csv", [25]),
        ("gitt_T-10.csv", [-10]),
        ("dst_5deg.csv", [5]),
        ("dst_25oC.csv", [25]),
        ("dst_40℃.csv", [40]),
        ("ocv_298K.csv", [25]),
        ("N05/P45B_25C.csv", [25]),
        ("Molicel_P45B_Dis_0p50C.csv", []),
        ("LG_M50_N07.csv", []),
    ],
)
def test_temperatures_in_names(file, expected):
    assert named_temperatures(file) == expected
