"""Which files of a folder are logs, which of them belong together, and where their outputs go."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from socml.data.pack.names import natural_order
from socml.errors import SocmlError

SUMMARY = "summary"
NO_LOG = re.compile(
    r"(?i).*\.(md|rst|pdf|docx?|pptx?|html?|png|jpe?g|svg|json|ya?ml|toml|ini|dbc|dvc|py|ipynb|lnk)"
    rf"|.*\.(soc|cells)\.(csv|parquet)|{SUMMARY}\.(csv|parquet)|runs\.csv|thumbs\.db|(readme|licen[cs]e)(\.txt)?"
)
"""Notes, pictures and socml's own tables. Any other file that cannot be read is a failure, and is shown."""
HIDDEN = (".", "~$", "__MACOSX")


class Task(NamedTuple):
    """The logs behind one row of a summary. Text, as a path takes several times the memory."""

    label: str
    files: tuple[str, ...]
    stem: str
    """How the names of its outputs start, within the output folder."""


class Found(NamedTuple):
    tasks: list[Task]
    passed_over: list[str]


def each_log(paths: Sequence[Path], output: Path) -> Found:
    """A task for each file, and for each log in each folder. The outputs mirror the subfolders."""
    if output.exists() and not output.is_dir():
        raise SocmlError(f"{output}: is a file. Give -o a folder for the estimates.")
    found = Found([], [])
    for path, name in distinct_names(paths).items():
        if not path.is_dir():
            found.tasks.append(Task(str(path), (str(path),), name))
            continue
        within = f"{name}/" * (len(paths) > 1)
        for file, relative in _logs(path, output, found.passed_over):
            found.tasks.append(Task(within + relative, (file,), within + relative))
    return _checked(found, paths)


def each_vehicle(paths: Sequence[Path], output: Path | None) -> Found:
    """A task for each file and each folder that is given or, if that is one folder, that lies in it."""
    if output and output.exists() and not output.is_dir():
        raise SocmlError(f"{output}: is a file. Give -o a folder for the summary.")
    found, vehicles = Found([], []), {}
    for path, name in distinct_names(paths).items():
        if not path.is_dir():
            vehicles[name] = [str(path)]
            continue
        for file, relative in _logs(path, output, found.passed_over):
            vehicles.setdefault(name if len(paths) > 1 else relative.partition("/")[0], []).append(file)
    found.tasks.extend(Task(name, tuple(files), name) for name, files in vehicles.items())
    return _checked(found, paths)


def together(paths: Sequence[Path]) -> Found:
    """One task for files that hold several vehicles between them."""
    return Found([Task(paths[0].name, tuple(map(str, paths)), paths[0].name)], [])


def log_names(file: Path, names: dict[Path, str]) -> tuple[str, str]:
    """The label and the stem that `each_log` gives a file."""
    if file in names:
        return str(file), names[file]
    folder = next(folder for folder in file.parents if folder in names)
    stem = f"{names[folder]}/" * (len(names) > 1) + file.relative_to(folder).as_posix()
    return stem, stem


def distinct_names(paths: Sequence[Path]) -> dict[Path, str]:
    """Paths of one name are told apart by the folders that they lie in. One given twice counts once."""
    parts = {
        p: p.resolve().parts[1:] if p.is_dir() else (*p.parent.resolve().parts[1:], p.name) for p in paths
    }
    distinct = list({place: path for path, place in parts.items()}.values())
    depths = dict.fromkeys(distinct, 1)
    while True:
        names = {path: "_".join(parts[path][-depth:]) for path, depth in depths.items()}
        # Some file systems ignore case.
        counts = Counter(name.casefold() for name in names.values())
        clashing = [path for path, name in names.items() if counts[name.casefold()] > 1]
        if not clashing:
            return names
        if all(depths[path] >= len(parts[path]) for path in clashing):
            raise SocmlError(f"{clashing[0]}: its estimate would take the name of another's. Rename it.")
        depths |= {path: depths[path] + 1 for path in clashing}


def check_outputs(paths: Sequence[Path], outputs: Iterable[Path]) -> None:
    """Only a file that is named can be at risk: within a folder, an output's name is no log's."""
    inputs = {path.resolve() for path in paths if not path.is_dir()}
    for output in outputs if inputs else ():
        if output.resolve() in inputs:
            raise SocmlError(f"{output}: is an input, and would be overwritten. Choose another -o.")


def _checked(found: Found, paths: Sequence[Path]) -> Found:
    if not found.tasks:
        others = f", only files such as {found.passed_over[0]}" if found.passed_over else ""
        raise SocmlError(f"{paths[0]}: holds no logs{others}. Check the path.")
    return found


def _logs(folder: Path, output: Path | None, passed_over: list[str]) -> Iterator[tuple[str, str]]:
    """Each log's path, and its path within the folder, in natural order."""

    def walk(path: str, relative: str, barred: set[str]) -> Iterator[tuple[str, str]]:
        """`barred` are the output folder and those above this one, to which a link may lead back."""
        if (real := os.path.realpath(path)) in barred and relative:
            return
        try:
            entries = sorted(os.scandir(path), key=lambda entry: (natural_order(entry.name), entry.name))
        except OSError:
            # As a log it fails in its turn, where it is seen, and stops no other.
            yield path, relative.rstrip("/") or Path(path).name
            return
        for entry in entries:
            if entry.name.startswith(HIDDEN):
                continue
            if entry.is_dir():
                yield from walk(entry.path, f"{relative}{entry.name}/", barred | {real})
            elif NO_LOG.fullmatch(entry.name):
                passed_over.append(entry.path)
            else:
                yield entry.path, relative + entry.name

    return walk(str(folder), "", {os.path.realpath(output)} if output else set())
