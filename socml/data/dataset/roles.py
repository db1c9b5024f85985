"""Every later stage needs a training, a validation and a test run. A small set gets them here, at a price."""

from dataclasses import replace
from pathlib import Path

from socml.data.dataset.manifest import ListedRun
from socml.data.dataset.runs import Run
from socml.errors import SocmlError

SHORTEST_SPLIT_S = 600


def check_roles(entries: list[ListedRun], manifest: Path) -> None:
    trained = {entry.temperature_c for entry in entries if entry.role == "train"}
    if not trained:
        raise SocmlError(f"{manifest}: has no training run. Give at least one drive cycle the role train.")
    for entry in entries:
        if entry.role != "ocv" and not min(trained) <= entry.temperature_c <= max(trained):
            beyond = "colder" if entry.temperature_c < min(trained) else "warmer"
            raise SocmlError(
                f"{manifest}: {entry.name} is a {entry.role} run at {entry.temperature_c:g} °C, where there "
                f"is no training run, and none is {beyond} (there are at "
                f"{', '.join(f'{c:g}' for c in sorted(trained))} °C). Add one, correct temperature_c, or "
                "remove the line."
            )


def reassign(entries: list[ListedRun]) -> tuple[list[ListedRun], list[str]]:
    """Fill an empty role with whole runs that can be spared."""
    entries, warnings = list(entries), []
    for role in ("test", "validation"):
        if any(entry.role == role for entry in entries):
            continue
        spare = _spare(entries, "train", 1) or (_spare(entries, "validation", 0) if role == "test" else [])
        if spare:
            entries = [replace(entry, role=role) if entry in spare else entry for entry in entries]
            warnings.append(
                f"runs.csv has no {role} run, so {', '.join(entry.name for entry in spare)} took that role "
                "and left its own. Give the roles yourself to choose otherwise."
            )
    return entries, warnings


def _spare(entries: list[ListedRun], role: str, needed: int) -> list[ListedRun]:
    """The last run of this role at each temperature that has more than it needs."""
    groups: dict[float, list[ListedRun]] = {}
    for entry in entries:
        if entry.role == role:
            groups.setdefault(entry.temperature_c, []).append(entry)
    return [group[-1] for group in groups.values() if len(group) > needed]


def improvise(runs: list[Run]) -> list[Run]:
    """Fill the roles that no whole run could. A test run never shares a second with another run."""
    if not any(run.role == "test" for run in runs):
        longest = max((run for run in runs if run.role == "train"), key=len)
        if len(longest) < SHORTEST_SPLIT_S:
            raise SocmlError(
                f"{longest.name}: is the longest drive cycle, and at {len(longest)} s too short to spare a "
                "part for testing. Add a second drive cycle to runs.csv."
            )
        # From the middle, so that training still sees both ends of the SOC range.
        a, b = len(longest) * 2 // 5, len(longest) * 3 // 5
        parts = (("start", "train", 0, a), ("middle", "test", a, b), ("end", "train", b, None))
        runs = [run for run in runs if run is not longest]
        runs += [replace(longest.cut(i, j), name=f"{longest.name} ({n})", role=r) for n, r, i, j in parts]
    if not any(run.role == "validation" for run in runs):
        trained = (run for run in runs if run.role == "train")
        runs = [*runs, *(replace(run, name=f"{run.name} (reused)", role="validation") for run in trained)]
    return runs


def costs(entries: list[ListedRun]) -> list[str]:
    """What this set lacks, and what that means for the model."""
    roles = {entry.role for entry in entries}
    temperatures = {entry.temperature_c for entry in entries if entry.role == "train"}
    said = []
    if len(temperatures) == 1:
        said.append(
            f"All training runs are at {min(temperatures):g} °C. The model cannot learn how the cell "
            "changes with temperature, and its error elsewhere is unknown; it grows fastest in the cold."
        )
    if "ocv" not in roles:
        said.append(
            "There is no slow OCV test. The OCV is fitted to the drive cycles, so it is known only over "
            "the SOC that they cover and cannot be told apart from hysteresis; starts from an unknown SOC "
            "suffer most."
        )
    if "test" not in roles:
        said.append(
            "No whole drive cycle can be spared for testing, so the middle fifth of the longest is held out. "
            "It shares its profile and its day with the training data, and holds no low SOC: the reported "
            "errors will be optimistic, and the scenarios that join a run at a given SOC may be missing. Any "
            "second discharge from full at the same temperature mends that."
        )
    if "validation" not in roles:
        said.append(
            "No drive cycle is left for validation, so the training runs serve as that too. Tuning and "
            "early stopping then cannot see overfitting, and soc_sigma will be too small; the test run "
            "stays unseen. A third drive cycle mends that."
        )
    return said
