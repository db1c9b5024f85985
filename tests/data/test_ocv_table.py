import numpy as np
import pandas as pd
import pytest

from socml.cell.ocv import measure_ocv
from socml.data.dataset.draft import draft_manifest
from socml.data.dataset.ocv_table import ocv_curves, read_ocv_table
from socml.data.dataset.runs import load_dataset, save_dataset
from socml.data.readers.table import MissingColumnsError
from socml.errors import SocmlError
from socml.params.data import DataSettings

SOC = np.linspace(0, 1, 21)
PERCENT = (100 * SOC).round()


def ocv(temperature_c=25, direction=0):
    """That of the simulated cell at 25 °C."""
    return 3.3 + 0.9 * SOC - 0.5 * np.exp(-20 * SOC) + 0.001 * (temperature_c - 25) + 0.01 * direction


def text(columns, **options):
    return pd.DataFrame(columns).round(6).to_csv(index=False, **options)


def read(lab, content):
    path = lab.text(content) if isinstance(content, str) else content
    table = read_ocv_table(lab.folder, path.name, DataSettings(), MissingColumnsError())
    return table and {curve.temperature_c: curve.at(SOC) for curve in ocv_curves([(table, 25.0)])}


def expected(*temperatures_c):
    return {at: pytest.approx(ocv(at), abs=1e-5) for at in temperatures_c}


@pytest.mark.parametrize(
    "content",
    [
        text({"SOC": SOC, "OCV": ocv()}),
        text({"Voltage (mV)": 1000 * ocv()[::-1], "State of charge (%)": PERCENT[::-1]}),
        text({"DOD": PERCENT[::-1], "U [V]": ocv()}, sep=";", decimal=","),
        text({"soc": [f"{p:g}%" for p in PERCENT], "OCV(SOC)": ocv(), "R0 (mOhm)": 2.0}, sep="\t"),
        text({"SOC": SOC, "OCV_charge": ocv(25, 1), "OCV_discharge": ocv(25, -1), "Hysteresis (V)": 0.01}),
        text({"SOC": SOC, "Charge": ocv(25, 3), "Discharge": ocv(25, -1), "Mean OCV": ocv()}),
        text({"soc_dis": SOC[::-1], "v_dis": ocv(25, -1)[::-1], "soc_chg": SOC, "v_chg": ocv(25, 1)}),
        "OCV against SOC, cell 7\n\nSOC,OCV\n%,V\n"
        + text({"a": PERCENT, "b": ocv()}, header=False)
        + "Approved\n",
        pd.DataFrame([PERCENT, ocv()], ["SOC", "OCV"]).to_csv(header=False),
    ],
    ids=range(9),
)
def test_a_single_curve(lab, content):
    assert read(lab, content) == expected(25)


BRANCHES = [(at, word, way) for at in (-10, 40) for word, way in (("Charge", 1), ("Discharge", -1))]
LONG = pd.concat(
    pd.DataFrame({"Temperature (°C)": at, "Direction": word, "SOC": SOC, "OCV": ocv(at, way)})
    for at, word, way in BRANCHES
)


@pytest.mark.parametrize(
    "content",
    [
        *(
            text({"SOC": PERCENT, cold: ocv(-10), warm: ocv(40)})
            for cold, warm in [("-10", "40"), ("OCV_N10", "OCV_P40"), ("-10 °C", "40 °C"), ("V_-10", "V_40")]
        ),
        text({"SOC": SOC} | {f"{word} {at}C": ocv(at, way) for at, word, way in BRANCHES}),
        ",-10 °C,,40 °C,\nSOC,Charge,Discharge,Charge,Discharge\n"
        + text({"": SOC} | {n: ocv(at, way) for n, (at, _, way) in enumerate(BRANCHES)}, header=False),
        pd.DataFrame([PERCENT, ocv(-10), ocv(40)], ["T / SOC", -10, 40]).to_csv(header=False),
        text(LONG),
        text(LONG).replace("OCV\n", "OCV\n-10,Charge,n/a,2.7\n"),
        text(LONG.rename(columns={"Temperature (°C)": "T_K"}).eval("T_K = T_K + 273.15")),
    ],
    ids=range(10),
)
def test_curves_by_temperature(lab, content):
    assert read(lab, content) == expected(-10, 40)


def test_a_workbook_with_a_sheet_for_each_temperature(lab):
    with pd.ExcelWriter(lab.folder / "a.xlsx") as book:
        pd.DataFrame({"About": ["OCV of the cell"]}).to_excel(book, sheet_name="Notes")
        for at in (-10, 40):
            table = pd.DataFrame({"SOC": SOC, "OCV": ocv(at)})
            table.to_excel(book, sheet_name=f"{at}C", index=False, startrow=2, startcol=1)
    assert read(lab, lab.folder / "a.xlsx") == expected(-10, 40)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (text({"SOC": SOC, "OCV": ocv()[::-1]}), "does not rise with the SOC"),
        (text({"SOC": SOC[:6], "OCV": ocv()[:6]}), "over half the range"),
        (text({"SOC": SOC, "OCV new": ocv(), "OCV aged": ocv(0)}), "several voltages for one SOC"),
        (text({"SOC": SOC, "OCV": [*ocv()[:-1], "4.2o"]}), "'4.2o' under 'ocv'"),
        (text(LONG).replace("-10,", "cold,"), "'cold' under 'temperature"),
        (text(LONG).replace("Charge,", "Aufwärts,"), "Write charge, discharge or mean"),
    ],
    ids=range(6),
)
def test_an_unsound_table_is_refused(lab, content, cause):
    with pytest.raises(SocmlError, match=cause):
        read(lab, content)


def test_a_log_or_another_table_is_not_taken_for_one(lab):
    assert read(lab, text({"SOC": SOC, "Voltage": ocv(), "Current": -1.0})) is None
    assert read(lab, text({"SOC": SOC, "R 25C (mOhm)": 2.0 + SOC})) is None


def test_a_table_is_drafted_and_gives_the_ocv_and_the_capacity(lab, tmp_path_factory):
    (lab.folder / "ocv.csv").write_text(text({"SOC": PERCENT, "OCV": ocv()}))
    for seed in range(3):
        lab.write(lab.table(lab.drive(seed, 2800)))
    draft = draft_manifest(lab.folder, ask=pytest.fail)
    assert "ocv.csv,ocv,25\n" in draft.text
    dataset, checks = lab.prepare(draft.text)
    assert dataset.cell.capacity_ah == pytest.approx(2.0, rel=0.01)
    assert "An OCV table gives no capacity" in checks["warnings"][0]
    assert not checks["unlisted"]
    save_dataset(dataset, folder := tmp_path_factory.mktemp("prepared"))
    np.testing.assert_allclose(measure_ocv(load_dataset(folder), SOC, np.array([25.0]))[0], ocv(), atol=1e-5)
    with pytest.raises(SocmlError, match="Give it the role ocv"):
        lab.prepare(draft.text.replace("ocv,25", "train,25"))


def test_a_slow_test_goes_before_the_table_at_its_temperature(lab):
    (lab.folder / "table.csv").write_text(text({"SOC": SOC, "25C": ocv(25, 5), "45C": ocv(45)}))
    dataset, checks = lab.prepare(lab.full_set() + "table.csv,ocv,25,\n")
    measured = measure_ocv(dataset, SOC[2:-2], np.array([25.0, 45.0]))
    np.testing.assert_allclose(measured, [ocv(25)[2:-2], ocv(45)[2:-2]], atol=0.002)
    assert "slow discharge" in checks["capacity_source"]
