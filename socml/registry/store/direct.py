"""Where a version's files lie, read straight from a SQLite store: importing MLflow takes seconds.

Nothing is remembered, so an alias is never stale. Whatever is not plain is left to MLflow, and to its errors.
"""

import sqlite3
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from socml.registry.store.artifacts import ADDRESS, artifacts_of, follow_move, former_root

VERSION = """
    SELECT v.version, t.value, r.artifact_uri FROM model_versions v
    JOIN model_version_tags t USING (workspace, name, version)
    JOIN runs r ON r.run_uuid = v.run_id
    WHERE v.workspace = 'default' AND v.name = :name AND v.current_stage != 'Deleted_Internal'
    AND t.key = 'files_sha256' AND v.version =
"""
ALIAS = """(
    SELECT version FROM registered_model_aliases
    WHERE workspace = 'default' AND name = :name AND alias = :which
)"""


class Located(NamedTuple):
    version: int
    files_sha256: str
    artifacts: Path
    """Those of the version's run."""


def locate(database: Path, name: str, which: str) -> Located | None:
    """The version with this number or alias, if socml registered it and its run lies beside the store."""
    query = VERSION + (":which" if which.isdecimal() else ALIAS)
    try:
        with closing(sqlite3.connect(f"{database.as_uri()}?mode=ro", uri=True)) as store:
            row = store.execute(query, {"name": name, "which": which}).fetchone()
    except (sqlite3.Error, UnicodeError):
        return None
    if row is None or not (address := ADDRESS.fullmatch(row[2] or "")):
        return None
    artifacts = artifacts_of(database)
    if former_root(row[2], artifacts):
        follow_move(database, artifacts)
    return Located(row[0], row[1], artifacts / row[2].removeprefix(f"{address['root']}/"))
