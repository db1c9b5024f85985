"""Putting a package's files in the user's folder, with their manifest, and losing nothing that is there."""

import hashlib
import io
import json
import shutil
import uuid
import zipfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from socml.errors import SocmlError
from socml.workspace.files import check_format, rename, sha256, write_bytes

MANIFEST_FORMAT = 1
MANIFEST_FILE = "manifest.json"
UNIX = 3


def with_manifest(files: Mapping[str, bytes], facts: Mapping[str, Any]) -> dict[str, bytes]:
    hashes = {name: hashlib.sha256(files[name]).hexdigest() for name in sorted(files)}
    manifest = {"format": MANIFEST_FORMAT, "producer": "socml", **facts, "files": hashes}
    return {**files, MANIFEST_FILE: (json.dumps(manifest, indent=1) + "\n").encode()}


def zipped(files: Mapping[str, bytes]) -> bytes:
    """An archive with no date and no trace of this system, so that the same files give the same bytes."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name in sorted(files):
            entry = zipfile.ZipInfo(name)
            entry.create_system, entry.external_attr = UNIX, 0o100644 << 16
            archive.writestr(entry, files[name], zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def write_files(files: Mapping[str, bytes], folder: Path) -> None:
    for name, content in files.items():
        write_bytes(folder / name, content)


def replaceable(files: Mapping[str, bytes], folder: Path) -> list[Path]:
    """The files of an earlier package in `folder`. Refuses if writing would destroy anything else."""
    if folder.exists() and not folder.is_dir():
        raise SocmlError(f"{folder}: is a file. Give a folder for the package.")
    earlier = _earlier_hashes(folder / MANIFEST_FILE, json.loads(files[MANIFEST_FILE]))
    for name in sorted({*files, *earlier}):
        path = folder / name
        if not path.exists() or (path.is_file() and path.read_bytes() == files.get(name)):
            continue
        if not path.is_file() or sha256(path) != earlier.get(name):
            cause = (
                "was changed after it was exported" if name in earlier else "is not from an earlier export"
            )
            raise SocmlError(f"{path}: {cause}, and would be lost. Move it, or export to another folder.")
    return [folder / name for name in earlier]


def deliver(files: Mapping[str, bytes], folder: Path) -> None:
    """Every file is written aside before any takes its place, so a failure leaves the folder as it was."""
    earlier, exists = replaceable(files, folder), folder.exists()
    # Inside an existing folder, which may be a mount point or lie in one that cannot be written.
    staged = (folder if exists else folder.parent) / f".{uuid.uuid4().hex}.tmp"
    try:
        staged.mkdir(parents=True)
        write_files(files, staged)
        if exists:
            _exchange(staged, list(files), folder, earlier)
        else:
            rename(staged, folder)
    except (OSError, SocmlError) as error:
        cause = getattr(error.__cause__ or error, "strerror", None) or error
        raise SocmlError(
            f"{folder}: cannot be written ({cause}), so nothing was exported. Check its permissions and "
            "the free space, and that no program has one of its files open."
        ) from error
    finally:
        shutil.rmtree(staged, ignore_errors=True)


def _exchange(staged: Path, names: Sequence[str], folder: Path, earlier: Sequence[Path]) -> None:
    """The manifest moves last, so that the next export can finish one that was killed."""
    aside, moves = staged / ".earlier", []
    aside.mkdir()
    targets = {folder / name: staged / name for name in names}
    for n, path in enumerate([*sorted(set(earlier) - set(targets)), *targets]):
        if path.exists():
            moves.append((path, aside / str(n)))
        if path in targets:
            path.parent.mkdir(parents=True, exist_ok=True)
            moves.append((targets[path], path))
    with ExitStack() as undo:
        for source, target in moves:
            rename(source, target)
            undo.callback(rename, target, source)
        undo.pop_all()


def destination(files: Mapping[str, bytes], facts: Mapping[str, Any], output: Path) -> Callable[[], None]:
    """Refuses now if something would be lost, and returns what writes the package once it is proven.

    An `output` such as `cell.fmu`, with the suffix of one of the files, asks for that file alone.
    """
    suffix = output.suffix.lower()
    if suffix not in (".fmu", ".py", ".zip") or output.is_dir():
        package = with_manifest(files, facts)
        replaceable(package, output)
        return lambda: deliver(package, output)
    if not (alone := [name for name in files if Path(name).suffix == suffix]):
        raise SocmlError(
            f"{output}: this target has no {suffix} file. Name a folder, or choose another target."
        )
    content = files[alone[0]]
    if output.exists() and output.read_bytes() != content:
        raise SocmlError(f"{output}: is another file, and would be lost. Move it, or export to a folder.")
    return lambda: write_bytes(output, content)


def _earlier_hashes(path: Path, new: Mapping[str, Any]) -> dict[str, str]:
    try:
        old = json.loads(path.read_bytes())
        producer, listed = old["producer"], dict(old["files"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}
    if producer != "socml":
        return {}
    check_format(path, old.get("format"), MANIFEST_FORMAT)
    if any(old.get(key) != new.get(key) for key in ("target", "prefix")):
        raise SocmlError(
            f"{path.parent}: holds a package with another target or prefix. Give each package its own folder."
        )
    root = path.parent.resolve()
    inside = {name: digest for name, digest in listed.items() if (root / name).resolve().is_relative_to(root)}
    return inside | {MANIFEST_FILE: sha256(path)}
