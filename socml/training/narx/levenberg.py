"""Levenberg-Marquardt for one NARX net, in open or closed loop."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from socml.estimators.narx.net import NarxParameters
from socml.kernel import Array
from socml.training.narx.correcting import sweep
from socml.training.narx.recording import Recording
from socml.training.narx.sensitivity import Episode, flatten, plain_sweep, with_weights

MOST_DAMPING = 1e4


@dataclass(frozen=True)
class Problem:
    """The mean loss over the episodes, plus `decay` times half the squared weights.

    The loss is half the squared error up to about `knee`, and grows like the absolute error beyond it.
    """

    parameters: NarxParameters
    episodes: Sequence[Episode]
    stride: int = 1
    """Always 1 for a plain net."""
    knee: float = 1e3
    decay: float = 0.0

    @cached_property
    def truth(self) -> Array:
        return np.concatenate([episode.soc[:: self.stride] for episode in self.episodes])

    @cached_property
    def _recording(self) -> Recording:
        return Recording.of(self.parameters, self.episodes, self.stride)

    def errors(self, weights: Array, differentiate: bool = False) -> tuple[Array, Array]:
        """The error at every `stride`-th step of all episodes, and if asked its Jacobian."""
        parameters, soc = with_weights(self.parameters, weights), np.empty(len(self.truth))
        jacobian = np.empty((len(soc) if differentiate else 0, len(weights)))
        if parameters.corrects:
            sweep(parameters, self._recording, soc, jacobian)
        else:
            edges = np.cumsum([0, *(len(episode.soc) for episode in self.episodes)])
            for (state, samples, _, teacher), (low, high) in zip(self.episodes, pairwise(edges), strict=True):
                plain_sweep(parameters, state.copy(), samples, teacher, soc[low:high], jacobian[low:high])
        return soc - self.truth, jacobian

    def loss(self, errors: Array, weights: Array) -> float:
        softened = errors**2 / (1.0 + np.sqrt(1.0 + (errors / self.knee) ** 2))
        return float(softened.mean() + 0.5 * self.decay * weights @ weights)


def descend(problem: Problem, free: np.ndarray | None = None) -> Iterator[tuple[Array, float]]:
    """Yield the weights and the mean absolute error after each accepted step, until none helps."""
    weights = flatten(problem.parameters)
    free = np.ones(len(weights), bool) if free is None else free
    damping = 1e-3
    while True:
        errors, jacobian = problem.errors(weights, differentiate=True)
        loss = problem.loss(errors, weights)
        emphasis = (1.0 + (errors / problem.knee) ** 2) ** -0.25 / np.sqrt(len(errors))
        jacobian *= emphasis[:, None]
        normal = (jacobian.T @ jacobian)[np.ix_(free, free)]
        gradient = (jacobian.T @ (emphasis * errors) + problem.decay * weights)[free]
        size = max(float(np.trace(normal)) / len(normal), 1e-30)
        while True:
            if not np.isfinite(size) or damping > MOST_DAMPING:
                return
            proposal = weights.copy()
            try:
                damped = normal + (damping * size + problem.decay) * np.eye(len(normal))
                proposal[free] -= cho_solve(
                    cho_factor(damped, check_finite=False), gradient, check_finite=False
                )
            except LinAlgError:
                damping *= 10.0
                continue
            errors = problem.errors(proposal)[0]
            if problem.loss(errors, proposal) < loss:
                break
            damping *= 5.0
        weights, damping = proposal, max(damping / 4.0, 1e-12)
        yield weights, float(np.abs(errors).mean())
