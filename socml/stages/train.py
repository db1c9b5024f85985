"""Every training stage: fit each of its estimators that is switched on."""

import shutil

from socml.compute.progress import say
from socml.params import Params
from socml.workspace.files import write_json
from socml.workspace.paths import Workspace


def run(workspace: Workspace, params: Params, stage: str) -> None:
    keys, output = params.enabled(stage), workspace.stage_models(stage)
    # DVC has done this already; run by hand, the stage must not keep an estimator that was switched off.
    shutil.rmtree(output, ignore_errors=True)
    if keys:
        from socml.stages.fitting import fit_estimators

        fit_estimators(workspace, params, keys, output)
    else:
        say(f"{stage}: switched off")
    write_json(output / "estimators.json", keys)
