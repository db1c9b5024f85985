"""A model that a release stored keeps its identity and its answers, and still exports."""

import json
import shutil
import subprocess
import sys

import numpy as np
import onnxruntime
import pytest

import socml
from socml.export.numpy.package import model_source

PLUGIN_MODEL = "observer"
"""Loaded in a process of its own, so that its kind is not left registered for other tests."""
PARITY_SOC = 0.001


def pinned(folder):
    return json.loads((folder / "answers.json").read_bytes())


def check_manifest(package, keys, folder):
    manifest = json.loads((package / "manifest.json").read_bytes())
    assert set(keys) <= set(manifest)
    assert manifest["model_sha256"] == pinned(folder)["identity"]["sha256"]


def test_it_gives_the_same_answers(stored, model, probe):
    folder, log = stored / "models" / model, stored / "log.csv"
    if model == PLUGIN_MODEL:
        command = [sys.executable, probe.__file__, folder, log, stored / "workspace"]
        found = json.loads(subprocess.check_output(command))
    else:
        found = probe.answers(folder, log)

    expected = pinned(folder)
    assert expected["identity"].items() <= found["identity"].items()
    for name, numbers in expected["numbers"].items():
        # Another processor fuses and orders the arithmetic differently.
        np.testing.assert_allclose(found["numbers"][name], numbers, rtol=1e-6, atol=1e-8, err_msg=name)


def test_it_exports_to_onnx(stored, surface, onnx_model, probe, socml_cli, tmp_path):
    folder, package = stored / "models" / onnx_model, tmp_path / "package"
    if onnx_model == PLUGIN_MODEL:
        plugin = stored / "workspace/plugins/voltage_observer.py"
        done = socml_cli("export", folder, "--target", "onnx", "-o", package, "--plugin", plugin)
        assert done.returncode == 0, done.stderr
    else:
        assert socml.export_model(folder, "onnx", package).parity_soc["onnxruntime"] <= PARITY_SOC
    check_manifest(package, surface["manifests"]["onnx"], folder)

    expected = pinned(folder)["numbers"]
    session = onnxruntime.InferenceSession(package / "model.onnx", providers=["CPUExecutionProvider"])
    state = np.zeros((1, len(expected["wrong_start.state"])), np.float32)
    state[0, 1:3] = 0.6, 0.3
    samples = probe.read_log(stored / "log.csv").to_numpy(np.float32)[:5, 1:]
    for k, sample in enumerate(samples):
        soc, sigma, state = session.run(
            ["soc", "soc_sigma", "next_state"], {"sample": sample[None], "state": state}
        )
        assert soc[0] == pytest.approx(expected["wrong_start.soc"][k], abs=PARITY_SOC)
        assert sigma[0] == pytest.approx(expected["wrong_start.soc_sigma"][k], abs=PARITY_SOC)


def test_its_ensembles_become_a_model_py(stored, probe):
    samples, folders = (
        probe.read_log(stored / "log.csv").to_numpy()[:5, 1:],
        [*stored.glob("models/*ensemble")],
    )
    assert folders
    for folder in folders:
        module = {"__name__": "Model"}
        exec(model_source(socml.load_model(folder).estimator), module)
        z = module["start"](0.6)
        for sample, expected in zip(samples, pinned(folder)["numbers"]["wrong_start.soc"], strict=False):
            soc, z = module["Model"](sample, z)
            assert soc == pytest.approx(expected, abs=1e-8)


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_its_firmware_builds_and_continues_from_the_saved_record(
    stored, surface, c_model, c_package, probe, tmp_path
):
    folder, log = stored / "models" / c_model, stored / "log.csv"
    package = c_package(folder)
    assert max(package.parity_soc.values()) <= PARITY_SOC
    assert package.footprint == {}
    check_manifest(package.folder, surface["manifests"]["c"], folder)

    program, expected = probe.build_firmware(stored / "firmware.c", package.folder), pinned(folder)
    for action, record in {"restore": folder / "record.bin", "save": tmp_path / "record.bin"}.items():
        found = probe.run_firmware(program, action, record, log)
        np.testing.assert_allclose(found, expected[action], rtol=0, atol=2e-5, err_msg=action)
    # Firmware has set this much memory aside.
    assert (tmp_path / "record.bin").stat().st_size == (folder / "record.bin").stat().st_size
