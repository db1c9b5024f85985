"""The ensemble of a workspace over a cell's life, with no initial SOC.

python -m experiments.over_life WORKSPACE --logs FOLDER  # real logs, with their capacities in FOLDER/life.csv
python -m experiments.over_life WORKSPACE --month  # simulated: 30 to 80 %, never full, a biased sensor
python -m experiments.over_life WORKSPACE --year  # simulated: 20 % of the capacity is lost; also in C

A simulated cell is the workspace's cell model, with lasting errors of the size that the model states.
"""

import argparse
import ctypes
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

import socml
from socml.cell.model import SLOW_ERROR, load_cell
from socml.cell.simulate import simulate_voltage, table_rows
from socml.data.dataset.labels import LabelBasis, full_charges
from socml.data.dataset.runs import load_dataset
from socml.data.log import read_log
from socml.estimators.store import Model, load_model
from socml.kernel import Array
from socml.workspace.paths import Workspace

DAY_S, SETTLING_S = 86_400, 60
BIASES_C = (0.02, -0.02)
ERRORS = "MAE {mae:.2f}, largest {largest:.1f}, {inside:.0f} % inside"
SIMULATED = (
    ERRORS + "; after the first day at most {later:.1f}; mean band {band:.1f}; capacity {capacity_left:.1f} %"
)
MANY_STEPS = """#include "soc.h"
void steps(soc_state *s, const float *x, int count, float *soc)
{
    for (int k = 0; k < count; k++, x += 3) soc[k] = soc_step(s, x[0], x[1], x[2]).soc;
}
"""


def figures(error: Array, sigma: Array) -> dict[str, float]:
    inside = 100 * np.mean(error <= 3 * sigma)
    return {"mae": 100 * error.mean(), "largest": 100 * error[SETTLING_S:].max(), "inside": inside}


def real_log(model: Model, path: Path, capacities_ah: Sequence[float]) -> dict[str, float]:
    """It is labelled from its full charges, with one capacity or with one for each of its ends."""
    samples = read_log(path, capacity_ah=model.cell.capacity_ah).samples
    capacity_ah = np.linspace(capacities_ah[0], capacities_ah[-1], len(samples))
    full = full_charges(samples, LabelBasis(capacity_ah[0], 1.0, model.cell.voltage_max_v, True))
    soc = np.cumsum(samples[:, 0] / capacity_ah) / 3600
    for start, stop in pairwise([0, *full, len(soc)]):
        soc[start:stop] += 1 - soc[start or full[0]]
    found = socml.estimate(model, path)
    error, off_pct = (
        np.abs(found.soc.to_numpy() - soc.clip(0, 1)),
        100 * (found.capacity_ah.iloc[-1] / capacity_ah[-1] - 1),
    )
    return figures(error, found.soc_sigma.to_numpy()) | {"capacity_error": off_pct}


def days(
    workspace: Workspace, model: Model, count: int, loss: float, full_every: int
) -> Iterator[tuple[Array, Array]]:
    """Two drives down to 30 % and a charge to 80 % a day. Resistance grows as the capacity shrinks."""
    cell, random = load_cell(workspace.cell), np.random.default_rng(0)
    run = load_dataset(workspace.prepared).validation_near(25.0)[0]
    driven_c = np.tile(run.samples[-len(run) // 4 :, 0], 12) / cell.capacity_ah
    lasting = random.normal(size=25)
    soc = 0.8
    for day in range(count):
        rate_c, drives = np.zeros(DAY_S), driven_c[random.integers(1000) :]
        drives = drives[: np.argmax(soc + np.cumsum(drives) / 3600 < 0.3)]
        for start, drive in zip((3600, 30_000), np.array_split(drives, 2), strict=True):
            rate_c[start:][: len(drive)] = drive
        top = 1.0 if full_every and day % full_every == full_every - 1 else 0.8
        rate_c[60_000:][: int((3600 * (top - soc) - drives.sum()) / 0.3)] = 0.3
        path = soc + np.cumsum(rate_c) / 3600
        samples = np.column_stack(
            [rate_c * cell.capacity_ah, np.zeros(DAY_S), np.full(DAY_S, run.temperature_c)]
        )
        # The day before ends as this one does, so it sets the hysteresis that this one starts with.
        twice, twice_path = np.vstack([samples, samples]), np.r_[path, path]
        error_v = (
            np.interp(path, np.linspace(0, 1, len(lasting)), lasting)
            * table_rows(cell, samples, path)[:, SLOW_ERROR]
        )
        samples[:, 1] = simulate_voltage(cell, twice, twice_path)[DAY_S:] + error_v
        samples[:, 1] += random.normal(0, 0.001, DAY_S)
        samples[:, 0] *= 1 - loss * day / count
        soc = path[-1]
        yield samples, path


def in_c(folder: Path, scratch: Path) -> Callable[[Array], Array]:
    package = socml.export_model(folder, "c", scratch / "c").folder
    (scratch / "steps.c").write_text(MANY_STEPS)
    sources = [*package.glob("*.c"), scratch / "steps.c"]
    options = ["-std=c99", "-O2", "-shared", "-fPIC", "-I", package, "-lm", "-o", scratch / "soc.so"]
    subprocess.run(["cc", *sources, *options], check=True)
    library, state = ctypes.CDLL(str(scratch / "soc.so")), ctypes.create_string_buffer(4096)
    library.soc_init(state)

    def run(samples: Array) -> Array:
        rows, soc = np.ascontiguousarray(samples, np.float32), np.empty(len(samples), np.float32)
        library.steps(state, rows.ctypes, len(rows), soc.ctypes)
        return soc

    return run


def simulated(
    model: Model,
    use: Iterator[tuple[Array, Array]],
    bias_c: float,
    run_c: Callable[[Array], Array] | None = None,
) -> dict[str, float]:
    state, errors, sigmas, gaps = model.estimator.start(), [], [], []
    for samples, soc in use:
        samples[:, 0] += bias_c * model.cell.capacity_ah
        trace = model.estimator.run(samples, state)
        state = trace.state
        errors.append(np.abs(trace.soc - soc)[::10])
        sigmas.append(trace.soc_sigma[::10])
        gaps.append(np.abs(run_c(samples) - trace.soc).max() if run_c else 0.0)
    share = model.estimator.read_health(state).capacity_ah / model.cell.capacity_ah
    return figures(np.concatenate(errors), np.concatenate(sigmas)) | {
        "later": 100 * np.max(errors[1:]),
        "band": 600 * np.mean(sigmas),
        "capacity_left": 100 * share,
        "c_gap": 100 * max(gaps),
    }


def month(workspace: Workspace, model: Model, bias_c: float) -> dict[str, float]:
    return simulated(model, days(workspace, model, 30, 0.0, 0), bias_c)


def year(workspace: Workspace, model: Model) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as scratch:
        run_c = in_c(workspace.exports / "ensemble", Path(scratch))
        return simulated(model, days(workspace, model, 365, 0.2, 7), 0.0, run_c)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("workspace", type=lambda text: Workspace(Path(text)))
    parser.add_argument("--logs", type=Path)
    parser.add_argument("--month", action="store_true")
    parser.add_argument("--year", action="store_true")
    given = parser.parse_args()
    workspace = given.workspace
    model = load_model(workspace.trained()["ensemble"])
    if given.logs:
        listed = pd.read_csv(given.logs / "life.csv", index_col="file").filter(like="capacity")
        for file, capacities_ah in listed.iterrows():
            found = real_log(model, given.logs / file, capacities_ah.tolist())
            print(
                f"{file}: {ERRORS.format_map(found)}, capacity {found['capacity_error']:+.1f} %", flush=True
            )
    for bias_c in BIASES_C if given.month else ():
        print(f"Simulated month, {bias_c:+} C: {SIMULATED.format_map(month(workspace, model, bias_c))}")
    if given.year:
        found = year(workspace, model)
        print(f"Simulated year, full once a week: {SIMULATED.format_map(found)}")
        print(f"C is within {found['c_gap']:.3f} points of Python")


if __name__ == "__main__":
    main()
