"""Lightning's two modules: the batches, and a net with its loss, its optimiser and its best weights."""

import copy
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningDataModule, LightningModule
from numpy.typing import NDArray
from torch import Tensor
from torch.utils.data import DataLoader, Sampler, TensorDataset

from socml.params.nets import GradientSettings
from socml.training.nets.examples import Examples
from socml.training.nets.modules import Net


class Lanes(Sampler[Tensor]):
    """A lane moves to the next example of its case, and from the last to the first of a random case.

    The order depends only on the seed and the epoch, and an epoch opens a case in every lane, so a fit that
    resumes needs nothing of the epoch before.
    """

    def __init__(self, opens: NDArray[np.bool_], lanes: int, steps: int, seed: int) -> None:
        self.openings, self.closes = np.flatnonzero(opens), np.append(opens[1:], True)
        self.lanes, self.steps, self.seed, self.epoch = lanes, steps, seed, 0

    def set_epoch(self, epoch: int) -> None:
        self.epoch = epoch

    def __len__(self) -> int:
        return self.steps

    def __iter__(self) -> Iterator[Tensor]:
        places = np.full(self.lanes, -1)
        for drawn in np.random.default_rng([self.seed, self.epoch]).choice(
            self.openings, (self.steps, self.lanes)
        ):
            places = np.where(self.closes[places], drawn, places + 1)
            yield torch.from_numpy(places)


class Batches(LightningDataModule):
    def __init__(self, train: Examples, validation: Examples, lanes: int, steps: int, seed: int) -> None:
        super().__init__()
        self.train, self.validation = _tensors(train), _tensors(validation)
        self.lanes = Lanes(train.opens, lanes, steps, seed)

    def train_dataloader(self) -> DataLoader[tuple[Tensor, ...]]:
        return DataLoader(self.train, batch_size=None, sampler=self.lanes, collate_fn=tuple)

    def val_dataloader(self) -> DataLoader[tuple[Tensor, ...]]:
        return DataLoader(self.validation, batch_size=None, sampler=[slice(None)], collate_fn=tuple)


def _tensors(examples: Examples) -> TensorDataset:
    numbers = (torch.tensor(array, dtype=torch.float32) for array in examples[:3])
    return TensorDataset(*numbers, torch.tensor(examples.opens))


TRAIN, VALIDATION = "train_loss_pct", "validation_mae_pct"
WARM_UP = 0.05
ROUNDED = 0.002
"""The loss is the absolute error, but a parabola within this distance of zero."""

Batch = tuple[Tensor, Tensor, Tensor, Tensor]


class Learner(LightningModule):
    def __init__(self, net: Net, settings: GradientSettings, steps_per_epoch: int) -> None:
        super().__init__()
        self.net, self.settings, self.steps = net, settings, steps_per_epoch * settings.epochs
        self.carried: Tensor | None = None
        self.losses: list[Tensor] = []
        self.best: dict[str, Any] = {"error": math.inf, "weights": copy.deepcopy(net.state_dict())}

    def training_step(self, batch: Batch, _: int) -> Tensor:
        inputs, targets, weights, opens = batch
        outputs, state = self.net(inputs, None if self.carried is None else self.carried * ~opens[:, None])
        # Truncated backpropagation: the state goes on to the next stretch, and its gradient does not.
        self.carried = None if state is None else state.detach()
        errors = torch.nn.functional.smooth_l1_loss(outputs, targets, reduction="none", beta=ROUNDED)
        loss = 100.0 * (errors * weights).sum() / weights.sum()
        self.losses.append(loss.detach())
        return loss

    def validation_step(self, batch: Batch, _: int) -> None:
        self.log_dict({TRAIN: torch.stack(self.losses).mean(), VALIDATION: self.judge(batch)}, batch_size=1)
        self.losses.clear()

    @torch.no_grad()
    def judge(self, batch: Any) -> float:
        """The validation error; the weights are kept if it is the lowest yet."""
        inputs, targets, weights, _ = batch
        error = 100.0 * float(((self.net(inputs)[0] - targets).abs() * weights).sum())
        if error < self.best["error"]:
            self.best = {"error": error, "weights": copy.deepcopy(self.net.state_dict())}
        return error

    def configure_optimizers(self) -> Any:
        free = [parameter for parameter in self.parameters() if parameter.requires_grad]
        optimiser = torch.optim.AdamW(
            free,
            self.settings.learning_rate,
            (0.9, 0.98),
            weight_decay=self.settings.weight_decay,
            fused=True,
        )
        schedule = torch.optim.lr_scheduler.LambdaLR(optimiser, lambda step: self._pace(step))
        return {"optimizer": optimiser, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def _pace(self, step: int) -> float:
        """A short rise, and then a straight fall to zero."""
        return min((step + 1) / (WARM_UP * self.steps), 1.0 - step / self.steps)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["best"] = self.best

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.best = checkpoint["best"]
