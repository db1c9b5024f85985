"""An MLflow client whose settings and connections end with its use, and so never reach the caller's own."""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from sqlalchemy import URL, CreateEnginePlugin, Engine
from sqlalchemy.dialects import plugins

from socml.errors import silenced
from socml.registry.store.artifacts import SQLITE

if TYPE_CHECKING:
    from mlflow import MlflowClient

DEFAULTS = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_DISABLE_AGENT_HINT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    # MLflow's own defaults wait four minutes for a closed port, and twenty for a silent server.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "15",
}
"""MLflow takes these only from the environment. A value that the user has set there wins."""
_engines: list[Engine] = []
_lock, _undo, _open_clients = threading.Lock(), ExitStack(), 0


class OwnEngines(CreateEnginePlugin):
    """Collects the engines that MLflow creates for a URL with `?plugin=socml`.

    MLflow keeps an engine for each URL, so that suffix also keeps socml's engines apart from the caller's.
    """

    def update_url(self, url: URL) -> URL:
        return url

    def engine_created(self, engine: Engine) -> None:
        _engines.append(engine)


plugins.register("socml", __name__, OwnEngines.__name__)


def close_connections() -> None:
    """Windows cannot rename an open file, and other systems go on using one that was deleted or restored."""
    for engine in _engines:
        engine.dispose()


def new_client(uri: str) -> "MlflowClient":
    from mlflow import MlflowClient

    uri += "?plugin=socml" if uri.startswith(SQLITE) else ""
    return MlflowClient(uri, uri)


@contextmanager
def client_settings() -> Iterator[None]:
    """Blocks may nest, or overlap in threads. The first one applies the settings and the last undoes them."""
    global _open_clients
    try:
        with _lock:
            _open_clients += 1
            if _open_clients == 1:
                _apply_settings()
        yield
    finally:
        with _lock:
            _open_clients -= 1
            if _open_clients == 0:
                _undo.close()


def _apply_settings() -> None:
    for name in DEFAULTS.keys() - os.environ.keys():
        os.environ[name] = DEFAULTS[name]
        _undo.callback(os.environ.pop, name, None)
    # The import reads those variables, and sets the levels of MLflow's loggers.
    import mlflow  # noqa: F401

    _undo.enter_context(silenced("alembic", "urllib3"))
    if "MLFLOW_LOGGING_LEVEL" not in os.environ:
        _undo.enter_context(silenced("mlflow"))
    _undo.callback(close_connections)
