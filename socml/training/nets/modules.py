"""The nets as torch modules, built from a kernel's layers and read back into them."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from socml.kernel import Array
from socml.training.nets.examples import Layers

ROUNDED = 0.002
"""The loss is the absolute error, but a parabola within this distance of zero."""


def _array(tensor: Any) -> Array:
    return tensor.detach().cpu().double().numpy()


class Dense(nn.Module):
    """A linear layer with an example in each column: for a narrow layer, that is the faster way round.

    The weights are kept in `unit`, the usual size of the output, so one learning rate suits all.
    """

    def __init__(self, layer: Array, unit: float = 1.0) -> None:
        super().__init__()
        self.unit = unit
        self.weight = nn.Parameter(torch.tensor(layer[:, :-1] / unit, dtype=torch.float32))
        self.bias = nn.Parameter(torch.tensor(layer[:, -1:] / unit, dtype=torch.float32))

    def forward(self, inputs: Tensor) -> Tensor:
        return torch.addmm(self.bias, self.weight, inputs, beta=self.unit, alpha=self.unit)

    def layer(self) -> Array:
        return self.unit * np.column_stack([_array(self.weight), _array(self.bias)])


class Net(nn.Module):
    """`forward(inputs, state)` returns the outputs and the next state. Children are in the layers' order."""

    recurrent = True

    def loss(self, outputs: Tensor, targets: Tensor) -> Tensor:
        """What training lowers, for each example."""
        return nn.functional.smooth_l1_loss(outputs, targets, reduction="none", beta=ROUNDED)

    def error(self, outputs: Tensor, targets: Tensor) -> Tensor:
        """What validation measures, for each example."""
        return (outputs - targets).abs()

    def layers(self) -> Layers:
        return [child.layer() for child in self.children()]  # type: ignore[operator]

    def freeze(self, count: int) -> None:
        for child in list(self.children())[:count]:
            child.requires_grad_(False)


class Feedforward(Net):
    recurrent = False

    def __init__(self, layers: Layers, unit: float) -> None:
        super().__init__()
        self.first, self.second, self.head = Dense(layers[0]), Dense(layers[1]), Dense(layers[2], unit)

    def forward(self, inputs: Tensor, state: None = None) -> tuple[Tensor, None]:
        return self.head(self.second(self.first(inputs.T).tanh()).tanh()).view(-1), None


class LstmLayer(nn.LSTM):
    """From a kernel's gates, or from a pair of them for both directions."""

    def __init__(self, gates: Array) -> None:
        units = gates.shape[-2] // 4
        width = gates.shape[-1] - units - 1
        super().__init__(width, units, batch_first=True, bidirectional=gates.ndim == 3)
        # torch has the candidate before the output gate. The swap is its own inverse.
        self.rows = np.arange(4 * units).reshape(4, units)[[0, 1, 3, 2]].ravel()
        self.shape = gates.shape
        for own, given in zip(
            self.directions(), gates.reshape(-1, *gates.shape[-2:])[:, self.rows], strict=True
        ):
            _assign(own, [given[:, :width], given[:, width:-1], given[:, -1], np.zeros(4 * units)])

    def directions(self) -> list[list[Any]]:
        return self.all_weights

    def layer(self) -> Array:
        each = [np.column_stack([_array(x), _array(h), _array(b + c)]) for x, h, b, c in self.directions()]
        return np.stack(each)[:, self.rows].reshape(self.shape)


class GruLayer(nn.GRU):
    def __init__(self, gates: Array) -> None:
        units = len(gates) // 4
        width = gates.shape[1] - units - 1
        super().__init__(width, units, batch_first=True)
        on_inputs, on_hidden = gates[: 3 * units], np.delete(gates, np.s_[2 * units : 3 * units], axis=0)
        hidden_bias = np.concatenate([np.zeros(2 * units), gates[3 * units :, -1]])
        _assign(
            self.all_weights[0], [on_inputs[:, :width], on_hidden[:, width:-1], on_inputs[:, -1], hidden_bias]
        )

    def layer(self) -> Array:
        x, h, b, c = map(_array, self.all_weights[0])
        split = 2 * self.hidden_size
        on_inputs, on_hidden = np.column_stack([x, 0.0 * h, b]), np.column_stack([0.0 * x, h, c])
        return np.concatenate([on_inputs[:split] + on_hidden[:split], on_inputs[split:], on_hidden[split:]])


def _assign(parameters: list[Any], values: list[Array]) -> None:
    with torch.no_grad():
        for parameter, value in zip(parameters, values, strict=True):
            parameter.copy_(torch.tensor(value))


class Lstm(Net):
    def __init__(self, layers: Layers, unit: float) -> None:
        super().__init__()
        self.gates, self.head = LstmLayer(layers[0]), Dense(layers[1], unit)

    def forward(self, inputs: Tensor, state: Tensor | None = None) -> tuple[Tensor, Tensor]:
        hidden, after = self.gates(inputs, None if state is None else state.split(1))
        return self.head(hidden.flatten(0, 1).T).view(inputs.shape[:2]), torch.cat(after)


class Gru(Net):
    def __init__(self, layers: Layers, unit: float) -> None:
        super().__init__()
        self.gates, self.head = GruLayer(layers[0]), Dense(layers[1], unit)

    def forward(self, inputs: Tensor, state: Tensor | None = None) -> tuple[Tensor, Tensor]:
        hidden, after = self.gates(inputs, state)
        return self.head(hidden.flatten(0, 1).T).view(inputs.shape[:2]), after


class Bilstm(Net):
    def __init__(self, layers: Layers, unit: float) -> None:
        super().__init__()
        self.gates, self.head = LstmLayer(layers[0]), Dense(layers[1], unit)

    def forward(self, windows: Tensor, state: None = None) -> tuple[Tensor, None]:
        _, (hidden, _) = self.gates(windows)
        return self.head(torch.cat([hidden[0], hidden[1]], dim=1).T).view(-1), None


NETS = {"fnn": Feedforward, "narx_lstm": Lstm, "lstm": Lstm, "gru": Gru, "bilstm": Bilstm}
