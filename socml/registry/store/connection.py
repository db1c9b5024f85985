"""Finding and opening the MLflow store: a workspace's SQLite file, or a team's server.

Credentials stay out of everything that is printed or written.
"""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import unquote

from socml.errors import SocmlError
from socml.registry.store.artifacts import SQLITE, artifacts_of, database_of, follow_move
from socml.workspace.locks import holding
from socml.workspace.paths import Workspace, nearest_workspace

if TYPE_CHECKING:
    from mlflow import MlflowClient

URI_VARIABLE = "MLFLOW_TRACKING_URI"
SERVER = re.compile(r"https?://([^/?#]*@)?[^/?#@]+(/[^@]*)?")
S3_MODULES = ("boto3", "botocore")
SECRET_VARIABLES = (
    "MLFLOW_TRACKING_PASSWORD",
    "MLFLOW_TRACKING_TOKEN",
    "AWS_SECRET_ACCESS_KEY",
    "AWS_SESSION_TOKEN",
)
BAD_SETTING = re.compile(r"MLFLOW_\w+|poolclass|create_engine")
LOGIN = re.compile(r"(?<=://)[^\s/]*@")


def without_login(uri: str) -> str:
    """The address alone: no user, password or query."""
    return re.sub(r"^([\w+]+://)?.*@", r"\1", uri).partition("?")[0]


def scrub(text: str) -> str:
    """Text from another program, without the login of any URL or a secret of the environment."""
    secrets = [os.environ.get(name, "") for name in SECRET_VARIABLES]
    if login := re.search(r"://[^:@]*:(.*)@", os.environ.get("MLFLOW_TRACKING_URI", "")):
        secrets += [login[1], unquote(login[1])]
    text = LOGIN.sub("", text)
    for secret in sorted(filter(None, secrets), key=len, reverse=True):
        text = text.replace(secret, "***")
    return text


@dataclass(frozen=True, repr=False)
class Store:
    """A SQLite file with its artifacts beside it, or else the address of a server."""

    database: Path | None = None
    server: str = ""

    def __repr__(self) -> str:
        return str(self.database or without_login(self.server))

    @property
    def uri(self) -> str:
        return _sqlite_uri(self.database) if self.database else self.server

    @property
    def artifacts(self) -> Path | None:
        return artifacts_of(self.database) if self.database else None

    @property
    def exists(self) -> bool:
        return self.database is None or self.database.is_file()

    @contextmanager
    def open(self, *, create: bool = False) -> Iterator["MlflowClient"]:
        """A client, inside which any failure of the store becomes one clear error."""
        if not (create or self.exists):
            raise SocmlError(
                f"{self}: there is no model store here yet. Run `dvc repro` in the workspace, "
                f"or set {URI_VARIABLE} to your team's server."
            )
        from socml.registry.store.client import client_settings, new_client

        with client_settings(), self._explaining():
            if self.database:
                _create(self.database)
            client = new_client(self.uri)
            if self.database:
                follow_move(self.database, artifacts_of(self.database))
            yield client

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        from alembic.util import CommandError
        from mlflow.exceptions import MlflowException
        from sqlalchemy.exc import SQLAlchemyError

        try:
            yield
        except Exception as error:
            if isinstance(error, TypeError | ValueError) and BAD_SETTING.search(str(error)):
                cause = " ".join(scrub(str(error)).split())[:300]
                raise SocmlError(
                    f"{self}: MLflow refuses one of its settings ({cause}). "
                    "Correct or unset the MLFLOW_* variable that holds it."
                ) from None
            of_s3 = type(error).__module__.startswith("boto") or getattr(error, "name", None) in S3_MODULES
            if not (of_s3 or isinstance(error, MlflowException | SQLAlchemyError | CommandError | OSError)):
                raise
            failure = f"{scrub(str(error)).strip()}\n{getattr(error, 'error_code', '')}"
            # The cause stays behind, as a traceback of it could show the server's password.
            raise SocmlError(f"{self}: {self._explain(failure, of_s3)}") from None

    def _explain(self, failure: str, of_s3: bool) -> str:
        cause = failure.strip().partition("\n")[0][:300]
        if re.search("No module named .boto|import of boto", failure):
            return "keeps its files on S3, which needs boto3. Install it, or socml's `s3` extra."
        if of_s3 or re.search("An error occurred \\(|endpoint URL|locate credentials", failure):
            return (
                f"S3, where it keeps its files, failed ({cause}). Check the bucket, AWS_ACCESS_KEY_ID, "
                "AWS_SECRET_ACCESS_KEY and, for another server than Amazon's, MLFLOW_S3_ENDPOINT_URL."
            )
        if re.search("(?i)already.exists|unique constraint|duplicate key|database is locked", failure):
            return (
                f"another process seems to be writing to it at the same time ({cause}). Run this again when "
                "that has finished."
            )
        if self.database:
            if re.search("malformed|not a database|no such table", failure):
                return f"is damaged ({cause}). Restore it from a backup, or move it away and run `dvc repro`."
            if re.search("schema|locate revision", failure):
                return (
                    f"another MLflow version wrote it. Back it up, then run `mlflow db upgrade {self.uri}`."
                )
            return f"the store failed ({cause}). Check the free space and the permissions of its folder."
        if "Invalid Host header" in failure:
            return "the server does not answer to this host name. Add it to the server's --allowed-hosts."
        if re.search("code 401|401 Client Error|UNAUTHENTICATED", failure):
            return (
                "the server refused the login. Set MLFLOW_TRACKING_USERNAME and MLFLOW_TRACKING_PASSWORD, "
                "or MLFLOW_TRACKING_TOKEN."
            )
        if re.search("code 403|403 Client Error|PERMISSION_DENIED", failure):
            request = re.search(r"/api/[\d.]+/mlflow[/-]([\w/-]{1,40})", failure)
            return (
                f"this user lacks a permission{f' (for {request[1]})' if request else ''}. Ask the server's "
                "admin for EDIT on socml's experiments and MANAGE on its models, or READ to use them."
            )
        if found := re.search("Connection refused|timed out|Failed to resolve|unreachable|No route", failure):
            return (
                f"the MLflow server cannot be reached ({found[0].lower()}). "
                f"Check that it is running, and {URI_VARIABLE}."
            )
        return f"the request failed ({cause}). Check the server's log and free space, and {URI_VARIABLE}."


def find_store(workspace: str | Path | None = None) -> Store:
    """The store of MLFLOW_TRACKING_URI, else of `workspace`, else of the nearest workspace above."""
    if not (uri := os.environ.get(URI_VARIABLE, "").strip()):
        return own_store(find_workspace(workspace))
    return store_at(uri, URI_VARIABLE)


def store_at(address: str, given_as: str) -> Store:
    if address.startswith(SQLITE):
        return Store(database_of(address))
    if SERVER.fullmatch(address):
        return Store(server=address.rstrip("/"))
    raise SocmlError(
        f"{given_as} is {without_login(address)!r}. Give an MLflow server as http(s)://HOST:PORT, with its "
        "login in MLFLOW_TRACKING_USERNAME and MLFLOW_TRACKING_PASSWORD, or a file as sqlite:///PATH."
    )


def own_store(workspace: Workspace) -> Store:
    return Store(main_workspace(workspace).registry / "mlflow.db")


def find_workspace(given: str | Path | None = None) -> Workspace:
    if given is not None:
        workspace = Workspace(Path(given).resolve())
        if not (workspace.params.is_file() or workspace.registry.is_dir()):
            raise SocmlError(f"{given}: is not a workspace. Give a folder that `socml init` made.")
        return workspace
    if found := nearest_workspace(Path.cwd()):
        return found
    raise SocmlError(
        f"{Path.cwd()}: is not in a workspace. Change to one, or give --workspace. "
        f"To read models from a server, set {URI_VARIABLE}."
    )


def main_workspace(workspace: Workspace) -> Workspace:
    """The user's own workspace, where this one is the temporary copy of a DVC experiment."""
    for folder in workspace.root.parents:
        if folder.parts[-3:] == (".dvc", "tmp", "exps"):
            return Workspace(folder.parents[2])
    return workspace


def _sqlite_uri(database: Path) -> str:
    """SQLAlchemy 2.1 decodes `%` in a path and 2.0 does not, so ask it which spelling it reads back."""
    from sqlalchemy import make_url

    path = database.as_posix()
    for spelling in (path, path.replace("%", "%25").replace("?", "%3F")):
        if make_url(SQLITE + spelling).database == path:
            return SQLITE + spelling
    raise SocmlError(
        f"{database}: this SQLAlchemy cannot open a path with `?`. Upgrade it, or rename the folder."
    )


def _create(database: Path) -> None:
    """Migrate under another name and a lock: two first uses race, and a killed one leaves half a schema."""
    from socml.registry.store.client import close_connections, new_client

    if database.is_file():
        return
    with holding(database.with_name(".create.lock"), "Another process is still creating the model store."):
        if not database.is_file():
            for stale in (*database.parent.glob(".new-*"), database.with_name(f"{database.name}-journal")):
                stale.unlink(missing_ok=True)
            draft = database.with_name(f".new-{os.urandom(8).hex()}.db")
            new_client(_sqlite_uri(draft)).search_experiments(max_results=1)
            close_connections()
            draft.replace(database)
