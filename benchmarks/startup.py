"""What a user waits for when there is nothing to do: `socml --help`, and an idle `dvc repro` of the demo."""

import subprocess
import tempfile
from pathlib import Path

from timing import best_s

import socml
from socml.workspace.tools import SCRIPTS, run_dvc

TINY = Path(__file__).parents[1] / "tests" / "tiny.yaml"


def measure() -> dict[str, float]:
    help_s = best_s(
        lambda: subprocess.run([SCRIPTS / "socml", "--help"], check=True, capture_output=True), 10
    )
    with tempfile.TemporaryDirectory() as folder:
        root = socml.init_workspace(folder, preset=str(TINY))
        run_dvc(root, "repro")
        return {"help_s": help_s, "idle_repro_s": best_s(lambda: run_dvc(root, "repro"), 3)}
