"""A version under `mlflow.pyfunc` and MLflow's scoring server."""

import json
import shutil
import subprocess
import sys
from importlib import metadata

import numpy as np
import pandas as pd
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import socml
from socml.estimators.base import KINDS
from socml.registry.store.connection import find_store
from socml.registry.versions.resolve import resolve_model

LOG = pd.DataFrame({"current_a": -1, "voltage_v": np.linspace(3.9, 3.8, 600), "temperature_c": 25})
ONLY_THESE = """
import sys
folder, log, *allowed = sys.argv[1:]

class Hiding:
    def __init__(self, finder):
        self.finder = finder
    def __getattr__(self, name):
        return getattr(self.finder, name)
    def find_spec(self, name, path=None, target=None):
        spec = self.finder.find_spec(name, path, target)
        top = name.partition(".")[0]
        if top == "socml":
            return spec if spec and "socml-code-" in spec.origin else None
        return spec if top in allowed or "site-packages" not in str(spec and spec.origin) else None

sys.meta_path[:] = map(Hiding, sys.meta_path)
import mlflow.pyfunc
print(mlflow.pyfunc.load_model(folder).predict(__import__("pandas").read_csv(log)).to_json(double_precision=15))
"""


@pytest.fixture
def served(first_lab, monkeypatch):
    import mlflow

    monkeypatch.setenv("MLFLOW_TRACKING_URI", find_store(first_lab.root).uri)
    return mlflow.pyfunc.load_model("models:/soc-narx@champion")


def post(served, body, content_type):
    from mlflow.pyfunc.scoring_server import invocations

    answer = invocations(body, content_type, served, served.metadata.get_input_schema())
    return pd.DataFrame(json.loads(answer.response)["predictions"])


def test_it_answers_as_the_estimator_does_at_each_row(first_lab, served):
    import mlflow

    graph = mlflow.onnx.load_model("models:/soc-narx@champion").graph
    assert [given.name for given in graph.input] == ["sample", "state"]
    estimator = first_lab.resolve().model.estimator
    expected = estimator.run(LOG.to_numpy(), estimator.start(0.9)).soc
    assert np.allclose(served.predict(LOG, params={"initial_soc": 0.9})["soc"], expected)
    assert served.predict(LOG)["soc"][0] == 0.5
    sparse = LOG.assign(time_s=np.arange(600))[::5]
    found = served.predict(sparse, params={"initial_soc": 0.9})
    assert found.index.equals(sparse.index)
    assert np.allclose(found["soc"], expected[::5])
    dated = LOG.set_axis(pd.date_range("2024-01-01", periods=600, freq="s"))[::5]
    for indexed in (sparse.set_index("time_s"), dated):
        assert np.allclose(served.predict(indexed, params={"initial_soc": 0.9}), found)


@pytest.mark.parametrize("rows", [1, 600])
def test_csv_and_json_give_the_same(served, rows):
    log = LOG[:rows]
    expected = served.predict(log)
    for timed in (log, log.assign(time_s=np.arange(rows)))[:rows]:
        assert np.allclose(post(served, timed.to_csv(index=False), "text/csv"), expected)
        for key, orient in (
            ("dataframe_split", "split"),
            ("dataframe_records", "records"),
            ("inputs", "list"),
            ("instances", "records"),
        ):
            assert np.allclose(
                post(served, json.dumps({key: timed.to_dict(orient)}), "application/json"), expected
            )


@pytest.mark.parametrize(
    "log",
    [
        LOG * [20_000, 1000, 1],
        LOG * np.nan,
        LOG[:0],
        LOG.drop(columns="voltage_v"),
        LOG.assign(current_a="some"),
    ],
    ids=["mV and mA", "NaN", "empty", "no voltage", "words"],
)
def test_what_estimate_refuses_is_refused_without_a_clock_too(first_lab, served, log):
    from mlflow.exceptions import MlflowException

    with pytest.raises(socml.SocmlError) as refusal:
        socml.estimate(first_lab.resolve().model, log.assign(time_s=np.arange(len(log))))
    with pytest.raises(socml.SocmlError) as direct:
        served.predict(log)
    assert str(direct.value) == str(refusal.value)
    with pytest.raises(MlflowException, match="the DataFrame") as answer:
        post(served, log.to_csv(index=False), "text/csv")
    assert answer.value.get_http_status_code() == 400


def test_an_estimator_whose_plugin_is_absent_is_served_from_its_graph(first_lab, served, monkeypatch):
    import mlflow

    version = first_lab.resolve()
    monkeypatch.delitem(KINDS, version.model.estimator.kind)
    log = LOG.assign(time_s=np.r_[:300, 9000:9300])
    found = mlflow.pyfunc.load_model(str(version.folder)).predict(log, params={"initial_soc": 0.9})
    assert np.allclose(found, served.predict(log, params={"initial_soc": 0.9}), atol=1e-5)


def installed_by(lines):
    """The top-level modules that installing these requirements brings."""
    seen, waiting = set(), [Requirement(line) for line in lines]
    while waiting:
        wanted = waiting.pop()
        for extra in {"", *wanted.extras}:
            if (key := (canonicalize_name(wanted.name), extra)) not in seen:
                seen.add(key)
                needs = map(Requirement, metadata.requires(wanted.name) or ())
                waiting += [
                    need for need in needs if not need.marker or need.marker.evaluate({"extra": extra})
                ]
    names = {name for name, _ in seen}
    return [
        top
        for top, owners in metadata.packages_distributions().items()
        if names & set(map(canonicalize_name, owners))
    ]


# Numba takes a minute to compile the ensemble afresh.
@pytest.mark.parametrize("key", ["narx", pytest.param("ensemble", marks=pytest.mark.long)])
def test_a_version_serves_with_its_requirements_and_no_socml(trained_workspace, tmp_path, key):
    version = resolve_model(f"models:/soc-{key}@champion", trained_workspace)
    folder = shutil.copytree(version.folder, tmp_path / "version")
    modules = installed_by((folder / "requirements.txt").read_text().splitlines())
    assert not {"socml", "torch", "dvc"} & set(modules)
    LOG.to_csv(tmp_path / "log.csv", index=False)
    command = [sys.executable, "-c", ONLY_THESE, folder, "log.csv", *modules]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    expected = socml.estimate(version.model, LOG.assign(time_s=np.arange(600))).drop(columns="time_s")
    found = pd.DataFrame(json.loads(done.stdout))
    assert list(found) == list(expected)
    assert np.allclose(found, expected)
