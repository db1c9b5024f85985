"""Measure what `socml monitor` catches and what it leaves alone, with a workspace's ensemble.

    python -m experiments.check_monitor quiet WORKSPACE
    python -m experiments.check_monitor altered WORKSPACE
    python -m experiments.check_monitor life WORKSPACE LOG...

`quiet` monitors each test run on its own. `altered` does so with each validation run, after changing its cell
or its sensors by arithmetic, and prints the SOC's error beside the verdicts. `life` monitors one cell's logs,
oldest first, and prints the health at the end of each.
"""

import argparse
import sys
from collections import Counter
from collections.abc import Callable
from itertools import groupby
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from socml.data.dataset.prepare import prepare_dataset
from socml.data.dataset.runs import Run
from socml.estimators.store import load_model
from socml.kernel import Array
from socml.operations.monitor.assessment import Assessment, monitor
from socml.operations.monitor.tracking import health_filter
from socml.params import load_params
from socml.workspace.paths import Workspace

HEADER = "Test Time / s,Current / A,Voltage / V,Surface Temperature / degC"


def runs_of(workspace: Workspace, role: str) -> list[Run]:
    params = load_params(workspace.params)
    return prepare_dataset(workspace.raw, params.cell, params.data)[0].select(role)


def watch(model: Path, samples: Array) -> Assessment:
    with TemporaryDirectory() as folder:
        rows, log = np.column_stack([np.arange(len(samples)), samples]), Path(folder) / "log.csv"
        np.savetxt(log, rows, fmt="%.5f", delimiter=",", header=HEADER, comments="")
        return monitor(model, log)


def summary(found: Assessment) -> str:
    figures = [
        f"{name} {c.value:.1f}/{c.limit:.0f}" for name, c in found.checks.items() if c.value is not None
    ]
    return f"{found.verdict}: {', '.join(figures)}"


def quiet(model: Path, runs: list[Run]) -> bool:
    verdicts = []
    for run in runs:
        found = watch(model, run.samples)
        print(f"{run.name}: {summary(found)}")
        verdicts.append(found.verdict)
    print(f"quiet on {verdicts.count('keep')} of {len(verdicts)} test runs")
    return set(verdicts) == {"keep"}


def altered(model: Path, runs: list[Run]) -> None:
    estimator, rng = load_model(model).estimator, np.random.default_rng(0)
    if (cdkf := health_filter(estimator)) is None:
        sys.exit(f"{model}: tracks no health.")
    ohm = cdkf.parameters.health.pulse_resistance_v / cdkf.parameters.cell.capacity_ah

    def aged(capacity: float, resistance: float) -> Callable[[Array], Array]:
        """Less current for the same voltage is less capacity, and more resistance in proportion."""
        series = (resistance * capacity - 1) * ohm
        return lambda x: x * [capacity, 1, 1] + np.outer(x[:, 0], [0, series, 0])

    def noisy(sigma_v: float) -> Callable[[Array], Array]:
        return lambda x: x + np.outer(rng.normal(0, sigma_v, len(x)), [0, 1, 0])

    changes = {
        "as tested": aged(1.0, 1.0),
        "capacity -20 %, resistance +50 %": aged(0.8, 1.5),
        "capacity -40 %, resistance +100 %": aged(0.6, 2.0),
        "capacity +20 %": aged(1.2, 1.0),
        "capacity +40 %": aged(1.4, 1 / 1.4),
        "resistance +50 %": aged(1.0, 1.5),
        "resistance +100 %": aged(1.0, 2.0),
        "voltage noise 10 mV": noisy(0.01),
        "voltage noise 60 mV": noisy(0.06),
    }
    for name, change in changes.items():
        logs = [change(run.samples) for run in runs]
        errors = [np.abs(estimator.run(x).soc - run.soc).mean() for x, run in zip(logs, runs, strict=True)]
        verdicts = Counter(watch(model, x).verdict for x in logs)
        print(f"{name:<36}MAE {100 * np.mean(errors):5.2f}  {dict(verdicts)}")


def life(model: Path, logs: list[Path]) -> bool:
    found = monitor(model, logs)
    for file, periods in groupby(found.periods, lambda period: period["file"]):
        last = {name: value for period in periods for name, value in period.items()}
        names = [
            name for name in ("capacity_ah", "capacity_sigma_pct", "resistance_change_pct") if name in last
        ]
        print(Path(file).name, *(f"{name} {last[name]:.3f}" for name in names))
    print(summary(found))
    return found.verdict == "keep"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("command", choices=["quiet", "altered", "life"])
    parser.add_argument("workspace", type=Path)
    parser.add_argument("logs", type=Path, nargs="*")
    options = parser.parse_args()
    workspace = Workspace(options.workspace.resolve())
    model = workspace.exports / "ensemble"
    if options.command == "altered":
        altered(model, runs_of(workspace, "validation"))
    elif options.command == "quiet":
        sys.exit(not quiet(model, runs_of(workspace, "test")))
    else:
        sys.exit(not life(model, options.logs))


if __name__ == "__main__":
    main()
