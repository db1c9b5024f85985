"""What a retraining did, for a person and for a program."""

from dataclasses import asdict, dataclass, field
from pathlib import Path

from socml.files import write_json, write_text
from socml.registry.history import now

FORMAT = 1
PROMOTED, REJECTED, WAITING, UNCHANGED, FAILED = "promoted", "rejected", "waiting", "unchanged", "failed"


@dataclass(frozen=True)
class Change:
    name: str
    version: int
    outcome: str
    why: str
    failures: tuple[str, ...] = ()


@dataclass
class Summary:
    started: str = field(default_factory=now)
    cell: str = ""
    data_hash: str = ""
    unlisted: list[str] = field(default_factory=list)
    """Files in data/raw that runs.csv does not list. They were not used."""
    stages: list[str] = field(default_factory=list)
    """The stages that ran, but for those that always do."""
    models: list[Change] = field(default_factory=list)
    error: str = ""

    @property
    def outcome(self) -> str:
        """The gravest among the models."""
        outcomes = {change.outcome for change in self.models} | ({FAILED} if self.error else set())
        return next((o for o in (FAILED, REJECTED, PROMOTED, WAITING) if o in outcomes), UNCHANGED)

    def text(self) -> str:
        lines = [f"# Retraining at {self.started}: {self.outcome}", ""]
        if self.cell:
            lines.append(f"- Cell: {self.cell}")
        if self.data_hash:
            lines.append(f"- Data: {self.data_hash}")
        lines.append(f"- Stages run: {', '.join(self.stages) or 'none'}")
        for change in self.models:
            lines.append(f"- {change.name} version {change.version}: {change.outcome} ({change.why})")
            lines += [f"  - {failure}" for failure in change.failures[1:]]
        if self.unlisted:
            lines.append("- Not used, as data/raw/runs.csv gives them no role yet:")
            lines += [f"  - {name!r}" for name in self.unlisted]
        if self.error:
            lines.append(f"- Error: {self.error}")
        return "\n".join(lines) + "\n"

    def write(self, folder: Path) -> None:
        """`latest` is always written; a dated copy only if something happened."""
        dated = [] if self.outcome == UNCHANGED else [self.started[:19].replace(":", "")]
        for name in (*dated, "latest"):
            write_json(folder / f"{name}.json", {"format": FORMAT, "outcome": self.outcome, **asdict(self)})
            write_text(folder / f"{name}.md", self.text())
