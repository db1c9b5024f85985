"""The Lightning module: a net, its loss and optimiser, and the best weights that validation has seen."""

import copy
import math
from typing import Any

import torch
from lightning.pytorch import LightningModule
from torch import Tensor

from socml.params.nets import GradientSettings
from socml.training.nets.modules import Net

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
