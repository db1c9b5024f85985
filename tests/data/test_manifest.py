import pytest

from socml.data.dataset.manifest import ListedRun, read_manifest, unlisted_files, write_manifest
from socml.errors import SocmlError

TEXT = "file,role,temperature_c,start_soc,steps\nkälte/a.csv,train,-10.5,0.8,7 8\nb.csv,test,25,,\n"
ENTRIES = [ListedRun("kälte/a.csv", "train", -10.5, 0.8, (7, 8)), ListedRun("b.csv", "test", 25.0)]


@pytest.fixture
def read(tmp_path):
    (tmp_path / "kälte").mkdir()
    for name in ("kälte/a.csv", "b.csv"):
        (tmp_path / name).touch()

    def read(text, encoding="utf-8"):
        (tmp_path / "runs.csv").write_bytes(text.encode(encoding))
        return read_manifest(tmp_path)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252", "cp850"])
@pytest.mark.parametrize(
    "text",
    [
        TEXT,
        TEXT.upper(),
        TEXT.replace(",", ";").replace("0.", "0,").replace("\n", "\r\n"),
        TEXT.replace(",", "\t").replace("\n", "\r").replace("/", "\\"),
        "Runs of May\n\n" + TEXT.replace("\nb", "\n,,,,\n# a comment\nb").replace(",", " , "),
        TEXT.replace("temperature_c", "Temperature (°C)").replace("25", "25 °C").replace("0.8", "80%"),
        TEXT.replace("steps", "steps,notes").replace("7 8", '7-8,"two\nlines"'),
    ],
)
def test_same_entries_however_saved(read, text, encoding):
    assert read(text, encoding) == ENTRIES


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("b.csv", "bb.csv", r"line 3: file 'bb.csv' does not exist.*closest is b\.csv"),
        ("b.csv", "../b.csv", "outside the data folder"),
        ("b.csv", "C:\\b.csv", "outside the data folder"),
        ("test", "tset", "line 3: role 'tset' is not a role"),
        ("25", "298", "line 3: temperature_c '298' is not a number from -60 to 120"),
        ("25", "", "line 3: temperature_c is empty"),
        ("25", "nan", "not a number"),
        ("0.8", "80", "Give a fraction"),
        ("7 8", "seven", "not a list of step numbers"),
        ("7 8", "7,8", "more fields than the header"),
        ("start_soc", "start_sco", "Call it start_soc"),
        ("role", "purpose", "has no column role"),
        ("b.csv,test,25,,", "kälte/a.csv,test,25,,8 7", "as test, and on line 2 as train"),
    ],
)
def test_refusals_name_the_line(read, old, new, message):
    with pytest.raises(SocmlError, match=message):
        read(TEXT.replace(old, new))


def test_what_is_written_reads_back_and_is_never_a_formula(tmp_path):
    entries = [ListedRun("=1+1, a.csv", "ocv", 0.0, cell="A", start_s=1234.0, end_s=1234567.0)]
    for name in (entries[0].file, "other.csv", "README.md", "cell.yaml", "~$lock.xlsx", ".hidden"):
        (tmp_path / name).touch()
    write_manifest(tmp_path, entries)
    assert '"./=1+1' in (tmp_path / "runs.csv").read_text()
    assert read_manifest(tmp_path) == entries
    assert unlisted_files(tmp_path) == ["other.csv"]


@pytest.mark.parametrize(
    ("column", "meant"),
    [
        ("initial_soc", "start_soc"),
        ("SOC0", "start_soc"),
        ("Step numbers", "steps"),
        ("capacity", "capacity_ah"),
        ("sign", "positive_current"),
        ("part", "file_part"),
        ("operator", None),
        ("end_soc", None),
    ],
)
def test_a_near_miss_is_reported(read, tmp_path, column, meant):
    assert read(f"file,role,temperature_c,{column}\nb.csv,test,25,1\n") == ENTRIES[1:]
    read_manifest(tmp_path, warnings := [])
    assert [f"If it means {meant}" in warning for warning in warnings] == [True] * bool(meant)


def test_how_a_file_is_read_holds_for_all_its_lines(read):
    text = "file,role,temperature_c,steps,current_unit\nb.csv,train,25,1,\nb.csv,test,25,2,µA\n"
    assert [entry.current_unit for entry in read(text)] == ["uA", "uA"]
    with pytest.raises(SocmlError, match=r"line 3: current_unit is uA for b\.csv, and A on an earlier line"):
        read(text.replace("1,\n", "1,A\n"))
