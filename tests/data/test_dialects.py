"""However a table was saved, it reads the same, or the message says why not."""

import re

import pytest

from socml.data.readers import limits
from socml.errors import SocmlError

TEXT = "Time (s),Current (A),Voltage (V),Temperature (°C)\n" + "".join(
    f"{1000 + n * 1.5:.1f},{-1.25 - n / 100:.3f},{3.9 - n / 1000:.4f},24.{n:02}\n" for n in range(40)
)


def numbers(found):
    return {key: value for key, value in found.items() if isinstance(value, int | float)}


def each_field(change, delimiter):
    return "".join(delimiter.join(map(change, line.split(","))) + "\n" for line in TEXT.splitlines())


def grouped(field):
    return re.sub(r"^1(\d{3})", r"1.\1", field.replace(".", ","))


SAVED = {
    "decimal commas": TEXT.replace(",", ";").replace(".", ","),
    "decimal commas in quotes": each_field(lambda field: f'"{field.replace(".", ",")}"', ","),
    "thousands": each_field(grouped, "\t"),
    "aligned with spaces": each_field(lambda field: field.replace(" ", "").rjust(18), ""),
    "Windows line ends": TEXT.replace("\n", "\r\n"),
    "old Mac line ends": TEXT.replace("\n", "\r"),
    "no last line end": TEXT[:-1],
    "capitals": TEXT.upper(),
    "title": 'Current and voltage, over time\n"Cell 7; day 2\n\n' + TEXT,
    "empty rows": TEXT.replace("\n1003", "\n\n,,,\n  \n1003") + ",,,\n\n",
    "trailing delimiter": TEXT.replace("\n", ",\n"),
    "every line in quotes": "".join(f'"{line}"\n' for line in TEXT.splitlines()),
    "quotes in quotes": "".join(
        f'"""{line.replace(",", 2 * chr(34) + ",", 1)}";;\n' for line in TEXT.splitlines()
    ),
    "footer": TEXT + "Lines in the database: 40",
    "summary": TEXT + "\nMean,-1.4,3.88,24.2\nCycle,Ah\n1,0.02\n",
    "typographic minus": TEXT.replace("-", "\u2212"),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "gb18030"])
@pytest.mark.parametrize("way", SAVED)
def test_same_result(lab, way, encoding):
    text = SAVED[way].replace("\u2212", "-") if encoding in ("cp1252", "gb18030") else SAVED[way]
    found = lab.inspect(lab.text(text, encoding))
    assert numbers(found) == numbers(lab.inspect(TEXT))
    assert found["warnings"] == []


@pytest.mark.parametrize("lost", range(2, 24))
def test_a_last_line_cut_short_is_left_out(lab, lost):
    found = lab.inspect(TEXT[:-lost])
    assert numbers(found) == numbers(lab.inspect(TEXT[: TEXT.rindex("1058.5")]))
    assert "cut short" in found["warnings"][0]


@pytest.mark.parametrize("damage", ["abc", "", "inf", "-1,290", '"-1.290'])
def test_one_bad_row_is_left_out_by_its_line(lab, damage):
    found = lab.inspect("title\n\n" + TEXT.replace("-1.290", damage))
    assert found["rows"] == 39
    assert "line 8" in found["warnings"][0]


def test_many_bad_rows_are_refused(lab):
    with pytest.raises(SocmlError, match=r"line 2, column 'Voltage \(V\)': has '3.9000 ohm'"):
        lab.inspect(TEXT.replace(",24.", " ohm,24."))


def test_decimal_commas_between_commas_are_refused(lab):
    with pytest.raises(SocmlError, match="wrong number of fields"):
        lab.inspect(TEXT.replace(".", ","))


def test_a_comma_that_may_mean_thousands_needs_the_setting(lab):
    text = "time_s\tcurrent_ma\tvoltage_v\n0\t1,500\t3,700\n1\t1,500\t3,701\n"
    with pytest.raises(SocmlError, match=r"data\.decimal"):
        lab.inspect(text)
    assert lab.inspect(text, decimal=",")["current_max_a"] == 0.0015
    assert lab.inspect(text, decimal=".")["current_max_a"] == 1.5


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("Время;Ток (А);Напряжение (В)", "cp1251"),
        ("時間;電流(A);電圧(V)", "cp932"),
        ("Czas;Prąd;Napięcie", "cp1250"),
    ],
)
def test_known_names_give_their_code_page_away(lab, header, encoding):
    assert lab.inspect(lab.text(f"{header}\n0;-2;3.7\n1;-2;3.7\n", encoding))["current_max_a"] == -2


@pytest.mark.parametrize("mark", [".", " ", "\xa0", "'"])
def test_millions_in_groups(lab, mark):
    rows = "".join(f"{n}{mark}000{mark}000;-1;3.7\n" for n in (41, 42, 43))
    assert lab.inspect("time_us;current_a;voltage_v\n" + rows)["duration_s"] == 2


def test_a_code_page_can_be_named(lab):
    path = lab.text(TEXT.replace("Current", "Ток"), "cp1251")
    assert lab.inspect(path, encoding="cp1251", columns={"current": "Ток (A)"})["current_max_a"] == -1.25
    with pytest.raises(SocmlError, match=r"data\.encoding"):
        lab.inspect(path, encoding="klingon")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        (TEXT.splitlines()[0], "no rows of data"),
        (TEXT.split("\n", 1)[1], "no row of column names"),
        (TEXT.replace("Voltage", "Power"), r"no voltage column among .*'Power \(V\)'"),
        ("BIO-LOGIC MODULAR FILE", "mpr file, but cannot be read"),
        ("PAR1 and no more", "looks like a Parquet file"),
        ("\1\2\0\0\0" * 99, "binary file"),
    ],
)
def test_refusals_name_the_cause(lab, content, cause):
    with pytest.raises(SocmlError, match=cause):
        lab.inspect(content)


@pytest.mark.parametrize(("limit", "cause"), [("FILE_BYTES", "GiB"), ("ROWS", "30 rows")])
def test_limits_on_size(lab, monkeypatch, limit, cause):
    monkeypatch.setattr(limits, limit, 30)
    with pytest.raises(SocmlError, match=cause):
        lab.inspect(TEXT)


@pytest.mark.parametrize("kind", ["gzip", "xlsx", "mat", "parquet"])
def test_limit_on_unpacked_size(lab, monkeypatch, kind):
    import pandas as pd
    from scipy.io import savemat

    frame, path = pd.read_csv(lab.text(TEXT)), lab.folder / f"a.{kind}"
    {
        "gzip": lambda: frame.to_csv(path, compression="gzip"),
        "xlsx": lambda: frame.to_excel(path, engine="openpyxl"),
        "mat": lambda: savemat(
            path, {name[:-4].strip(" ("): frame[name].to_numpy() for name in frame}, do_compression=True
        ),
        "parquet": lambda: frame.to_parquet(path),
    }[kind]()
    assert lab.inspect(path)["rows"] == 40
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 500)
    with pytest.raises(SocmlError, match="unpacks to more"):
        lab.inspect(path)


def test_a_stray_cell_in_a_far_corner_is_refused_before_it_fills_the_memory(lab):
    import openpyxl

    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(lab.folder / "a.xlsx")
    with pytest.raises(SocmlError, match="stray cell"):
        lab.inspect(lab.folder / "a.xlsx")
