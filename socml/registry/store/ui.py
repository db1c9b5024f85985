"""Serving a workspace's store in the MLflow UI."""

import os
import socket
import sys
from typing import NoReturn

from socml.errors import SocmlError
from socml.registry.store.connection import Store
from socml.registry.store.experiments import ESTIMATORS, LEADERBOARD
from socml.registry.versions.lookup import all_pages
from socml.workspace.tools import tool_environment

LOOPBACK = "127.0.0.1"
# Without it, the UI opens on its pages for language models, and hides the model registry.
MODE = "workflowType=machine_learning"


def pages(store: Store, port: int) -> dict[str, str]:
    """Where to start, by title. Opening the store also follows it, if it has moved."""
    base = f"http://{LOOPBACK}:{port}" if store.database else str(store).rstrip("/")
    with store.open() as client:
        found = [e for e in all_pages(client.search_experiments) if e.name.endswith(f"-{ESTIMATORS}")]
    view = f"runs?{MODE}&viewStateShareKey={LEADERBOARD}"
    runs = {e.name: f"{base}/#/experiments/{e.experiment_id}/{view}" for e in found}
    return runs | {"models": f"{base}/#/models?{MODE}"}


def check_port(port: int) -> None:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((LOOPBACK, port))
        except OSError as error:
            raise SocmlError(
                f"Port {port} cannot be used ({error.strerror}). Give another with --port."
            ) from error


def serve(store: Store, port: int) -> NoReturn:
    """Become the server, so that a signal reaches it."""
    assert store.artifacts
    options = {
        "--backend-store-uri": store.uri,
        "--default-artifact-root": store.artifacts.as_uri(),
        "--host": LOOPBACK,
        "--port": str(port),
        "--workers": "1",
        "--uvicorn-opts": "--log-level warning",
    }
    command = [sys.executable, "-m", "mlflow", "server", "--no-serve-artifacts"]
    command += [f"{name}={value}" for name, value in options.items()]
    quiet = {
        # These two serve only MLflow's language-model features, and the first starts many processes.
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
        "MLFLOW_ENABLE_AI_GATEWAY": "false",
        "MLFLOW_LOGGING_LEVEL": "WARNING",
        "PYTHONWARNINGS": "ignore",
    }
    os.execve(sys.executable, command, quiet | tool_environment())
