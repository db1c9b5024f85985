import importlib.util
from pathlib import Path

import numpy as np
import pytest

from socml.data.dataset.prepare import prepare_dataset
from socml.params.data import DataSettings
from socml.params.loading import read_yaml
from socml.params.stages import CellSettings

ROOT = Path(__file__).parents[2]
DEMO = ROOT / "socml" / "demo"


def test_the_demo_is_small_complete_clean_and_called_simulated():
    assert sum(file.stat().st_size for file in DEMO.iterdir()) < 2_000_000
    data, checks = prepare_dataset(DEMO, CellSettings(**read_yaml(DEMO / "cell.yaml")), DataSettings())
    assert data.cell.simulated
    assert len({(run.role, run.temperature_c) for run in data.runs}) == 4 * 3
    assert all(run.soc.min() < 0.1 for run in data.runs)
    assert checks["warnings"] + [warning for run in checks["runs"] for warning in run["warnings"]] == []


@pytest.mark.parametrize("kind", ["mixed", "hills", "commute"])
def test_a_drive_draws_what_was_asked_with_regeneration_and_stops(kind):
    spec = importlib.util.spec_from_file_location("drive_profiles", ROOT / "scripts" / "drive_profiles.py")
    spec.loader.exec_module(profiles := importlib.util.module_from_spec(spec))
    rates = profiles.drive_c_rate(kind, np.random.default_rng(0), 0.1, 0.9)
    assert -rates.sum() / 3600 == pytest.approx(0.8, abs=0.001)
    assert (rates > 0.2).any()
    assert (rates == 0).any()
