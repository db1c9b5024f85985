"""Serving a workspace's store in the MLflow UI."""

import os
import signal
import socket
import subprocess
import sys
from typing import NoReturn

from socml.errors import SocmlError
from socml.registry.store.connection import Store
from socml.registry.store.experiments import ESTIMATORS, LEADERBOARD
from socml.registry.versions.lookup import all_pages
from socml.workspace import tools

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
    try:
        # This sets SO_REUSEADDR where the server will. On Windows that would hide a port in use.
        socket.create_server((LOOPBACK, port)).close()
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise SocmlError(f"Port {port} cannot be used ({cause}). Give another with --port.") from error


def serve(store: Store, port: int) -> NoReturn:
    """Run the server, pass it the signals that ask for an end, and exit when it has."""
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
    with subprocess.Popen(command, env=quiet | tools.tool_environment()) as server:

        def stop(*_: object) -> None:
            # On Windows, Ctrl+C has reached the server too, and `terminate` would orphan its worker.
            if not tools.WINDOWS:
                server.terminate()

        for name in {"SIGINT", "SIGTERM", "SIGHUP"} & set(dir(signal)):
            signal.signal(getattr(signal, name), stop)
        status = server.wait()
    sys.exit(status if status >= 0 else 128 - status)
