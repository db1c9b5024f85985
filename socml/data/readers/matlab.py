"""MAT files that hold the quantities as vectors, loose or in a struct."""

import struct
import subprocess
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from socml.data.cleaning.headings import match_headings
from socml.data.readers import limits
from socml.data.readers.frames import named_columns
from socml.data.readers.table import Table
from socml.errors import SocmlError
from socml.params.data import DataSettings

COMPRESSED = 15
DEEPEST = 4


def read_matlab(path: Path, name: str, settings: DataSettings) -> Table:
    from scipy.io import loadmat

    if not _all_checksummed(path, name):
        _try_apart(path)
    with path.open("rb") as file:
        return _table(name, loadmat(file, simplify_cells=True), settings)


def read_hdf5(path: Path, name: str, settings: DataSettings) -> Table:
    """MAT files of version 7.3."""
    import h5py

    unpacked = 0

    def load(group: Any, depth: int) -> dict[str, Any]:
        nonlocal unpacked
        content = {}
        for key in group:
            # Links and external storage would read other files.
            if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
                continue
            item = group[key]
            if isinstance(item, h5py.Group) and depth < DEEPEST:
                content[key] = load(item, depth + 1)
            elif isinstance(item, h5py.Dataset) and item.dtype.kind in "fiu":
                limits.check_unpacked(name, unpacked := unpacked + item.nbytes)
                if not (item.external or item.is_virtual):
                    content[key] = np.squeeze(item[()])
        return content

    with h5py.File(path, "r") as file:
        return _table(name, load(file, 0), settings)


def _table(name: str, content: dict[str, Any], settings: DataSettings) -> Table:
    found = [(match_headings(list(vectors), settings), vectors) for vectors in _tables(content, 0)]
    if not found:
        raise SocmlError(
            f"{name}: holds no named vectors. Save time, current and voltage as vectors of one length, "
            "loose or in a struct; for a MATLAB table, save table2struct(t, 'ToScalar', true)."
        )
    if sum(not layout.missing for layout, _ in found) > 1:
        raise SocmlError(f"{name}: holds several tests, each in a struct. Save each to a file of its own.")
    _, vectors = min(found, key=lambda pair: len(pair[0].missing))
    columns = list(vectors.values())
    limits.check_rows(name, len(columns[0]))
    return named_columns(name, "MAT", list(vectors), columns.__getitem__, settings)


def _tables(content: dict[str, Any], depth: int) -> Iterator[dict[str, Any]]:
    """Each set of vectors that share a struct and a length."""
    by_length: dict[int, dict[str, Any]] = {}
    for key, value in content.items():
        if isinstance(value, dict) and depth < DEEPEST:
            yield from _tables(value, depth + 1)
        elif isinstance(value, np.ndarray) and value.ndim == 1 and not value.dtype.names and len(value) > 1:
            by_length.setdefault(len(value), {})[key] = value.astype(
                value.dtype.newbyteorder("="), copy=False
            )
    yield from by_length.values()


def _all_checksummed(path: Path, name: str) -> bool:
    """Unpack the compressed variables, to measure and to check them, and say whether there are no others."""
    unpacked, checked = 0, True
    with path.open("rb") as file:
        order = "<" if file.read(128).endswith(b"IM") else ">"
        while len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            end, stream = file.tell() + size, zlib.decompressobj()
            while kind == COMPRESSED and (block := file.read(min(2**14, end - file.tell()))):
                limits.check_unpacked(name, unpacked := unpacked + len(stream.decompress(block)))
            checked &= stream.eof
            file.seek(end)
    return checked


def _try_apart(path: Path) -> None:
    """On a damaged variable SciPy may crash the whole process, so another process goes first."""
    trial = "import sys, scipy.io; scipy.io.loadmat(sys.stdin.buffer)"
    with path.open("rb") as file:
        done = subprocess.run(
            [sys.executable, "-P", "-c", trial], stdin=file, capture_output=True, check=False
        )
    if done.returncode:
        raise ValueError("a variable in it is malformed")
