"""One fit under Lightning, with early stopping, logged curves and Optuna's pruning.

Its checkpoints are JSON, since socml loads no pickle.
"""

import json
import logging
import math
import signal
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import optuna
import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint, EarlyStopping
from lightning.pytorch.loggers import Logger
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.plugins.io import CheckpointIO
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from socml.compute.hashing import value_hash
from socml.errors import SocmlError
from socml.training.nets.examples import Curves, Descent, Examples, Plan
from socml.training.nets.learner import TRAIN, VALIDATION, Learner
from socml.training.nets.modules import Net
from socml.workspace.files import write_text

FORMAT = 1


class JsonCheckpoints(CheckpointIO):
    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        write_text(Path(path), json.dumps({"format": FORMAT, "checkpoint": _plain(checkpoint)}))

    def load_checkpoint(
        self, path: Any, map_location: Any = None, weights_only: Any = None
    ) -> dict[str, Any]:
        stored = json.loads(Path(path).read_bytes(), object_hook=_restored)
        if stored["format"] != FORMAT:
            raise ValueError(f"format {stored['format']}")
        return stored["checkpoint"]

    def remove_checkpoint(self, path: Any) -> None:
        Path(path).unlink(missing_ok=True)


class EveryEpoch(Checkpoint):
    """Saves after each epoch that the fit goes on from. A worker that cannot write there trains without."""

    def __init__(self, path: Path | None) -> None:
        self.path = path

    def resumable(self) -> Path | None:
        try:
            return self.path if self.path and JsonCheckpoints().load_checkpoint(self.path) else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self.path and not trainer.should_stop and trainer.current_epoch + 1 != trainer.max_epochs:
            try:
                trainer.save_checkpoint(self.path)
            except SocmlError:
                self.path = None

    def discard(self) -> None:
        if self.path and self.path.is_file():
            self.path.unlink(missing_ok=True)


def _plain(value: Any) -> Any:
    if isinstance(value, torch.Tensor):
        return {"tensor": value.tolist()}
    if isinstance(value, dict):
        return {"pairs": [[key, _plain(item)] for key, item in value.items()]}  # Keys may be numbers.
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value


def _restored(value: dict[str, Any]) -> Any:
    if "tensor" in value:
        return torch.tensor(value["tensor"])
    return dict(value["pairs"]) if "pairs" in value else value


for name in ("lightning", "lightning.pytorch", "lightning.fabric"):
    logging.getLogger(name).setLevel(logging.ERROR)


class CurveLogger(Logger):
    """Keeps each epoch's metrics. They return with the job, so a worker needs no access to MLflow."""

    name, version = "curves", 0

    def __init__(self) -> None:
        super().__init__()
        self.curves: Curves = {TRAIN: [], VALIDATION: []}

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        if all(math.isfinite(metrics.get(name, math.nan)) for name in self.curves):
            for name, curve in self.curves.items():
                curve.append(metrics[name])

    def log_hyperparams(self, params: Any, *_: Any, **__: Any) -> None:
        """The study records them."""


class Pruning(Callback):
    """Reports the logged curve to the trial, which may be pruned from halfway on.

    The curve is this callback's state, so both survive a kill.
    """

    def __init__(self, trial: optuna.Trial, logger: CurveLogger, epochs: int) -> None:
        self.trial, self.logger, self.epochs, self.reported = trial, logger, epochs, 0

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        errors = self.logger.curves[VALIDATION]
        for epoch in range(self.reported, len(errors)):
            self.trial.report(min(errors[: epoch + 1]), epoch)
        self.reported = len(errors)
        if self.epochs // 2 <= len(errors) < self.epochs and self.trial.should_prune():
            raise optuna.TrialPruned

    def state_dict(self) -> dict[str, Any]:
        return self.logger.curves

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.logger.curves = state_dict


def train(
    net: Net, examples: Examples, validation: Examples, plan: Plan, task: Descent, trial: optuna.Trial
) -> Curves:
    """Leave in `net` the weights with the lowest validation error, which may be those it came with."""
    torch.set_num_threads(1)  # The workers fill the cores, and a sum's order then depends on no machine.
    settings, logger = task.settings, CurveLogger()
    # A worker on another machine may not see the folder.
    shared = task.checkpoints if task.checkpoints and task.checkpoints.is_dir() else None
    saving = EveryEpoch(shared / f"{value_hash(task)}.json" if shared else None)
    learner = Learner(net, examples, validation, plan, task)
    callbacks = [
        Pruning(trial, logger, settings.epochs),
        EarlyStopping(VALIDATION, patience=settings.patience, check_on_train_epoch_end=True),
        saving,
    ]
    with warnings.catch_warnings(action="ignore"):
        trainer = _trainer(task, logger, callbacks)
        try:
            trainer.fit(learner, ckpt_path=saving.resumable())
        except optuna.TrialPruned:
            saving.discard()
            raise
        except SystemExit:
            # Lightning answers Ctrl-C and SIGTERM by exiting, after SIGTERM with the status of a success.
            if trainer.received_sigterm:
                signal.raise_signal(signal.SIGTERM)
            raise KeyboardInterrupt from None
    saving.discard()
    net.load_state_dict(learner.best["weights"])
    return logger.curves


def _trainer(task: Descent, logger: Logger, callbacks: list[Callback]) -> Trainer:
    try:
        return Trainer(
            accelerator=task.accelerator,
            devices=1,
            max_epochs=task.settings.epochs,
            logger=logger,
            callbacks=callbacks,
            # A fit is one process, even where a cluster's scheduler has set its variables.
            plugins=[JsonCheckpoints(), LightningEnvironment()],
            log_every_n_steps=1,
            enable_progress_bar=False,
            enable_model_summary=False,
        )
    except (MisconfigurationException, ModuleNotFoundError, ValueError) as error:
        raise SocmlError(
            f"params.yaml: compute.accelerator is {task.accelerator!r}, which this machine cannot give "
            f"({str(error).splitlines()[0]}). Set it to cpu or auto."
        ) from error
