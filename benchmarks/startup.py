"""What a user waits for when there is nothing to do: `socml --help`, and an idle `dvc repro` of the demo."""

import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import socml
from socml.tools import SCRIPTS, run_dvc

TINY = Path(__file__).parents[1] / "tests" / "tiny.yaml"


def fastest_s(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def measure() -> dict[str, float]:
    help_s = fastest_s(
        lambda: subprocess.run([SCRIPTS / "socml", "--help"], check=True, capture_output=True), 10
    )
    with tempfile.TemporaryDirectory() as folder:
        root = socml.init_workspace(folder, preset=str(TINY))
        run_dvc(root, "repro")
        return {"help_s": help_s, "idle_repro_s": fastest_s(lambda: run_dvc(root, "repro"), 3)}
