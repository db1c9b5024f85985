"""Each kernel against its torch module, with random weights, and the blending of temperatures."""

import numpy as np
import pytest
import torch

from socml.estimators.nets.banks import Banks, Scale, choose
from socml.estimators.nets.bilstm import Bilstm, BilstmParameters
from socml.estimators.nets.fnn import STATE, Fnn, FnnParameters, History
from socml.estimators.nets.recurrent import Gated, Recurrent, RecurrentParameters
from socml.training.nets.bilstm import windows
from socml.training.nets.descent import random_gates, random_layer
from socml.training.nets.examples import by_stride, history_inputs, scaled_inputs
from socml.training.nets.modules import NETS

SCALE = Scale(0.5, 3.5, 1.4)
HISTORY = History(SCALE, 3, 1.0 / np.array([4.5, 60.0, 1000.0]))
TEMPERATURES_C = [0.0, 10.0, 25.0, 40.0]
MEASURED_C = np.array([[-1.0, 9.0], [9.0, 12.0], [25.0, 25.0], [38.0, 41.0]])
BANKS = Banks.of(TEMPERATURES_C, MEASURED_C, np.array([[0.01, 0.0], [0.02, 0.0], [0.03, 0.0], [0.04, 0.1]]))
UNITS, STRIDE_S, WINDOW = 5, 7, 6
KEYS = ["fnn", "lstm", "gru", "bilstm"]


def random_layers(key, seed):
    random = np.random.default_rng(seed)
    head = 0.1 * random_layer(random, 1, 2 * UNITS if key == "bilstm" else UNITS)
    head[0, -1] = 0.3 + 0.1 * seed
    if key == "fnn":
        return [random_layer(random, UNITS, 13), random_layer(random, UNITS, UNITS), head]
    if key == "bilstm":
        return [np.stack([random_gates(random, UNITS, 3, 5) for _ in range(2)]), head]
    return [random_gates(random, UNITS, 2, 5, key == "gru"), head]


def random_net(key):
    layers = [np.stack(layer) for layer in zip(*(random_layers(key, n) for n in range(4)), strict=True)]
    if key == "fnn":
        return Fnn(FnnParameters(HISTORY, BANKS, *layers))
    if key == "bilstm":
        return Bilstm(BilstmParameters(SCALE, BANKS, STRIDE_S, WINDOW, *layers[0].swapaxes(0, 1), layers[1]))
    return Recurrent(RecurrentParameters(SCALE, Gated(BANKS, STRIDE_S, key == "gru", *layers)))


def random_samples(temperature_c, count=200):
    random = np.random.default_rng(0)
    return np.column_stack(
        [random.normal(-1, 3, count), random.normal(3.6, 0.3, count), np.full(count, temperature_c)]
    )


@pytest.mark.parametrize("key", KEYS)
@pytest.mark.parametrize("bank", range(4))
def test_kernel_equals_its_torch_module(key, bank):
    samples = random_samples(TEMPERATURES_C[bank])
    means, _ = by_stride(scaled_inputs(SCALE, samples), np.zeros(len(samples)), STRIDE_S)
    inputs = {"fnn": history_inputs(HISTORY, samples), "bilstm": windows(means, WINDOW)}.get(key, means[None])
    outputs = (
        NETS[key](random_layers(key, bank), 0.3)(torch.tensor(inputs).float())[0].detach().numpy().ravel()
    )
    expected = outputs if key == "fnn" else np.repeat(outputs, STRIDE_S)[: len(samples)]
    assert np.ptp(expected) > 0.001
    np.testing.assert_allclose(random_net(key).run(samples).soc, expected, atol=1e-6)


@pytest.mark.parametrize("key", KEYS)
def test_module_gives_back_the_layers_it_was_built_from(key):
    layers = random_layers(key, 1)
    for given, returned in zip(layers, NETS[key](layers, 0.3).layers(), strict=True):
        np.testing.assert_allclose(returned, given, atol=1e-6)


def test_a_young_average_is_the_mean_of_all_samples():
    samples = random_samples(25.0)
    inputs, scaled = random_net("fnn").run(samples).state[STATE.startup :], scaled_inputs(SCALE, samples)
    np.testing.assert_allclose(inputs[1:7], scaled[:-4:-1].ravel())
    np.testing.assert_allclose(inputs[-2:] + scaled[-1], scaled.mean(axis=0))


def shares(temperature_c):
    weights = np.zeros(4)
    for bank, _, share in (choose(BANKS, temperature_c, slot) for slot in range(2)):
        weights[bank] += share
    return weights


def test_shares_sum_to_one_and_change_gradually():
    weights = np.array([shares(t) for t in np.arange(-10.0, 50.0, 0.05)])
    assert weights.min() >= 0.0
    np.testing.assert_allclose(weights.sum(axis=1), 1.0)
    assert np.abs(np.diff(weights, axis=0)).max() < 0.02


@pytest.mark.parametrize(("temperature_c", "bank"), [(-40.0, 0), (3.9, 0), (11.9, 1), (38.1, 3), (80.0, 3)])
def test_a_net_answers_alone_where_its_cell_was_measured(temperature_c, bank):
    assert shares(temperature_c)[bank] == 1.0


@pytest.mark.parametrize("key", KEYS)
def test_estimate_does_not_jump_while_the_cell_warms(key):
    warming = np.linspace(-5.0, 45.0, 10_000)
    samples = np.column_stack([np.full_like(warming, -1.0), np.full_like(warming, 3.6), warming])
    trace = random_net(key).run(samples)
    assert np.ptp(trace.soc[300:]) > 0.1
    assert np.abs(np.diff(trace.soc[300:])).max() < 0.002
    np.testing.assert_allclose(trace.soc_sigma[[500, -1]], [0.01, 0.04])
