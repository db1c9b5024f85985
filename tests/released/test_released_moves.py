"""The store of a release opens after its workspace has been moved or copied."""

import shutil
from pathlib import Path

import pytest

import socml
from socml.registry.store.connection import find_store


@pytest.mark.parametrize("relocate", [shutil.move, shutil.copytree])
def test_plain_mlflow_finds_each_version_once_socml_has_listed_them(
    workspace, relocate, tmp_path, monkeypatch
):
    import mlflow

    root = relocate(workspace, tmp_path / "new place")
    models = socml.list_models(workspace=root)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", find_store(root).uri)
    uris = [f"models:/{m['name']}/{version['version']}" for m in models for version in m["versions"]]
    assert uris
    for uri in uris:
        assert Path(mlflow.artifacts.download_artifacts(uri)).is_relative_to(root)
    assert mlflow.onnx.load_model("models:/soc-ensemble@champion").graph.node
    assert mlflow.pyfunc.load_model("models:/soc-narx/1").metadata.run_id
