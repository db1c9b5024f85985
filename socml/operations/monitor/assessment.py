"""Judging a model on field logs."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from socml.compute.progress import Progress
from socml.data.log import Log, read_log
from socml.data.pack.log import PackLog
from socml.data.pack.wiring import Wiring
from socml.data.readers.vehicles import SeveralVehiclesError
from socml.estimators.logs import read_for
from socml.estimators.store import Model
from socml.export.vectors import VECTORS_FILE, load_vectors
from socml.kernel import Array
from socml.operations.fleet.kept import Kept
from socml.operations.fleet.memory import Memory, StateFolder
from socml.operations.logs import Reading, Source, data_settings
from socml.operations.monitor.checks import (
    CHECK_THE_SENSORS,
    HEALTH_RULES,
    RECENT,
    RULES,
    Check,
    Rule,
    judge,
    verdict,
)
from socml.operations.monitor.health import CLEAR_SIGMAS, health_periods
from socml.operations.monitor.periods import INPUTS, Period, measure_periods
from socml.operations.monitor.tracking import BETWEEN_LOGS_S, health_filter, miss, track
from socml.operations.monitor.voltage import cell_model_of
from socml.operations.pack.following import Follower
from socml.registry.versions.resolve import Resolved, resolve_model

FORMAT = 1
LATE = "is older than a log that was read before, so it was left out."


@dataclass(frozen=True, eq=False)
class Assessment:
    resolved: Resolved
    periods: list[Period]
    checks: dict[str, Check]
    warnings: list[str]
    rules: dict[str, Rule]
    pack: Follower | None = None
    logs: int = 0
    """How many were read in this run."""

    @property
    def verdict(self) -> str:
        """`keep`, `retrain` or `undecided`."""
        return verdict(self.checks)

    @property
    def advice(self) -> list[str]:
        if self.verdict != "undecided":
            fired = [self.rules[name] for name, check in self.checks.items() if check.fired]
            findings = [rule.finding.format(inputs=_untrained(self.periods)) for rule in fired]
            first = [CHECK_THE_SENSORS] if fired and self.rules is HEALTH_RULES else []
            return [*findings, *first, *dict.fromkeys(rule.remedy for rule in fired)]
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
        } | ({"pack": self.pack.figures() | {"each_cell": self.pack.cells()}} if self.pack else {})

    def __str__(self) -> str:
        lines = [self.resolved.describe()]
        for name, check in self.checks.items():
            rule = self.rules[name]
            if check.value is None:
                lines.append(f"  -      {rule.title:<26}not measured: needs {rule.needs}")
                continue
            value = f"{check.value:{'+' * rule.signed}.1f} {rule.unit}"
            limit = f"limit {'±' * rule.signed}{check.limit:.1f}" if rule.fires else "not judged"
            state = "FIRED" if check.fired else "ok" if rule.fires else "-"
            lines.append(f"  {state:<7}{rule.title:<26}{value:<26}{limit}")
        if self.checks["capacity"].value is not None and self.rules is HEALTH_RULES:
            lines.append("Learned capacity: {:.4g} Ah with sigma {:.2g}".format(*last_capacity(self.periods)))
        lines += self.pack.describe() if self.pack else []
        return "\n".join([*lines, f"Verdict: {self.verdict}", *self.advice])


def monitor(
    model: Model | str | Path,
    logs: str | Path | Sequence[str | Path],
    *,
    temperature_c: float | None = None,
    series: int | None = None,
    parallel: int = 1,
    capacity_ah: float | None = None,
    workspace: str | Path | None = None,
) -> Assessment:
    """Whether a model still fits the cell or the pack that wrote these logs. Undated ones go oldest first."""
    logs = [logs] if isinstance(logs, str | Path) else list(logs)
    reading = Reading(data_settings(workspace), Wiring(series, parallel, capacity_ah), temperature_c)
    return assess_logs(Monitoring.of(resolve_model(model, workspace), reading), logs)


def assess_logs(monitoring: "Monitoring", logs: Sequence[str | Path]) -> Assessment:
    with Progress("monitor", len(logs)) as progress:
        return monitoring.assess([Source(Path(log), str(log)) for log in logs], advance=progress.advance)


@dataclass(frozen=True, eq=False)
class Monitoring:
    """A model with its limits, which are the same for every vehicle."""

    resolved: Resolved
    reading: Reading
    validation: list[Period] | None
    """The periods of the model's validation runs, if it holds any."""
    folder: StateFolder | None = None

    @classmethod
    def of(cls, resolved: Resolved, reading: Reading) -> Self:
        if not (resolved.folder / VECTORS_FILE).is_file():
            return cls(resolved, reading, None)
        model, start = resolved.model, resolved.model.estimator.start()
        logs = (_unbroken(replay.samples) for replay in load_vectors(resolved.folder))
        return cls(resolved, reading, [period for log in logs for period in _measure(model, log, start)[0]])

    @property
    def rules(self) -> dict[str, Rule]:
        return RULES if health_filter(self.resolved.model.estimator) is None else HEALTH_RULES

    def assess(
        self,
        sources: Sequence[Source],
        passed_over: Callable[[Exception, str], None] | None = None,
        advance: Callable[[], None] = lambda: None,
    ) -> Assessment:
        """Learned health goes from log to log. With `passed_over`, a log that fails is given to it."""
        memory = Memory(self.reading, self.folder, sources[0] if sources else None)
        warnings, read = memory.warnings, 0
        for log in memory.new_logs(sources):
            try:
                with memory.taking(log) as learns:
                    if learns:
                        self._learn(log.source, memory.kept, warnings)
                    else:
                        warnings.append(f"{log.source.name}: {LATE}")
                read += learns
            except Exception as error:
                if passed_over is None or isinstance(error, SeveralVehiclesError):
                    raise
                passed_over(error, log.source.name)
            advance()
        periods, pack = memory.kept.periods, memory.kept.pack
        if self.rules is HEALTH_RULES and (inputs := _untrained(periods, RULES["range"].least_limit)):
            warnings.append(
                f"The cell works outside the trained range of {inputs}. That alone is no reason to retrain, "
                "but the model's error there may show as a change of health."
            )
        if self.validation is None:
            folder = self.resolved.folder
            warnings.append(f"{folder}: holds no validation runs, so the limits are not fitted to it.")
        checks = judge(periods, self.validation or [], self.rules)
        if pack and _is_withdrawn(periods, pack.last.get("capacity_ah")):
            checks["capacity"] = replace(checks["capacity"], value=None, fired=False)
        return Assessment(self.resolved, periods, checks, warnings, self.rules, pack, read)

    def _learn(self, source: Source, kept: Kept, warnings: list[str]) -> None:
        model, was_pack = self.resolved.model, kept.pack is not None
        log, kept.pack = self._read(source, kept.pack, warnings)
        if kept.periods and was_pack != (kept.pack is not None):
            warnings.append(f"{source.name}: a pack's log and a cell's meet here, so health is learned anew.")
            kept.state = None
        found, kept.state = _measure(
            model, log, model.estimator.start() if kept.state is None else kept.state
        )
        scale = (self.reading.wiring.capacity_ah or model.cell.capacity_ah) / model.cell.capacity_ah
        for period in found:
            if "capacity_ah" in period:
                period["capacity_ah"] *= scale
            kept.periods.append({"file": source.name, **period})

    def _read(
        self, source: Source, pack: Follower | None, warnings: list[str]
    ) -> tuple[Log, Follower | None]:
        """The log that is judged: of a pack, the median cell's. Its cells are followed on the way."""
        model, reading = self.resolved.model, self.reading
        read = reading.read(model, source)
        if not isinstance(read, PackLog):
            if self.rules is HEALTH_RULES:
                log = read_for(model, read, reading.settings, reading.temperature_c)
            else:
                capacity_ah = model.cell.capacity_ah
                log = read_log(
                    read, reading.settings, temperature_c=reading.temperature_c, capacity_ah=capacity_ah
                )
            warnings += log.warnings
            return log, None
        if pack and pack.fits(read):
            pack.miss(BETWEEN_LOGS_S)
        else:
            if pack:
                warnings.append(
                    f"{read.name}: has other cells than the log before it, so each is learned anew."
                )
            pack = Follower(model, reading.wiring, read)
        for _ in pack.follow(read, warnings):
            pass
        return read.median_log(), pack


def _measure(model: Model, log: Log, state: Array) -> tuple[list[Period], Array]:
    """A log's periods, and the state with which the next log begins."""
    estimator = model.estimator
    if cdkf := health_filter(estimator):
        tracked, state = track(estimator, log, state)
        periods, state = (
            list(health_periods(model, cdkf, log, tracked)),
            miss(estimator, state, BETWEEN_LOGS_S),
        )
    else:
        periods = [
            period | {name: period[name] + rows.start for name in ("start_s", "end_s")}
            for rows in log.unbroken()
            for period in measure_periods(model, log.samples[rows])
        ]
    return [
        p | {"start_s": log.second(p["start_s"]), "end_s": log.second(p["end_s"] - 1) + 1} for p in periods
    ], state


def last_capacity(periods: Sequence[Period]) -> tuple[float, float]:
    """In Ah, with its standard deviation; NaN if no period gives one."""
    for period in reversed(periods):
        if capacity_ah := period.get("capacity_ah"):
            return capacity_ah, capacity_ah * period["capacity_sigma_pct"] / (
                100 + period["capacity_change_pct"]
            )
    return np.nan, np.nan


def _is_withdrawn(periods: Sequence[Period], now_ah: float | None) -> bool:
    """A capacity counts as learned while it is far from the model's, also in an excursion that has passed."""
    capacity_ah, sigma_ah = last_capacity(periods)
    return now_ah is not None and abs(now_ah - capacity_ah) > CLEAR_SIGMAS * sigma_ah


def _unbroken(samples: Array) -> Log:
    return Log("", samples, (), (0,), (True,), np.arange(len(samples)), [])


def _untrained(periods: Sequence[Period], least_pct: float = 1.0) -> str:
    """The inputs that have lately been outside the trained range."""
    recent = periods[-RECENT:]
    return " and ".join(
        name for name in INPUTS if any(p.get(f"{name}_outside_pct", 0) > least_pct for p in recent)
    )
