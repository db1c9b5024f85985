"""Where things lie in a workspace."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Workspace:
    root: Path

    @property
    def params(self) -> Path:
        return self.root / "params.yaml"

    @property
    def raw(self) -> Path:
        return self.root / "data" / "raw"

    @property
    def prepared(self) -> Path:
        return self.root / "data" / "prepared"

    @property
    def cell(self) -> Path:
        return self.root / "models" / "cell"

    @property
    def exports(self) -> Path:
        return self.root / "exports"

    @property
    def reports(self) -> Path:
        return self.root / "reports"

    @property
    def registry(self) -> Path:
        return self.root / "registry"

    @property
    def cache(self) -> Path:
        """Studies, checkpoints and fits that outlive a rerun. Safe to delete."""
        return self.root / ".socml" / "cache"

    def stage_models(self, stage: str) -> Path:
        """The output of a training stage: a folder for each of its enabled estimators."""
        return self.root / "models" / stage

    def trained(self) -> dict[str, Path]:
        """The folder of every trained estimator, by key."""
        return {path.parent.name: path.parent for path in sorted(self.root.glob("models/*/*/model.json"))}


def nearest_workspace(start: Path) -> Workspace | None:
    start = start.resolve()
    for folder in (start, *start.parents):
        if (folder / "dvc.yaml").is_file() and (folder / "params.yaml").is_file():
            return Workspace(folder)
    return None
