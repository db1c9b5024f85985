"""Take each data set from its folder to a champion, as a new user would: `make sets DATA=FOLDER`.

Each folder under DATA that has a runs.csv gets `socml init` and `dvc repro` twice: with its runs.csv (given),
and on a copy without it (drafted). The exit status is 0 only if every run finished, exported every estimator
and made its ensemble the champion. A draft need not reach a champion if it lacks a run that starts part full,
since only runs.csv can tell that run's SOC.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from socml.cli import THREAD_COUNTS

# Before NumPy is imported, as the `socml` command does.
os.environ.update(dict.fromkeys(THREAD_COUNTS, "1"))

import socml
from experiments.pages import ROOT
from experiments.stability import NOISE_V, capacity_range, largest_move_pct
from experiments.workspaces import SIDE_BY_SIDE
from socml.data.dataset.manifest import MANIFEST, read_manifest
from socml.data.dataset.runs import load_dataset
from socml.estimators.store import load_model
from socml.evaluation.metrics import RESETTING, Metrics, overall
from socml.evaluation.scenarios import CHARGING_SCENARIOS, SCENARIOS
from socml.params.lineup import BASELINES
from socml.workspace.files import read_json, remove_folder
from socml.workspace.paths import Workspace
from socml.workspace.tools import tool_environment

GIVEN, DRAFTED = FORMS = ("given", "drafted")
ENSEMBLE, DEFAULT_PRESET = "ensemble", "default"
AFTER_EVALUATION = ("export", "register")
HEADING = (
    "set",
    "runs.csv",
    "finished",
    "versions",
    "champion",
    "mean MAE",
    "move, val.",
    "move, test",
    "capacity ratio",
    "CPU, s",
    "wall, s",
)
LEGEND = f"""\
The figures are the ensemble's. The MAE is in points, as the mean of the twelve driving scenarios. A move is
the largest change of its SOC, in points, under {1000 * NOISE_V:g} mV of voltage noise. The capacity ratio is
the range of its learned capacity over the tested one. Under each row are the other four scenarios, and the
MAE of the counter with resets."""


class Trial(NamedTuple):
    source: Path
    form: str
    preset: str
    work: Path

    @property
    def workspace(self) -> Workspace:
        preset = "" if self.preset == DEFAULT_PRESET else f"-{Path(self.preset).stem}"
        return Workspace(self.work / f"{self.source.name}-{self.form}{preset}")

    @property
    def log(self) -> Path:
        return self.work / f"{self.workspace.root.name}.log"


@dataclass
class Outcome:
    """A figure stays None if the run stopped before it could be measured."""

    finished: bool = False
    versions: int = 0
    champion: bool = False
    needs_champion: bool = True
    failed_exports: list[str] = field(default_factory=list)
    mae_pct: float | None = None
    validation_move_pct: float | None = None
    test_move_pct: float | None = None
    capacity_ratio: tuple[float, float] | None = None
    cpu_s: float = 0.0
    wall_s: float = 0.0
    scenarios: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def succeeded(self) -> bool:
        return self.finished and (self.champion or not self.needs_champion) and not self.failed_exports


def attempt(trial: Trial) -> Outcome:
    """Runs in a process of its own, so the CPU time of that process's children is this trial's alone."""
    os.environ.pop("MLFLOW_TRACKING_URI", None)  # these models must not reach a team's server
    outcome, started = Outcome(), time.monotonic()
    if trial.workspace.params.exists():
        outcome.notes.append("resumed: the times are of this run alone")
    trial.log.write_text("")
    outcome.finished = _initialise(trial) and _reproduce(trial)
    times = os.times()
    outcome.cpu_s, outcome.wall_s = times.children_user + times.children_system, time.monotonic() - started
    if not outcome.finished:
        said = trial.log.read_text("utf-8", "replace")
        stage = ["init", *re.findall(r"^Running stage '(.+)':", said, re.MULTILINE)][-1]
        errors = re.findall(r"^(?:error|[\w.]*Error): (.*)", said, re.MULTILINE) or ["no message"]
        outcome.notes.append(f"stopped in {stage}: {errors[-1]} See {trial.log}")
        if stage not in AFTER_EVALUATION:
            return outcome
    _measure_ensemble(trial.workspace, outcome)
    _check_exports(trial.workspace, outcome)
    _check_registry(trial.workspace, outcome)
    if trial.form == DRAFTED and (lacking := undraftable(trial.source, trial.workspace.raw)):
        outcome.needs_champion = False
        outcome.notes.append(f"needs no champion: only {MANIFEST} tells the SOC of {', '.join(lacking)}")
    return outcome


def undraftable(given: Path, drafted: Path) -> list[str]:
    """The files that the draft left out, and that start neither full nor empty."""
    listed = {file for run in read_manifest(drafted) for file in run.files}
    return sorted({run.file for run in read_manifest(given) if 0 < (run.start_soc or 0) < 1} - listed)


def _call(trial: Trial, folder: Path, *command: str | Path) -> bool:
    with trial.log.open("ab") as log:
        finished = subprocess.run(
            [sys.executable, "-m", *command],
            cwd=folder,
            env=tool_environment() | {"PYTHONUNBUFFERED": "1"},
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=subprocess.STDOUT,
        )
    return finished.returncode == 0


def _initialise(trial: Trial) -> bool:
    root = trial.workspace.root
    if trial.workspace.params.exists():
        return True
    with tempfile.TemporaryDirectory(dir=trial.work) as temporary:
        data = trial.source
        if trial.form == DRAFTED:
            data = Path(temporary, data.name)
            ignore = shutil.ignore_patterns(MANIFEST)
            shutil.copytree(trial.source, data, ignore=ignore, copy_function=shutil.copyfile)
        return _call(trial, trial.work, "socml", "init", root, "--data", data, "--preset", trial.preset)


def _reproduce(trial: Trial) -> bool:
    """The gate must judge a first version, so a rerun that made new models registers them in a new store."""
    workspace = trial.workspace
    if not _call(trial, workspace.root, "dvc", "repro"):
        return False
    if " is the challenger to version " not in trial.log.read_text("utf-8", "replace"):
        return True
    for path in set(workspace.registry.iterdir()) - {workspace.policy}:
        remove_folder(path) if path.is_dir() else path.unlink()
    return _call(trial, workspace.root, "dvc", "repro")


def _measure_ensemble(workspace: Workspace, outcome: Outcome) -> None:
    if ENSEMBLE not in workspace.trained():
        outcome.notes.append("no ensemble was trained")
        return
    metrics = read_json(workspace.reports / "metrics.json")
    scenarios = metrics[ENSEMBLE]
    outcome.mae_pct, outcome.scenarios = overall(scenarios), scenario_lines(metrics)
    if missing := [scenario for scenario in SCENARIOS if scenario not in scenarios]:
        outcome.notes.append(f"scenarios missing: {', '.join(missing)}")
    model = load_model(workspace.trained()[ENSEMBLE])
    validation = load_dataset(workspace.prepared).select("validation")
    test = load_dataset(workspace.prepared, "test").runs
    outcome.validation_move_pct = largest_move_pct(model.estimator, validation)
    outcome.test_move_pct = largest_move_pct(model.estimator, test)
    outcome.capacity_ratio = capacity_range(model, [*validation, *test])


def scenario_lines(metrics: Metrics) -> list[str]:
    """The ensemble beside the counter with resets: in driving, and in each of the other four scenarios."""
    ours, theirs = metrics[ENSEMBLE], metrics[RESETTING]
    lines = [f"{'driving':13}  MAE {overall(ours):5.2f}  counter {overall(theirs):5.2f}"]
    for scenario in CHARGING_SCENARIOS:
        if (found := ours.get(scenario)) is None:
            lines.append(f"{scenario:13}  missing")
            continue
        line = f"{scenario:13}  MAE {found['mae_pct']:5.2f}  counter {theirs[scenario]['mae_pct']:5.2f}"
        line += f"  inside {100 - found['outside_3sigma_pct']:5.1f} %"
        if "capacity_error_pct" in found:
            line += f"  capacity {found['capacity_error_pct']:.1f} % off"
        lines.append(line + "  (in sample)" * bool(found["in_sample"]))
    return lines


def _check_exports(workspace: Workspace, outcome: Outcome) -> None:
    outcome.failed_exports = [
        key
        for key in workspace.trained()
        if key not in BASELINES and not (workspace.exports / key / "model.onnx").is_file()
    ]
    if outcome.failed_exports:
        outcome.notes.append(f"failed their export: {', '.join(outcome.failed_exports)}")


def _check_registry(workspace: Workspace, outcome: Outcome) -> None:
    models = {model["estimator"]: model for model in socml.list_models(workspace=workspace.root)}
    outcome.versions = sum(len(model["versions"]) for model in models.values())
    if outcome.finished and ENSEMBLE in models and ENSEMBLE not in outcome.failed_exports:
        outcome.champion = models[ENSEMBLE]["champion"] is not None
        if not outcome.champion:
            verdict = socml.promote(ENSEMBLE, dry_run=True, workspace=workspace.root)
            outcome.notes += [f"limit missed: {check}" for check in verdict.failures]


def cells_of(trial: Trial, outcome: Outcome) -> list[str]:
    figures = (outcome.mae_pct, outcome.validation_move_pct, outcome.test_move_pct)
    return [
        trial.source.name,
        trial.form,
        "yes" if outcome.finished else "NO",
        str(outcome.versions),
        "yes" if outcome.champion else "NO",
        *("-" if figure is None else f"{figure:.2f}" for figure in figures),
        "{:.3f} to {:.3f}".format(*outcome.capacity_ratio) if outcome.capacity_ratio else "-",
        f"{outcome.cpu_s:.0f}",
        f"{outcome.wall_s:.0f}",
    ]


def run(trials: list[Trial], side_by_side: int) -> bool:
    """Prints each row when its trial ends, and returns whether all succeeded."""
    widths = [max(len(trial.source.name) for trial in trials), *map(len, HEADING[1:])]
    print(f"{LEGEND}\n\n{'  '.join(map(str.ljust, HEADING, widths))}", flush=True)
    succeeded = 0
    with ProcessPoolExecutor(side_by_side, max_tasks_per_child=1) as pool:
        started = {pool.submit(attempt, trial): trial for trial in trials}
        for future in as_completed(started):
            error = future.exception()
            outcome = Outcome(notes=[f"could not be measured: {error!r}"]) if error else future.result()
            row = "  ".join(map(str.ljust, cells_of(started[future], outcome), widths))
            print(row.rstrip(), *outcome.scenarios, *outcome.notes, sep="\n    ", flush=True)
            succeeded += outcome.succeeded
    print(f"\n{succeeded} of {len(trials)} succeeded. The workspaces and their logs are in {trials[0].work}.")
    return succeeded == len(trials)


def preset_of(given: str) -> str:
    return str(Path(given).resolve()) if Path(given).is_file() else given


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.sets", description=__doc__)
    parser.add_argument("data", type=Path, help="a folder that holds a folder for each data set")
    parser.add_argument("names", nargs="*", help="some of those folders; by default all that have a runs.csv")
    parser.add_argument("--form", choices=FORMS, help="only this form; by default both")
    parser.add_argument("--preset", default=DEFAULT_PRESET, help="a preset, or a YAML file of settings")
    parser.add_argument("--work", type=Path, default=ROOT / "build" / "sets", help="kept, so a rerun resumes")
    parser.add_argument("--side-by-side", type=int, default=SIDE_BY_SIDE, choices=range(1, 65), metavar="N")
    given = parser.parse_intermixed_args()
    sets = {path.parent.name: path.parent for path in sorted(given.data.resolve().glob(f"*/{MANIFEST}"))}
    if not sets:
        parser.error(f"no folder in {given.data} has a {MANIFEST}. Give the folder that holds the data sets.")
    if unknown := set(given.names) - set(sets):
        parser.error(f"there is no data set {min(unknown)!r}. Choose from: {', '.join(sets)}.")
    given.work.mkdir(parents=True, exist_ok=True)
    trials = [
        Trial(sets[name], form, preset_of(given.preset), given.work.resolve())
        for name in dict.fromkeys(given.names or sets)
        for form in ([given.form] if given.form else FORMS)
    ]
    sys.exit(0 if run(trials, given.side_by_side) else 1)


if __name__ == "__main__":
    main()
