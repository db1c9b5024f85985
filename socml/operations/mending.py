"""Mending the files of DVC's that a kill cut short."""

from collections.abc import Callable
from pathlib import Path

from socml.compute.progress import say
from socml.errors import SocmlError, silenced
from socml.workspace.files import read_json
from socml.workspace.lineage import POINTER
from socml.workspace.paths import Workspace
from socml.workspace.tools import run_git
from socml.workspace.yaml_files import read_yaml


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
