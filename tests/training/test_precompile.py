"""What is compiled ahead must be what the stages then run."""

from dataclasses import replace

from socml.compute.arguments import form
from socml.data.dataset.runs import load_dataset
from socml.estimators.store import load_model
from socml.params import load_params
from socml.training.precompile import blank_estimators
from socml.workspace.paths import Workspace


def test_blank_estimators_share_the_machine_code_of_the_trained_ones(trained_workspace):
    workspace = Workspace(trained_workspace)
    blanks = blank_estimators(load_dataset(workspace.prepared), load_params(workspace.params))
    assert {"cdkf", "narx", "ensemble"} <= set(blanks) <= set(workspace.trained())
    for key, blank in blanks.items():
        trained = load_model(workspace.trained()[key]).estimator
        if key == "ensemble":
            # Which members join its leader is not known ahead.
            trained = replace(trained, members=trained.members[:1])
        assert blank.kernel is trained.kernel
        assert form(blank.parameters) == form(trained.parameters)
