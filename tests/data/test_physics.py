import json

import numpy as np
import pytest

from socml.data.log import read_log
from socml.errors import SocmlError

COUNTED = "time_s,current_a,voltage_v,temperature_c,capacity_ah"


@pytest.fixture
def table(lab):
    table = lab.table(lab.drive(0, 3000))
    table[:, 3] += np.random.default_rng(0).normal(0, 0.05, len(table))
    return table


def freeze(column):
    def change(table):
        table[600:2900, column] = table[600, column]
        return table

    return change


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda table: table * [1, -1, 1, 1], "A positive current was taken to discharge"),
        (np.abs, "no sign"),
        (lambda table: table * [1, 1000, 1, 1], "If it is in mA"),
        (lambda table: table * [1, 1, 1000, 1], "read as mV"),
        (lambda table: table * [1, 1, 0.001, 1], "no cell's"),
        (lambda table: table * [1, 1, 12, 1], "a pack's"),
        (lambda table: np.delete(table, slice(900, 1100), axis=0), "201 s after 899 s: under load"),
        (freeze(1), "current stays"),
        (freeze(2), "voltage stays"),
        (freeze(3), "temperature stays"),
    ],
)
def test_each_fault_is_found(lab, table, change, said):
    (warning,) = lab.inspect(change(table))["warnings"]
    assert said in warning


@pytest.mark.parametrize("capacity_ah", [0.002, 2.0, 300.0])
def test_a_sound_cell_of_any_size_gives_no_warning(lab, capacity_ah):
    lab.capacity_ah = capacity_ah
    assert lab.inspect(lab.table(np.r_[lab.charge(0.6), lab.drive(0)], 0.4))["warnings"] == []
    assert lab.inspect(lab.ocv())["warnings"] == []


def test_a_reversed_constant_current_is_found_from_the_trend(lab):
    table = lab.table(np.full(2000, -1.0))[1:] * [1, -1, 1, 1]
    assert "falls under charge" in lab.inspect(table)["warnings"][0]
    assert lab.inspect(table, positive_current="discharge")["warnings"] == []


@pytest.mark.parametrize(("factor", "said"), [(1.0, None), (1.1, "too slow"), (1000, "mA and A")])
def test_counted_charge_against_the_cyclers_counter(lab, table, factor, said):
    path = lab.write(np.c_[table, np.cumsum(table[:, 1]) / 3600 * factor], header=COUNTED)
    assert [said in warning for warning in lab.inspect(path)["warnings"]] == [True] * bool(said)


def test_an_unknown_state_under_an_unsigned_load_is_reported(lab):
    text = "time_s,current_a,voltage_v,state\n0,1,3.8,Charge\n1,1,3.8,Charge\n2,1,3.6,Drive\n"
    assert "never negative" in lab.inspect(text)["warnings"][0]


def test_no_estimate_is_made_from_a_packs_voltage(lab, table):
    with pytest.raises(SocmlError, match="a pack's"):
        read_log(lab.write(table * [1, 1, 96, 1]))


def test_inspect_command(lab, table, socml_cli):
    path = lab.write(np.delete(table, slice(900, 1100), axis=0) * [1, -1, 1, 1], "$odd_{name}$.csv")
    text = socml_cli("inspect", path, "--plot", lab.folder / "plot.png").stdout
    assert "taken to discharge" in text and "will refuse" not in text
    assert (lab.folder / "plot.png").read_bytes().startswith(b"\x89PNG")
    (lab.folder / "params.yaml").write_text("data: {positive_current: discharge}\n")
    found = json.loads(socml_cli("inspect", path, "--json", "--params", lab.folder / "params.yaml").stdout)
    assert found["usable"] and found["discharge_ah"] > found["charge_ah"]
    missing = socml_cli("inspect", "absent.csv")
    assert (missing.returncode, missing.stderr) == (2, "error: absent.csv: does not exist. Check the path.\n")
