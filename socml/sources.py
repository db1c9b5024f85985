"""The files of socml that a module can run, found from its imports, so that no list of them goes stale."""

import re
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

from socml.files import sha256
from socml.fingerprint import PACKAGE, value_hash

IMPORT = re.compile(r"^[ \t]*(?:from (socml[\w.]*) import (\([^)]*\)|.*)|import (socml[\w.]*))", re.MULTILINE)
WITHOUT_EFFECT = ("socml", "socml.params", "socml.params.model", "socml.parallel", "socml.progress")
"""These cannot change a result. The two of `params` would also tie every stage to every section."""


def source_files(modules: Iterable[str], *, without: Iterable[str] = ()) -> set[Path]:
    """The modules, all that they import even lazily, and the templates and tables in their packages."""
    seen, waiting, files = {*WITHOUT_EFFECT, *without}, list(modules), set()
    while waiting:
        module = waiting.pop()
        if module not in seen and (path := _file_of(module)):
            files.add(path)
            waiting += imports_of(path)
        seen.add(module)
    return files.union(*(_assets(folder) for folder in {path.parent for path in files} - {PACKAGE}))


def modules_in(package: str) -> list[str]:
    return [f"{package}.{path.stem}" for path in PACKAGE.joinpath(*package.split(".")[1:]).glob("[!_]*.py")]


def files_hash(files: Iterable[Path]) -> str:
    """Of names and contents alone: the same wherever socml is installed."""
    return value_hash(sorted((path.name, _digest(path, path.stat().st_mtime_ns)) for path in files))


@cache
def _digest(path: Path, modified_ns: int) -> str:
    return sha256(path)


def _file_of(module: str) -> Path | None:
    base = PACKAGE.joinpath(*module.split(".")[1:])
    return next((path for path in (base.with_suffix(".py"), base / "__init__.py") if path.is_file()), None)


@cache
def imports_of(path: Path) -> list[str]:
    """A name taken from a package may be a module; `_file_of` drops those that are not."""
    found = []
    for package, names, module in IMPORT.findall(path.read_text(encoding="utf-8")):
        found += [module or package, *(f"{package}.{name}" for name in re.findall(r"\b[a-z]\w*", names))]
    return found


def _assets(folder: Path) -> Iterator[Path]:
    for path in folder.iterdir():
        if path.name.startswith((".", "__")) or path.suffix == ".py":
            continue
        if path.is_file():
            yield path
        elif not (path / "__init__.py").exists():
            yield from _assets(path)
