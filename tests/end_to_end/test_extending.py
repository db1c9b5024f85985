"""docs/extending.md, followed as written."""

import json
import re
import shutil
from pathlib import Path

import pandas as pd
from ruamel.yaml import YAML

ROOT = Path(__file__).parents[2]


def test_the_example_reaches_the_registry_and_estimates_outside_its_workspace(
    workspace_copy, demo_raw, dvc_cli, socml_cli, tmp_path
):
    root, yaml = workspace_copy, YAML()
    (root / "plugins").mkdir(exist_ok=True)
    plugin = shutil.copy(ROOT / "examples" / "voltage_observer.py", root / "plugins")
    [section] = re.findall(
        r"```yaml\n(.*?)```", (ROOT / "docs" / "extending.md").read_text("utf-8"), re.DOTALL
    )
    yaml.dump({**yaml.load(root / "params.yaml"), **yaml.load(section)}, root / "params.yaml")
    done = dvc_cli("repro", cwd=root)
    assert done.returncode == 0, done.stdout + done.stderr

    metrics = json.loads((root / "reports" / "metrics.json").read_text())
    assert (
        metrics["observer"]["offset_start"]["mae_pct"] < 0.2 * metrics["coulomb"]["offset_start"]["mae_pct"]
    )
    assert (root / "exports" / "observer" / "model.onnx").is_file()

    log, folder = demo_raw / "simulated_commute_25C.bdf.csv", root / "exports" / "observer"
    inside = socml_cli("estimate", "models:/soc-observer@champion", log, "-o", tmp_path / "inside", cwd=root)
    outside = socml_cli("estimate", folder, log, "-o", tmp_path / "outside", "--plugin", plugin)
    assert (inside.returncode, outside.returncode) == (0, 0), inside.stderr + outside.stderr
    one, other = (pd.read_csv(tmp_path / name / f"{log.name}.soc.csv") for name in ("inside", "outside"))
    assert one.equals(other) and one.soc.iloc[0] > 0.9 and one.soc.iloc[-1] < 0.3

    without = socml_cli("estimate", folder, log, "-o", tmp_path / "without")
    assert without.returncode == 2 and "plugin" in without.stderr
