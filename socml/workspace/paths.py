"""Where things lie in a workspace, and the template that every workspace starts from.

The checkout holds the one copy of the template, and the wheel packages it.
"""

from dataclasses import dataclass
from pathlib import Path

TEMPLATE = ("dvc.yaml", "pipelines", "registry/policy.yaml", ".dvc/config", ".dvc/.gitignore", ".dvcignore")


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
    def policy(self) -> Path:
        return self.registry / "policy.yaml"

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


def template_path(name: str) -> Path:
    package = Path(__file__).parents[1]
    packaged = package / "_template"
    return (packaged if packaged.is_dir() else package.parent) / name


def template_files() -> list[str]:
    paths = [file for name in TEMPLATE for file in (template_path(name), *template_path(name).rglob("*"))]
    return sorted(path.relative_to(template_path("")).as_posix() for path in paths if path.is_file())
