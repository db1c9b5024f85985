"""Scoring a challenger and the champion side by side, on the workspace's current test runs."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from socml.data.dataset.runs import Dataset, load_dataset
from socml.errors import SocmlError
from socml.evaluation.metrics import run_rows
from socml.evaluation.scenarios import Case, make_cases
from socml.registry.gate.checks import Check, Measurements, run_checks
from socml.registry.gate.policy import Policy
from socml.registry.store.connection import Store
from socml.registry.versions.listing import text_figure, text_table
from socml.registry.versions.lookup import cell_of, find_version, replaces_demo
from socml.registry.versions.resolve import Resolved, load_version, logged_footprint
from socml.workspace.files import read_json
from socml.workspace.paths import Workspace

if TYPE_CHECKING:
    from mlflow import MlflowClient


@dataclass(frozen=True)
class Verdict:
    name: str
    version: int
    champion: int | None
    cell: str
    runs: str
    """What was scored, such as `6 test runs`."""
    checks: list[Check] = field(default_factory=list)
    promoted: bool = False

    @property
    def failures(self) -> list[Check]:
        return [check for check in self.checks if not check.passed]

    @property
    def passed(self) -> bool:
        return not self.failures

    @property
    def summary(self) -> str:
        if self.passed:
            return f"passed {len(self.checks)} checks on {self.runs}"
        return f"failed {len(self.failures)} of {len(self.checks)} checks on {self.runs}: {self.failures[0]}"


@dataclass
class Gate:
    workspace: Workspace
    policy: Policy
    store: Store
    client: MlflowClient

    @cached_property
    def data(self) -> Dataset:
        return load_dataset(self.workspace.prepared, "test")

    @cached_property
    def cases(self) -> list[Case]:
        return make_cases(self.data.runs, self.data.cell.capacity_ah)

    def judge(self, name: str, version: int, champion: int | None, *, forced: bool = False) -> Verdict:
        """A forced promotion goes ahead without a champion that no longer loads: it is the way out."""
        resolved, scores = self._score(name, version)
        held = None
        if champion is not None:
            champion_cell = cell_of(find_version(self.client, name, champion))
            try:
                if not replaces_demo(champion_cell, self.data.cell):
                    held = self._score(name, champion)[1]
            except SocmlError:
                if not forced:
                    raise
        count = len(self.data.runs)
        runs = f"{count} test run{'s' * (count != 1)}"
        checks = run_checks(self.policy, resolved.model.key, scores, held)
        return Verdict(name, version, champion, resolved.model.cell.label, runs, checks)

    def _score(self, name: str, number: int) -> tuple[Resolved, Measurements]:
        version = find_version(self.client, name, number)
        resolved = load_version(self.store, self.client, version)
        if resolved.model.cell.label != self.data.cell.label:
            raise SocmlError(
                f"{name} version {number} is for {resolved.model.cell.label}, but the test runs in "
                f"{self.workspace.root} are of {self.data.cell.label}. Promote from that cell's workspace."
            )
        export = read_json(resolved.folder / "export.json") | logged_footprint(version.tags)
        return resolved, Measurements(run_rows(resolved.model.estimator, self.cases), export)


def verdict_text(verdict: Verdict) -> str:
    rival = (
        "there is no champion" if verdict.champion is None else f"the champion is version {verdict.champion}"
    )
    title = (
        f"{verdict.name} version {verdict.version}, for {verdict.cell}; {rival}. Scored on {verdict.runs}."
    )
    rows = [
        [
            c.name,
            *(text_figure(v, ".4g") for v in (c.challenger, c.champion, c.limit)),
            "ok" if c.passed else "FAILED",
        ]
        for c in verdict.checks
    ]
    return f"{title}\n\n{text_table([['check', 'challenger', 'champion', 'at most', ''], *rows])}"
