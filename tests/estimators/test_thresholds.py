"""The record of thresholds: from the settings, through the model's file, into the C."""

import json
import re

from socml.estimators.store import Model, load_model, save_model
from socml.export.c.renderings import RUNTIME
from socml.export.c.thresholds import thresholds_header
from socml.params.filters import CdkfSettings
from socml.training.cdkf import make_cdkf


def test_a_sensors_setting_is_stored_with_the_model_and_reaches_the_c(true_cell, known_data, tmp_path):
    cdkf = make_cdkf(true_cell, known_data, CdkfSettings(jump_v=0.125, most_lag_s=0.75, pack_noise_v=0.0625))
    save_model(Model("cdkf", cdkf, known_data.cell, (10.0, 40.0)), tmp_path)
    stored = json.loads((tmp_path / "model.json").read_text())
    assert stored["format"] == 3
    assert stored["estimator"]["parameters"]["thresholds"]["sensors"]["contradiction_nis"] == {
        "low": 9,
        "high": 16,
    }
    (header,) = thresholds_header(load_model(tmp_path).estimator).values()
    assert "#define SENSORS_JUMP_V (0.125f)" in header
    assert "SENSORS_LAG_S = {-0.5f, 0.75f};" in header
    assert "#define PACK_NOISE_V (0.0625f)" in header
    assert "/*  */" not in header, "every threshold has its description"


def test_a_filter_without_health_is_still_stored_as_the_first_format(true_cell, known_data, tmp_path):
    cdkf = make_cdkf(true_cell, known_data, CdkfSettings(health=False))
    save_model(Model("cdkf", cdkf, known_data.cell, (10.0, 40.0)), tmp_path)
    assert json.loads((tmp_path / "model.json").read_text())["format"] == 1


def test_the_c_reads_every_threshold(true_cell, known_data):
    (header,) = thresholds_header(make_cdkf(true_cell, known_data, CdkfSettings())).values()
    names = set(re.findall(r"(?:#define|soc_interval) ([A-Z_]+) [(=]", header))
    sources = "".join(path.read_text() for path in RUNTIME.parent.glob("*/soc_*.[ch]"))
    assert len(names) > 90
    assert names - set(re.findall(r"\w+", sources)) == set()
