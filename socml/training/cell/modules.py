"""The cell model's nets as torch modules."""

import numpy as np
import torch
from torch import Tensor, nn

from socml.cell.model import CellNet
from socml.cell.nets import INPUTS
from socml.kernel import Array
from socml.training.nets.descent import random_layer
from socml.training.nets.modules import Dense, Net

ROUNDED = 0.3
"""The voltage's loss is a parabola within this share of the table's error, and straight beyond."""
MOST_LOG_RATIO = 10.0


class CellModule(Net):
    """Its output layers are one that all SOCs share, and departures from it that are smoothed over the SOCs.

    `sizes` is the usual size of the output at each SOC, so that one learning rate suits all.
    """

    recurrent = False
    outputs: int
    basis: Tensor
    knots: Tensor

    def __init__(self, sizes: Array, units: int, smoothing: float, seed: int) -> None:
        super().__init__()
        self.hidden = Dense(2.0 * random_layer(np.random.default_rng(seed), units, INPUTS))
        self.output = nn.Parameter(torch.zeros(len(sizes) + 1, self.outputs * (units + 1)))
        knots = np.arange(len(sizes))
        blur = np.exp(-0.5 * ((knots[:, None] - knots) / smoothing) ** 2)
        basis = sizes[:, None] * np.column_stack(
            [blur / blur.sum(axis=1, keepdims=True), np.ones(len(sizes))]
        )
        self.register_buffer("basis", torch.tensor(basis, dtype=torch.float32), persistent=False)
        self.register_buffer("knots", torch.tensor(knots, dtype=torch.float32), persistent=False)

    def forward(self, inputs: Tensor, state: None = None) -> tuple[Tensor, None]:
        shares = (1.0 - (inputs[:, :1] - self.knots).abs()).relu()
        layers = (shares @ (self.basis @ self.output)).view(len(inputs), self.outputs, -1)
        units = nn.functional.pad(self.hidden(inputs[:, -INPUTS:].T).tanh().T, (0, 1), value=1.0)
        return (layers * units[:, None]).sum(dim=2), None

    def error(self, outputs: Tensor, targets: Tensor) -> Tensor:
        return self.loss(outputs, targets)

    def fitted(self) -> CellNet:
        output = (self.basis @ self.output).detach().cpu().double().numpy()
        return CellNet(self.hidden.layer()[None], output.reshape(len(output), self.outputs, -1))


class VoltageNet(CellModule):
    outputs = 1

    def forward(self, inputs: Tensor, state: None = None) -> tuple[Tensor, None]:
        """In units of the table's error at each example, so that no knee drowns the plateau."""
        return super().forward(inputs)[0] * inputs[:, 1:2], None

    def loss(self, outputs: Tensor, targets: Tensor) -> Tensor:
        return nn.functional.smooth_l1_loss(outputs, targets, reduction="none", beta=ROUNDED).sum(dim=1)


class ErrorNet(CellModule):
    outputs = 2

    def loss(self, outputs: Tensor, targets: Tensor) -> Tensor:
        """The negative log likelihood of a Laplace distribution of scale exp(outputs), less its least."""
        ratio = targets.log() - outputs
        return (ratio.clamp(max=MOST_LOG_RATIO).exp() - ratio - 1.0).sum(dim=1)
