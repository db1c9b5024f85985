"""MLflow records where artifacts lie as absolute addresses. This follows a SQLite store that has moved."""

import sqlite3
from contextlib import closing
from pathlib import Path

FORMAT_TAG = "socml.format"
ADDRESSES = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
)
OUR_LOCATIONS = (
    "SELECT artifact_location FROM experiments JOIN experiment_tags USING (experiment_id) "
    "WHERE key = ? AND artifact_location LIKE 'file:%'"
)


def follow_move(database: Path, artifacts: Path) -> None:
    """Point socml's experiments, runs and versions at `artifacts`, in one transaction."""
    if not artifacts.is_dir():
        return
    here = artifacts.as_uri() + "/"
    with closing(sqlite3.connect(database, timeout=20)) as connection, connection:
        found = connection.execute(OUR_LOCATIONS, (FORMAT_TAG,)).fetchall()
        for there in {location.rpartition("/")[0] + "/" for (location,) in found} - {here}:
            for table, column in ADDRESSES:
                connection.execute(
                    f"UPDATE {table} SET {column} = :here || substr({column}, length(:there) + 1) "
                    f"WHERE substr({column}, 1, length(:there)) = :there",
                    {"here": here, "there": there},
                )
