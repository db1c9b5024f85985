"""Lightning's module: a net with its examples, its loss, its optimiser and its best weights.

Lightning's work around a batch takes several times as long as a step of so small a net. So the module uses
manual optimisation, and is handed all the batches of an epoch at once.
"""

import copy
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn

from socml.training.nets.examples import Descent, Examples, Plan, batches
from socml.training.nets.modules import Net

TRAIN, VALIDATION = "train_loss_pct", "validation_mae_pct"
BETAS, WARM_UP = (0.9, 0.98), 0.05
LONGEST_GRADIENT = 10.0
"""A recurrent net's gradient is clipped to this norm."""


class Tensors(nn.Module):
    """Examples that move to the net's device with it, and stay out of its checkpoints."""

    inputs: Tensor
    targets: Tensor
    weights: Tensor
    opens: Tensor

    def __init__(self, examples: Examples) -> None:
        super().__init__()
        for name, array in examples._asdict().items():
            self.register_buffer(name, torch.tensor(array, dtype=torch.float32), persistent=False)


class Epochs:
    """The data loader. Its one item is [steps, lanes]: the places of the present epoch's examples."""

    def __init__(self, learner: "Learner", opens: np.ndarray) -> None:
        self.learner, self.opens = learner, opens

    def __len__(self) -> int:
        return 1

    def __iter__(self) -> Iterator[Tensor]:
        plan, seed, epoch = self.learner.plan, self.learner.task.seed, self.learner.current_epoch
        yield torch.from_numpy(np.stack(list(batches(self.opens, plan, seed, epoch))))


class Learner(LightningModule):
    def __init__(self, net: Net, examples: Examples, validation: Examples, plan: Plan, task: Descent) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.net, self.plan, self.task, self.epochs = net, plan, task, Epochs(self, examples.opens)
        self.examples, self.validation = Tensors(examples), Tensors(validation)
        self.best: dict[str, Any] = {"error": math.inf, "weights": copy.deepcopy(net.state_dict())}
        self.validate()

    def train_dataloader(self) -> Epochs:
        return self.epochs

    def training_step(self, epoch: Tensor, _: int) -> None:
        optimiser: Any = self.optimizers(use_pl_optimizer=False)
        schedule: Any = self.lr_schedulers()
        examples, free, state, losses = self.examples, optimiser.param_groups[0]["params"], None, []
        for places in epoch:
            inputs, targets, weights = (
                tensor.index_select(0, places)
                for tensor in (examples.inputs, examples.targets, examples.weights)
            )
            if state is not None:
                # Truncated backpropagation: the state goes on to the next stretch, and its gradient does not.
                state = state.detach() * (1.0 - examples.opens[places, None])
            outputs, state = self.net(inputs, state)
            errors = self.net.loss(outputs, targets)
            loss = (errors * (weights * (100.0 / weights.sum()))).sum()
            optimiser.zero_grad()
            loss.backward()
            if self.net.recurrent:
                nn.utils.clip_grad_norm_(free, LONGEST_GRADIENT, foreach=True)
            optimiser.step()
            schedule.step()
            losses.append(loss.detach())
        metrics: dict[str, Any] = {TRAIN: torch.stack(losses).mean(), VALIDATION: self.validate()}
        self.log_dict(metrics, batch_size=1)

    @torch.no_grad()
    def validate(self) -> float:
        """The validation error; the weights are kept if it is the lowest yet."""
        outputs, _ = self.net(self.validation.inputs)
        error = 100.0 * float(
            (self.net.error(outputs, self.validation.targets) * self.validation.weights).sum()
        )
        if error < self.best["error"]:
            self.best = {"error": error, "weights": copy.deepcopy(self.net.state_dict())}
        return error

    def configure_optimizers(self) -> Any:
        settings = self.task.settings
        free = [parameter for parameter in self.parameters() if parameter.requires_grad]
        optimiser = torch.optim.AdamW(
            free, settings.learning_rate, BETAS, weight_decay=settings.weight_decay, fused=True
        )
        steps = settings.epochs * self.plan.steps

        def share_of_learning_rate(step: int) -> float:
            """A short rise, and then a straight fall to zero."""
            return min((step + 1) / (WARM_UP * steps), 1.0 - step / steps)

        return [optimiser], [torch.optim.lr_scheduler.LambdaLR(optimiser, share_of_learning_rate)]

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["best"] = self.best

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.best = checkpoint["best"]
