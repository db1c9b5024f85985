"""Putting a new workspace under git and DVC."""

from collections.abc import Sequence
from pathlib import Path

from socml.tools import run_dvc, run_git

STAND_IN_AUTHOR = {"user.name": "socml", "user.email": "socml@localhost"}
IGNORED = """\
# DVC versions these, or the pipeline makes them again.
/data/raw
/data/prepared
/models
/exports
/reports/*
!/reports/metrics.json
/dvc_plots
/.socml
__pycache__/
# MLflow's store.
/registry/*
!/registry/policy.yaml
# DVC needs these in git, whatever a repository around this one ignores.
!/data/
!/data/raw.dvc
!/dvc.lock
"""


def needs_repository(root: Path) -> bool:
    """DVC cannot work in a folder that the repository around it ignores, so that gets one of its own."""
    inside = run_git(root, "rev-parse", "--is-inside-work-tree", check=False).stdout.strip() == "true"
    return not inside or run_git(root, "check-ignore", "-q", "dvc.yaml", check=False).returncode == 0


def track_data(root: Path) -> None:
    run_dvc(root, "add", "--quiet", "data/raw")


def first_commit(root: Path, paths: Sequence[str]) -> None:
    """Of socml's own files alone: whatever else the folder holds is the user's to add."""
    author = []
    for key, stand_in in STAND_IN_AUTHOR.items():
        if not run_git(root, "config", key, check=False).stdout.strip():
            author += ["-c", f"{key}={stand_in}"]
    run_git(root, "add", "--force", "--", *paths)
    run_git(root, *author, "commit", "--quiet", "--no-gpg-sign", "-m", "Start a socml workspace")
