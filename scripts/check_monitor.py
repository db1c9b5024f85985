"""Measure what `socml monitor` catches and what it leaves alone.

    python scripts/check_monitor.py ageing WORKSPACE SIMULATED
    python scripts/check_monitor.py quiet WORKSPACE...

`ageing` takes a trained workspace of the demo cell, whose data it replaces, and the folder that holds `new`
and `aged` from scripts/simulate_demo.py. `quiet` monitors each test run of trained workspaces on its own.
"""

import argparse
import shutil
import subprocess
import sys
from pathlib import Path

from socml.data.cleaning.recording import read_recording
from socml.data.dataset.manifest import read_manifest
from socml.data.dataset.prepare import prepare_dataset
from socml.evaluation.metrics import by_scenario, overall, run_rows
from socml.evaluation.scenarios import make_cases
from socml.operations.monitor.assessment import monitor
from socml.params import load_params
from socml.registry.versions.resolve import resolve_model
from socml.workspace.paths import Workspace

CHAMPION = "models:/soc-ensemble@champion"


def watch(workspace: Workspace, folder: Path, title: str) -> str:
    assessment = monitor(CHAMPION, sorted((folder / "field").glob("*.csv")), workspace=workspace.root)
    print(f"\n== {title}\n{assessment}")
    return assessment.verdict


def champion_error_pct(workspace: Workspace, raw: Path) -> float:
    """On the test runs in `raw`, as the mean over the scenarios."""
    params = load_params(workspace.params)
    data, _ = prepare_dataset(raw, params.cell, params.data)
    cases = make_cases(data.select("test"), data.cell.capacity_ah)
    return overall(by_scenario(run_rows(resolve_model(CHAMPION, workspace.root).model.estimator, cases)))


def ageing(workspace: Workspace, simulated: Path) -> bool:
    new, aged = simulated / "new", simulated / "aged"
    errors = [champion_error_pct(workspace, workspace.raw), champion_error_pct(workspace, aged)]
    verdicts = [watch(workspace, new, "The new cell"), watch(workspace, aged, "The aged cell")]
    for file in aged.glob("*.csv"):
        (workspace.raw / file.name).unlink(missing_ok=True)
        shutil.copyfile(file, workspace.raw / file.name)
    subprocess.run(
        [sys.executable, "-m", "socml", "retrain"], cwd=workspace.root, check=True, stdout=sys.stderr
    )
    errors.append(champion_error_pct(workspace, aged))
    verdicts.append(watch(workspace, aged, "The aged cell, after retraining"))
    print(
        "\nMAE on simulated test runs: new {:.2f}, aged {:.2f}, aged after retraining {:.2f}".format(*errors)
    )
    return verdicts == ["keep", "retrain", "keep"] and errors[2] < errors[1]


def quiet(workspace: Workspace) -> bool:
    verdicts, settings = [], load_params(workspace.params).data
    for entry in (entry for entry in read_manifest(workspace.raw) if entry.role == "test"):
        file = workspace.raw / entry.file
        given_c = entry.temperature_c if read_recording(file, settings).temperature_c is None else None
        found = monitor(
            workspace.exports / "ensemble", [file], temperature_c=given_c, workspace=workspace.root
        )
        figures = [
            f"{name} {c.value:.1f}/{c.limit:.1f}" for name, c in found.checks.items() if c.value is not None
        ]
        print(f"{found.verdict:<8}{entry.file}: {', '.join(figures)}")
        verdicts.append(found.verdict)
    print(f"{workspace.root}: quiet on {verdicts.count('keep')} of {len(verdicts)} test runs")
    return set(verdicts) == {"keep"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    commands = parser.add_subparsers(dest="command", required=True)
    aged = commands.add_parser("ageing")
    aged.add_argument("workspace", type=Path)
    aged.add_argument("simulated", type=Path)
    commands.add_parser("quiet").add_argument("workspaces", type=Path, nargs="+")
    options = parser.parse_args()
    if options.command == "ageing":
        passed = [ageing(Workspace(options.workspace.resolve()), options.simulated)]
    else:
        passed = [quiet(Workspace(root)) for root in options.workspaces]
    sys.exit(0 if all(passed) else 1)


if __name__ == "__main__":
    main()
