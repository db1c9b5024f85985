"""Judging a model on field logs."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from socml.compute.progress import Progress
from socml.data.log import read_log
from socml.export.vectors import VECTORS_FILE, load_vectors
from socml.operations.estimate import data_settings
from socml.operations.monitor.checks import RECENT, RULES, Check, judge, verdict
from socml.operations.monitor.periods import INPUTS, Period, measure_periods
from socml.operations.monitor.voltage import cell_model_of
from socml.registry.versions.resolve import Resolved, resolve_model

FORMAT = 1


@dataclass(frozen=True, eq=False)
class Assessment:
    resolved: Resolved
    periods: list[Period]
    checks: dict[str, Check]
    warnings: list[str]

    @property
    def verdict(self) -> str:
        """`keep`, `retrain` or `undecided`."""
        return verdict(self.checks)

    @property
    def advice(self) -> list[str]:
        if self.verdict != "undecided":
            fired = [RULES[name] for name, check in self.checks.items() if check.fired]
            inputs = [
                name for name in INPUTS if any(p[f"{name}_outside_pct"] > 1 for p in self.periods[-RECENT:])
            ]
            findings = [rule.finding.format(inputs=" and ".join(inputs)) for rule in fired]
            return [*findings, *dict.fromkeys(rule.remedy for rule in fired)]
        if cell_model_of(self.resolved.model.estimator) is None:
            return ["This estimator holds no cell model. Monitor the ensemble or the CDKF trained with it."]
        return ["The logs hold too little load to judge by. Give at least ten minutes of driving."]

    def as_dict(self) -> dict[str, Any]:
        cell = self.resolved.model.cell
        return {
            "format": FORMAT,
            "model": self.resolved.name,
            "version": self.resolved.version,
            "cell": cell.type,
            "simulated": cell.simulated,
            "verdict": self.verdict,
            "retrain": self.verdict == "retrain",
            "advice": self.advice,
            "checks": {name: asdict(check) for name, check in self.checks.items()},
            "periods": self.periods,
            "warnings": self.warnings,
        }

    def __str__(self) -> str:
        lines = [self.resolved.describe()]
        for name, check in self.checks.items():
            rule = RULES[name]
            if check.value is None:
                lines.append(f"  -      {rule.title:<26}not measured: needs {rule.needs}")
                continue
            value = f"{check.value:{'+' * rule.signed}.1f} {rule.unit}"
            limit = f"limit {'±' * rule.signed}{check.limit:.1f}"
            lines.append(f"  {'FIRED' if check.fired else 'ok':<7}{rule.title:<26}{value:<26}{limit}")
        return "\n".join([*lines, f"Verdict: {self.verdict}", *self.advice])


def monitor(
    model: str | Path,
    logs: str | Path | Sequence[str | Path],
    *,
    temperature_c: float | None = None,
    workspace: str | Path | None = None,
) -> Assessment:
    """Whether a model still fits the cell that wrote these logs. Give them oldest first."""
    logs = [logs] if isinstance(logs, str | Path) else list(logs)
    resolved = resolve_model(model, workspace)
    settings, capacity_ah = data_settings(workspace), resolved.model.cell.capacity_ah
    periods, warnings, progress = [], [], Progress("monitor", len(logs))
    for path in logs:
        log = read_log(path, settings, temperature_c=temperature_c, capacity_ah=capacity_ah)
        warnings += log.warnings
        for segment in log.segments():
            for period in measure_periods(resolved.model, log.samples[segment]):
                times = {name: period[name] + segment.start for name in ("start_s", "end_s")}
                periods.append({"file": str(path), **period, **times})
        progress.advance()
    if (resolved.folder / VECTORS_FILE).is_file():
        replays = load_vectors(resolved.folder)
    else:
        replays = []
        warnings.append(f"{resolved.folder}: holds no validation runs, so the limits are not fitted to it.")
    validation = [period for replay in replays for period in measure_periods(resolved.model, replay.samples)]
    return Assessment(resolved, periods, judge(periods, validation), warnings)
