"""Training the feedforward net by particle swarm, without a gradient."""

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, FloatDistribution

from socml.kernel import Array
from socml.params.nets import PsoFnnSettings
from socml.training.method import Context, Fit
from socml.training.nets.examples import Curves, Examples, Layers, Task, Whitening
from socml.training.nets.fnn import assemble_fnn, history_rows
from socml.training.nets.temperatures import Recipe, fit_per_temperature

ROWS, VALIDATE_EVERY = 4000, 20
SPREAD, FASTEST, RIDGE = 0.15, 0.1, 1e-6
SPACE: dict[str, BaseDistribution] = {
    "inertia": FloatDistribution(0.5, 0.85),
    "attraction": FloatDistribution(1.2, 1.8),
}


def fit(context: Context, settings: PsoFnnSettings) -> Fit:
    return fit_per_temperature(context, settings, Recipe(_train, assemble_fnn), SPACE)


class Swarm:
    """A particle is a net's two hidden layers. Its output layer is linear, so least squares gives that."""

    def __init__(
        self, centre: Layers, frozen: int, rows: Examples, random: np.random.Generator, size: int
    ) -> None:
        self.shapes, self.rows, self.random = [layer.shape for layer in centre], rows, random
        self.free = np.concatenate([np.full(layer.size, n >= frozen) for n, layer in enumerate(centre)])
        middle = np.concatenate([layer.ravel() for layer in centre])
        self.places = middle + self.free * random.normal(0.0, SPREAD, (size, len(middle)))
        self.places[0] = middle
        self.velocities, self.best = np.zeros_like(self.places), self.places.copy()
        self.errors = np.array([self.solve(place)[1] for place in self.places])

    def move(self, inertia: float, attraction: float) -> None:
        own, shared = attraction * self.random.random((2, *self.places.shape))
        pull = own * (self.best - self.places) + shared * (self.leader - self.places)
        self.velocities = np.clip(inertia * self.velocities + pull, -FASTEST, FASTEST)
        self.places += self.velocities
        errors = np.array([self.solve(place)[1] for place in self.places])
        better = errors < self.errors
        self.best[better], self.errors[better] = self.places[better], errors[better]

    @property
    def leader(self) -> Array:
        return self.best[self.errors.argmin()]

    def solve(self, place: Array) -> tuple[Layers, float]:
        """The particle's whole net, and its error on the training rows."""
        parts = np.split(place.copy(), [np.prod(self.shapes[0])])
        layers = [part.reshape(shape) for part, shape in zip(parts, self.shapes, strict=True)]
        hidden = _hidden(layers, self.rows.inputs)
        normal = hidden @ hidden.T + RIDGE * hidden.shape[1] * np.eye(len(hidden))
        head = np.linalg.solve(normal, hidden @ self.rows.targets)
        return [*layers, head[None]], _mae_pct(head @ hidden, self.rows)


def _hidden(layers: Layers, inputs: Array) -> Array:
    """[units + 1, rows]: the last hidden layer, and ones for the bias."""
    values = inputs.T
    for layer in layers[:2]:
        values = np.tanh(layer[:, :-1].astype(inputs.dtype) @ values + layer[:, -1:].astype(inputs.dtype))
    return np.vstack([values, np.ones(len(inputs))])


def _mae_pct(outputs: Array, rows: Examples) -> float:
    return float(100.0 * rows.weights @ np.abs(outputs - rows.targets))


def _train(task: Task, trial: optuna.Trial) -> tuple[Layers, Curves]:
    settings, random = task.settings, np.random.default_rng(task.seed)
    train, validation = history_rows(task, ROWS)
    whitening = Whitening.of(train.inputs)
    train, validation = whitening.apply(train), whitening.apply(validation)
    train = train._replace(inputs=np.asfortranarray(train.inputs, np.float32))
    if task.start:
        centre = [whitening.unfold(task.start[0]), task.start[1]]
    else:
        centre = [
            np.zeros((settings.units, len(whitening.mean) + 1)),
            np.eye(settings.units, settings.units + 1),
        ]
    swarm = Swarm(centre, settings.frozen_layers, train, random, settings.particles)
    nets, losses, errors = [], [], []
    for done in range(0, settings.iterations, VALIDATE_EVERY):
        for _ in range(min(VALIDATE_EVERY, settings.iterations - done)):
            swarm.move(settings.inertia, settings.attraction)
        layers, loss = swarm.solve(swarm.leader)
        nets.append(layers)
        losses.append(loss)
        errors.append(_mae_pct(layers[2][0] @ _hidden(layers, validation.inputs), validation))
        trial.report(min(errors), done)
        if 2 * done >= settings.iterations and trial.should_prune():
            raise optuna.TrialPruned
    first, *others = nets[int(np.argmin(errors))]
    return [whitening.fold(first), *others], {"train_loss_pct": losses, "validation_mae_pct": errors}
