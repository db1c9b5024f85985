import math
from typing import NamedTuple

import numpy as np
import onnx
import pytest

from socml.errors import SocmlError
from socml.estimators.base import HEADER, SIGMA, SOC, Estimator, Limits
from socml.estimators.coulomb import Coulomb, Counting
from socml.estimators.store import Model
from socml.export.folder import prove_in_pieces
from socml.export.onnx import pieces, to_onnx
from socml.export.onnx.pieces import SHORTEST_S, joined, replay_in_pieces
from socml.export.onnx.runtime import replay_onnx
from socml.export.vectors import Stimulus
from socml.kernel import Array, dense, interpolate, kernel, locate, mix, possibly, scratch, select, squash

LIMITS = Limits(np.array([[-5, 2.5, 0], [5, 4.2, 40.0]]), np.array([[-50, 1, -40], [50, 5, 90.0]]))


class Layers(NamedTuple):
    hidden: Array
    last: Array


class Everything(NamedTuple):
    temperatures_c: Array
    volts: Array
    table: Array
    layers: Layers
    gains: tuple


@kernel
def smooth(memory, value, gains):
    for n in range(len(memory)):
        memory[n] = mix(memory[n], value, gains[n])


@kernel
def everything(p, state, current_a, voltage_v, temperature_c):
    cold, warm, warmth = locate(p.temperatures_c, temperature_c)
    even = select(cold % 2 == 0, cold, warm)
    smooth(state[HEADER : HEADER + 4], current_a, p.gains[0])
    hidden, output = scratch(5), scratch(1)
    dense(p.layers.hidden, even, state[HEADER:], hidden)
    squash(hidden)
    dense(p.layers.last, 0, hidden, output)
    total = 0.0
    for n in range(6):
        low, high, share = locate(p.volts, voltage_v + 0.05 * n)
        row = p.table[cold]
        total += mix(row[low, 0], p.table[warm, high, 1], share) * p.gains[1][n]
    charging = (current_a > 0.5) & ((voltage_v >= 3.0) | (warmth != 0.0))
    extra = 0.0
    if possibly(charging):
        extra = np.log(1.0 + current_a**2) + np.floor(voltage_v)
    state[SOC] = 0.5 + 0.1 * np.tanh(total + output[0]) + 0.01 * select(charging, extra, -warmth)
    state[SIGMA] = np.sqrt(abs(interpolate(p.volts, p.table[even, :, 1], voltage_v)) + np.exp(-state[SOC]))
    return state[SOC], state[SIGMA]


class Kitchen(Estimator):
    Parameters, state_size, kernel = Everything, HEADER + 4, staticmethod(everything)


Kitchen.kind = "kitchen"


def kitchen(temperatures, seed=0):
    normal = np.random.default_rng(seed).normal
    layers = Layers(normal(size=(temperatures, 5, 5)), normal(size=(1, 1, 6)))
    gains = (np.array([0.5, 0.1, 0.03, 0.01]), normal(size=6))
    grids = np.linspace(0, 40, temperatures), np.array([2.5, 3.0, 3.2, 3.3, 4.0])
    return Kitchen(Everything(*grids, normal(size=(temperatures, 5, 2)), layers, gains), LIMITS)


def drive(seconds, seed=0):
    return np.random.default_rng(seed).uniform([-5, 2.2, -10], [5, 4.3, 50], (seconds, 3))


@pytest.mark.parametrize("temperatures", [1, 2, 5])
def test_every_primitive_matches_numba_in_runs_of_unequal_length(temperatures):
    estimator = kitchen(temperatures, seed=temperatures)
    runs = [drive(seconds, seconds) for seconds in (40, 200, 0, 90)]
    states = [estimator.start(), estimator.start(0.3, 0.1), estimator.start(), estimator.start(1.0, 0.01)]
    for run, state, found in zip(runs, states, replay_onnx(to_onnx(estimator), runs, states), strict=True):
        for got, wanted in zip(found, estimator.run(run, state), strict=True):
            np.testing.assert_allclose(got, wanted, atol=1e-4)


def test_the_graph_keeps_the_contract_and_its_bytes():
    graph = to_onnx(kitchen(5))
    model = onnx.load_from_string(graph)
    ports = {
        port.name: [size.dim_param or size.dim_value for size in port.type.tensor_type.shape.dim]
        for port in (*model.graph.input, *model.graph.output)
    }
    state = ["cells", 7]
    assert ports == dict(  # noqa: C408
        sample=["cells", 3], state=state, soc=["cells"], soc_sigma=["cells"], next_state=state
    )
    assert {node.domain for node in model.graph.node} == {""}
    operators = [node.op_type for node in model.graph.node]
    assert (operators.count("MatMul"), operators.count("Tanh")) == (2, 2)
    assert graph == to_onnx(kitchen(5))


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 1e30])
@pytest.mark.parametrize("column", range(3))
def test_a_rejected_sample_leaves_the_state_alone(bad, column):
    estimator, run = kitchen(5), drive(6)
    run[[0, 5], column] = bad
    whole, short = replay_onnx(to_onnx(estimator), [run, run[1:5]], [estimator.start()] * 2)
    assert (whole.soc[0], whole.soc_sigma[0]) == pytest.approx((0.5, 0.3))
    assert whole.soc[5] == whole.soc[4]
    np.testing.assert_allclose(whole.state, short.state, atol=1e-6)


def test_compensated_summation_survives_in_float32():
    counter = Coulomb(Counting(100.0, 1.0))
    run = np.tile([-0.005, 3.3, 25.0], (3601, 1))
    (trace,) = replay_onnx(to_onnx(counter), [run], [counter.start(0.9, 0.01)])
    assert trace.soc[0] - trace.soc[-1] == pytest.approx(0.005 / 100, rel=0.01)


class Growth(NamedTuple):
    factor: float
    change: float


@kernel
def grow(p, state, current_a, voltage_v, temperature_c):
    """No compensated sum, and an error that is multiplied by `factor` each second."""
    state[SOC] += (p.factor - 1.0) * (state[SOC] - voltage_v) + p.change
    return state[SOC], state[SIGMA]


class Fragile(Estimator):
    Parameters, state_size, kernel = Growth, HEADER, staticmethod(grow)


Fragile.kind = "fragile"


@pytest.mark.parametrize(
    ("growth", "seconds"),
    [(Growth(1.0, 2e-8), 20_000), (Growth(1.002, 1e-5), 2000)],
    ids=["stall", "unstable"],
)
def test_pieces_keep_an_error_that_builds_up_over_the_whole_run(growth, seconds, monkeypatch):
    estimator, run = Fragile(growth), np.tile([0.0, 0.625, 25.0], (seconds, 1))
    graph, state = to_onnx(estimator), estimator.start(0.625, 0.125)
    if growth.factor > 1.0:  # The graph is given an error of its own, as rounding's would be luck.
        graph = to_onnx(Fragile(growth._replace(change=1.002e-5)))
    stimulus, replay = Stimulus("long", state, run), estimator.run(run, state)
    [whole] = replay_onnx(graph, [run], [state])
    [pieced] = replay_in_pieces(graph, estimator, [run], [state])
    assert np.array_equal(pieced.expected.soc, replay.soc)
    error = whole.soc[-1] - replay.soc[-1]
    assert abs(error) > 3e-4 > 100 * abs(whole.soc[SHORTEST_S] - replay.soc[SHORTEST_S])
    assert joined(pieced.carried).soc[-1] - replay.soc[-1] == pytest.approx(error, rel=0.1)

    # Near the tolerance, the verdict and the figure are those of the whole run.
    model = Model("fragile", estimator, None, ())
    monkeypatch.setattr(pieces, "LONGEST_S", seconds)
    assert prove_in_pieces(model, graph, [stimulus], 0.001) == abs(error)
    with pytest.raises(SocmlError, match="strays from the Python estimator on long"):
        prove_in_pieces(model, graph, [stimulus], 0.99 * abs(error))

    # A run of many long pieces takes no more calls than one of them, and is judged as strictly.
    longest = []

    def counted(graph, runs, states):
        longest.append(max(map(len, runs)))
        return replay_onnx(graph, runs, states)

    monkeypatch.setattr(pieces, "LONGEST_S", 310)
    monkeypatch.setattr(pieces, "replay_onnx", counted)
    assert 0.999 < prove_in_pieces(model, graph, [stimulus], 0.001) / abs(error) < 1.05
    assert longest == [SHORTEST_S, 300]
    with pytest.raises(SocmlError, match="strays from the Python estimator on long"):
        prove_in_pieces(model, graph, [stimulus], 0.99 * abs(error))


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        (lambda p, state, i, v, t: (1.0 if i > 0 else 0.0, 0.1), "branches on the state"),
        (lambda p, state, i, v, t: (max(i, v), 0.1), "np.maximum"),
        (lambda p, state, i, v, t: (math.exp(i), 0.1), "math module"),
        (lambda p, state, i, v, t: (np.sin(i), 0.1), "np.sin"),
        (lambda p, state, i, v, t: (state[locate(np.arange(3.0), i)[0]], 0.1), "only parameters"),
    ],
)
def test_a_kernel_that_breaks_the_rules_is_told_where_and_why(step, cause):
    class Broken(Coulomb):
        kernel = staticmethod(step)

    with pytest.raises(SocmlError, match=rf"test_graph.py, line \d+: .*{cause}"):
        to_onnx(Broken(Counting(1.0, 1.0)))
