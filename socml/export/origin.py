"""What every target starts from, and what it reports."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from socml.estimators.store import Model
from socml.evaluation.scenarios import ALL_SCENARIOS
from socml.export.c.renderings import estimated_footprint
from socml.export.folder import FACTS_FILE, FORMAT
from socml.export.vectors import load_vectors
from socml.workspace.files import check_format, read_json

PASSED, FAILED, FORCED, UNJUDGED = "passed", "failed", "forced", "unjudged"
NOTICES = {
    PASSED: "",
    FAILED: "This version FAILED the promotion gate.",
    FORCED: "This version FAILED the promotion gate, and was promoted by force.",
    UNJUDGED: "The promotion gate has not judged this version.",
}
FROM_A_FOLDER = (
    "This model was not exported as a registered version, so the gate's verdict on it is not known."
)
FAILED_GATE_FILE = "FAILED_GATE.txt"


@dataclass(frozen=True, eq=False)
class Origin:
    """A model's folder and its place in the registry. It has no alias, which must not change the bytes."""

    folder: Path
    model: Model
    name: str
    version: int | None = None
    metrics: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    lineage: Mapping[str, str] = field(default_factory=dict)
    gate: str = UNJUDGED
    """What the promotion gate last made of it: a key of `NOTICES`."""
    verdict: str = ""
    """The gate's own words, such as `failed 2 of 80 checks on 6 test runs: ...`."""

    @property
    def title(self) -> str:
        return self.name if self.version is None else f"{self.name} version {self.version}"

    @property
    def missing_scenarios(self) -> list[str]:
        return [scenario for scenario in ALL_SCENARIOS if scenario not in self.metrics]

    @property
    def failed_gate(self) -> bool:
        return self.gate in (FAILED, FORCED)

    @property
    def notice(self) -> str:
        """What a user of the package must know of the gate. Empty for a version that passed."""
        if self.version is None:
            return FROM_A_FOLDER
        return NOTICES[self.gate] + (f" It {self.verdict.rstrip('.')}." if self.failed_gate else "")

    def notice_files(self) -> dict[str, bytes]:
        """A file whose name is seen by somebody who never opens the README."""
        return {FAILED_GATE_FILE: f"{self.title}\n{self.notice}\n".encode()} if self.failed_gate else {}

    def identity(self, **choices: str) -> dict[str, Any]:
        """What a manifest says of the model."""
        model = self.model
        return {
            **choices,
            "name": self.name,
            "version": self.version,
            "estimator": model.key,
            "model_sha256": model.sha256,
            "cell_type": model.cell.type,
            "simulated": model.cell.simulated,
            "lineage": dict(sorted(self.lineage.items())),
            "gate": self.gate,
        }

    def card(self) -> dict[str, Any]:
        """What the model card's template reads."""
        path = self.folder / FACTS_FILE
        facts = read_json(path)
        check_format(path, facts.get("format") if isinstance(facts, dict) else None, FORMAT)
        if "validation_runs_trained_on" not in facts:
            # An earlier release left only the names of the runs to tell by. It reused all of them or none.
            reused = any(" (reused), " in replay.name for replay in load_vectors(self.folder))
            facts["validation_runs_trained_on"] = facts["data"]["validation"]["runs"] if reused else 0
        model = self.model
        sizes = estimated_footprint(model.estimator)
        return {"origin": self, "model": model, "sha256": model.sha256, "facts": facts, "footprint": sizes}


@dataclass(frozen=True)
class Package:
    """What an export wrote, and what was proven of it."""

    folder: Path
    seconds_replayed: int
    parity_soc: dict[str, float]
    """By where it ran, the largest difference from the Python estimator. Empty if it is unverified."""
    footprint: dict[str, int] = field(default_factory=dict)
    """Measured on the emulated processor, if that was asked for."""
    pack_footprint: dict[str, int] = field(default_factory=dict)
    """Likewise, of the whole string of a package with `series`."""
