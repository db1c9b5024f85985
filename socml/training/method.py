"""What a way of training an estimator is given, and what it returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from socml.cell.model import CellModel
from socml.compute.jobs import Jobs
from socml.data.dataset.runs import Dataset
from socml.estimators.base import Estimator
from socml.estimators.store import Model
from socml.params.stages import FaultSettings


@dataclass(frozen=True)
class Context:
    """`data` holds no test run. `cell` and `trained` hold only what the method's stage depends on."""

    key: str
    data: Dataset
    seed: int = 0
    jobs: Jobs = field(default_factory=Jobs)
    cell: CellModel | None = None
    trained: Mapping[str, Estimator] = field(default_factory=dict)
    parent: Model | None = None
    """The registered model that the settings' `start_from` names."""
    checkpoints: Path | None = None
    accelerator: str = "cpu"
    faults: FaultSettings = field(default_factory=FaultSettings)


@dataclass(frozen=True)
class Fit:
    """All but the estimator goes to `training.json`, and from there to the report and MLflow."""

    estimator: Estimator
    curves: dict[str, list[float]] = field(default_factory=dict)
    """Loss curves by name, such as `25C.closed_loop_loss`."""
    studies: list[dict[str, Any]] = field(default_factory=list)
    """The `record` of each study's outcome."""
    chosen: dict[str, Any] = field(default_factory=dict)
    """Settings that tuning or calibration arrived at: flat, with numbers or text as values."""


Method = Callable[[Context, Any], Fit]
"""`fit(context, settings)`, where the settings are the estimator's section of `params.yaml`."""
