"""Give each method its context, and store what it returns."""

import math
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from socml.cell.model import load_cell
from socml.compute.encoding import encode
from socml.compute.hashing import files_hash
from socml.compute.jobs import Jobs
from socml.compute.pools import open_pool
from socml.compute.progress import say
from socml.data.dataset.runs import load_dataset
from socml.errors import SocmlError
from socml.estimators.base import Estimator
from socml.estimators.store import Model, load_model, save_model
from socml.params import Params
from socml.params.plugins import load_plugin
from socml.stages.gather import members_folder, trained_folder
from socml.training.calibration import sample_limits
from socml.training.catalogue import method, method_sources
from socml.training.method import Context, Fit
from socml.workspace.files import write_json
from socml.workspace.paths import Workspace

FORMAT = 1


def fit_estimators(workspace: Workspace, params: Params, keys: list[str], output: Path) -> None:
    data, cell = load_dataset(workspace.prepared).as_tested(), load_cell(workspace.cell)
    # Before the workers start, so that they inherit the path to every plugin.
    methods = {key: (*method(workspace, params, key), _needed(workspace, params, key)) for key in keys}
    with open_pool(params.compute) as pool:
        for key, (fit, settings, trained) in methods.items():
            started = time.monotonic()
            code = files_hash(method_sources(workspace, params, key))
            jobs = Jobs.in_cache(pool, workspace.cache / key, code)
            parent, lineage = _parent(workspace, key, getattr(settings, "start_from", None))
            context = Context(
                key,
                data,
                params.seed,
                jobs,
                cell=cell,
                trained=trained,
                parent=parent,
                checkpoints=jobs.cache and jobs.cache / "checkpoints",
                accelerator=params.compute.accelerator,
                faults=params.faults,
            )
            _store(fit(context, settings), context, lineage, output / key)
            say(f"{key}: fitted to {data.cell.label} in {time.monotonic() - started:.0f} s")


def _needed(workspace: Workspace, params: Params, key: str) -> dict[str, Estimator]:
    trained = {}
    for needed in params.needs(key):
        if needed in params.custom:
            load_plugin(workspace, needed, params.custom[needed])
        folder = (
            members_folder(workspace) / needed if key == "ensemble" else trained_folder(workspace, needed)
        )
        trained[needed] = load_model(folder).estimator
    return trained


def _parent(workspace: Workspace, key: str, reference: str | None) -> tuple[Model | None, dict[str, Any]]:
    if reference is None:
        return None, {}
    from socml.registry.versions.resolve import resolve_model

    folder = workspace.root / reference
    try:
        resolved = resolve_model(str(folder) if folder.is_dir() else reference, workspace.root)
    except SocmlError as error:
        raise SocmlError(f"{workspace.params}: `{key}.start_from` cannot be loaded. {error}") from error
    say(f"{key}: starts from {resolved.describe()}")
    uri = reference if resolved.version is None else resolved.uri
    return resolved.model, {"parent": {"uri": uri, "sha256": resolved.model.sha256}}


def _store(fit: Fit, context: Context, lineage: dict[str, Any], folder: Path) -> None:
    key, data = context.key, context.data
    if not isinstance(fit, Fit) or not isinstance(fit.estimator, Estimator):
        raise SocmlError(f"{key}: `fit` returned a {type(fit).__name__}. Return `Fit(estimator)`.")
    estimator = replace(fit.estimator, limits=sample_limits(data))
    try:
        save_model(Model(key, estimator, data.cell, tuple(data.temperatures_c)), folder)
    except ValueError as error:
        raise SocmlError(
            f"{key}: training diverged, as some parameters are not finite. "
            "Check the data with `socml inspect`, and the estimator's settings in params.yaml."
        ) from error
    curves = {name: [v for v in values if math.isfinite(v)] for name, values in fit.curves.items()}
    record = {"format": FORMAT, "curves": curves, "studies": fit.studies, "chosen": fit.chosen, **lineage}
    write_json(folder / "training.json", encode(record))
