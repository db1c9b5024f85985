"""Proof that a SQLite store already holds these results, which spares an idle run the import of MLflow."""

from contextlib import suppress
from dataclasses import dataclass

from socml.errors import SocmlError
from socml.files import read_json, write_json
from socml.fingerprint import code_hash
from socml.registry.store import Store
from socml.workspace import Workspace


@dataclass(frozen=True)
class Receipt:
    """Any write to the store, and moving or replacing it, voids the receipt. A server gives none."""

    workspace: Workspace
    store: Store
    contents: str

    def read(self) -> list[str] | None:
        with suppress(SocmlError, OSError, KeyError, TypeError):
            found = read_json(self.workspace.cache / "registered.json")
            if self.store.database and found["proof"] == self._proof():
                return found["lines"]
        return None

    def write(self, lines: list[str]) -> None:
        if self.store.database:
            write_json(self.workspace.cache / "registered.json", {"proof": self._proof(), "lines": lines})

    def _proof(self) -> list[object]:
        assert self.store.database
        with self.store.database.open("rb") as file:
            header = file.read(100).hex()  # holds SQLite's count of transactions
        changed_ns = self.store.database.stat().st_mtime_ns
        return [code_hash("registry"), self.contents, str(self.store.database), header, changed_ns]
