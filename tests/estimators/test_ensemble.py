"""Algorithm 3, seen through two coulomb counters that disagree about the capacity."""

import numpy as np
import pytest

from socml.estimators.base import SIGMA, SOC
from socml.estimators.coulomb import Coulomb, Counting
from socml.estimators.ensemble.vote import STATE
from socml.params.ensemble import EnsembleSettings
from socml.training.ensemble import make_ensemble

MEMBERS = (("slow", Coulomb(Counting(2.0, 1.0))), ("fast", Coulomb(Counting(1.0, 1.0))))


@pytest.fixture
def make(known_data):
    def ensemble(errors=((1.0, 3.0), (1.0, 1.0)), **changes):
        plain = {"sharpness": 1, "reset_every_s": 10**6, "leader_reset": 1, "disagreement": 1e6}
        return make_ensemble(MEMBERS, np.array(errors), known_data, EnsembleSettings(**plain | changes))

    return ensemble


def discharge(seconds, temperature_c=10.0):
    return np.column_stack(np.broadcast_arrays(np.full(seconds, -1.0), 3.7, temperature_c))


def member_socs(ensemble, state):
    return state[ensemble.parameters.offsets[:-1] + SOC]


@pytest.mark.parametrize(("temperature_c", "share"), [(10, 0.25), (25, 0.375), (40, 0.5), (60, 0.5)])
def test_weights_are_the_inverse_validation_error_by_temperature(make, temperature_c, share):
    trace = make().run(discharge(500, temperature_c), make().start(0.9, 0.01))
    slow, fast = member_socs(make(), trace.state)
    assert slow - fast > 0.05
    assert trace.soc[-1] == pytest.approx((1 - share) * slow + share * fast)


def test_the_leader_is_alone_until_its_band_has_settled(make):
    ensemble, leader = make(), MEMBERS[0][1]
    soc = ensemble.run(discharge(200), ensemble.start(0.9, 0.01)).soc
    alone = leader.run(discharge(200), leader.start(0.9, 0.01)).soc
    assert soc[:30] == pytest.approx(alone[:30], abs=1e-12)
    assert abs(soc[-1] - alone[-1]) > 1e-3


def test_members_are_reset_every_n_steps(make):
    ensemble = make(reset_every_s=200)
    gaps = [np.ptp(member_socs(ensemble, ensemble.run(discharge(n)).state)) for n in (199, 200, 399, 400)]
    assert min(gaps[::2]) > 0.01
    assert max(gaps[1::2]) < 1e-12


@pytest.mark.parametrize("voltage_v", [2.5, 4.15])
def test_members_are_reset_at_a_voltage_limit(make, voltage_v):
    output, state = make().step(make().run(discharge(500)).state, [-1.0, voltage_v, 10.0])
    assert member_socs(make(), state) == pytest.approx([output.soc] * 2)


def test_in_a_disagreement_the_less_certain_member_loses_weight(make):
    ensemble = make(disagreement=0.01)
    state = ensemble.run(discharge(1000, 40.0), ensemble.start(0.9, 0.01)).state
    assert state[STATE.settled] == 2
    state[ensemble.parameters.offsets[1] + SIGMA] = 0.1
    output, state = ensemble.step(state, [0.0, 3.7, 40.0])
    slow, fast = member_socs(ensemble, state)
    assert abs(output.soc - slow) < 0.05 * abs(fast - slow)


def test_the_estimate_does_not_jump_as_the_temperature_drifts(make):
    soc = make().run(discharge(2000, np.linspace(0, 50, 2000)), make().start(0.9, 0.01)).soc
    assert np.abs(np.diff(soc)).max() < 1.2 / 3600


def test_a_vague_member_hardly_widens_the_band(make):
    ensemble, resting = make(), [0.0, 3.7, 40.0]
    state = ensemble.run(np.tile(resting, (100, 1)), ensemble.start(0.9, 0.01)).state
    state[ensemble.parameters.offsets[1] + SIGMA] = 0.3
    assert 0.01 < ensemble.step(state, resting)[0].soc_sigma < 0.015
