"""One thin function per DVC stage, found by its name in `dvc.yaml`: params and paths in, files out."""

import importlib

from socml.errors import SocmlError
from socml.params import load_params
from socml.params.lineup import TRAINING_STAGES
from socml.params.loading import advise
from socml.params.plugins import load_plugins
from socml.workspace.paths import Workspace

STAGES = ("check", "prepare", "identify", *TRAINING_STAGES, "gather", "evaluate", "export", "register")
LOADING_MODELS = ("evaluate", "export", "register")


def run_stage(name: str, workspace: Workspace) -> None:
    if name not in STAGES:
        raise SocmlError(f"There is no stage {name!r}. {advise(name, STAGES)}")
    params = load_params(workspace.params)
    if name in LOADING_MODELS:
        load_plugins(workspace, params)
    if name in TRAINING_STAGES:
        importlib.import_module("socml.stages.train").run(workspace, params, name)
    else:
        importlib.import_module(f"socml.stages.{name}").run(workspace, params)
