"""Raw CAN logs, decoded by cantools with the user's DBC file."""

from collections import Counter
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from socml.data.cleaning.headings import WORDS, quantity_of
from socml.data.readers import limits
from socml.data.readers.can_frames import Frame, find_table, read_frames
from socml.data.readers.channels import Channel, is_code, report_codes, signal_layout, stacked
from socml.data.readers.table import Table, require_columns, require_library, to_arrow
from socml.errors import SocmlError, silenced
from socml.params.data import DataSettings

WITHOUT_SOURCE = 0x3FFFF00
"""The bits of a J1939 identifier that name the message, and not its sender or its priority."""
CONVERT = "Log it again with `candump -L`, or convert it to Vector's ASC format."


def read_can(path: Path, name: str, settings: DataSettings, kind: str) -> Table:
    if not settings.dbc:
        raise SocmlError(
            f"{name}: holds raw CAN frames, which mean nothing without their DBC file. Give that with --dbc, "
            "or as data.dbc in params.yaml."
        )
    if kind == "unknown":
        raise SocmlError(f"{name}: holds raw CAN frames in a layout that socml does not read. {CONVERT}")
    require_library(name, "cantools", "a log of raw CAN frames", "Decode it, and export the signals")
    with silenced("cantools", "can"):
        beside = path.parent / settings.dbc
        content = settings.dbc_content() or _content(beside if beside.is_file() else Path(settings.dbc))
        frames = _by_message(path, name, kind, _database(settings.dbc, content), settings.dbc)
    signals = [(message, signal) for message in frames for signal in message.signals]
    counts = Counter(signal.name for _, signal in signals)
    names = [f"{m.name}.{s.name}" if counts[s.name] > 1 else s.name for m, s in signals]
    clock = table.clock if kind == "table" and (table := find_table(path)) else "time [s]"
    layout = require_columns(name, signal_layout(clock, names, [s.unit or "" for _, s in signals], settings))
    wanted = {
        quantity: signals[column.index - 1] for quantity, column in layout.columns.items() if column.index
    }
    channels: dict[str, Channel] = {}
    warnings = []
    limits.check_readings(
        name, sum(len(frames[m]) for m in {m for m, _ in wanted.values()}), len(layout.cells)
    )
    for message in dict.fromkeys(message for message, _ in wanted.values()):
        own = frames.pop(message)
        if len(senders := {frame.identifier for frame in own}) > 1:
            sender = message.frame_id if message.frame_id in senders else min(senders)
            own = [frame for frame in own if frame.identifier == sender]
            warnings.append(f"{len(senders)} devices send {message.name}, and only {sender:#x} was read.")
        decoded = [_decode(message, frame.data) for frame in own]
        if failed := decoded.count(None):
            warnings.append(
                f"{failed} of {len(own)} frames of {message.name} do not fit the DBC file, and were left out."
            )
        times = to_arrow([frame.time for frame in own])
        for quantity in (quantity for quantity, (owner, _) in wanted.items() if owner is message):
            signal, codes = wanted[quantity][1], Counter[str]()
            values = [
                _value(signal, each.get(signal.name) if each else None, quantity, codes) for each in decoded
            ]
            channels[quantity] = times, to_arrow(values)
            warnings += report_codes(signal.name, codes)
    values_by_row = stacked(channels)
    values_by_row = {
        quantity: values_by_row["time" if quantity == "date" else quantity] for quantity in layout.columns
    }
    return Table(
        f"raw CAN, {kind}",
        layout,
        values_by_row,
        lambda row: f"decoded frame {row + 1}",
        warnings=warnings[:5],
        interleaved=True,
    )


def with_dbc(settings: DataSettings, params: Path | None, option: Path | None) -> DataSettings:
    """Settings that hold the DBC file of `--dbc`, or else the one that they name beside their `params`."""
    beside = params.parent / settings.dbc if params and settings.dbc else None
    path = option or (beside if beside and beside.is_file() else None)
    return settings.carrying(str(path), _content(path)) if path else settings


def _content(path: Path) -> bytes:
    try:
        limits.check_unpacked(str(path), path.stat().st_size)
        return path.read_bytes()
    except OSError as error:
        raise SocmlError(f"{path}: cannot be read ({error.strerror}). Check --dbc or data.dbc.") from error


@lru_cache(maxsize=1)
def _database(name: str, content: bytes) -> Any:
    import cantools

    try:
        text = content.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("cp1252", "replace")
    try:
        return cantools.database.load_string(text, "dbc", strict=False)
    except (cantools.database.Error, ValueError) as error:
        cause = " ".join(str(error).split())[:150]
        raise SocmlError(f"{name}: is no DBC file that cantools reads ({cause}). Check it.") from error


def _by_message(path: Path, name: str, kind: str, database: Any, dbc: str) -> dict[Any, list[Frame]]:
    exact = {message.frame_id: message for message in database.messages if not message.is_container}
    j1939 = {own & WITHOUT_SOURCE: message for own, message in exact.items() if message.protocol == "j1939"}
    frames: dict[Any, list[Frame]] = {}
    seen = set()
    for count, frame in enumerate(read_frames(path, kind, set(exact))):
        limits.check_rows(name, count)
        if frame.time is None:
            raise SocmlError(f"{name}: holds raw CAN frames without their times. {CONVERT}")
        seen.add(frame.identifier)
        if message := exact.get(frame.identifier) or j1939.get(frame.identifier & WITHOUT_SOURCE):
            frames.setdefault(message, []).append(frame)
    if not frames:
        shown = ", ".join(f"{identifier:#x}" for identifier in sorted(seen - {-1})[:8]) or "none can be read"
        raise SocmlError(
            f"{name}: {dbc} describes none of its CAN frames ({shown}). Give the DBC file of this bus."
        )
    return frames


def _decode(message: Any, data: bytes) -> dict[str, int | float] | None:
    from cantools.database import DecodeError

    try:
        return dict(message.decode_simple(data, decode_choices=False, scaling=False))
    except DecodeError:
        return None


def _value(signal: Any, raw: float | None, quantity: str, codes: Counter[str]) -> float | str | None:
    text = str((signal.choices or {}).get(raw, ""))
    if quantity_of(quantity) in WORDS:
        return text
    value = np.nan if raw is None else float(raw * signal.scale + signal.offset)
    if text and quantity_of(quantity) != "step" and is_code(text, value):
        codes[text] += 1
        return np.nan
    return value
