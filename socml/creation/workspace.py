"""A new workspace, made whole or not at all."""

import shutil
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

from socml.creation import raw, versioning
from socml.errors import SocmlError
from socml.files import write_bytes
from socml.params.loading import overlay, parse_params
from socml.params.presets import read_preset
from socml.params.writing import params_text
from socml.template import template_files, template_path
from socml.tools import run_git
from socml.workspace import Workspace

APPENDED_TO = (".gitignore", ".dvcignore")
OWNED = ("params.yaml", ".dvc", "dvc.lock", "data/raw", "data/raw.dvc", "data/prepared", "models", "exports")
"""With the template's files, what a folder must not hold yet: DVC deletes a stage's outputs first."""
REPORTS = ("metrics.json", "runs.csv", "report.html", "figures", "plots")


def init_workspace(
    directory: str | Path,
    *,
    data: str | Path | None = None,
    dataset: str | None = None,
    preset: str = "default",
    temperature_c: float | None = None,
    ask: raw.Ask | None = None,
) -> Path:
    """Make a workspace for a folder of cycler files, for a public data set, or else for the simulated demo.

    Where `data` has no `runs.csv`, one is drafted: `ask` is put the questions that the files leave open, and
    `temperature_c` stands for files that state none.
    """
    root, source = Path(directory), raw.DEMO if data is None else Path(data)
    if data is not None and dataset is not None:
        raise SocmlError("Both --data and --dataset are given. Choose one.")
    if not source.is_dir():
        raise SocmlError(f"{source}: is not a folder. Give --data the folder that holds the cycler's files.")
    settings = read_preset(preset)
    _refuse_occupied(root)

    with ExitStack() as undo:
        _make_folder(root, undo)
        new_repository = versioning.needs_repository(root)
        with tempfile.TemporaryDirectory(prefix=".socml-init-", dir=root) as name:
            draft = Workspace(Path(name))
            if dataset is None:
                reading = parse_params(settings, draft.params).data
                found = raw.from_folder(source, draft.raw, reading, ask, temperature_c)
            else:
                found = raw.from_dataset(dataset, draft.raw)
            params = parse_params(overlay(found, settings), root / "params.yaml")
            _make_folder(root / "data", undo)
            undo.callback(shutil.rmtree, Workspace(root).raw, ignore_errors=True)
            draft.raw.rename(Workspace(root).raw)

        files = {name: template_path(name).read_bytes() for name in template_files()}
        files |= {"params.yaml": params_text(params).encode(), ".gitignore": versioning.IGNORED.encode()}
        undo.callback(shutil.rmtree, root / ".dvc", ignore_errors=True)
        for name, content in files.items():
            _add_file(root / name, content, undo)
        if new_repository:
            if not (root / ".git").exists():
                undo.callback(shutil.rmtree, root / ".git", ignore_errors=True)
            run_git(root, "init", "--quiet")
        undo.callback((root / "data/raw.dvc").unlink, missing_ok=True)
        versioning.track_data(root)
        if new_repository:
            versioning.first_commit(root, [*files, "data/raw.dvc"])
        undo.pop_all()
    return root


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
