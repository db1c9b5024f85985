"""A new workspace, made whole or not at all: its data, its files, and its place in git and DVC."""

import os
import shutil
import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from socml.compute.hashing import PACKAGE
from socml.compute.progress import Progress, say
from socml.errors import SocmlError
from socml.params import Params
from socml.params.loading import overlay, parse_params, read_yaml, validate
from socml.params.presets import params_text, read_preset
from socml.params.stages import CellSettings
from socml.workspace.files import remove_folder, rename, write_bytes
from socml.workspace.paths import Workspace, template_files, template_path
from socml.workspace.tools import run_dvc, run_git

DEMO = PACKAGE / "demo"
CELL_FILE = "cell.yaml"
NAMES_THAT_SAY_NOTHING = {"raw", "data", "files", "exports", "csv", "tests"}
STAND_IN_AUTHOR = {"user.name": "socml", "user.email": "socml@localhost"}
IGNORED = """\
# DVC versions these, or the pipeline makes them again.
/data/raw
/data/prepared
/models
/exports
/reports/*
!/reports/metrics.json
!/reports/summary.json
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
ATTRIBUTES = """\
# dvc.lock holds the hashes of these, so git must not change their line endings.
/reports/*.json -text
"""
APPENDED_TO = (".gitignore", ".gitattributes", ".dvcignore")
OWNED = ("params.yaml", ".dvc", "dvc.lock", "data/raw", "data/raw.dvc", "data/prepared", "models", "exports")
"""With the template's files, what a folder must not hold yet: DVC deletes a stage's outputs first."""
REPORTS = ("metrics.json", "summary.json", "runs.csv", "report.html", "figures", "plots")

Ask = Callable[[str], str]


def init_workspace(
    directory: str | Path,
    *,
    data: str | Path | None = None,
    dataset: str | None = None,
    preset: str = "default",
    temperature_c: float | None = None,
    ask: Ask | None = None,
    check_hashes: bool = True,
) -> Path:
    """Make a workspace for a folder of cycler files, for a public data set, or else for the simulated demo.

    Where `data` has no `runs.csv`, one is drafted: `ask` is put the questions that the files leave open, and
    `temperature_c` stands for files that state none. With both `dataset` and `data`, the set's files are
    taken from that folder.
    """
    root, source = Path(directory), DEMO if data is None else Path(data)
    if not check_hashes and (data is None or dataset is None):
        raise SocmlError(
            "--no-check-hashes is for a data set taken from a folder. Give --dataset and --data."
        )
    if not source.is_dir():
        raise SocmlError(f"{source}: is not a folder. Give --data the folder that holds the cycler's files.")
    settings = read_preset(preset)
    _refuse_occupied(root)

    with ExitStack() as undo:
        _make_folder(root, undo)
        new_repository = needs_repository(root)
        with tempfile.TemporaryDirectory(prefix=".socml-init-", dir=root) as name:
            draft = Workspace(Path(name))
            if dataset is None:
                found, listed = _from_folder(source, draft, settings, ask, temperature_c)
            else:
                folder = None if data is None else source
                found, listed = _from_dataset(dataset, folder, draft.raw, check_hashes), False
            params = parse_params(overlay(found, settings), root / "params.yaml")
            if listed and data is not None:
                _check_runs(source, draft.raw, params)
            _make_folder(root / "data", undo)
            undo.callback(remove_folder, Workspace(root).raw)
            rename(draft.raw, Workspace(root).raw)

        files = {name: template_path(name).read_bytes() for name in template_files()}
        files |= {"params.yaml": params_text(params).encode(), ".gitignore": IGNORED.encode()}
        files[".gitattributes"] = ATTRIBUTES.encode()
        undo.callback(remove_folder, root / ".dvc")
        for name, content in files.items():
            _add_file(root / name, content, undo)
        if new_repository:
            if not (root / ".git").exists():
                undo.callback(remove_folder, root / ".git")
            run_git(root, "init", "--quiet")
        undo.callback((root / "data/raw.dvc").unlink, missing_ok=True)
        run_dvc(root, "add", "--quiet", "data/raw")
        if new_repository:
            first_commit(root, [*files, "data/raw.dvc"])
        undo.pop_all()
    return root


def _from_folder(
    source: Path, workspace: Workspace, preset: dict[str, Any], ask: Ask | None, temperature_c: float | None
) -> tuple[dict[str, Any], bool]:
    """Copy a lab's folder, which stays as it is. Gives its settings, and whether it had a `runs.csv`."""
    found, raw = {"cell": _cell_of(source)}, workspace.raw
    params = parse_params(overlay(found, preset), workspace.params)
    _copy(source, raw)
    listed = (raw / "runs.csv").exists()
    if not listed:
        from socml.data.dataset.draft import draft_manifest
        from socml.data.dataset.manifest import write_manifest

        try:
            draft = draft_manifest(raw, params.data, cell=params.cell, ask=ask, temperature_c=temperature_c)
        except SocmlError as error:
            raise SocmlError(str(error).replace(str(raw), str(source))) from error
        write_manifest(raw, draft.entries)
        say(f"{source} has no runs.csv. Check this draft, which is now data/raw/runs.csv:\n\n{draft.text}")
        for note in draft.notes:
            say(note)
    return found, listed


def _check_runs(source: Path, raw: Path, params: Params) -> None:
    """Refuse a broken `runs.csv`. A file that needs a setting is only reported, as params.yaml is new."""
    from socml.data.dataset.manifest import ManifestError, read_manifest
    from socml.data.dataset.prepare import prepare_dataset
    from socml.data.dataset.roles import check_roles

    warnings: list[str] = []
    sound = False
    try:
        check_roles(read_manifest(raw, warnings), raw / "runs.csv")
        sound = True
        prepare_dataset(raw, params.cell, params.data)
    except SocmlError as error:
        cause = str(error).replace(str(raw), str(source))
        if not sound or isinstance(error, ManifestError):
            raise SocmlError(cause) from error
        warnings.append(f"The prepare stage will stop until this is mended in the workspace. {cause}")
    for warning in warnings:
        say(f"warning: {warning}")


def _from_dataset(name: str, folder: Path | None, raw: Path, check_hashes: bool) -> dict[str, Any]:
    from socml.data.dataset.collect import collect_dataset
    from socml.data.dataset.description import description_path
    from socml.data.dataset.download import fetch_dataset

    if folder is None:
        dataset = fetch_dataset(description_path(name), raw)
    else:
        dataset = collect_dataset(description_path(name), folder, raw, check_hashes=check_hashes)
    print(f"If you publish results from this data, cite:\n{dataset.citation.strip()}\n")
    return {"cell": dataset.cell_settings}


def _cell_of(source: Path) -> dict[str, Any]:
    """What the folder's `cell.yaml` says; failing that, the cell is named after the folder."""
    folder = source.resolve()
    names = (f.name for f in (folder, *folder.parents) if f.name.lower() not in NAMES_THAT_SAY_NOTHING)
    stated = read_yaml(source / CELL_FILE) if (source / CELL_FILE).is_file() else {}
    cell = {"type": next(names)[:200] or "cell"} | stated
    validate(CellSettings, cell, source / CELL_FILE)
    return cell


def _copy(source: Path, raw: Path) -> None:
    files = _files_in(source, raw)
    if not files:
        raise SocmlError(f"{source}: holds no files. Give the folder with the cycler's exports.")
    progress = Progress("copying files", len(files))
    for file in files:
        name = file.relative_to(source)
        # On Windows and macOS, Runs.csv is runs.csv. It must be that for a colleague on Linux too.
        target = raw / ("runs.csv" if str(name).lower() == "runs.csv" else name)
        target.parent.mkdir(parents=True, exist_ok=True)
        # Without the permissions: an archive is often read-only, and runs.csv is there to be edited.
        shutil.copyfile(file, target)
        progress.advance()


def _files_in(source: Path, raw: Path) -> list[Path]:
    """All but hidden files, lock files, and workspaces that lie inside the folder."""
    files, seen = [], set()
    for name, subfolders, names in os.walk(source, followlinks=True):
        folder = Path(name)
        real = folder.resolve()
        is_workspace = folder != source and "dvc.yaml" in names
        if real in seen or is_workspace or real == raw.resolve():
            subfolders.clear()
            continue
        seen.add(real)
        subfolders[:] = sorted(sub for sub in subfolders if not sub.startswith((".", "__")))
        files += [folder / n for n in sorted(names) if not n.startswith((".", "~$", "__"))]
    return files


def needs_repository(root: Path) -> bool:
    """DVC cannot work in a folder that the repository around it ignores, so that gets one of its own."""
    inside = run_git(root, "rev-parse", "--is-inside-work-tree", check=False).stdout.strip() == "true"
    return not inside or run_git(root, "check-ignore", "-q", "dvc.yaml", check=False).returncode == 0


def first_commit(root: Path, paths: Sequence[str]) -> None:
    """Of socml's own files alone: whatever else the folder holds is the user's to add."""
    author = []
    for key, stand_in in STAND_IN_AUTHOR.items():
        if not run_git(root, "config", key, check=False).stdout.strip():
            author += ["-c", f"{key}={stand_in}"]
    run_git(root, "add", "--force", "--", *paths)
    run_git(root, *author, "commit", "--quiet", "--no-gpg-sign", "-m", "Start a socml workspace")


def _refuse_occupied(root: Path) -> None:
    if root.exists() and not root.is_dir():
        raise SocmlError(f"{root}: is a file. Give a folder, new or existing.")
    if (root / "dvc.yaml").exists() and (root / "params.yaml").exists():
        raise SocmlError(f"{root}: is a workspace already. Run `dvc repro` there, or give another folder.")
    names = (*OWNED, *(f"reports/{name}" for name in REPORTS), *template_files())
    for name in names:
        if name not in APPENDED_TO and ((root / name).exists() or (root / name).is_symlink()):
            raise SocmlError(
                f"{root / name}: exists, and a workspace would overwrite it. Move it, or give another folder."
            )


def _make_folder(folder: Path, undo: ExitStack) -> None:
    for missing in reversed([f for f in (folder, *folder.parents) if not f.exists()]):
        missing.mkdir(exist_ok=True)
        undo.callback(_remove_if_empty, missing)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _add_file(path: Path, content: bytes, undo: ExitStack) -> None:
    if path.exists():
        before = path.read_bytes()
        undo.callback(write_bytes, path, before)
        content = before.rstrip(b"\n") + b"\n\n" + content
    else:
        _make_folder(path.parent, undo)
        undo.callback(path.unlink, missing_ok=True)
    write_bytes(path, content)
