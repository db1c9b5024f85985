"""`version.json`: a version's metrics and origin, and the hash of each of its files."""

from pathlib import Path
from typing import Any

from socml.errors import SocmlError
from socml.files import check_format, read_json, sha256, write_json

FORMAT = 1
SEAL_FILE = "version.json"
REPAIR = "Restore it from a backup; or delete this version in `socml ui`, and `dvc repro` registers it again."


def seal(folder: Path, facts: dict[str, Any]) -> str:
    """Write the seal and return its own hash, which the registry keeps apart from the files."""
    files = {p.relative_to(folder).as_posix(): sha256(p) for p in sorted(folder.rglob("*")) if p.is_file()}
    write_json(folder / SEAL_FILE, {"format": FORMAT, **facts, "files": files})
    return sha256(folder / SEAL_FILE)


def verify(folder: Path, label: str, expected: str | None = None) -> dict[str, Any]:
    """The sealed facts, once every file has matched its hash."""

    def check(name: str, digest: str | None) -> None:
        path = folder / name
        if not path.is_file():
            raise SocmlError(f"{label}: its file {name} is missing. {REPAIR}")
        if digest is not None and sha256(path) != digest:
            raise SocmlError(f"{label}: its file {name} does not match its hash, so it is damaged. {REPAIR}")

    check(SEAL_FILE, expected)
    facts = read_json(folder / SEAL_FILE)
    check_format(Path(label), facts.get("format") if isinstance(facts, dict) else None, FORMAT)
    for name, digest in facts.get("files", {}).items():
        check(name, digest)
    return facts
