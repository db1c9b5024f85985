"""Running a model over logs."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from socml.errors import SocmlError
from socml.estimators.base import UNKNOWN_SIGMA, Limits
from socml.estimators.logs import read_for, run_log
from socml.estimators.store import Model
from socml.kernel import Array
from socml.params.data import DataSettings
from socml.params.loading import read_yaml, validate
from socml.registry.store.connection import find_workspace
from socml.registry.versions.resolve import resolve_model
from socml.workspace.files import replacing
from socml.workspace.paths import nearest_workspace

SUFFIX, DECIMALS = ".soc.csv", 6


class Quantity(NamedTuple):
    name: str
    unit: str


QUANTITIES = (Quantity("current", "A"), Quantity("voltage", "V"), Quantity("temperature", "°C"))
MARGIN_SHARE, MARGIN_C = 0.1, 5.0
"""How far outside the trained range a sample goes unremarked: a share of that range, or degrees."""


def load_model(reference: str | Path, workspace: str | Path | None = None) -> Model:
    """The model that a URI such as `models:/soc-ensemble@champion` names, or that a folder holds."""
    return resolve_model(reference, workspace).model


def estimate(
    model: Model | str | Path,
    log: pd.DataFrame | str | Path,
    *,
    initial_soc: float | None = None,
    initial_sigma: float = UNKNOWN_SIGMA,
    temperature_c: float | None = None,
    workspace: str | Path | None = None,
) -> pd.DataFrame:
    """`time_s`, `soc` and `soc_sigma` for each second of a log, with `attrs["warnings"]` to read.

    A model that tracks health adds `capacity_ah`, `capacity_sigma_ah` and `resistance_ratio`.
    """
    if not isinstance(model, Model):
        model = load_model(model, workspace)
    return estimate_log(model, log, data_settings(workspace), initial_soc, initial_sigma, temperature_c)


def estimate_log(
    model: Model,
    log: pd.DataFrame | str | Path,
    settings: DataSettings,
    initial_soc: float | None,
    initial_sigma: float,
    temperature_c: float | None,
) -> pd.DataFrame:
    estimator = model.estimator
    state = estimator.start(initial_soc, initial_sigma)
    read = read_for(model, log, settings, temperature_c)
    table = pd.DataFrame({"time_s": np.arange(len(read.samples)), **run_log(estimator, read, state)})
    table.attrs["warnings"] = [*read.warnings, *_range_warnings(read.name, read.samples, estimator.limits)]
    return table


def write_estimate(table: pd.DataFrame, path: Path) -> None:
    import pyarrow as pa
    import pyarrow.csv

    with replacing(path) as temporary, temporary.open("wb") as file:
        file.write(",".join(table.columns).encode() + b"\n")
        rows = pa.table({name: table[name].to_numpy().round(DECIMALS) for name in table})
        pyarrow.csv.write_csv(rows, file, pyarrow.csv.WriteOptions(include_header=False))


def output_paths(files: Sequence[Path], folder: Path) -> dict[Path, Path]:
    """Where each file's estimate goes. Files of one name are told apart by the folders that they lie in."""
    if folder.exists() and not folder.is_dir():
        raise SocmlError(f"{folder}: is a file. Give -o a folder for the estimates.")
    parts = {file: (*file.parent.resolve().parts[1:], file.name) for file in files}
    distinct = list({place: file for file, place in parts.items()}.values())
    depths = dict.fromkeys(distinct, 1)
    while True:
        names = {file: "_".join(parts[file][-depth:]) + SUFFIX for file, depth in depths.items()}
        # Some file systems ignore case.
        counts = Counter(name.casefold() for name in names.values())
        clashing = [file for file, name in names.items() if counts[name.casefold()] > 1]
        if not clashing:
            break
        if all(depths[file] >= len(parts[file]) for file in clashing):
            raise SocmlError(f"{clashing[0]}: its estimate would take the name of another's. Rename it.")
        depths |= {file: depths[file] + 1 for file in clashing}
    inputs = {file.resolve() for file in files}
    for name in names.values():
        if (folder / name).resolve() in inputs:
            raise SocmlError(f"{folder / name}: is an input, and would be overwritten. Choose another -o.")
    return {file: folder / name for file, name in names.items()}


def data_settings(root: str | Path | None) -> DataSettings:
    """Logs are read as the workspace reads its cycler files."""
    workspace = find_workspace(root) if root else nearest_workspace(Path.cwd())
    if workspace is None or not workspace.params.is_file():
        return DataSettings()
    return validate(DataSettings, read_yaml(workspace.params).get("data", {}), workspace.params, ("data",))


def outside_trained(samples: Array, limits: Limits) -> NDArray[np.bool_]:
    margins = MARGIN_SHARE * np.ptp(limits.trained, axis=0)
    margins[2] = MARGIN_C
    return (samples < limits.trained[0] - margins) | (samples > limits.trained[1] + margins)


def _range_warnings(name: str, samples: Array, limits: Limits) -> list[str]:
    usable = (limits.accepted[0] <= samples) & (samples <= limits.accepted[1])
    if not usable.all(axis=1).any():
        n = int(usable.sum(axis=0).argmin())
        raise SocmlError(
            f"{name}: the {QUANTITIES[n].name} is never within {_span(limits.accepted, n)}, which this model "
            "accepts. Check its unit with `socml inspect`, and that the model is for this cell."
        )
    strange = usable & outside_trained(samples, limits)
    warnings = []
    for n, quantity in enumerate(QUANTITIES):
        if seconds := np.count_nonzero(~usable[:, n]):
            warnings.append(
                f"{name}: for {seconds} s the {quantity.name} is outside {_span(limits.accepted, n)}. "
                "Those samples were skipped, and the last estimate repeated."
            )
        if seconds := np.count_nonzero(strange[:, n]):
            warnings.append(
                f"{name}: for {seconds} s the {quantity.name} is outside the trained range, "
                f"{_span(limits.trained, n)}. Trust the estimate less there."
            )
    return warnings


def _span(limits: Array, n: int) -> str:
    return f"{limits[0, n]:.4g} to {limits[1, n]:.4g} {QUANTITIES[n].unit}"
