"""A reader for each kind of container, chosen by a file's content and never by its extension."""

import gzip
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from socml.data.readers import limits
from socml.data.readers.can import read_can
from socml.data.readers.can_frames import kind_of_frames, known_format
from socml.data.readers.frames import read_biologic, read_neware, read_parquet
from socml.data.readers.matlab import read_hdf5, read_matlab
from socml.data.readers.mdf import read_mdf
from socml.data.readers.records import is_json, read_json
from socml.data.readers.table import MissingColumnsError, Table
from socml.data.readers.text import read_text
from socml.data.readers.workbook import read_workbook
from socml.errors import SocmlError
from socml.params.data import DataSettings

Reader = Callable[[Path, str, DataSettings], Table]

UNREAD = {
    b"\0\1\0\0Standard Jet": "Arbin's res database. Export it from MITS Pro as CSV or xlsx",
    b"\xa3\x95": "ArduPilot's binary log. Export its battery with `mavlogdump.py --format csv --types BAT`",
    b"FMT, 128, ": "ArduPilot's log as text, which mixes many tables. Export its BAT messages as CSV",
    b"ULog\x01": "PX4's binary log. Export its battery_status with `ulog2csv`",
    b"H Product:Blackbox": "a flight controller's blackbox log. Export it with `blackbox_decode`",
    b"SQLite format 3": "an SQLite database. Export the table of readings as CSV",
    b"%PDF": "a PDF document. Give the cycler's export instead",
    b"version https://git-lfs": "a Git LFS pointer, not the data. Run `git lfs pull`",
}


def read_start(path: Path, name: str, size: int) -> bytes:
    """The first bytes of a file within the limit; all of them if `size` is -1."""
    try:
        if not path.is_file():
            cause = "is not a file" if path.exists() else "does not exist"
            raise SocmlError(f"{name}: {cause}. Check the path.")
        limits.check_size(name, path.stat().st_size)
        with path.open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise SocmlError(f"{name}: cannot be read ({error.strerror}). Check its permissions.") from error


def read_table(path: Path, name: str, settings: DataSettings) -> Table:
    """`name` is what messages call the file."""
    kind, reader = _recognise(name, read_start(path, name, 128))
    if settings.overrules("part") and reader not in (read_matlab, read_hdf5, read_workbook, _read_zip):
        raise SocmlError(
            f"{name}: is {kind}, and has no part {settings.part!r}. Only MAT files and workbooks do."
        )
    if reader is _read_plain:
        return _read_plain(path, name, settings)
    with reading(name, kind):
        return reader(path, name, settings)


def _read_plain(path: Path, name: str, settings: DataSettings) -> Table:
    if is_json(name, start := read_start(path, name, 2**12), settings):
        with reading(name, "JSON"):
            return read_json(path, name, settings)
    try:
        if (kind := known_format(start.decode("latin-1"))) is None:
            return read_text(path, name, settings)
    except MissingColumnsError:
        if (kind := kind_of_frames(path)) is None:
            raise
    with reading(name, "a log of raw CAN frames"):
        return read_can(path, name, settings, kind)


@contextmanager
def reading(name: str, kind: str) -> Iterator[None]:
    """Turns whatever a library raises on a file into one message."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (SocmlError, KeyboardInterrupt, SystemExit):
        raise
    # On a damaged file the libraries raise anything, and a panic in Rust is not even an Exception.
    except BaseException as error:
        cause = " ".join(str(error).split())[:150] or type(error).__name__
        raise SocmlError(
            f"{name}: looks like {kind}, but cannot be read ({cause}). It may be damaged or cut short: "
            "copy it again, or export it as CSV."
        ) from error


def _recognise(name: str, start: bytes) -> tuple[str, Reader]:
    if not start:
        raise SocmlError(f"{name}: is empty. Export it again.")
    for mark, advice in UNREAD.items():
        if start.startswith(mark):
            raise SocmlError(f"{name}: is {advice}.")
    if start.startswith(b"NEWARE") and b"\0" in start[:32]:
        return "a Neware nda file", read_neware
    # Some writers call every version 5.0 in the header's text. The number at its end is what counts.
    if start.startswith(b"MATLAB ") and start[124:128] == b"\0\2IM":
        return "a MAT file", read_hdf5
    readers: dict[bytes, tuple[str, Reader]] = {
        b"PAR1": ("a Parquet file", read_parquet),
        b"PK\3\4": ("a workbook or another zip archive", _read_zip),
        b"\xd0\xcf\x11\xe0": ("a workbook", read_workbook),
        b"MATLAB 7.3 MAT": ("a MAT file", read_hdf5),
        b"\x89HDF": ("an HDF5 file", read_hdf5),
        b"MATLAB 5.0 MAT": ("a MAT file", read_matlab),
        b"BIO-LOGIC MODULAR": ("BioLogic's binary mpr file", read_biologic),
        b"MDF     ": ("an MDF file", read_mdf),
        b"UnFinMF ": ("an MDF file", read_mdf),
        b"LOGG\x90": ("Vector's binary CAN log", partial(read_can, kind="blf")),
        b"\x1f\x8b": ("a gzip file", _read_gzip),
    }
    return next((reader for mark, reader in readers.items() if start.startswith(mark)), ("text", _read_plain))


def _read_zip(path: Path, name: str, settings: DataSettings) -> Table:
    with zipfile.ZipFile(path) as archive:
        limits.check_unpacked(name, sum(member.file_size for member in archive.infolist()))
        members = archive.namelist()
    if "data.ndc" in members:
        return read_neware(path, name, settings)
    if any(member.startswith("xl/") or member == "content.xml" for member in members):
        return read_workbook(path, name, settings)
    raise SocmlError(f"{name}: is a zip archive. Unpack it, and give the files in it.")


def _read_gzip(path: Path, name: str, settings: DataSettings) -> Table:
    with tempfile.TemporaryDirectory() as folder:
        unpacked = Path(folder) / "unpacked"
        with gzip.open(path) as source, unpacked.open("wb") as target:
            while block := source.read(2**22):
                limits.check_unpacked(name, target.tell() + len(block))
                target.write(block)
        table = _read_plain(unpacked, name, settings)
    return replace(table, container=f"gzip, {table.container}", place=lambda row: f"data row {row + 1}")
