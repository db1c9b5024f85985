"""Scoring a challenger beside the champion, on today's test runs and the champion's own."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from socml.compute.progress import say
from socml.data.dataset.runs import Dataset, Run, load_dataset
from socml.errors import SocmlError
from socml.evaluation.charging import least_seen_cases, missing_sentence, sources
from socml.evaluation.metrics import run_rows
from socml.evaluation.omissions import omissions
from socml.evaluation.scenarios import ALL_SCENARIOS, CHARGING_SCENARIOS, SCENARIOS, Case, make_cases
from socml.evaluation.wording import listed, paragraph
from socml.registry.gate.acceptance import (
    Acceptance,
    fingerprint,
    load_acceptance,
    passed_over,
    times_judged,
    with_earlier,
)
from socml.registry.gate.checks import Check, Measurements, coverage, creep, regression, run_checks
from socml.registry.gate.policy import FORMAT, Policy
from socml.registry.gate.relabelling import Labels, relabelling, rounded_fingerprint
from socml.registry.store.connection import Store
from socml.registry.versions.history import ChampionHistory
from socml.registry.versions.listing import text_figure, text_table
from socml.registry.versions.lookup import cell_of, find_version, number, replaces_demo, versions_of
from socml.registry.versions.resolve import Resolved, load_version, logged_footprint
from socml.workspace.files import read_json
from socml.workspace.lineage import data_hash
from socml.workspace.paths import Workspace

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities.model_registry import ModelVersion

SHOWN_FINDINGS = 5
"""At the end of `dvc repro`. `socml promote` and the gate's page show them all."""


@dataclass(frozen=True, eq=False)
class Scored:
    version: ModelVersion
    resolved: Resolved
    measured: Measurements


@dataclass(frozen=True, eq=False)
class Comparison:
    """What a verdict rests on."""

    runs: Sequence[Run]
    cases: Sequence[Case]
    challenger: Scored
    champion: Scored | None
    earlier: Sequence[Scored]
    """The former champions that may still be the best somewhere."""
    in_sample: Sequence[Run] = ()
    """The runs that stand in for the test runs in some of the cases."""
    labels: Labels | None = None
    """Those that the champion was accepted on."""

    @property
    def accepted(self) -> dict[int, Scored]:
        return {number(found.version): found for found in (*self.earlier, self.champion) if found}


class Finding(NamedTuple):
    checks: tuple[Check, ...]
    conditions: str
    """Where their error arises. It is empty for a check that is not about an error."""

    def __str__(self) -> str:
        return f"{'; '.join(map(str, self.checks))}. {self.conditions}".strip()


class Advice(NamedTuple):
    findings: tuple[Finding, ...] = ()
    steps: tuple[str, ...] = ()
    meanwhile: tuple[str, ...] = ()

    def sections(self, most_findings: int | None = None) -> dict[str, list[str]]:
        findings = [str(finding) for finding in self.findings[:most_findings]]
        if more := len(self.findings) - len(findings):
            findings.append(f"The gate's page has {more} more.")
        titled = {"Where it fails": findings, "What would mend it": self.steps, "Until then": self.meanwhile}
        return {title: list(items) for title, items in titled.items() if items}

    def text(self, most_findings: int | None = None) -> str:
        return "\n".join(
            line
            for title, items in self.sections(most_findings).items()
            for line in (f"{title}:", *(paragraph(item, "  - ") for item in items))
        )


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
    judged: int = 1
    """How many versions of this model the test set has judged, this one included."""
    warnings: tuple[str, ...] = ()
    page: Path | None = None
    omitted: tuple[str, ...] = ()
    """The policy's scenarios that no test run allows."""
    advice: Advice = field(default_factory=Advice)
    in_sample: tuple[str, ...] = ()
    """The scenarios that were judged on other runs than the test runs."""
    missing: tuple[str, ...] = ()
    """The policy's scenarios that may fall back on any run, and that none supplies."""

    @property
    def failures(self) -> list[Check]:
        return [check for check in self.checks if not check.passed]

    @property
    def passed(self) -> bool:
        return not self.failures

    @property
    def summary(self) -> str:
        checks = f"{len(self.checks)} checks on {self.runs}"
        if self.in_sample:
            checks += f", with {listed(self.in_sample)} in sample"
        if self.omitted or self.missing:
            checks += f", where {listed(self.omitted + self.missing)} could not be run"
        return (
            f"passed {checks}"
            if self.passed
            else f"failed {len(self.failures)} of {checks}: {self.failures[0]}"
        )

    def standing(self, *, in_full: bool) -> str:
        """Ends a sentence about a first version. Without `in_full`, only the first advice follows."""
        if self.promoted or self.champion == self.version:
            unjudged = (
                f" No test run allows {listed(self.omitted)}, so the gate judged it without."
                if self.omitted
                else ""
            )
            if self.missing:
                unjudged += f" No run supplies {listed(self.missing)}."
            return f"is the champion.{unjudged}"
        brief = (
            paragraph(text, "  - ")
            for text in (*(f.conditions for f in self.advice.findings[:1]), *self.advice.steps[:1])
            if text
        )
        advice = [self.advice.text(SHOWN_FINDINGS), f"The gate's page is {self.page}"] if in_full else brief
        return "\n".join(
            [f"is NOT the champion: it {self.summary}. See: socml promote {self.name} --dry-run", *advice]
        )

    @property
    def wear(self) -> str:
        return f"This test set has judged {_counted(self.judged, 'promotion')} of {self.name}, with this one."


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
    def fitted(self) -> Sequence[Run]:
        return load_dataset(self.workspace.prepared).runs

    @property
    def labelled(self) -> Sequence[Run]:
        """Every run at hand. A workspace that only promotes may hold no more than the test runs."""
        return (*self.data.runs, *(self.fitted if (self.workspace.prepared / "fit").is_dir() else ()))

    @cached_property
    def labels(self) -> Labels:
        return Labels.of(self.data.cell.capacity_ah, self.labelled)

    def mismatch(self, name: str, champion: int) -> Check | None:
        """The failed check, if the runs are no longer labelled as when this champion was accepted."""
        held = find_version(self.client, name, champion)
        if cell_of(held).label != self.data.cell.label:
            return None
        return self._relabelling(self._accepted_labels(held, load_acceptance(self.client, held)))

    def _accepted_labels(self, held: ModelVersion, acceptance: Acceptance) -> Labels:
        """An earlier release recorded none, but the champion knows its capacity and may have kept runs."""
        return acceptance.labels or Labels.of(
            self._load(held).model.cell.capacity_ah, (*acceptance.runs, *acceptance.in_sample)
        )

    def _relabelling(self, accepted: Labels) -> Check | None:
        return relabelling(accepted, self.data.cell.capacity_ah, self.labelled)

    def judge(
        self, name: str, version: int, history: ChampionHistory, *, forced: bool = False
    ) -> tuple[Verdict, Comparison]:
        """A forced promotion goes ahead without a champion that no longer loads: it is the way out."""
        entry, rival, acceptance = find_version(self.client, name, version), None, Acceptance()
        resolved = self._load(entry)
        if history.champion is not None:
            held = find_version(self.client, name, history.champion)
            with warning_instead(forced, "As this is forced, it goes on."):
                if not replaces_demo(cell_of(held), self.data.cell):
                    rival = held, self._load(held)
                    acceptance = load_acceptance(self.client, held)
        runs = with_earlier(self.data.runs, acceptance.runs)
        cases = make_cases(runs, self.data.cell.capacity_ah)
        # These are long, so only those that a rule will ask about are run.
        asked = self.policy.judged_scenarios if rival else self.policy.limited_scenarios(resolved.model.key)
        wanted = [scenario for scenario in CHARGING_SCENARIOS if scenario in asked]
        others = with_earlier(self.fitted, acceptance.in_sample, rounded_fingerprint) if wanted else []
        charging = least_seen_cases([*runs, *others], self.data.cell, wanted)
        used, supplied = {(case.run, case.role) for case in charging}, sources(charging)
        in_sample, cases = [run for run in others if (run.name, run.role) in used], cases + charging
        challenger, champion, earlier = _score(entry, resolved, cases), None, []
        if rival:
            champion = challenger if version == history.champion else _score(*rival, cases)
            earlier = [_score(*former, cases) for former in self._best_before(name, history, acceptance)]
        labels = self._accepted_labels(rival[0], acceptance) if rival else None
        comparison = Comparison(runs, cases, challenger, champion, earlier, in_sample, labels)
        checks = self._checks(comparison, acceptance)
        if labels and (relabelled := self._relabelling(labels)):
            checks.insert(0, relabelled)
        if history.champion is None and (why := passed_over(self.workspace, self.store, entry)):
            checks.insert(0, Check("passed over in another store", 1, None, 0, why))
        versions = versions_of(self.client, name)
        judged = len(times_judged(versions, self.data.runs, data_hash(self.workspace)) | {version})
        scored = _counted(len(self.data.runs), "test run")
        if kept := len(runs) - len(self.data.runs):
            scored += f" and {kept} kept from the champion's"
        left_out = omissions(runs, cases, [s for s in self.policy.judged_scenarios if s in SCENARIOS])
        missing = tuple(scenario for scenario in wanted if scenario not in supplied)
        verdict = Verdict(
            name,
            version,
            history.champion,
            resolved.model.cell.label,
            scored,
            checks,
            judged=judged,
            warnings=(
                *map(str, left_out),
                *map(missing_sentence, missing),
                *self._warnings(judged, runs[len(self.data.runs) :]),
            ),
            omitted=tuple(name for found in left_out if found.everywhere for name in found.scenarios),
            in_sample=tuple(name for name, source in supplied.items() if source.role != "test"),
            missing=missing,
        )
        return verdict, comparison

    def _checks(self, compared: Comparison, acceptance: Acceptance) -> list[Check]:
        model, found = compared.challenger.resolved.model, compared.challenger.measured
        if compared.champion is None:
            return run_checks(self.policy, model.key, found, None)
        held = compared.champion.measured
        checks = [
            coverage("trained", compared.champion.resolved.model.temperatures_c, model.temperatures_c),
            coverage("tested", acceptance.tested_c, [run.temperature_c for run in self.data.runs]),
            *run_checks(self.policy, model.key, found, held),
        ]
        # New runs on which it gains must not make up for a loss on the champion's.
        marks = set(map(rounded_fingerprint, (*acceptance.runs, *acceptance.in_sample)))
        met = [*compared.runs, *(compared.in_sample if acceptance.in_sample else ())]
        if 0 < len(old := [run.name for run in met if rounded_fingerprint(run) in marks]) < len(met):
            checks += regression(self.policy, found.on(old), held.on(old), " on the champion's runs")
        if compared.earlier:
            checks += creep(
                self.policy, found, {number(s.version): s.measured for s in compared.earlier}, held
            )
        return checks

    def _best_before(
        self, name: str, history: ChampionHistory, acceptance: Acceptance
    ) -> Iterator[tuple[ModelVersion, Resolved]]:
        former = set(history.since_forced) - {history.champion}
        hashes = ("",) if acceptance.best is None else tuple(acceptance.best)
        for version in versions_of(self.client, name):
            wanted = number(version) in former and version.tags.get("model_sha256", "").startswith(hashes)
            if wanted and cell_of(version).label == self.data.cell.label:
                with warning_instead(True, "That former champion is left out."):
                    yield version, self._load(version)

    def _load(self, version: ModelVersion) -> Resolved:
        resolved = load_version(self.store, self.client, version)
        if resolved.model.cell.label != self.data.cell.label:
            raise SocmlError(
                f"{version.name} version {version.version} is for {resolved.model.cell.label}, but the test "
                f"runs in {self.workspace.root} are of {self.data.cell.label}. "
                "Promote from that cell's workspace."
            )
        return resolved

    def _warnings(self, judged: int, kept: Sequence[Run]) -> Iterator[str]:
        fitted = set(map(fingerprint, self.fitted)) if kept else set()
        if seen := [run.name for run in kept if fingerprint(run) in fitted]:
            yield f"Now used for fitting, the champion's test runs flatter the challenger: {', '.join(seen)}."
        if judged > self.policy.worn_after:
            yield (
                f"The test set is worn: it has judged more than {self.policy.worn_after} promotions, so it "
                "flatters the models that it chose. Test the cell again, and list the new runs as `test`."
            )
        if len(self.policy.scenarios) < len(ALL_SCENARIOS):
            yield (
                f"registry/policy.yaml has format {self.policy.format}, whose rules cover "
                f"{len(self.policy.scenarios)} of the {len(ALL_SCENARIOS)} scenarios. Set `format: {FORMAT}` "
                "to judge them all."
            )


def verdict_text(verdict: Verdict) -> str:
    rival = (
        "there is no champion" if verdict.champion is None else f"the champion is version {verdict.champion}"
    )
    title = (
        f"{verdict.name} version {verdict.version}, for {verdict.cell}; {rival}. Scored on {verdict.runs}."
    )
    if verdict.in_sample:
        title += f" In sample: {listed(verdict.in_sample)}."
    rows = [
        [
            c.name,
            *(text_figure(v, ".4g") for v in (c.challenger, c.champion, c.limit)),
            "ok" if c.passed else "FAILED",
        ]
        for c in verdict.checks
    ]
    table = text_table([["check", "challenger", "champion", "at most", ""], *rows])
    notes = [verdict.wear, *(f"warning: {warning}" for warning in verdict.warnings)]
    parts = [title, table, verdict.advice.text(), "\n".join([*notes, f"Side by side: {verdict.page}"])]
    return "\n\n".join(filter(None, parts))


def _score(version: ModelVersion, resolved: Resolved, cases: Sequence[Case]) -> Scored:
    export = read_json(resolved.folder / "export.json") | logged_footprint(version.tags)
    return Scored(version, resolved, Measurements(run_rows(resolved.model.estimator, cases), export))


def _counted(count: int, thing: str) -> str:
    return f"{count} {thing}{'s' * (count != 1)}"


@contextmanager
def warning_instead(lenient: bool, consequence: str) -> Iterator[None]:
    try:
        yield
    except SocmlError as error:
        if not lenient:
            raise
        say(f"warning: {error} {consequence}")
