"""A released model meets faults, sleep and packs as it did, in Python and in C."""

import json
import shutil

import numpy as np
import pytest

import socml

needs_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
FLOAT64 = {"rtol": 1e-6, "atol": 1e-8}
FLOAT32 = {"rtol": 0, "atol": 5e-5}
"""Another processor or compiler fuses and orders the arithmetic differently."""


def check(found, folder, question, tolerance):
    for name, numbers in json.loads((folder / "field.json").read_bytes())[question].items():
        np.testing.assert_allclose(found[name], numbers, **tolerance, err_msg=name)


def check_firmware(ask, program, stored, record, question, tmp_path):
    found = ask(program, stored / "log.csv", tmp_path / record.name, record)
    check(found, record.parent, question, FLOAT32)
    # Firmware has set this much memory aside.
    assert (tmp_path / record.name).stat().st_size == record.stat().st_size


def test_it_gives_the_same_answers_through_faults(stored, field_model, field):
    folder = stored / "models" / field_model
    check(field.fault_answers(socml.load_model(folder), stored / "log.csv"), folder, "faults", FLOAT64)


def test_it_gives_the_same_answers_for_a_pack(stored, field_model, field):
    folder = stored / "models" / field_model
    check(field.pack_answers(socml.load_model(folder), stored / "log.csv"), folder, "pack", FLOAT64)


@needs_compiler
def test_its_firmware_gives_the_same_answers_through_faults(
    stored, field_model, c_package, probe, field, tmp_path
):
    folder = stored / "models" / field_model
    program = probe.build_firmware(stored / "faults.c", c_package(folder).folder)
    check_firmware(field.firmware_answers, program, stored, folder / "faults.bin", "firmware", tmp_path)


@needs_compiler
def test_its_pack_firmware_continues_from_the_saved_record(stored, pack_model, probe, field, tmp_path):
    folder = stored / "models" / pack_model
    package = socml.export_model(folder, "c", tmp_path / "package", series=field.CELLS)
    program = probe.build_firmware(stored / "pack.c", package.folder)
    check_firmware(
        field.pack_firmware_answers, program, stored, folder / "pack.bin", "pack_firmware", tmp_path
    )


@pytest.mark.recorded("fmu")
def test_the_fmu_keeps_its_variables(stored, surface, field, tmp_path):
    unit = socml.export_model(stored / "models/cdkf", "fmu", tmp_path / "cdkf.fmu").folder
    found = field.fmu_variables(unit)
    assert {name: found.get(name) for name in surface["fmu"]} == surface["fmu"]


@pytest.mark.recorded("graph")
def test_its_graph_is_traced_with_the_same_interface(stored, surface, probe, tmp_path):
    from socml.export.onnx import to_onnx

    (tmp_path / "model.onnx").write_bytes(to_onnx(socml.load_model(stored / "models/cdkf").estimator))
    found, old = probe.graph_interface(tmp_path / "model.onnx"), surface["graph"]
    assert (found["inputs"], found["outputs"][: len(old["outputs"])]) == (old["inputs"], old["outputs"])
    assert old["metadata"].items() <= found["metadata"].items()


@pytest.mark.recorded("fleet")
def test_a_fleet_keeps_its_summaries(stored, surface, field, tmp_path):
    found = field.fleet_summaries(stored / "models/cdkf", stored / "log.csv", tmp_path)
    for command, old in surface["fleet"].items():
        assert set(old["columns"]) <= set(found[command]["columns"])
        assert set(old["files"]) <= set(found[command]["files"])
        assert found[command]["status"] == old["status"]
