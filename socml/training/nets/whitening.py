"""Training on decorrelated inputs, which makes a few hundred steps enough, at no cost to the kernel."""

from typing import NamedTuple, Self

import numpy as np
from sklearn.preprocessing import StandardScaler

from socml.kernel import Array
from socml.training.nets.examples import Examples

FLOOR = 0.03
"""Added to each direction's variance, so that one which holds only noise is not blown up."""


class Whitening(NamedTuple):
    mean: Array
    matrix: Array

    @classmethod
    def of(cls, inputs: Array) -> Self:
        rows = inputs.reshape(-1, inputs.shape[-1])
        scaler = StandardScaler().fit(rows)
        scales = np.maximum(scaler.scale_, 1e-3)
        standard = (rows - scaler.mean_) / scales
        variances, axes = np.linalg.eigh(standard.T @ standard / len(rows))
        return cls(scaler.mean_, (axes / np.sqrt(variances + FLOOR)) @ axes.T / scales)

    def apply(self, examples: Examples) -> Examples:
        return examples._replace(inputs=(examples.inputs - self.mean) @ self.matrix.T)

    def fold(self, layer: Array) -> Array:
        """A layer whose first columns take whitened inputs, as the same function of the plain ones."""
        width, plain = len(self.mean), layer.copy()
        plain[..., :width] = layer[..., :width] @ self.matrix
        plain[..., -1] -= plain[..., :width] @ self.mean
        return plain

    def unfold(self, layer: Array) -> Array:
        width, white = len(self.mean), layer.copy()
        white[..., :width] = layer[..., :width] @ np.linalg.inv(self.matrix)
        white[..., -1] += layer[..., :width] @ self.mean
        return white
