"""A stored model: one JSON file with a format version and the hash of its content."""

import hashlib
import importlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from socml.compute.encoding import decode, encode
from socml.compute.hashing import modules_in
from socml.data.dataset.runs import CellFacts
from socml.errors import SocmlError
from socml.estimators.base import KINDS, Estimator, Limits
from socml.workspace.files import check_format, read_json, write_text

FORMAT = 3
"""Format 2 adds health, and 3 thresholds and a gauge. A model is written in the earliest that holds it."""
MODEL_FILE = "model.json"


class UnknownKindError(SocmlError):
    """The estimator's code is not loaded."""


@dataclass(frozen=True, eq=False)
class Model:
    """An estimator under its leaderboard key, with the cell that it was fitted to."""

    key: str
    estimator: Estimator
    cell: CellFacts
    temperatures_c: tuple[float, ...]

    @property
    def sha256(self) -> str:
        return _hash(_content(self))


def estimator_class(kind: str) -> type[Estimator]:
    """The class of a kind. A model file never causes an import from outside this package."""
    if kind not in KINDS:
        for module in modules_in("socml.estimators"):
            importlib.import_module(module)
    if kind not in KINDS:
        raise UnknownKindError(f"No estimator of kind {kind!r} is known. Load its plugin, or upgrade socml.")
    return KINDS[kind]


def pack(estimator: Estimator) -> dict[str, Any]:
    return {"kind": estimator.kind, "parameters": estimator.stored(), "limits": estimator.limits._asdict()}


def unpack(packed: dict[str, Any]) -> Estimator:
    return estimator_class(packed["kind"]).restore(packed["parameters"], Limits(**packed["limits"]))


def save_model(model: Model, folder: Path) -> None:
    content, capped = _content(model), model.cell.discharge_max_a or model.cell.charge_max_a
    least = 3 if capped else _least_format(model.estimator)
    stored = {"format": least, "sha256": _hash(content), **content}
    write_text(folder / MODEL_FILE, json.dumps(stored, allow_nan=False) + "\n")


def load_model(folder: Path) -> Model:
    path = folder / MODEL_FILE
    if not path.is_file():
        raise SocmlError(f"{folder}: holds no {MODEL_FILE}. Give a model's folder or a models:/ URI.")
    content = read_json(path)
    check_format(path, content.pop("format", None) if isinstance(content, dict) else None, FORMAT)
    if content.pop("sha256", None) != _hash(content):
        raise SocmlError(f"{path}: does not match its hash, so it is damaged. Restore it or train again.")
    estimator = unpack(decode(content["estimator"]))
    return Model(content["key"], estimator, CellFacts(**content["cell"]), tuple(content["temperatures_c"]))


def _least_format(estimator: Estimator) -> int:
    return max([estimator.least_format, *map(_least_format, estimator.parts)])


def _content(model: Model) -> dict[str, Any]:
    return {
        "key": model.key,
        "cell": model.cell.stored(),
        "temperatures_c": encode(model.temperatures_c),
        "estimator": encode(pack(model.estimator)),
    }


def _hash(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
