"""Lightning's checkpoints as JSON, written atomically, since socml loads no pickle."""

import json
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.plugins.io import CheckpointIO

from socml.errors import SocmlError
from socml.files import write_text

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
