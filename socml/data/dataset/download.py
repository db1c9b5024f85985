"""Fetches a public data set from its owners, as a description in `pipelines/datasets` says."""

import os
import shutil
import zipfile
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath
from typing import Literal

import pooch

from socml.compute.progress import say
from socml.data.dataset.manifest import Entry, write_manifest
from socml.data.readers import limits
from socml.errors import SocmlError
from socml.params.loading import read_yaml, validate
from socml.params.section import Section
from socml.workspace.files import replacing, sha256

TIMEOUT_S = 60
ATTEMPTS = 3


class PublicRun(Section):
    file: str
    """A pattern that matches the name of one file in the archive."""
    role: Literal["ocv", "train", "validation", "test"]
    steps: tuple[int, ...] = ()
    start_soc: float | None = None
    cell: str = ""
    sha256: str | None = None
    """The file's hash, where the archive's is not known."""


class Archive(Section):
    name: str
    temperature_c: float
    sha256: str | None = None
    runs: tuple[PublicRun, ...]


class PublicDataset(Section):
    format: Literal[1]
    cell_type: str
    citation: str
    url: str
    archives: tuple[Archive, ...]


def fetch_dataset(description: Path, target: Path, *, cache: Path | None = None) -> PublicDataset:
    """Fill `target` with the data set's files and its `runs.csv`. The cache keeps finished downloads."""
    dataset = validate(PublicDataset, read_yaml(description), description)
    cache = cache or Path(os.environ.get("SOCML_DATA_CACHE") or pooch.os_cache("socml"))
    site = (os.environ.get("SOCML_DATA_URL") or dataset.url).rstrip("/")
    for archive in dataset.archives:
        if not archive.sha256 and not all(run.sha256 for run in archive.runs):
            raise SocmlError(f"{description}: {archive.name} has no sha256. Give its own, or each file's.")
    entries = []
    for n, archive in enumerate(dataset.archives, 1):
        path = cache / description.stem / archive.name
        if not path.is_file() or (archive.sha256 and sha256(path) != archive.sha256):
            say(f"Downloading {archive.name} ({n} of {len(dataset.archives)})")
            _download(f"{site}/{archive.name}", path, archive.sha256)
        try:
            entries += _unpack(path, archive, target)
        except (zipfile.BadZipFile, ValueError) as error:
            # Left in the cache, it would fail the same way for ever.
            path.unlink()
            raise SocmlError(f"{site}/{archive.name}: {error}. {_by_hand(path)}") from error
    write_manifest(target, entries)
    return dataset


def _download(url: str, path: Path, known_hash: str | None) -> None:
    pooch.get_logger().setLevel("WARNING")
    for attempts_left in reversed(range(ATTEMPTS)):
        try:
            downloader = pooch.HTTPDownloader(timeout=TIMEOUT_S, chunk_size=2**16)
            pooch.retrieve(url, known_hash, path.name, path.parent, downloader=downloader)
            return
        except (OSError, ValueError) as error:
            if not attempts_left:
                cause = (
                    f"the download failed ({' '.join(str(error).split())[:200]})"
                    if isinstance(error, OSError)
                    else "the download does not have the expected hash, so it is damaged or has been replaced"
                )
                raise SocmlError(f"{url}: {cause}. {_by_hand(path)}") from error


def _by_hand(path: Path) -> str:
    return (
        "Run the command again, which keeps the finished downloads; or point SOCML_DATA_URL at a mirror; "
        f"or save the file as {path}."
    )


def _unpack(path: Path, archive: Archive, target: Path) -> list[Entry]:
    """Only the wanted files, and under their bare names: a path inside an archive is not trusted."""
    entries = []
    with zipfile.ZipFile(path) as zipped:
        members = {
            PurePosixPath(member.filename.replace("\\", "/")).name: member
            for member in zipped.infolist()
            if not member.is_dir()
        }
        for run in archive.runs:
            names = [
                name for name in members if fnmatchcase(name, run.file) and not name.startswith(("~$", "."))
            ]
            if len(names) != 1:
                raise ValueError(f"holds {len(names)} files like {run.file}, where one was expected")
            limits.check_unpacked(str(path), members[names[0]].file_size)
            with replacing(target / names[0]) as temporary:
                with zipped.open(members[names[0]]) as source, temporary.open("wb") as copy:
                    shutil.copyfileobj(source, copy)
                if run.sha256 and sha256(temporary) != run.sha256:
                    raise ValueError(f"{names[0]} in it does not have the expected hash")
            entries.append(
                Entry(names[0], run.role, archive.temperature_c, run.start_soc, run.steps, run.cell)
            )
    return entries
