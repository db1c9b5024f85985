"""Log the results to MLflow, and register each exported model that the store does not have yet."""

import os

from socml.compute.progress import say
from socml.errors import SocmlError
from socml.export.failures import load_failures
from socml.params import Params
from socml.registry.tracking.registration import ORIGIN_VARIABLE, TRIAL_VARIABLE, register
from socml.workspace.paths import Workspace


def run(workspace: Workspace, params: Params) -> None:
    """The pipeline fails, after all else is registered, if the ensemble or every estimator has no export."""
    placed = register(workspace, params)
    for line in placed:
        print(line, flush=True)
    failures = load_failures(workspace.exports)
    if ORIGIN_VARIABLE in os.environ:
        return  # `socml retrain` still has to judge the others, and then reports the failures itself.
    # DVC discards an experiment that fails, and an experiment makes no versions anyway.
    fatal = [f for f in failures if (f.key == "ensemble" or not placed) and TRIAL_VARIABLE not in os.environ]
    for failure in failures:
        if failure not in fatal:
            say(f"warning: {failure}")
    if fatal:
        raise SocmlError("\n".join(map(str, fatal)))
