"""Running a workspace's pipeline from Python, or from a shell in which `dvc` is not on the PATH."""

from pathlib import Path
from typing import Any

from socml.errors import SocmlError
from socml.operations.mending import mend_dvc_files
from socml.params import load_params
from socml.workspace.files import read_json
from socml.workspace.paths import Workspace
from socml.workspace.tools import run_dvc


def run_pipeline(workspace: str | Path = ".") -> dict[str, Any]:
    """Run `dvc repro`, and return the test metrics as `{estimator: {scenario: {metric: value}}}`."""
    place = Workspace(Path(workspace))
    load_params(place.params)
    mend_dvc_files(place)
    if run_dvc(place.root, "repro", check=False, capture=False).returncode:
        raise SocmlError(f"{place.root}: the pipeline stopped. Mend what it reports above, and run it again.")
    return read_json(place.reports / "metrics.json")
