"""Prepared data: labelled runs at one sample a second, and the facts of their cell."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from socml.workspace.files import check_format, read_json, replacing, write_json

FORMAT = 1
COLUMNS = ("current_a", "voltage_v", "temperature_c")
COMPACT = {
    "compression": "zstd",
    "use_dictionary": False,
    "column_encoding": {"time_s": "DELTA_BINARY_PACKED"}
    | dict.fromkeys((*COLUMNS, "soc"), "BYTE_STREAM_SPLIT"),
}


@dataclass(frozen=True)
class CellFacts:
    type: str
    simulated: bool
    capacity_ah: float
    voltage_min_v: float
    voltage_max_v: float
    coulombic_efficiency: float = 1.0
    discharge_max_a: float | None = None
    charge_max_a: float | None = None

    def stored(self) -> dict[str, object]:
        """Without the caps that are not set, which earlier releases did not have."""
        return {name: value for name, value in asdict(self).items() if value is not None}

    @property
    def label(self) -> str:
        return f"{self.type} (simulated)" if self.simulated else self.type


@dataclass(frozen=True, eq=False)
class Run:
    """Row 0 is the first reading; row k is the mean over the second before k, and `soc[k]` the SOC at k."""

    name: str
    role: str
    temperature_c: float
    samples: NDArray[np.float64]
    soc: NDArray[np.float64]
    capacity_ah: float | None = None
    """What its SOC is a share of, for an aged or a sister cell. None is the data set's capacity."""

    def __len__(self) -> int:
        return len(self.soc)

    def cut(self, start: int, stop: int | None = None) -> Self:
        return replace(self, samples=self.samples[start:stop], soc=self.soc[start:stop])


@dataclass(frozen=True)
class OcvCurve:
    """One temperature of a team's own OCV table, by rising SOC."""

    name: str
    temperature_c: float
    soc: tuple[float, ...]
    voltage_v: tuple[float, ...]

    def at(self, soc: NDArray[np.float64]) -> NDArray[np.float64]:
        """Held beyond the table's ends. Straight lines between a table's few points would cut its knees."""
        from scipy.interpolate import PchipInterpolator

        return np.asarray(
            PchipInterpolator(self.soc, self.voltage_v)(np.clip(soc, self.soc[0], self.soc[-1]))
        )


@dataclass(frozen=True, eq=False)
class Dataset:
    cell: CellFacts
    runs: tuple[Run, ...]
    ocv_curves: tuple[OcvCurve, ...] = ()
    """They stand in for a slow test at the temperatures that have none."""

    def select(self, role: str, temperature_c: float | None = None) -> list[Run]:
        return [r for r in self.runs if r.role == role and temperature_c in (None, r.temperature_c)]

    def as_tested(self) -> Self:
        """With the current of each aged or sister cell scaled to the tested cell's capacity.

        Its runs then count true at that capacity, so that one cell model and one net can be fitted to all.
        """
        runs = [
            replace(
                run, samples=run.samples * [self.cell.capacity_ah / run.capacity_ah, 1, 1], capacity_ah=None
            )
            if run.capacity_ah and run.role in ("ocv", "train")
            else run
            for run in self.runs
        ]
        return replace(self, runs=tuple(runs))

    def validation_near(self, temperature_c: float) -> list[Run]:
        """The validation runs at this temperature, or else at the nearest that has some."""
        nearest = min(self.select("validation"), key=lambda run: abs(run.temperature_c - temperature_c))
        return self.select("validation", nearest.temperature_c)

    @property
    def temperatures_c(self) -> list[float]:
        """The trained temperatures, rising."""
        return sorted({run.temperature_c for run in self.select("train")})


def counted_soc(
    current_a: NDArray[np.float64], capacity_ah: float, coulombic_efficiency: float
) -> NDArray[np.float64]:
    """Coulomb counting: the change in SOC of each second. Only a charging current loses by the efficiency."""
    return np.where(current_a > 0.0, coulombic_efficiency * current_a, current_a) / (3600.0 * capacity_ah)


def save_dataset(dataset: Dataset, folder: Path, *, compact: bool = False) -> None:
    """Write `fit/` and `test/` apart, so that no training stage even depends on a test run.

    `compact` rounds the runs to float32, and takes a fraction of the room.
    """
    import pyarrow as pa
    import pyarrow.parquet as pq

    for part in ("fit", "test"):
        index = []
        for n, run in enumerate(r for r in dataset.runs if (r.role == "test") == (part == "test")):
            file = f"{n:03d}_{run.role}.parquet"
            columns = dict(zip(COLUMNS, run.samples.T, strict=True)) | {"soc": run.soc}
            if compact:
                columns = {name: np.asarray(values, np.float32) for name, values in columns.items()}
            with replacing(folder / part / file) as temporary:
                table = pa.table({"time_s": np.arange(len(run)), **columns})
                pq.write_table(table, temporary, **(COMPACT if compact else {}))
            index.append(
                {"file": file, "name": run.name, "role": run.role, "temperature_c": run.temperature_c}
                | ({"capacity_ah": run.capacity_ah} if run.capacity_ah else {})
            )
        content = {"format": FORMAT, "cell": dataset.cell.stored(), "runs": index}
        if dataset.ocv_curves and part == "fit":
            content["ocv_curves"] = [asdict(curve) for curve in dataset.ocv_curves]
        write_json(folder / part / "index.json", content)


def load_dataset(folder: Path, part: str = "fit") -> Dataset:
    """The OCV, training and validation runs (`fit`), or the test runs (`test`)."""
    import pyarrow.parquet as pq

    path = folder / part / "index.json"
    index = read_json(path)
    check_format(path, index.get("format"), FORMAT)
    runs = []
    for entry in index["runs"]:
        table = pq.ParquetFile(folder / part / entry["file"]).read()
        # Arrow's own `to_numpy` imports pandas, which takes longer than all this reading.
        *signals, soc = (
            np.concatenate([np.from_dlpack(chunk) for chunk in table[name].chunks], dtype=np.float64)
            for name in (*COLUMNS, "soc")
        )
        samples = np.column_stack(signals)
        name, role, temperature_c = entry["name"], entry["role"], float(entry["temperature_c"])
        runs.append(Run(name, role, temperature_c, samples, soc, entry.get("capacity_ah")))
    curves = (
        OcvCurve(curve["name"], curve["temperature_c"], tuple(curve["soc"]), tuple(curve["voltage_v"]))
        for curve in index.get("ocv_curves", ())
    )
    return Dataset(CellFacts(**index["cell"]), tuple(runs), tuple(curves))
