"""What the gate says of a version that failed: where, what would mend it, and what to use until then."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from socml.data.dataset.runs import load_dataset
from socml.errors import SocmlError
from socml.evaluation.coverage import Coverage
from socml.evaluation.metrics import run_rows
from socml.evaluation.wording import degrees
from socml.registry.gate.checks import Check, Measurements
from socml.registry.gate.diagnosis import diagnose
from socml.registry.gate.remedies import Evidence
from socml.registry.gate.verdict import Advice, Comparison, Finding, Gate, Verdict
from socml.registry.versions.lookup import CHAMPION, cell_of, find_version, registered_models
from socml.registry.versions.resolve import load_version
from socml.workspace.lineage import data_hash


def advise(gate: Gate, verdict: Verdict, compared: Comparison, *, settled: bool) -> Advice:
    """A `settled` version is the champion in spite of its verdict, so it needs no stand-in."""
    challenger = compared.challenger
    coverage = Coverage(load_dataset(gate.workspace.prepared), compared.runs)
    evidence = Evidence(gate.workspace, coverage, challenger.resolved.model.estimator, challenger.measured)
    diagnoses = list(diagnose(verdict.failures, compared))
    findings = [Finding(tuple(d.checks), f"{d} {evidence.voltage_sentence(d)}".strip()) for d in diagnoses]
    others = [check for check in verdict.failures if not any(check in d.checks for d in diagnoses)]
    steps = [check.remedy.format(uri=challenger.resolved.uri) for check in others if check.remedy]
    if diagnoses and challenger.version.tags.get("data_hash") != data_hash(gate.workspace):
        steps.append("Run `dvc repro`. This version was trained on other data than the workspace holds now.")
    if absolute := [d for d in diagnoses if not all(check.relative for check in d.checks)]:
        steps += evidence.steps(absolute)
    elif diagnoses:
        steps.append(
            "Undo the change that made it worse than an earlier champion. `socml ui` compares the settings "
            "of two versions, and the gate's page gives the commit and the data of each."
        )
    return Advice(
        (*(Finding((check,), "") for check in others), *findings),
        tuple(dict.fromkeys(steps)),
        () if settled else tuple(_meanwhile(gate, verdict, compared)),
    )


def _meanwhile(gate: Gate, verdict: Verdict, compared: Comparison) -> Iterator[str]:
    if compared.champion:
        yield f"Version {verdict.champion} stays the champion."
    else:
        yield from _other_champion(gate, verdict, compared)
    yield from _sound_temperatures(verdict.failures, compared.challenger.measured)
    yield (
        f"To use this version knowingly, name it as `{compared.challenger.resolved.uri}`. To make it the "
        f"champion all the same, run `socml promote {verdict.name} --version {verdict.version} --force "
        '--reason "..."`.'
    )


def _sound_temperatures(failures: Sequence[Check], measured: Measurements) -> Iterator[str]:
    """The temperatures at which, each taken alone, the version meets the limits that it missed."""
    failed = {check.scope.scenario for check in failures if check.scope}
    scored = [t for t in measured.temperatures_c if all(measured.within(s, t, t) for s in failed)]
    sound = [t for t in scored if all(check.is_met(measured.at(t)) for check in failures)]
    if sound and not any(check.relative for check in failures):
        in_sample = any(row["role"] != "test" for s in failed for row in measured.within(s))
        runs = "runs" if in_sample else "test runs"
        yield f"On the {runs} at {degrees(sound)} it meets the limits that it missed."


def _other_champion(gate: Gate, verdict: Verdict, compared: Comparison) -> Iterator[str]:
    """Estimators have different limits, so each other champion is scored against the missed ones."""
    missed = [check for check in verdict.failures if check.scope]
    cases = [
        c
        for c in compared.cases
        if any(check.scope and check.scope.scenario == c.scenario for check in missed)
    ]
    family, found = gate.client.get_registered_model(verdict.name).tags["name"], {}
    for model in registered_models(gate.client) if missed else ():
        if model.name != verdict.name and model.tags["name"] == family and CHAMPION in model.aliases:
            with suppress(SocmlError):  # a champion that does not load is no alternative
                version = find_version(gate.client, model.name, CHAMPION)
                if cell_of(version) == cell_of(compared.challenger.version):
                    estimator = load_version(gate.store, gate.client, version).model.estimator
                    measured = Measurements(run_rows(estimator, cases), {})
                    found[model.name] = sum(not check.is_met(measured) for check in missed)
    if found:
        best = min(found, key=lambda name: found[name])
        uri = f"`models:/{best}@{CHAMPION}`"
        if found[best]:
            yield f"{uri} passed the gate for its own kind, but misses {found[best]} of these limits too."
        else:
            yield f"{uri} passed the gate, and also meets the limits that this version missed."
