"""The gate on the scenarios that may fall back on runs in sample."""

from dataclasses import replace

import numpy as np
import pytest

from socml.data.dataset.runs import Run, load_dataset, save_dataset
from socml.errors import SocmlError
from socml.evaluation.scenarios import SCENARIOS
from socml.operations.deploy import export_model
from socml.registry.gate.promotion import promote
from socml.registry.store.connection import find_store
from socml.registry.versions.listing import list_models

POLICY = """\
format: 3
limits: [{scenarios: [slow_cycles, full_charge], mean: %g}]
regression: {scenarios: [slow_cycles]}
"""


def add_slow_test(lab):
    """It stays below the voltage limit, so it holds no full charge."""
    current_a = np.r_[0.0, np.full(10_000, -0.2), np.full(10_000, 0.2)]
    soc = 0.8 + np.cumsum(current_a) / 3600
    slow = Run("slow", "ocv", 10.0, np.column_stack([current_a, 3 + soc, 10 + 0 * soc]), soc)
    prepared = lab.root / "data/prepared"
    fit = load_dataset(prepared)
    save_dataset(replace(fit, runs=(*fit.runs, slow, *load_dataset(prepared, "test").runs)), prepared)
    return lab


def first_version(lab, limit=10):
    lab.forget()
    (lab.root / "registry/policy.yaml").write_text(POLICY % limit)
    return add_slow_test(lab.train(1.0)).register()


def test_a_failure_in_sample_rejects_and_a_missing_scenario_is_only_named(lab):
    assert "is NOT the champion" in first_version(lab, limit=1)
    verdict = promote("narx", workspace=lab.root)
    assert [check.name for check in verdict.failures] == ["slow_cycles.mae_pct"]
    assert "with slow_cycles in sample, where full_charge could not be run" in verdict.summary
    assert "It arises at 10 °C, on slow" in str(verdict.advice.findings[0])
    assert any("on runs that it has seen" in step for step in verdict.advice.steps)
    assert "slow cycles (in sample)" in verdict.page.read_text("utf-8")


def test_the_champions_slow_test_is_kept_and_is_known_again(lab):
    assert "is the champion. No run supplies full_charge." in first_version(lab)
    add_slow_test(lab.train(1.3)).register()
    with_it = promote("narx", dry_run=True, workspace=lab.root)
    without = promote("narx", workspace=lab.train(1.3).root)
    for verdict in (with_it, without):
        assert "regression of slow_cycles.mae_pct" in [check.name for check in verdict.failures]
    assert [(c.challenger, c.champion) for c in without.checks if c.scope] == [
        pytest.approx((c.challenger, c.champion), abs=1e-3) for c in with_it.checks if c.scope
    ]
    assert with_it.page.read_text("utf-8").count("<dt>slow") == 1


def test_the_kept_slow_test_goes_along_with_a_copy(lab, tmp_path):
    other = lab.copy(tmp_path / "other")
    with other.open() as client:
        client.delete_registered_model("soc-narx")
    (other.root / "registry/policy.yaml").write_text(POLICY % 10)
    first_version(lab)
    assert lab.command("copy", find_store(other.root).uri).exit_code == 0
    other.train(1.3).register()
    assert "regression of slow_cycles.mae_pct" in [
        c.name for c in promote("narx", workspace=other.root).failures
    ]


def test_damage_to_the_kept_slow_test_is_noticed(lab):
    first_version(lab)
    next((lab.root / "registry/artifacts").rglob("*_ocv.parquet")).write_bytes(b"")
    lab.train(1.01).register()
    with pytest.raises(SocmlError, match="accepted on are missing or damaged"):
        promote("narx", workspace=lab.root)


def test_mlflow_and_the_model_card_carry_the_marks(trained_workspace, tmp_path):
    [model] = list_models("ensemble", workspace=trained_workspace)
    metrics = model["versions"][0]["metrics"]
    assert metrics["mean.mae_pct"] == pytest.approx(np.mean([metrics[f"{s}.mae_pct"] for s in SCENARIOS]))
    with find_store(trained_workspace).open() as client:
        tags = client.get_run(model["versions"][0]["run_id"]).data.tags
    assert tags["scenarios_in_sample"] == "charge_start, full_charge, slow_cycles"
    assert "scenarios_missing" not in tags
    package = export_model(
        "models:/soc-ensemble@champion", "onnx", tmp_path / "a", workspace=trained_workspace
    )
    card = (package.folder / "README.md").read_text("utf-8")
    assert "| slow\\_cycles (in sample) |" in card and "| hidden\\_charge |" in card
    assert f"capacity is {metrics['slow_cycles.capacity_error_pct']:.1f} % off" in card


def test_a_missing_scenario_is_named_in_mlflow_and_on_the_card(lab, tmp_path):
    assert all("slow_cycles" in run.data.tags["scenarios_missing"] for run in lab.runs())
    package = export_model("models:/soc-narx@champion", "onnx", tmp_path / "a", workspace=lab.root)
    assert "not scored in them: charge\\_start" in (package.folder / "README.md").read_text("utf-8")
