"""Validate all the settings before any work starts, and write the hash of each stage's code.

DVC cannot see an installed package, so each stage depends on its hash instead.
"""

from pathlib import Path

from socml.compute.hashing import files_hash, modules_in, source_files, value_hash
from socml.errors import SocmlError
from socml.params import Params
from socml.params.lineup import TRAINING_STAGES
from socml.params.loading import read_yaml
from socml.params.plugins import plugin_settings, plugin_source
from socml.params.presets import flow
from socml.training.catalogue import method_sources
from socml.workspace.files import write_text
from socml.workspace.paths import Workspace

NOT_READ_BY_DVC = ("format", "name", "compute", "faults")
"""The faults reach the stages through their hashes, so an earlier release's dvc.yaml follows them too."""


def run(workspace: Workspace, params: Params) -> None:
    _require_top_level_keys(workspace, params)
    for key in params.enabled("custom"):
        plugin_settings(workspace, key, params.custom[key])
    for stage, files in stage_sources(workspace, params).items():
        draws_faults = files and stage in ("identify", *TRAINING_STAGES)
        digest = value_hash((files_hash(files), params.faults if draws_faults else None))
        write_text(workspace.root / ".socml" / "code" / stage, digest + "\n")


def stage_sources(workspace: Workspace, params: Params) -> dict[str, set[Path]]:
    sources = {stage: source_files([f"socml.stages.{stage}"]) for stage in ("prepare", "identify")}
    # The registry only fetches the parent that `start_from` names.
    training = source_files(["socml.stages.train"], without=["socml.registry.versions.resolve"])
    for stage in TRAINING_STAGES:
        methods = [method_sources(workspace, params, key) for key in params.enabled(stage)]
        sources[stage] = training.union(*methods) if methods else set()
    # A stored model finds its class by name, which no import shows.
    estimators = source_files(modules_in("socml.estimators"))
    estimators |= {plugin_source(workspace, key, params.custom[key]) for key in params.enabled("custom")}
    for stage in ("evaluate", "export"):
        sources[stage] = source_files([f"socml.stages.{stage}"]) | estimators
    return sources


def _require_top_level_keys(workspace: Workspace, params: Params) -> None:
    written = read_yaml(workspace.params)
    missing = [key for key in Params.model_fields if key not in written and key not in NOT_READ_BY_DVC]
    if missing:
        lines = "".join(f"\n{key}: {flow(params.seed if key == 'seed' else {})}" for key in missing)
        raise SocmlError(f"{workspace.params}: lacks keys that DVC reads. For their defaults, add:{lines}")
