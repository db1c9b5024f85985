"""Score the gauge on real pulses, discharges and packs that its models were not fitted to.

DATA holds the folders lg-hg2, lg-hg2-pulses, uccs-a123-26650, life/uccs-a123-26650, leaf-cell and packs. Each
model is an untuned ensemble without further members, fitted by the pipeline's own stages. It gets no guess.
"""

import argparse
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from socml.cli import THREAD_COUNTS

# Before NumPy is imported, as the `socml` command does.
os.environ.update(dict.fromkeys(THREAD_COUNTS, "1"))

import numpy as np
import pandas as pd

import socml
from experiments import pages
from experiments.slow_left_out import ENSEMBLE, fit_ensemble
from socml.data.dataset.prepare import prepare_dataset
from socml.data.dataset.runs import Dataset
from socml.data.log import read_log
from socml.errors import SocmlError
from socml.estimators.store import Model
from socml.evaluation.gauge import Pulse, PulseScores, full_energy_wh, score_pulses
from socml.params import Params
from socml.params.lineup import LINEUP

DEVELOPMENT_C = (25, 0, -20)
"""The pulses and discharges at these temperatures train the model. The others are scored."""
LEAF_PARALLEL, LOADED_C = 2, 0.05


def fit(raw: Path) -> tuple[Model, Dataset]:
    trials = {"trials": 0}
    sections = {key: {"enabled": False} for key in LINEUP} | {
        "identify": trials | {"nets": trials},
        "cdkf": trials,
        ENSEMBLE: trials | {"members": ["cdkf"]},
    }
    params = Params.model_validate(sections)
    data = prepare_dataset(raw, params.cell, params.data)[0]
    return Model(ENSEMBLE, fit_ensemble(data, params), data.cell, tuple(data.temperatures_c)), data


def fit_lg(folder: Path, listed: pd.DataFrame) -> tuple[Model, Dataset]:
    with tempfile.TemporaryDirectory(prefix="socml-gauge-") as temporary:
        raw, lines = Path(temporary), [(folder / "lg-hg2" / "runs.csv").read_text("utf-8").strip()]
        for file in pd.read_csv(folder / "lg-hg2" / "runs.csv").file:
            (raw / file).parent.mkdir(exist_ok=True)
            shutil.copyfile(folder / "lg-hg2" / file, raw / file)
        for file, temperature_c in (
            listed[["file", "temperature_c"]].drop_duplicates().itertuples(index=False)
        ):
            shutil.copyfile(folder / "lg-hg2-pulses" / file, raw / file)
            lines.append(f"{file},{'train' if temperature_c in DEVELOPMENT_C else 'test'},{temperature_c},1")
        (raw / "runs.csv").write_text("\n".join(lines) + "\n", "utf-8")
        return fit(raw)


def power_rows(model: Model, data: Dataset, pulses: pd.DataFrame) -> Iterator[list[str]]:
    """Pulses under a second, and charges that taper, are left out."""
    kept = pulses[(pulses.duration_s >= 1.0) & ~((pulses.end_a > 0.0) & pulses.at_limit)]
    estimator, scores = model.estimator, {}
    for run in data.select("test"):
        if len(own := kept[kept.file == run.name]):
            listed = [Pulse(int(p.start_s), p.duration_s, p.end_a, p.end_v) for p in own.itertuples()]
            scores[f"{run.temperature_c:g} °C"] = np.array(
                score_pulses(estimator, run.samples, estimator.start(), listed)
            )
    every = np.hstack(list(scores.values()))
    scores |= {"Discharges": every[:, every[0] < 0], "Charges": every[:, every[0] > 0], "All": every}
    for name, found in scores.items():
        yield [
            name,
            str(found.shape[1]),
            *(f"{value:.1f}" for value in PulseScores(*found).figures().values()),
        ]


def discharge_error(model: Model, path: Path, parallel: int = 1, series: int = 1) -> tuple[float, float]:
    """The MAE of `socml estimate --gauge` over a log's first discharge in points of the full energy, and the
    displayed SOC at its end. The truth is the integral of the log's own power."""
    table = socml.estimate(model, path, parallel=parallel, gauge=True).set_index("time_s")
    if series == 1:
        current_a, voltage_v, _ = read_log(path).samples.T
    else:
        log = pd.read_parquet(path)
        current_a, voltage_v = (
            np.interp(np.arange(len(table)), log["Test Time / s"] - log["Test Time / s"].iloc[0], log[name])
            for name in ("Current / A", "Voltage / V")
        )
    drawn_wh = -np.cumsum(current_a * voltage_v) / 3600.0
    loaded = np.flatnonzero(
        current_a[: drawn_wh.argmax() + 1] < -LOADED_C * model.cell.capacity_ah * parallel
    )
    rows = np.arange(loaded[0], loaded[-1] + 1)
    error_wh = np.abs(table.energy_wh.reindex(rows) - (drawn_wh[rows[-1]] - drawn_wh[rows])).mean()
    full_wh = parallel * series * full_energy_wh(model.estimator)
    return 100 * error_wh / full_wh, 100 * table.soc_display[: rows[-1] + 1].iloc[-1]


def energy_row(name: str, errors: list[tuple[float, float]]) -> list[str]:
    errors_pct, shown_pct = np.transpose(errors)
    return [
        name,
        str(len(errors)),
        *(f"{x:.1f}" for x in (errors_pct.mean(), errors_pct.max(), shown_pct.max())),
    ]


def measure(folder: Path) -> dict[str, str]:
    pulses, discharges = (
        pd.read_csv(folder / "lg-hg2-pulses" / f"{n}.csv") for n in ("pulses", "discharges")
    )
    lg, data = fit_lg(folder, pd.concat([pulses, discharges]))
    lfp, leaf = (fit(folder / name)[0] for name in ("uccs-a123-26650", "leaf-cell"))
    unseen = discharges.file[~discharges.temperature_c.isin(DEVELOPMENT_C)]
    sisters = sorted((folder / "life" / "uccs-a123-26650").glob("*.parquet"))
    packs = sorted((folder / "packs").glob("leaf_6s_*"))
    energy = {
        "LG HG2 at 0.5 to 2 C, at -10, 10 and 40 °C": [
            discharge_error(lg, folder / "lg-hg2-pulses" / file) for file in unseen
        ],
        "A sister of the A123 26650, in hard drives": [discharge_error(lfp, path) for path in sisters],
        "Six Nissan Leaf groups at 0.3 to 2.75 C": [
            discharge_error(leaf, p, LEAF_PARALLEL, 6) for p in packs
        ],
    }
    return {
        "gauge-power": pages.table(
            (
                "LG HG2",
                "Pulses",
                "Best estimate's median error, %",
                "Limit too high, %",
                "Its median margin, %",
            ),
            power_rows(lg, data, pulses),
        ),
        "gauge-energy": pages.table(
            ("Discharges to the cut-off", "Runs", "Mean MAE", "Worst MAE", "Highest display at the end, %"),
            (energy_row(*item) for item in energy.items()),
        ),
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.gauge", description=__doc__)
    parser.add_argument("data", type=Path)
    given = parser.parse_args()
    try:
        tables = measure(given.data)
        print("", *tables.values(), sep="\n\n")
        pages.fill(tables)
    except (SocmlError, OSError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
