"""Log the results to MLflow, and register each exported model that the store does not have yet."""

from socml.params import Params
from socml.registry.tracking.registration import register
from socml.workspace.paths import Workspace


def run(workspace: Workspace, params: Params) -> None:
    for line in register(workspace, params):
        print(line)
