"""What the `prepare` stage says of the files."""

from socml.stages.prepare import warnings_of_files


def test_a_warning_that_many_files_share_is_said_once_and_names_them_all():
    runs = [{"file": f"{n}.csv", "warnings": [f"It starts at 3.5{n} V."]} for n in range(4)]
    runs[2]["warnings"].append("It has a gap.")
    assert list(warnings_of_files(runs)) == [
        "0.csv: It starts at 3.50 V. Likewise, with their own figures: 1.csv, 2.csv, 3.csv.",
        "2.csv: It has a gap.",
    ]


def test_a_few_files_each_get_their_own_line_even_with_several_runs():
    runs = [{"file": f"{n}.csv", "warnings": [f"It starts at 3.5{n} V."]} for n in (0, 1, 1, 2)]
    assert list(warnings_of_files(runs)) == [f"{n}.csv: It starts at 3.5{n} V." for n in range(3)]
