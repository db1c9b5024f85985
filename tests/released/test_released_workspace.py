"""A workspace that a release made, with its registry, goes on working."""

import json
import subprocess

import numpy as np
import pytest
import yaml

import socml

NAME = "soc-ensemble"


@pytest.fixture
def registry(workspace):
    """The workspace with its plugin off, which would stay loaded in this process."""
    path = workspace / "params.yaml"
    path.write_text(yaml.safe_dump(yaml.safe_load(path.read_bytes()) | {"custom": {}}))
    return workspace


@pytest.fixture
def listed(stored):
    """What the release's `list_models` returned, by name."""
    return {model["name"]: model for model in json.loads((stored / "models.json").read_bytes())}


def check_holds(new, old, place):
    """`new` is `old`, but for added keys."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert key in new, f"{place} has lost {key}"
            check_holds(new[key], value, f"{place}/{key}")
    elif isinstance(old, list):
        assert len(new) == len(old), place
        for n, value in enumerate(old):
            check_holds(new[n], value, f"{place}/{n}")
    else:
        assert new == (pytest.approx(old) if isinstance(old, float) else old), place


def champion(workspace):
    return socml.load_model(f"models:/{NAME}@champion", workspace)


def test_its_versions_and_history_are_listed(registry, listed):
    check_holds({model["name"]: model for model in socml.list_models(workspace=registry)}, listed, "models")


def test_it_rolls_back_and_promotes_through_its_own_gate(registry, listed):
    first, second = (version["model_sha256"] for version in listed[NAME]["versions"])
    assert champion(registry).sha256 == second

    restored = socml.rollback(reason="back", workspace=registry)
    assert (restored.name, restored.version, champion(registry).sha256) == (NAME, 1, first)

    verdict = socml.promote(version=2, reason="forward", workspace=registry)
    assert verdict.passed and verdict.promoted, verdict.checks
    assert champion(registry).sha256 == second

    [model] = socml.list_models(NAME, workspace=registry)
    *before, back, forward = model["history"]
    check_holds(before, listed[NAME]["history"], "history")
    assert [(move["action"], move["version"]) for move in (back, forward)] == [
        ("rollback", 1),
        ("promote", 2),
    ]


def test_a_limit_in_its_policy_still_rejects(registry):
    path = registry / "registry/policy.yaml"
    policy = yaml.safe_load(path.read_bytes())
    policy["limits"][0]["mean"] = 1e-6
    path.write_text(yaml.safe_dump(policy))
    verdict = socml.promote(version=1, workspace=registry)
    assert not (verdict.passed or verdict.promoted)


@pytest.mark.recorded("retraining")
def test_the_gate_still_judges_on_the_runs_that_it_kept(registry):
    index = registry / "data/prepared/test/index.json"
    listing = json.loads(index.read_bytes())
    index.write_text(json.dumps(listing | {"runs": listing["runs"][:1]}))
    # The gate also looks for a kept run among the fitted ones, which the fixture leaves out.
    (registry / "data/prepared/fit").mkdir()
    (registry / "data/prepared/fit/index.json").write_text(json.dumps(listing | {"runs": []}))
    verdict = socml.promote(version=1, dry_run=True, workspace=registry)
    assert "1 test run and 1 kept from the champion's" in verdict.summary
    assert verdict.judged == 2


@pytest.mark.recorded("retraining")
def test_its_policy_still_says_when_a_test_set_is_worn(registry):
    before = socml.promote(version=1, dry_run=True, workspace=registry).warnings
    path = registry / "registry/policy.yaml"
    path.write_text(path.read_text().replace("worn_after: 20", "worn_after: 1"))
    assert set(socml.promote(version=1, dry_run=True, workspace=registry).warnings) > set(before)


@pytest.mark.parametrize("target", ["onnx", "c"])
def test_a_version_exports_after_the_workspace_has_moved(registry, listed, target, tmp_path):
    moved = registry.rename(tmp_path / "moved")
    package = socml.export_model(f"models:/{NAME}/1", target, tmp_path / "package", workspace=moved)
    manifest = json.loads((package.folder / "manifest.json").read_bytes())
    assert (manifest["version"], manifest["model_sha256"]) == (1, listed[NAME]["versions"][0]["model_sha256"])


def test_a_version_loads_through_mlflow(stored, surface, registry, probe, monkeypatch):
    import mlflow.onnx
    import mlflow.pyfunc

    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{registry / 'registry/mlflow.db'}")
    uri, log = f"models:/{NAME}@champion", probe.read_log(stored / "log.csv")[:300]
    graph = mlflow.onnx.load_model(uri).graph
    assert [value.name for value in graph.input] == ["sample", "state"]
    outputs = surface["graph"]["outputs"] if "graph" in surface else ["soc", "soc_sigma", "next_state"]
    assert [value.name for value in graph.output] == outputs

    found = mlflow.pyfunc.load_model(uri).predict(log, params={"initial_soc": 0.8})
    expected = socml.estimate(champion(registry), log, initial_soc=0.8)
    np.testing.assert_allclose(found[["soc", "soc_sigma"]], expected[["soc", "soc_sigma"]], atol=1e-9)


def test_dvc_repro_runs_with_its_files_unchanged(workspace, surface, listed, probe, dvc_cli, socml_cli):
    subprocess.run(["git", "init", "--quiet"], cwd=workspace, check=True)
    names = ("dvc.yaml", "params.yaml", "registry/policy.yaml", "plugins/voltage_observer.py")
    before = {name: (workspace / name).read_bytes() for name in names}

    done = dvc_cli("repro", cwd=workspace)
    assert done.returncode == 0, done.stdout + done.stderr
    assert before == {name: (workspace / name).read_bytes() for name in names}
    found = probe.written_keys(workspace)
    for name, keys in surface["written"].items():
        assert not set(keys) - set(found[name]), name

    models = {
        model["name"]: model for model in json.loads(socml_cli("models", "--json", cwd=workspace).stdout)
    }
    for name, old in listed.items():
        # What it trains now may differ. That is a new version beside the old ones, and not yet the champion.
        hashes = [version["model_sha256"] for version in models[name]["versions"]]
        assert hashes[: len(old["versions"])] == [version["model_sha256"] for version in old["versions"]]
        trained = json.loads((workspace / "exports" / old["estimator"] / "model.json").read_bytes())
        assert trained["sha256"] in hashes
        assert models[name]["champion"] == old["champion"]
        check_holds(models[name]["history"], old["history"], name)

    if "retraining" in surface:
        (workspace / "registry/retrain/latest.json").unlink()
        done = socml_cli("retrain", "--offline", cwd=workspace)
        assert done.returncode == 0, done.stdout + done.stderr
        assert set(surface["retraining"]) <= set(probe.retraining_keys(workspace))
