"""Replay vectors: whole runs with the Python estimator's answers, by which another rendering is judged."""

import io
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from socml.data.dataset.runs import Run
from socml.errors import SocmlError
from socml.estimators.base import SIGMA, SOC, Estimator, Trace
from socml.evaluation.scenarios import make_cases
from socml.kernel import Array
from socml.workspace.files import check_format, write_bytes

FORMAT = 1
VECTORS_FILE = "replay.npz"
TOLERANCE_SOC = 0.001
STARTS = ("known_start", "offset_start", "blind_start")


class ParityError(SocmlError):
    """A rendering gave other answers than the Python estimator."""

    def __init__(self, finding: str) -> None:
        super().__init__(finding)
        self.finding = finding

    def __str__(self) -> str:
        return (
            f"{self.finding} Nothing was exported. Either the model amplifies rounding errors, or the "
            "vectors in its folder are not its own. Export another version, or train a new one with another "
            "`seed` in params.yaml."
        )


class Replay(NamedTuple):
    """A guess of 0 with a sigma of 0 is no guess, as in the state."""

    name: str
    guess: float
    guess_sigma: float
    samples: Array
    soc: Array
    soc_sigma: Array

    def start(self, state_size: int) -> Array:
        state = np.zeros(state_size)
        state[SOC], state[SIGMA] = self.guess, self.guess_sigma
        return state

    def cut(self, seconds: int) -> Self:
        return self._replace(
            samples=self.samples[:seconds], soc=self.soc[:seconds], soc_sigma=self.soc_sigma[:seconds]
        )


class Stimulus(NamedTuple):
    """A replay before it has answers."""

    name: str
    state: Array
    samples: Array

    def answered(self, trace: Trace) -> Replay:
        return Replay(self.name, self.state[SOC], self.state[SIGMA], self.samples, trace.soc, trace.soc_sigma)


def stimuli(estimator: Estimator, run: Run, capacity_ah: float, turn: int = 0) -> list[Stimulus]:
    """The run from each of `STARTS`. `turn` picks among the places at which a blind start can join it."""
    every_case, found = make_cases([run], capacity_ah), []
    for start in STARTS:
        if cases := [case for case in every_case if case.scenario == start]:
            case = cases[turn % len(cases)]
            state, samples = estimator.start(case.guess, case.guess_sigma), case.samples
        else:
            state, samples = estimator.start(), run.samples
        # Every rendering then reads the very same numbers.
        rounded = (x.astype(np.float32).astype(np.float64) for x in (state, samples))
        found.append(Stimulus(f"{run.name}, {start}", *rounded))
    return found


def seconds(replays: Sequence[Replay]) -> int:
    return sum(len(replay.soc) for replay in replays)


def check_parity(
    subject: str, replays: Sequence[Replay], traces: Sequence[Trace], tolerance: float = TOLERANCE_SOC
) -> float:
    """The largest difference in SOC. One past the tolerance, in the SOC or in its sigma, is an error."""
    worst = 0.0
    for replay, trace in zip(replays, traces, strict=True):
        for output in ("soc", "soc_sigma"):
            gap = np.abs(getattr(trace, output) - getattr(replay, output))
            if len(astray := np.flatnonzero(~(gap <= tolerance))):
                raise ParityError(
                    f"{subject} strays from the Python estimator on {replay.name}: from second {astray[0]}, "
                    f"`{output}` differs by up to {gap.max():.2g}, and {tolerance} is allowed."
                )
        worst = max(worst, np.abs(trace.soc - replay.soc).max(initial=0.0))
    return float(worst)


def pack_vectors(replays: Sequence[Replay]) -> bytes:
    """An NPZ file. Unlike NumPy's own, it holds no date, so the same vectors give the same bytes."""
    arrays = {
        "format": np.array(FORMAT),
        "name": np.array([replay.name for replay in replays]),
        "start": np.array([(replay.guess, replay.guess_sigma) for replay in replays], np.float32),
    }
    for n, replay in enumerate(replays):
        arrays |= {f"{field}_{n}": getattr(replay, field).astype(np.float32) for field in Replay._fields[3:]}
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, array in arrays.items():
            content = io.BytesIO()
            np.save(content, array, allow_pickle=False)
            archive.writestr(zipfile.ZipInfo(f"{name}.npy"), content.getvalue(), zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def save_vectors(replays: Sequence[Replay], folder: Path) -> None:
    write_bytes(folder / VECTORS_FILE, pack_vectors(replays))


def load_vectors(folder: Path) -> list[Replay]:
    path = folder / VECTORS_FILE
    if not path.is_file():
        raise SocmlError(
            f"{folder}: holds no {VECTORS_FILE}, so an export could not be verified. "
            "Give a registered model, or a folder under exports/."
        )
    try:
        with np.load(path, allow_pickle=False) as stored:
            check_format(path, stored["format"].item(), FORMAT)
            return [
                Replay(
                    str(name),
                    *stored["start"][n].tolist(),
                    *(stored[f"{field}_{n}"].astype(np.float64) for field in Replay._fields[3:]),
                )
                for n, name in enumerate(stored["name"])
            ]
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise SocmlError(f"{path}: is damaged ({error}). Restore it, or run `dvc repro` again.") from error
