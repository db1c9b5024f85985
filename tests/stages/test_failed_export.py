"""An estimator that cannot be exported costs the others nothing, and is not passed over in silence."""

import json
import shutil
from dataclasses import replace
from typing import NamedTuple

import pytest

from socml.errors import SocmlError
from socml.estimators.base import HEADER, KINDS, SIGMA, SOC, Estimator
from socml.estimators.store import load_model, save_model
from socml.export import folder
from socml.export.failures import load_failures
from socml.kernel import TRACER, kernel
from socml.operations.retrain import retraining
from socml.stages import run_stage
from socml.workspace.paths import Workspace


class Rate(NamedTuple):
    rate: float


@kernel
def logistic(p, state, current_a, voltage_v, temperature_c):
    """Chaotic, so float32 soon goes its own way."""
    state[SOC] = p.rate * state[SOC] * (1.0 - state[SOC]) + 0.01
    return state[SOC], state[SIGMA]


@kernel
def branching(p, state, current_a, voltage_v, temperature_c):
    return (1.0 if current_a > 0.0 else 0.0), 0.1


def raising(p, state, current_a, voltage_v, temperature_c):
    assert TRACER.get()
    raise KeyError("gain")


@pytest.fixture
def add(lab, monkeypatch):
    """Adds a trained and scored estimator with this kernel to the lab, whose `narx` is a better one."""
    lab.train(1.01)
    sound, metrics = load_model(lab.root / "models/narx/narx"), lab.root / "reports/metrics.json"

    def add(key, step):
        kind = type(
            key, (Estimator,), {"Parameters": Rate, "state_size": HEADER, "kernel": staticmethod(step)}
        )
        kind.kind = step.__name__
        monkeypatch.setitem(KINDS, kind.kind, kind)
        save_model(replace(sound, key=key, estimator=kind(Rate(3.9))), lab.root / "models" / key / key)
        scores = json.loads(metrics.read_text())
        metrics.write_text(json.dumps(scores | {key: scores["narx"]}))

    return add


def stages(lab, *names):
    for name in names:
        run_stage(name, Workspace(lab.root))


def versions(lab):
    with lab.open() as client:
        return sorted((v.name, int(v.version)) for v in client.search_model_versions())


def test_the_others_are_exported_and_registered(lab, add, capsys):
    for key, step in {"fnn": logistic, "cdkf": branching, "ekf": raising}.items():
        add(key, step)
    shutil.copytree(lab.root / "exports/narx", lab.root / "exports/fnn")
    stages(lab, "export")
    assert sorted(path.name for path in (lab.root / "exports").iterdir()) == ["failures.json", "narx"]
    cdkf, ekf, fnn = load_failures(lab.root / "exports")
    assert "branches on the state" in cdkf.cause
    assert "test_failed_export.py, line" in ekf.cause and "KeyError('gain')" in ekf.cause
    assert "strays from the Python estimator on test_" in fnn.cause and "change `seed`" in fnn.remedy
    assert "set `fnn.enabled` to false and take it out of `ensemble.members`" in fnn.remedy
    assert f"warning: {fnn}" in capsys.readouterr().err

    for _ in ("new", "idle"):
        stages(lab, "register")
        printed = capsys.readouterr()
        assert "soc-narx version 2" in printed.out
        assert all(f"warning: {failure}" in printed.err for failure in (cdkf, ekf, fnn))
    assert versions(lab) == [("soc-narx", 1), ("soc-narx", 2)]
    assert {run.data.tags.get("export_failure") for run in lab.runs()} == {
        None,
        *(f.cause for f in (cdkf, ekf, fnn)),
    }

    for key in ("fnn", "cdkf", "ekf"):
        shutil.rmtree(lab.root / "models" / key)
    stages(lab, "export")
    assert [path.name for path in (lab.root / "exports").iterdir()] == ["narx"]


def test_a_failed_ensemble_fails_the_pipeline_once_the_others_are_registered(lab, add):
    add("ensemble", branching)
    with pytest.raises(SocmlError, match="`ensemble` is NOT exported"):
        stages(lab, "export", "register")
    assert versions(lab) == [("soc-narx", 1), ("soc-narx", 2)]


def test_with_no_export_at_all_the_pipeline_fails_and_the_champion_stays(lab, monkeypatch):
    lab.train(1.01)
    graph = (lab.root / "exports/narx/model.onnx").read_bytes()
    monkeypatch.setattr(folder, "to_onnx", lambda estimator: graph.replace(b"next_state", b"last_state"))
    with pytest.raises(
        SocmlError, match=r"`narx` is NOT exported.* onnxruntime cannot run its graph.*next_state"
    ):
        stages(lab, "export", "register")
    assert (versions(lab), lab.resolve().version) == ([("soc-narx", 1)], 1)


@pytest.mark.parametrize("key", ["ensemble", "fnn"])
def test_a_retraining_judges_the_others_and_then_fails(lab, add, key, monkeypatch):
    def reproduce(workspace, summary):
        with monkeypatch.context() as inside:
            inside.setenv("SOCML_ORIGIN", "retrain")
            stages(lab, "export", "register")

    monkeypatch.setattr(retraining, "_reproduce", reproduce)
    monkeypatch.setattr(retraining, "sync_data", lambda *arguments, **options: None)
    add(key, branching)
    with pytest.raises(SocmlError, match=f"(?s)`{key}` is NOT exported.*soc-narx version 2: promoted"):
        retraining.retrain(workspace=lab.root)
    summary = json.loads((lab.root / "registry/retrain/latest.json").read_text())
    assert (summary["outcome"], summary["models"][0]["outcome"], lab.resolve().version) == (
        "failed",
        "promoted",
        2,
    )
