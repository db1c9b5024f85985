"""What further training runs are worth: a data set as it is, and with the runs of another folder added.

Both go through `dvc repro`, as in `make sets`, whose workspace serves for the first if it is up to date.
"""

import argparse
import shutil
import sys
from pathlib import Path

from experiments.pages import ROOT, table
from experiments.sets import DEFAULT_PRESET, ENSEMBLE, GIVEN, MANIFEST, Trial, preset_of, run
from socml.data.dataset.runs import load_dataset
from socml.evaluation.metrics import overall
from socml.evaluation.scenarios import CHARGING_SCENARIOS
from socml.workspace.files import read_json, remove_folder, write_text

MORE = "more-runs.csv"


def merge(source: Path, more: Path, merged: Path) -> None:
    """Raises `ValueError` if the two lists have different columns."""
    own, added = (path.read_text("utf-8-sig").splitlines() for path in (source / MANIFEST, more / MORE))
    if own[:1] != added[:1]:
        raise ValueError(f"{more / MORE} has other columns than {source / MANIFEST}. Give it the same.")
    if merged.exists():
        remove_folder(merged)
    for file in (path for folder in (source, more) for path in folder.rglob("*") if path.is_file()):
        target = merged / file.relative_to(source if file.is_relative_to(source) else more)
        if file.name != MORE:
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, target)
    write_text(merged / MANIFEST, "\n".join([*own, *added[1:]]) + "\n")


def comparison(trials: list[Trial]) -> str:
    few, many = (read_json(trial.workspace.reports / "metrics.json")[ENSEMBLE] for trial in trials)
    errors = {"Mean of the twelve": (overall(few), overall(many))}
    errors |= {
        s: (few[s]["mae_pct"], many[s]["mae_pct"]) for s in CHARGING_SCENARIOS if s in few and s in many
    }
    counts = [len(load_dataset(trial.workspace.prepared).select("train")) for trial in trials]
    return table(
        ["The ensemble's MAE", *(f"{count} training runs" for count in counts), "Ratio"],
        ([name, f"{a:.2f}", f"{b:.2f}", f"{b / a:.2f}" if a else "–"] for name, (a, b) in errors.items()),
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.more_drives", description=__doc__)
    parser.add_argument("data", type=Path, help=f"a data set's folder, with its {MANIFEST}")
    parser.add_argument("more", type=Path, help=f"a folder of further runs, which its {MORE} lists")
    parser.add_argument("--preset", default=DEFAULT_PRESET, help="a preset, or a YAML file of settings")
    parser.add_argument("--work", type=Path, default=ROOT / "build" / "sets", help="as for `make sets`")
    given = parser.parse_args()
    source, work, preset = given.data.resolve(), given.work.resolve(), preset_of(given.preset)
    # In a folder of its own, where the README's table does not take it for a data set.
    merged = work / "more-drives" / f"{source.name}-more"
    try:
        merge(source, given.more.resolve(), merged)
    except (OSError, ValueError) as error:
        parser.error(str(error))
    trials = [Trial(source, GIVEN, preset, work), Trial(merged, GIVEN, preset, merged.parent)]
    succeeded = run(trials, side_by_side=1)
    if all((trial.workspace.reports / "metrics.json").is_file() for trial in trials):
        print(f"\n{comparison(trials)}")
    sys.exit(0 if succeeded else 1)


if __name__ == "__main__":
    main()
