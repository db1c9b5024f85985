"""What git and DVC record of a workspace: where a result came from, and mending what a kill cut short."""

import getpass
import socket
from collections.abc import Callable
from functools import cache
from importlib import metadata
from pathlib import Path

from socml.compute.progress import say
from socml.errors import SocmlError, silenced
from socml.params.loading import read_yaml
from socml.workspace.files import read_json, write_bytes, write_text
from socml.workspace.paths import Workspace
from socml.workspace.tools import run_git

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


def mend_dvc_files(workspace: Workspace) -> None:
    """Set aside each that is damaged. DVC makes its locks again, and the pointer comes from git."""
    # Importing DVC silences these two loggers for the whole process. The block restores their levels.
    with silenced("aiohttp", "asyncio"):
        from dvc.schema import COMPILED_LOCKFILE_SCHEMA

    readers: dict[str, Callable[[Path], object]] = {
        "dvc.lock": lambda path: COMPILED_LOCKFILE_SCHEMA(read_yaml(path)),
        ".dvc/tmp/rwlock": read_json,
        POINTER: lambda path: read_yaml(path)["outs"][0]["path"],
    }
    for name, read in readers.items():
        if (path := workspace.root / name).is_file() and not _reads(read, path):
            aside = workspace.cache.parent / f"damaged-{path.name}"
            aside.parent.mkdir(exist_ok=True)
            path.replace(aside)
            say(f"warning: {path} was damaged, as by a kill while DVC wrote it. It is now {aside}.")
            if name == POINTER:
                run_git(workspace.root, "checkout", "--quiet", "HEAD", "--", POINTER, check=False)


def _reads(read: Callable[[Path], object], path: Path) -> bool:
    from voluptuous import Invalid

    try:
        read(path)
    except (SocmlError, Invalid, LookupError, TypeError):
        return False
    return True
