"""Bringing a workspace's raw data up to date, from its remotes or from files dropped into it."""

import json
from pathlib import Path

from socml.errors import SocmlError
from socml.registry.store.connection import scrub
from socml.workspace.files import write_text
from socml.workspace.lineage import POINTER, data_hash
from socml.workspace.paths import Workspace
from socml.workspace.tools import run_dvc, run_git

STAND_IN = ("-c", "user.name=socml retrain", "-c", "user.email=socml@localhost")


def sync_data(workspace: Workspace, *, offline: bool, push: bool) -> None:
    """Afterwards the files, their pointer and its commit agree, and the DVC remote has the files."""
    try:
        _sync(workspace, offline, push)
    except SocmlError as error:
        raise SocmlError(scrub(str(error))) from None


def _sync(workspace: Workspace, offline: bool, push: bool) -> None:
    root = workspace.root
    upstream = not offline and _succeeds(root, "rev-parse", "--verify", "-q", "@{upstream}")
    if push and not upstream:
        raise SocmlError(
            f"{root}: --push needs a branch with an upstream, and no --offline. Run `git push -u`."
        )
    remote = not offline and bool(run_dvc(root, "config", "core.remote", check=False).stdout.strip())
    # Files that lag behind a pointer that git moved look like an edit, which would be versioned in its place.
    # This marks them as behind until they have caught up, which may be in a later run.
    behind = workspace.cache.parent / "data-behind"
    if upstream:
        run_git(root, "fetch", "--quiet")
        if _incoming(root, POINTER):
            if _state(workspace) == "modified" and not behind.exists():
                raise _clash(workspace)
            write_text(behind, "")
        _merge(root)
    state = _state(workspace)
    if state != "current":
        if remote and (state != "modified" or behind.exists()):
            write_text(behind, "")
            _pull(workspace)
        elif state == "deleted" or behind.exists() or (offline and state != "modified"):
            run_dvc(root, "checkout", POINTER)
        else:
            run_dvc(root, "add", "data/raw")
    behind.unlink(missing_ok=True)
    if remote:
        run_dvc(root, "push", POINTER)
    if run_git(root, "status", "--porcelain", "--", POINTER).stdout:
        run_git(root, "add", "--", POINTER)
        message = f"Version the raw data as {data_hash(workspace)[:8]}"
        run_git(root, *_author(root), "commit", "--quiet", "--no-gpg-sign", "-m", message, "--", POINTER)
    if push:
        run_git(root, "push", "--quiet")


def _state(workspace: Workspace) -> str:
    """How the files stand to their pointer: current, modified, deleted, or not in cache."""
    if not (workspace.root / POINTER).is_file():
        return "modified"
    if not workspace.raw.exists():
        return "deleted"
    # Its one key is the pointer's path, which Windows writes with a backslash.
    status = json.loads(run_dvc(workspace.root, "status", "--json", POINTER).stdout)
    changes = [change for listed in status.values() for change in listed]
    states = [s for change in changes if isinstance(change, dict) for s in change["changed outs"].values()]
    return states[0] if states else "current"


def _pull(workspace: Workspace) -> None:
    try:
        run_dvc(workspace.root, "pull", POINTER)
    except SocmlError as error:
        raise (_clash(workspace) if "unsaved files" in str(error) else error) from None


def _clash(workspace: Workspace) -> SocmlError:
    return SocmlError(
        f"{workspace.raw}: has changed both here and upstream. Copy your changes aside, run `git pull` and "
        "`dvc pull --force data/raw.dvc`, put them back, and run `dvc add data/raw`."
    )


def _merge(root: Path) -> None:
    if _incoming(root, "dvc.lock") and not _succeeds(root, "checkout", "--quiet", "HEAD", "--", "dvc.lock"):
        # The last run's dvc.lock gives way, restored or removed: the next run writes it again.
        (root / "dvc.lock").unlink(missing_ok=True)
    if _succeeds(root, "rev-parse", "--verify", "-q", "MERGE_HEAD"):
        raise SocmlError(f"{root}: a git merge is under way. Finish it, or run `git merge --abort`.")
    merged = run_git(root, *_author(root), "merge", "--quiet", "--no-edit", "@{upstream}", check=False)
    if merged.returncode:
        run_git(root, "merge", "--abort", check=False)
        said = " ".join((merged.stdout + merged.stderr).split())
        raise SocmlError(f"{root}: the upstream branch does not merge ({said}). Run `git pull` by hand.")


def _incoming(root: Path, path: str) -> bool:
    return not _succeeds(root, "diff", "--quiet", "HEAD...@{upstream}", "--", path)


def _author(root: Path) -> tuple[str, ...]:
    return () if _succeeds(root, "var", "GIT_AUTHOR_IDENT") else STAND_IN


def _succeeds(root: Path, *arguments: str) -> bool:
    return run_git(root, *arguments, check=False).returncode == 0
