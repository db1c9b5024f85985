"""The files that every workspace starts with. The checkout holds the one copy, and the wheel packages it."""

from pathlib import Path

from socml.fingerprint import PACKAGE

NAMES = ("dvc.yaml", "pipelines", "registry/policy.yaml", ".dvc/config", ".dvc/.gitignore", ".dvcignore")


def template_path(name: str) -> Path:
    packaged = PACKAGE / "_template"
    return (packaged if packaged.is_dir() else PACKAGE.parent) / name


def template_files() -> list[str]:
    paths = [file for name in NAMES for file in (template_path(name), *template_path(name).rglob("*"))]
    return sorted(path.relative_to(template_path("")).as_posix() for path in paths if path.is_file())
