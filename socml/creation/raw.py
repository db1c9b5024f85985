"""Filling `data/raw`. Each source returns the settings that its data calls for."""

import os
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

from socml.errors import SocmlError
from socml.fingerprint import PACKAGE
from socml.params.cell import CellSettings
from socml.params.data import DataSettings
from socml.params.loading import advise, read_yaml, validate
from socml.progress import Progress, say
from socml.template import template_path

DEMO = PACKAGE / "demo"
CELL_FILE = "cell.yaml"
NAMES_THAT_SAY_NOTHING = {"raw", "data", "files", "exports", "csv", "tests"}

Ask = Callable[[str], str]


def from_folder(
    source: Path, raw: Path, settings: DataSettings, ask: Ask | None, temperature_c: float | None
) -> dict[str, Any]:
    """Copy a lab's folder, which stays as it is, and draft a `runs.csv` if it has none."""
    cell = _cell_of(source)
    _copy(source, raw)
    if not (raw / "runs.csv").exists():
        from socml.data.draft import draft_manifest
        from socml.data.manifest import write_manifest

        try:
            draft = draft_manifest(raw, settings, ask=ask, temperature_c=temperature_c)
        except SocmlError as error:
            raise SocmlError(str(error).replace(str(raw), str(source))) from error
        write_manifest(raw, draft.entries)
        say(f"{source} has no runs.csv. Check this draft, which is now data/raw/runs.csv:\n\n{draft.text}")
        for note in draft.notes:
            say(note)
    return {"cell": cell}


def from_dataset(name: str, raw: Path) -> dict[str, Any]:
    known = {path.stem: path for path in sorted(template_path("pipelines/datasets").glob("*.yaml"))}
    if name not in known:
        raise SocmlError(f"There is no public data set {name!r}. {advise(name, known)}")

    from socml.data.download import fetch_dataset

    dataset = fetch_dataset(known[name], raw)
    print(f"If you publish results from this data, cite:\n{dataset.citation.strip()}\n")
    return {"cell": {"type": dataset.cell_type}}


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
        target = raw / file.relative_to(source)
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
