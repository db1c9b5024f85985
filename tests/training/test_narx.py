from dataclasses import replace

import numpy as np
import pytest
import torch

from socml.cell.simulate import simulate_regressors
from socml.errors import SocmlError
from socml.estimators.coulomb import Coulomb, Counting
from socml.estimators.narx.net import Narx
from socml.estimators.store import Model
from socml.params.nets import NarxSettings
from socml.training.method import Context
from socml.training.narx import net as narx
from socml.training.narx.levenberg import Problem
from socml.training.narx.net import blank_narx
from socml.training.narx.sensitivity import Episode, flatten, with_weights
from socml.training.tuning.study import Outcome

SMALL = NarxSettings(trials=0, units=4, episodes=10, simulated_runs=2, closed_loop_iterations=12)


@pytest.fixture(scope="module")
def context(known_data, true_cell):
    return Context("narx", known_data, cell=true_cell)


@pytest.fixture(scope="module")
def fitted(context):
    return narx.fit(context, SMALL)


def random_net(cell, data, **shape):
    blank = blank_narx(cell, data, NarxSettings(**shape))
    weights = 0.3 * np.random.default_rng(1).normal(size=len(flatten(blank.parameters)))
    return Narx(with_weights(blank.parameters, weights)), weights


@pytest.mark.parametrize("corrects", [False, True])
@pytest.mark.parametrize(("input_delays", "feedback_delays"), [(0, 1), (2, 2), (1, 3)])
def test_the_jacobian_is_autograds(
    true_cell, known_data, make_run, profile, oracles, corrects, input_delays, feedback_delays
):
    shape = {"corrects": corrects, "input_delays": input_delays, "feedback_delays": feedback_delays}
    net, weights = random_net(true_cell, known_data, units=3, **shape)
    p, run = net.parameters, make_run(profile(2), first=0.5).cut(0, 90)
    regressors = simulate_regressors(true_cell, run.samples, 0.5)

    def soc(leaf):
        if corrects:
            return oracles.correcting_narx(p, leaf, run.samples, regressors, 0.62, 0.2)
        return oracles.plain_narx(p, leaf, run.samples, 0.62)

    stride = 8 if corrects else 1
    problem = Problem(p, [Episode(net.start(0.62, 0.2), run.samples, run.soc)], stride)
    errors, jacobian = (values[:: 8 // stride] for values in problem.errors(weights, True))
    expected = torch.autograd.functional.jacobian(lambda leaf: soc(leaf)[::8], torch.tensor(weights)).numpy()
    assert np.abs(expected).max() > 0.01
    assert jacobian == pytest.approx(expected, abs=1e-6)
    assert errors + run.soc[::8] == pytest.approx(soc(torch.tensor(weights)).numpy()[::8], abs=1e-8)
    assert np.clip(errors + run.soc[::8], 0, 1) == pytest.approx(
        net.run(run.samples, net.start(0.62, 0.2)).soc[::8]
    )


@pytest.mark.parametrize("closed", [False, True])
def test_episodes_that_share_lanes_do_not_meet(true_cell, known_data, make_run, profile, closed):
    net, weights = random_net(true_cell, known_data, units=3, input_delays=2, feedback_delays=2)
    random, episodes = np.random.default_rng(0), []
    for n in range(37):
        run = make_run(profile(n % 3)).cut(50 * n, 50 * n + random.integers(1, 300))
        samples = run.samples + np.outer(np.linspace(*random.uniform(-30, 30, 2), len(run)), [0, 0, 1])
        start = net.start(None if n % 4 == 0 else random.random(), 0.2)
        episodes.append(Episode(start, samples, run.soc, np.empty(0) if closed else 0.9 * run.soc))
    problem = Problem(net.parameters, episodes, 7)
    errors, jacobian = problem.errors(weights, True)

    alone = [Problem(net.parameters, [episode], 7).errors(weights, True) for episode in episodes]
    assert np.array_equal(errors, np.concatenate([own for own, _ in alone]))
    assert np.array_equal(jacobian, np.concatenate([own for _, own in alone]))
    nudge = 1e-7 * random.normal(size=len(weights))
    change = problem.errors(weights + nudge)[0] - problem.errors(weights - nudge)[0]
    assert 1e7 * change == pytest.approx(2e7 * jacobian @ nudge, abs=1e-5)
    if closed:
        stepped = np.concatenate([net.run(episode.samples, episode.state).soc[::7] for episode in episodes])
        assert np.clip(errors + problem.truth, 0, 1) == pytest.approx(stepped, abs=1e-8)


def test_taught_its_own_output_the_open_loop_repeats_the_closed(true_cell, known_data, make_run, profile):
    net, weights = random_net(true_cell, known_data, corrects=False, input_delays=2, feedback_delays=2)
    run, start = make_run(profile(2)).cut(0, 90), net.start(0.62, 0.2)
    closed = Problem(net.parameters, [Episode(start, run.samples, 0 * run.soc)]).errors(weights)[0]
    taught = Episode(start, run.samples, closed, np.r_[0.62, closed[:-1]])
    assert Problem(net.parameters, [taught]).errors(weights)[0] == pytest.approx(0, abs=1e-12)


def test_training_logs_both_losses_and_lowers_them(fitted):
    for name in ("10C.open_loop_loss", "40C.closed_loop_loss"):
        assert fitted.curves[name][-1] < fitted.curves[name][0]


def test_it_recovers_from_a_wrong_start_between_the_trained_temperatures(fitted, make_run, profile):
    run, net = make_run(profile(9), 25.0), fitted.estimator
    assert np.abs(net.run(run.samples, net.start(0.5, 0.3)).soc - run.soc)[300:].max() < 0.03


def test_nets_of_different_shapes_share_one_model(true_cell, known_data, make_run, profile):
    shapes = [{"units": 5, "input_delays": 0}, {"units": 3, "input_delays": 2}]
    nets = [random_net(true_cell, known_data, **shape)[0] for shape in shapes]
    outcomes = [
        Outcome(0.0, NarxSettings(**shape).model_dump(), {"hidden": p.hidden[0], "output": p.output[0]})
        for shape, p in zip(shapes, (net.parameters for net in nets), strict=True)
    ]
    whole = narx.assemble(blank_narx(true_cell, known_data, NarxSettings(units=5, input_delays=2)), outcomes)
    for net, temperature_c in zip(nets, (10.0, 40.0), strict=True):
        samples = make_run(profile(1), temperature_c).samples[:500]
        assert whole.run(samples).soc == pytest.approx(net.run(samples).soc, abs=1e-9)


def test_transfer_keeps_the_parents_shape_and_its_frozen_layer(context, fitted):
    # With a poor output layer, so that training has something to gain.
    p = fitted.estimator.parameters
    parent = Model("narx", Narx(p._replace(output=0.1 * p.output)), context.data.cell, (10.0, 40.0))
    settings = SMALL.model_copy(update={"units": 9, "frozen_layers": 1, "start_temperature_c": 40.0})
    child = narx.fit(replace(context, parent=parent), settings).estimator.parameters
    assert (child.hidden == fitted.estimator.parameters.hidden[1]).all()
    assert (child.output[0] != 0.1 * p.output[1]).any()


def test_a_parent_of_another_kind_is_refused(context):
    parent = Model("coulomb", Coulomb(Counting(2.0, 1.0)), context.data.cell, (10.0,))
    with pytest.raises(SocmlError, match=r"narx\.start_from names a coulomb"):
        narx.fit(replace(context, parent=parent), SMALL)
