"""Going on with a new model from the state of an earlier one, on a simulated cell that has aged."""

import tarfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import socml
from socml.estimators.carrying import carry_pack_state
from socml.estimators.cdkf.state import AT
from socml.estimators.coulomb import Coulomb, Counting
from socml.estimators.pack import Pack
from socml.estimators.pack.replacement import LEAST_LOG_ODDS, renewed, replacement_log_odds
from socml.estimators.store import load_model


@pytest.fixture(scope="module")
def aged_run(make_run, profile, aged_cell):
    run = make_run(profile(4), 25.0, cell=aged_cell)
    return replace(run, samples=run.samples + np.array([0.0, 0.004, 0.0]))


def test_a_new_model_goes_on_without_a_jump(circuit_model, aged_model, aged_run):
    old, new, half = circuit_model.estimator, aged_model.estimator, 2 * len(aged_run) // 3
    state = old.run(aged_run.samples[:half]).state
    given = state.copy()
    carried = socml.carry_state(circuit_model, state, aged_model)
    assert np.array_equal(state, given)
    before, after = old.read_health(state), new.read_health(carried)
    assert before.capacity_ah < 1.8 and after.capacity_ah == pytest.approx(before.capacity_ah)
    # The new model's cell has 1.5 times the ohms.
    assert 1.5 * after.resistance_ratio == pytest.approx(before.resistance_ratio)
    assert carried[[AT.bias, AT.voltage_offset]] == pytest.approx(state[[AT.bias, AT.voltage_offset]])
    assert after.capacity_sigma_ah < 0.6 * new.read_health(new.start()).capacity_sigma_ah
    found, unchanged = new.run(aged_run.samples[half:], carried), old.run(aged_run.samples[half:], state)
    assert found.soc[:60] == pytest.approx(unchanged.soc[:60], abs=0.002)
    assert np.abs(found.soc - aged_run.soc[half:]).max() < 0.02


def test_there_and_back_keeps_the_covariance(circuit_model, aged_model, aged_run):
    state = circuit_model.estimator.run(aged_run.samples[:2000]).state
    back = socml.carry_state(aged_model, socml.carry_state(circuit_model, state, aged_model), circuit_model)
    # The first three rows of the factor are those of the SOC, the bias and the capacity.
    assert back[AT.root :][:6] == pytest.approx(state[AT.root :][:6], rel=1e-4, abs=1e-9)
    assert circuit_model.estimator.read_health(back) == pytest.approx(
        circuit_model.estimator.read_health(state)
    )


def test_a_model_without_health_gives_and_takes_the_soc(circuit_model):
    counter = replace(circuit_model, estimator=Coulomb(Counting(2.0, 1.0)))
    for earlier, model in [(counter, circuit_model), (circuit_model, counter)]:
        carried = socml.carry_state(earlier, earlier.estimator.start(0.7, 0.02), model)
        assert np.array_equal(carried, model.estimator.start(0.7, 0.02))
        assert not socml.carry_state(earlier, earlier.estimator.start(), model).any()


def test_another_cell_type_and_a_foreign_state_are_refused(circuit_model):
    other = replace(circuit_model, cell=replace(circuit_model.cell, type="other"))
    with pytest.raises(socml.SocmlError, match="cell type circuit"):
        socml.carry_state(circuit_model, circuit_model.estimator.start(), other)
    with pytest.raises(socml.SocmlError, match="finite numbers"):
        socml.carry_state(circuit_model, np.zeros(3), circuit_model)


def test_a_pack_keeps_each_cell(circuit_model, aged_model, true_pack):
    old, new = Pack(circuit_model.estimator, 8), Pack(aged_model.estimator, 8)
    state = old.run(*true_pack[:3]).state
    before, after = (
        old.read_cells(state),
        new.read_cells(carry_pack_state(circuit_model, state, aged_model, 8)),
    )
    assert after.soc == pytest.approx(before.soc) and after.capacity_ah == pytest.approx(before.capacity_ah)


def test_a_log_that_shows_nothing_of_a_weak_cell_does_not_clear_it(circuit_model, true_pack, make_run):
    pack, rest = Pack(circuit_model.estimator, 8), make_run(np.zeros(600), 25.0, first=0.6)
    known = pack.miss(pack.run(*true_pack[:3]).state, 86400)
    current_a, voltage_v, temperature_c = rest.samples.T
    fresh = pack.run(current_a, np.tile(voltage_v, (8, 1)).T, temperature_c, state=renewed(pack, known)).state
    assert replacement_log_odds(pack, known, fresh, 1.0).max() < LEAST_LOG_ODDS / 2


@pytest.mark.parametrize(
    ("old", "new"), [("cdkf", "ensemble"), ("ensemble", "cdkf"), ("ensemble", "ensemble")]
)
def test_an_ensemble_gives_and_takes_a_state(trained_workspace, demo_data, old, new):
    earlier, model = (socml.load_model(trained_workspace / "exports" / key) for key in (old, new))
    samples = demo_data.select("validation")[0].samples * [0.85, 1, 1]
    before = earlier.estimator.health(samples[:3000])
    after = model.estimator.health(samples[3000:3060], socml.carry_state(earlier, before.state, model))
    unchanged = earlier.estimator.health(samples[3000:3060], before.state)
    assert after.soc == pytest.approx(unchanged.soc, abs=0.01)
    assert after.capacity_ah == pytest.approx(unchanged.capacity_ah, rel=0.01)
    assert before.capacity_ah[-1] < 0.95 * earlier.cell.capacity_ah


def test_a_released_models_health_is_carried(circuit_model, demo_data, tmp_path):
    with tarfile.open(Path(__file__).parents[1] / "released/fixtures/12b4776/stored.tar.xz") as archive:
        (tmp_path / "model.json").write_bytes(archive.extractfile("models/cdkf/model.json").read())
    earlier = load_model(tmp_path)
    samples = demo_data.select("validation")[0].samples[:3000] * [0.85, 1, 1]
    state, p = earlier.estimator.run(samples).state, circuit_model.estimator.parameters
    larger = replace(circuit_model.estimator, parameters=p._replace(cell=p.cell._replace(capacity_ah=5.0)))
    carried = socml.carry_state(earlier, state, replace(earlier, estimator=larger))
    capacity_ah = earlier.estimator.read_health(state).capacity_ah
    assert capacity_ah < 4.8 and larger.read_health(carried).capacity_ah == pytest.approx(capacity_ah)
