"""Serving a workspace's store in the MLflow UI."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NoReturn

from socml.errors import SocmlError
from socml.registry.store.artifacts import follow_move
from socml.registry.store.client import DEFAULTS
from socml.registry.store.connection import Store
from socml.registry.store.experiments import ESTIMATORS, LEADERBOARD
from socml.registry.versions.lookup import all_pages
from socml.workspace import tools

LOOPBACK = "127.0.0.1"
# Without it, the UI opens on its pages for language models, and hides the model registry.
MODE = "workflowType=machine_learning"


def pages(store: Store, port: int) -> dict[str, str]:
    """Where to start, by title."""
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
    assert store.database and store.artifacts
    if follow_move(store.database, store.artifacts):
        _run_server(store, store.artifacts, port)
    # The store has moved and is read-only, so only a copy of its database can hold the right addresses.
    print("This store cannot be written, so the UI shows a read-only copy of it.", flush=True)
    with tempfile.TemporaryDirectory(prefix="socml-ui-") as temporary:
        copy = shutil.copyfile(store.database, Path(temporary, store.database.name))
        follow_move(copy, store.artifacts)
        copy.chmod(0o400)
        _run_server(Store(copy), store.artifacts, port)


def _run_server(store: Store, artifacts: Path, port: int) -> NoReturn:
    """Run the server, pass it the signals that ask for an end, and exit when it has."""
    options = {
        "--backend-store-uri": store.uri,
        "--default-artifact-root": artifacts.as_uri(),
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
    with subprocess.Popen(command, env=DEFAULTS | quiet | tools.tool_environment()) as server:

        def stop(*_: object) -> None:
            # On Windows, Ctrl+C has reached the server too, and `terminate` would orphan its worker.
            if not tools.WINDOWS:
                server.terminate()

        for name in {"SIGINT", "SIGTERM", "SIGHUP"} & set(dir(signal)):
            signal.signal(getattr(signal, name), stop)
        status = server.wait()
    sys.exit(status if status >= 0 else 128 - status)
