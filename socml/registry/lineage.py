"""Where a result came from: the data, the commit, the packages and the person."""

import getpass
import socket
from importlib import metadata
from pathlib import Path

from socml.files import write_bytes, write_text
from socml.params.loading import read_yaml
from socml.tools import run_git
from socml.workspace import Workspace

POINTER = "data/raw.dvc"
CARRIED = ("params.yaml", "dvc.yaml", POINTER)
WRITTEN_BY_THE_PIPELINE = (":!dvc.lock", ":!reports", ":!*.gitignore")


def data_hash(workspace: Workspace) -> str:
    """DVC's hash of the raw data, as its pointer has it."""
    pointer = workspace.root / POINTER
    outs = read_yaml(pointer).get("outs") if pointer.is_file() else None
    return str(outs[0].get("md5", "none")) if outs else "none"


def read_lineage(workspace: Workspace) -> dict[str, str]:
    commit = run_git(workspace.root, "rev-parse", "--verify", "-q", "HEAD", check=False).stdout.strip()
    status = ("--no-optional-locks", "status", "--porcelain", "--", ".", *WRITTEN_BY_THE_PIPELINE)
    changes = run_git(workspace.root, *status, check=False).stdout
    return {
        "data_hash": data_hash(workspace),
        "git_commit": commit or "none",
        "git_dirty": str(bool(changes or not commit)).lower(),
    }


def write_lineage(workspace: Workspace, folder: Path) -> None:
    """Laid out as in a workspace, so that copying it over a clone restores the version's inputs."""
    for name in CARRIED:
        if (source := workspace.root / name).is_file():
            write_bytes(folder / name, source.read_bytes())
    # Names and versions alone: the address that a package came from may hold a login.
    packages = {f"{package.name}=={package.version}\n" for package in metadata.distributions()}
    write_text(folder / "packages.txt", "".join(sorted(packages, key=str.lower)))


def who(folder: Path) -> str:
    try:
        login = getpass.getuser()
    except (KeyError, OSError):  # a container's user need not have a name
        login = "unknown"
    account = f"{login}@{socket.gethostname()}"
    name = run_git(folder, "config", "user.name", check=False).stdout.strip()
    return f"{name[:100]} ({account})" if name else account
