"""Reading and preparing one large CSV, against `pandas.read_csv` on the same file.

The file holds the demo cell's cycle and a recharge, over and over, at about a row a second. It is written as
BDF with four columns, all of which socml needs, and with the seventeen of an Arbin export. Each measurement
has a process of its own, so that its peak memory is its own.
"""

import itertools
import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

import socml
from socml.data.cleaning.resample import Array
from socml.data.dataset.prepare import prepare_dataset
from socml.params.data import DataSettings
from socml.params.stages import CellSettings

DEMO = Path(socml.__file__).parent / "demo"
SIZES = {"1m": 1_000_000, "10m": 10_000_000}


def as_arbin(time_s: Array, current_a: Array, voltage_v: Array, temperature_c: Array) -> dict[str, Array]:
    rows, zeros = np.arange(len(time_s)), np.zeros(len(time_s))
    ah = {"Charge": np.maximum(current_a, 0) / 3600, "Discharge": np.maximum(-current_a, 0) / 3600}
    return {
        "Data_Point": rows,
        "Test_Time(s)": time_s,
        "Date_Time": np.datetime64("2024-01-01T00:00:00") + rows,
        "Step_Time(s)": time_s,
        "Step_Index": zeros + 1,
        "Cycle_Index": zeros + 1,
        "Current(A)": current_a,
        "Voltage(V)": voltage_v,
        **{f"{way}_Capacity(Ah)": np.cumsum(moved).round(5) for way, moved in ah.items()},
        **{f"{way}_Energy(Wh)": np.cumsum(moved * voltage_v).round(5) for way, moved in ah.items()},
        "dV/dt(V/s)": np.gradient(voltage_v).round(5),
        **dict.fromkeys(("Internal_Resistance(Ohm)", "Is_FC_Data", "AC_Impedance(Ohm)"), zeros),
        "Temperature (C)_1": temperature_c,
    }


def write_set(folder: Path, rows: int, layout: str) -> None:
    cycle = pd.read_csv(DEMO / "simulated_mixed_25C.bdf.csv")
    columns = {name: cycle[name].to_numpy() for name in cycle.columns}
    time_name, current, voltage = (
        next(n for n in columns if word in n) for word in ("Time", "Current", "Voltage")
    )
    taper = np.geomspace(1, 0.02, 4000)
    charge = {name: np.full(len(taper), values[0]) for name, values in columns.items()}
    charge[current] = taper * -columns[current].sum() / taper.sum()
    charge[voltage] = 4.2 - 0.9 * taper**3
    table = {name: np.resize(np.r_[columns[name], charge[name]].round(4), rows) for name in columns}
    table[time_name] = np.arange(rows)
    if layout == "arbin":
        # Its rows are a little uneven, so that they must be resampled.
        table[time_name] = (np.arange(rows) + np.random.default_rng(0).uniform(0, 0.02, rows)).round(3)
        table = as_arbin(*table.values())
    pyarrow.csv.write_csv(pa.table(table), folder / "large.csv")
    manifest = "file,role,temperature_c,start_soc\nlarge.csv,train,25,1\n"
    for role, name in (("ocv", "ocv"), ("validation", "hills"), ("test", "commute")):
        (folder / f"{name}.csv").write_bytes((DEMO / f"simulated_{name}_25C.bdf.csv").read_bytes())
        manifest += f"{name}.csv,{role},25,1\n"
    (folder / "runs.csv").write_text(manifest)


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def cost(job: str, folder: Path) -> tuple[float, float]:
    """Processor seconds over all threads, and the growth of the peak memory."""
    before_mb, started = peak_mb(), time.process_time()
    if job == "pandas":
        pd.read_csv(folder / "large.csv")
    else:
        prepare_dataset(folder, CellSettings(), DataSettings())
    return time.process_time() - started, peak_mb() - before_mb


def measure() -> dict[str, float]:
    figures = {}
    for layout, (size, rows) in itertools.product(("bdf", "arbin"), SIZES.items()):
        key, context = f"read_{layout}_{size}", multiprocessing.get_context("spawn")
        with tempfile.TemporaryDirectory() as name, context.Pool(1, maxtasksperchild=1) as pool:
            pool.apply(write_set, (Path(name), rows, layout))
            figures[f"{key}_file_mb"] = (Path(name) / "large.csv").stat().st_size / 2**20
            for job in ("pandas", "prepare"):
                figures[f"{key}_{job}_s"], figures[f"{key}_{job}_mb"] = pool.apply(cost, (job, Path(name)))
        figures[f"{key}_over_pandas"] = figures[f"{key}_prepare_s"] / figures[f"{key}_pandas_s"]
    return figures
