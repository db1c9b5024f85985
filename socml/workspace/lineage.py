"""What git and DVC record of a workspace: where a result came from."""

import getpass
import socket
from functools import cache
from importlib import metadata
from pathlib import Path

from socml.workspace.files import write_bytes, write_text
from socml.workspace.paths import Workspace
from socml.workspace.tools import run_git
from socml.workspace.yaml_files import read_yaml

POINTER = "data/raw.dvc"
CARRIED = ("params.yaml", "dvc.yaml", POINTER)
WRITTEN_BY_THE_PIPELINE = (":!dvc.lock", ":!reports", ":!*.gitignore")


def data_hash(workspace: Workspace) -> str:
    """DVC's hash of the raw data, as its pointer has it."""
    pointer = workspace.root / POINTER
    outs = read_yaml(pointer).get("outs") if pointer.is_file() else None
    if outs and "md5" not in outs[0] and "files" in outs[0]:
        # With a `version_aware` remote, the pointer lists the files in place of their common hash.
        from dvc_data.hashfile.tree import Tree

        tree = Tree.from_list(outs[0]["files"], hash_name="md5")
        tree.digest()
        return str(tree.oid)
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
    write_text(folder / "packages.txt", _packages())


@cache
def _packages() -> str:
    """Names and versions alone: the address that a package came from may hold a login."""
    headers = (package.metadata for package in metadata.distributions())
    return "".join(sorted({f"{found['Name']}=={found['Version']}\n" for found in headers}, key=str.lower))


def who(folder: Path) -> str:
    try:
        login = getpass.getuser()
    except (KeyError, OSError, ImportError):  # a container's user need not have a name
        login = "unknown"
    account = f"{login}@{socket.gethostname()}"
    name = run_git(folder, "config", "user.name", check=False).stdout.strip()
    return f"{name[:100]} ({account})" if name else account
