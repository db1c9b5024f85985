"""DVC rewrites its own files in place. A kill can cut one short, and DVC then refuses to start."""

from collections.abc import Callable
from pathlib import Path

from socml.errors import SocmlError
from socml.files import read_json
from socml.params.loading import read_yaml
from socml.progress import say
from socml.registry.lineage import POINTER
from socml.tools import run_git
from socml.workspace import Workspace


def mend_dvc_files(workspace: Workspace) -> None:
    """Set aside each that is damaged. DVC makes its locks again, and the pointer comes from git."""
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
