"""MATLAB's tables, timetables and other objects, which mat-io decodes, as the structs that they amount to."""

from pathlib import Path
from typing import Any

import numpy as np

from socml.data.readers import limits
from socml.errors import SocmlError

SUBSYSTEM = "#subsystem#"
"""The group in which a file of version 7.3 keeps its objects."""


def holds_objects(path: Path) -> bool:
    """Before version 7.3, a file's header gives the place of its objects, or is blank there."""
    with path.open("rb") as file:
        return bool(file.read(124)[116:].strip(b"\0 "))


def check_self_contained(file: Any, name: str) -> None:
    """mat-io reads all of an open HDF5 file, so that must be within the limits, and lead to no other file."""
    import h5py

    items: list[Any] = [file]
    file.visititems(lambda _, item: items.append(item))
    groups, arrays = ([x for x in items if isinstance(x, kind)] for kind in (h5py.Group, h5py.Dataset))
    limits.check_unpacked(name, sum(array.nbytes for array in arrays))
    links = (group.get(key, getlink=True) for group in groups for key in group)
    if any(a.external or a.is_virtual for a in arrays) or not all(
        isinstance(x, h5py.HardLink) for x in links
    ):
        raise SocmlError(f"{name}: refers to data outside itself. Save it again from MATLAB.")


def load_objects(path: Path) -> Any:
    """A file's variables as dicts, lists, vectors and numbers. A table becomes a dict of its columns."""
    import pandas as pd

    # Importing mat-io sets this option for the whole process, which may be the user's own program.
    with pd.option_context("future.infer_string", True):
        from matio import load_from_mat

        return _plain(load_from_mat(str(path), add_table_attrs=True))


def _plain(value: Any) -> Any:
    import pandas as pd

    if isinstance(value, pd.DataFrame):
        return _columns(value)
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items() if isinstance(key, str)}
    if isinstance(value, pd.Categorical):
        value = np.asarray(value).astype(str)
    if not isinstance(value, np.ndarray):
        return None
    if value.dtype.names:
        items = [{field: _plain(item[field]) for field in value.dtype.names} for item in value.ravel("F")]
    elif value.dtype == object:
        items = [_plain(item) for item in value.ravel("F")]
    elif value.size == 1 and value.dtype.kind in "fiubUT":
        return value.item()
    else:
        return _typed(np.squeeze(value))
    return items[0] if len(items) == 1 else items


def _columns(table: Any) -> dict[str, Any]:
    units = table.attrs.get("VariableUnits") or table.attrs.get("varUnits") or []
    # A variable of several columns has one unit, and then the units no longer line up.
    units = units if len(units) == table.shape[1] else [""] * table.shape[1]
    columns = {}
    if table.index.dtype.kind in "mM":
        # A timetable's row times are its clock, whatever they are called.
        columns["Time"] = _typed(table.index.to_numpy())
    for (heading, column), unit in zip(table.items(), units, strict=True):
        values = column.to_numpy()
        if values.dtype == object:
            cells = [cell if isinstance(cell, str | int | float) else _plain(cell) for cell in values]
            values = np.array([cell if isinstance(cell, str) else "" for cell in cells])
        columns.setdefault(
            f"{heading} ({unit})" if unit and values.dtype.kind in "fiu" else heading, _typed(values)
        )
    return columns


def _typed(values: Any) -> Any:
    """In the types that Arrow takes."""
    if values.dtype.kind in "mM":
        return values.astype(f"{values.dtype.kind}8[us]")
    return np.array(values.tolist(), str) if values.dtype.kind == "T" else values
