"""Neither installing nor calling socml changes MLflow for the rest of a program."""

import logging
import os
import subprocess
import sys
import threading
import tomllib
import warnings
from pathlib import Path

import pytest

import socml
from socml.registry.store.client import DEFAULTS
from socml.registry.store.connection import find_store
from socml.workspace.tools import tool_environment

PRICES = """
import pathlib, mlflow
root = pathlib.Path.cwd()
(root / "artifacts").mkdir()
client = mlflow.MlflowClient(f"sqlite:///{root}/mlflow.db")
place = root / "elsewhere/artifacts/price-estimators"
run = client.create_run(client.create_experiment("price-estimators", place.as_uri())).info.run_id
client.log_text(run, "1", "price.txt")
assert (place / run / "artifacts/price.txt").is_file()
"""


@pytest.fixture
def unset(monkeypatch):
    """The environment of a user who has set nothing."""
    import mlflow  # noqa: F401 (first, while its telemetry is still off)

    for name in (*DEFAULTS, "DVC_NO_ANALYTICS"):
        monkeypatch.delenv(name, raising=False)


def process_state():
    import mlflow
    from mlflow.store.artifact.artifact_repository_registry import get_registered_artifact_repositories

    loggers = {name: logging.getLogger(name) for name in ("", *logging.root.manager.loggerDict)}
    return {
        "environment": dict(os.environ),
        "warnings": list(warnings.filters),
        "levels": {name: logger.level for name, logger in loggers.items() if logger.level},
        "handlers": {name: list(logger.handlers) for name, logger in loggers.items() if logger.handlers},
        "uris": (mlflow.is_tracking_uri_set(), mlflow.get_tracking_uri(), mlflow.get_registry_uri()),
        "repositories": dict(get_registered_artifact_repositories()),
    }


def test_socml_declares_no_plugin():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert "entry-points" not in project


def test_an_installation_that_still_lists_the_old_plugin_moves_nobodys_files(first_lab, tmp_path):
    (stale := tmp_path / "stale-1.0.dist-info").mkdir()
    (stale / "METADATA").write_text("Metadata-Version: 2.1\nName: stale\nVersion: 1.0\n")
    (stale / "entry_points.txt").write_text(
        "[mlflow.artifact_repository]\nfile = socml.registry.store.artifacts:local_repository\n"
    )
    (tmp_path / "mlflow.db").write_bytes((first_lab.root / "registry/mlflow.db").read_bytes())
    script = PRICES + "import sys; assert 'socml.registry.store.artifacts' in sys.modules"
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_importing_socml_sets_no_variable():
    script = "import os; before = dict(os.environ); import socml; assert os.environ == before"
    subprocess.run([sys.executable, "-c", script], env={}, check=True)


def test_running_the_pipeline_does_not_silence_asyncio(lab):
    (lab.root / "dvc.yaml").write_text("stages: {idle: {cmd: git --version}}")
    script = "import logging, socml; socml.run_pipeline(); assert not logging.getLogger('asyncio').level"
    subprocess.run([sys.executable, "-c", script], cwd=lab.root, check=True)


def test_public_calls_leave_the_process_as_it_was(lab, unset, tmp_path):
    # A library configures itself when it is first imported, whoever imports it.
    import onnxruntime  # noqa: F401

    import socml.operations.deploy
    import socml.registry.gate.page

    lab.train(1.01).register()
    run_id = lab.model()["versions"][0]["run_id"]
    before, place = process_state(), {"workspace": lab.root}
    assert not DEFAULTS.keys() & os.environ.keys()
    socml.list_models(**place)
    socml.load_model(f"runs:/{run_id}/model", **place)
    assert socml.promote("narx", **place).promoted
    socml.rollback("narx", **place)
    socml.export_model("models:/soc-narx/latest", "onnx", tmp_path / "package", **place)
    with pytest.raises(socml.SocmlError):
        socml.list_models("absent", **place)
    assert process_state() == before


def test_the_defaults_last_while_any_thread_has_a_store_open(lab, unset):
    opened, finish = threading.Event(), threading.Event()

    def other():
        with lab.open():
            opened.set()
            finish.wait(60)

    thread = threading.Thread(target=other)
    with lab.open():
        thread.start()
        assert opened.wait(60)
    held = DEFAULTS.items() <= os.environ.items()
    finish.set()
    thread.join()
    assert held and not DEFAULTS.keys() & os.environ.keys()


def test_telemetry_is_off_unless_the_user_asks_for_it(lab, unset, monkeypatch):
    def switches():
        with lab.open():
            return os.environ["MLFLOW_DISABLE_TELEMETRY"], tool_environment()["DVC_NO_ANALYTICS"]

    assert switches() == ("true", "1")
    monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "false")
    monkeypatch.setenv("DVC_NO_ANALYTICS", "")
    assert switches() == ("false", "")
    assert os.environ["MLFLOW_DISABLE_TELEMETRY"] == "false"


def test_the_callers_own_client_gets_an_engine_of_its_own(lab, monkeypatch):
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    lab.model()
    monkeypatch.setenv("MLFLOW_SQLALCHEMYSTORE_POOL_SIZE", "7")
    theirs = SqlAlchemyStore(find_store(lab.root).uri, str(lab.root)).engine
    lab.model()
    assert (theirs.pool.size(), theirs.pool.checkedin() > 0) == (7, True)
    theirs.dispose()


@pytest.mark.parametrize(
    "setting",
    [
        "POOL_SIZE=10",
        "MAX_OVERFLOW=3",
        "POOL_RECYCLE=60",
        "POOLCLASS=NullPool",
        "POOLCLASS=SingletonThreadPool",
    ],
)
def test_a_users_pool_settings_work(lab, monkeypatch, setting):
    monkeypatch.setenv(*f"MLFLOW_SQLALCHEMYSTORE_{setting}".split("="))
    assert lab.model()["champion"] == 1


@pytest.mark.parametrize("settings", ["POOL_SIZE=ten", "POOLCLASS=Lake", "POOLCLASS=NullPool POOL_SIZE=10"])
def test_a_setting_that_mlflow_refuses_gives_one_error(lab, monkeypatch, settings):
    for setting in settings.split():
        monkeypatch.setenv(*f"MLFLOW_SQLALCHEMYSTORE_{setting}".split("="))
    with pytest.raises(socml.SocmlError, match=r"(?i)refuses one of its settings \(.*pool.*MLFLOW_"):
        lab.model()
