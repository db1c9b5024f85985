"""What the pipeline left in a workspace for each estimator, read without loading a model."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from socml.files import read_json
from socml.fingerprint import value_hash
from socml.registry.versions import Cell
from socml.workspace import Workspace


@dataclass(frozen=True)
class Result:
    key: str
    metrics: dict[str, dict[str, float]]
    sha256: str
    """The model's hash; empty for the coulomb counter, which is not stored."""
    training: dict[str, Any]
    export: Path | None

    @property
    def identity(self) -> str:
        """The same model with the same scores is the same run."""
        return value_hash((self.key, self.sha256, self.metrics))

    @property
    def parent(self) -> dict[str, str]:
        """The tags that name the model that transfer learning started from."""
        parent = self.training.get("parent")
        return {"parent": parent["uri"], "parent_sha256": parent["sha256"]} if parent else {}


def read_results(workspace: Workspace) -> list[Result]:
    trained = workspace.trained()
    results = []
    for key, metrics in read_json(workspace.reports / "metrics.json").items():
        export = workspace.exports / key if (workspace.exports / key).is_dir() else None
        folder = export or trained.get(key)
        sha256 = read_json(folder / "model.json")["sha256"] if folder else ""
        training = _training(trained[key]) if key in trained else {}
        results.append(Result(key, metrics, sha256, training, export))
    return results


def read_studies(workspace: Workspace, results: list[Result]) -> list[tuple[str, dict[str, Any]]]:
    """Each study with its owner's key. A single trial is the settings as given, and no search."""
    owners = {"cell": _training(workspace.cell)} | {result.key: result.training for result in results}
    return [
        (key, s) for key, owner in owners.items() for s in owner.get("studies", []) if len(s["trials"]) > 1
    ]


def read_cell(workspace: Workspace) -> Cell:
    cell = read_json(workspace.prepared / "fit" / "index.json")["cell"]
    return Cell(cell["type"], cell["simulated"])


def _training(folder: Path) -> dict[str, Any]:
    path = folder / "training.json"
    return read_json(path) if path.is_file() else {}
