from dataclasses import replace

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter

from socml.estimators.ekf import filter as ekf
from socml.estimators.ekf import rls as ekf_rls
from socml.estimators.ekf.adaptation import Adaptation, third_factor
from socml.estimators.ekf.thevenin import OCV, PAIRS, SERIES, SLOPE
from socml.evaluation.metrics import by_scenario, mean_mae_pct, run_rows
from socml.evaluation.scenarios import make_cases
from socml.params.filters import AekfSettings, DffAekfSettings, EkfFnnSettings, EkfSettings, TffAekfSettings
from socml.training.calibration import UNNOTICED
from socml.training.ekf import fusion as ekf_fnn
from socml.training.ekf.filter import fit, make_filter
from socml.training.ekf.thevenin import SOCS, fit_thevenin
from socml.training.method import Context

FAMILY = [EkfSettings, AekfSettings, DffAekfSettings, TffAekfSettings]
ONE_PAIR = ((0.03, 25.0),)


def untuned(cell, settings):
    circuit = fit_thevenin(cell.ocv_model(), cell.dataset(), len(cell.pairs))
    return make_filter(circuit, cell.facts, settings.model_dump())


def own_cell(thevenin, kind):
    return thevenin(pairs=ONE_PAIR) if kind is EkfSettings else thevenin()


def test_the_fit_recovers_two_pairs_at_each_temperature(thevenin):
    cell = thevenin()
    circuit = fit_thevenin(cell.ocv_model(), cell.dataset((0.0, 25.0)), pairs=2)
    assert np.allclose(-1 / np.log(circuit.decays), [12.0, 200.0])
    for table, temperature_c in zip(circuit.table, (0.0, 25.0), strict=True):
        ohms = np.array([0.05, 0.02, 0.03] * 2) * cell.colder(temperature_c)
        assert np.allclose(table[:, SERIES:], ohms, rtol=0.02)
        assert np.allclose(table[:, OCV], cell.ocv(SOCS), atol=0.001)


@pytest.mark.parametrize("ocv_error_v", [0.0, 0.03])
def test_least_squares_recovers_a_cell_that_the_table_has_wrong(thevenin, ocv_error_v):
    cell = thevenin(series_ohm=0.08, pairs=((0.04, 15.0),))
    run, state = cell.run(0).cut(0, 400), np.zeros(ekf_rls.RLS.end)
    for k, (current, voltage, _) in enumerate(run.samples):
        row = np.array([cell.ocv(run.soc[k]) + ocv_error_v, 1.0, 0.05, 0.02])
        drop = voltage - row[OCV] - row[SERIES] * current
        settings = ekf_rls.Identification(forgetting=0.99, anchor_s=0.01)
        decay = ekf_rls.identify(settings, state, row, np.exp(-1 / 40), drop, current, 2.5, float(k > 0))
    assert (row[SERIES], row[PAIRS], -1 / np.log(decay)) == pytest.approx((0.08, 0.04, 15.0), rel=0.01)


def test_online_identification_follows_a_cell_whose_resistance_grew(thevenin):
    settings = EkfSettings(anchor_s=0.1, voltage_noise_v=0.01)
    online = untuned(thevenin(pairs=ONE_PAIR), settings)
    frozen = ekf.Ekf(online.parameters._replace(online=False))
    run = thevenin(series_ohm=0.08, pairs=((0.045, 25.0),)).run(5)
    errors = [np.abs(e.run(run.samples, e.start(0.98, 0.005)).soc - run.soc).mean() for e in (online, frozen)]
    assert errors[0] < 0.015 and errors[1] > 0.04


def test_on_a_linear_cell_it_is_the_kalman_filter(thevenin):
    cell = thevenin()
    p = untuned(cell, AekfSettings(voltage_noise_v=0.01)).parameters
    table = np.zeros_like(p.circuit.table) + np.array([0, 0.8, *[0.05, 0.02, 0.03] * 2])
    table[0, :, OCV] = 3.3 + table[0, :, SLOPE] * SOCS
    estimator = ekf.Ekf(p._replace(circuit=p.circuit._replace(table=table), adaptation=Adaptation()))
    samples = cell.run(1, start=0.7).samples[:300]
    state = estimator.step(estimator.start(0.6, 0.1), samples[0])[1]

    oracle, decays = KalmanFilter(3, 1, 1), p.circuit.decays[0]
    oracle.x = state[[ekf.SOC, ekf.STATE.polarisation, ekf.STATE.polarisation + 1]][:, None]
    oracle.P = np.array([[state[ekf.at(i, j, 3)] for j in range(3)] for i in range(3)])
    oracle.F, oracle.H = np.diag([1.0, *decays]), np.array([[0.8, 1.0, 1.0]])
    oracle.B = np.array([[1 / 7200, *((1 - decays) * [0.02, 0.03])]]).T
    oracle.Q, oracle.R = np.diag([p.soc_noise, *[p.polarisation_noise_v] * 2]) ** 2, np.array([[1e-4]])
    for current, voltage, _ in samples[1:]:
        oracle.predict(current)
        oracle.update(voltage - 3.3 - 0.05 * current)
    trace = estimator.run(samples[1:], state)
    assert trace.soc[-1] == pytest.approx(oracle.x[0, 0], abs=1e-9)
    assert trace.soc_sigma[-1] == pytest.approx(np.sqrt(oracle.P[0, 0]), rel=1e-6)


@pytest.mark.parametrize("kind", FAMILY[1:])
def test_the_estimated_noise_follows_a_step_in_the_real_noise(thevenin, kind):
    cell, random = thevenin(), np.random.default_rng(0)
    estimator = untuned(cell, kind(voltage_noise_v=0.001, polarisation_noise_v=1e-5))
    state, samples = estimator.start(0.98, 0.005), cell.run(3).samples
    for stretch, noise_v in ((samples[:1500], 0.004), (samples[1500:3000], 0.02)):
        found = []
        for rows in np.split(stretch, 30):
            state = estimator.run(rows + [0, noise_v, 0] * random.normal(size=(50, 1)), state).state
            found.append(state[ekf.STATE.adaptive])
        assert np.sqrt(np.mean(found[10:])) == pytest.approx(noise_v, rel=0.2)


def test_the_third_factor_runs_from_one_to_its_least():
    p = Adaptation(least_forgetting=0.98, base_error_v=0.01)
    assert [third_factor(p, error) for error in (0.0, -0.01, 1.0)] == pytest.approx([1.0, 0.998, 0.98])


def test_the_third_factor_speeds_recovery_from_a_confident_wrong_guess(thevenin):
    cell = thevenin()
    run, filters = cell.run(4).cut(0, 1000), [untuned(cell, kind()) for kind in FAMILY[2:]]
    dual, triple = (np.abs(e.run(run.samples, e.start(0.7, 0.002)).soc - run.soc).mean() for e in filters)
    assert triple < 0.8 * dual


@pytest.mark.parametrize("kind", FAMILY)
def test_it_finds_the_soc_under_load_without_a_guess(thevenin, kind):
    cell = own_cell(thevenin, kind)
    run = cell.run(6).cut(1500)
    error = untuned(cell, kind()).run(run.samples).soc - run.soc
    assert abs(error[0]) < 0.1 and np.abs(error[600:]).max() < 0.01


@pytest.mark.parametrize("kind", FAMILY)
def test_a_day_at_rest_winds_nothing_up(thevenin, kind):
    cell = own_cell(thevenin, kind)
    run = cell.driven(np.concatenate([np.zeros(86_400), cell.run(7).samples[:1000, 0]]), 0.7)
    assert np.abs(untuned(cell, kind()).run(run.samples).soc - run.soc)[60:].max() < 0.005


def test_tuning_improves_on_poor_settings_and_the_band_covers_a_new_run(thevenin):
    cell, poor = thevenin(), DffAekfSettings(soc_noise=1e-6, polarisation_noise_v=0.01, trials=8)
    context = Context("dff_aekf", cell.dataset(), cell=cell.ocv_model())
    tuned, cases = fit(context, poor), make_cases([cell.run(8)], 2.0)
    cases = [case for case in cases if case.scenario not in UNNOTICED]
    assert mean_mae_pct(tuned.estimator, cases) < 0.7 * mean_mae_pct(untuned(cell, poor), cases)
    assert len(tuned.studies[0]["trials"]) == 8
    assert max(row["outside_3sigma_pct"] for row in run_rows(tuned.estimator, cases)) < 5


@pytest.fixture(scope="module")
def fusion(thevenin):
    """An EKF that is misled by the wrong resistance, with a net that was trained on the real cell."""
    cell = thevenin()
    misled = untuned(thevenin(series_ohm=0.07, pairs=ONE_PAIR), EkfSettings(anchor_s=1e5))
    misled = ekf.Ekf(misled.parameters._replace(band=ekf.Band(1.0, 0.01)))
    context = Context("ekf_fnn", cell.dataset(), trained={"ekf": misled})
    return misled, ekf_fnn.fit(context, EkfFnnSettings(trials=4, iterations=100)).estimator, cell.run(9)


def test_the_net_lowers_the_error_at_low_soc_and_is_silent_above(fusion):
    misled, fused, run = fusion
    alone, together = (by_scenario(run_rows(e, make_cases([run], 2.0))) for e in (misled, fused))
    assert together["known_start"]["low_soc_mae_pct"] < 0.6 * alone["known_start"]["low_soc_mae_pct"]
    high = run.samples[run.soc > 0.35]
    assert np.allclose(fused.run(high).soc, misled.run(high).soc, atol=1e-9)


def test_a_broken_net_is_held_within_the_filters_uncertainty(fusion):
    misled, fused, run = fusion
    p = fused.parameters
    broken = replace(fused, parameters=p._replace(net=p.net._replace(head=p.net.head + 100.0)))
    alone = misled.run(run.samples)
    apart = np.abs(broken.run(run.samples).soc - alone.soc) / alone.soc_sigma
    assert 0.1 * p.fusion.bound_sigmas < apart.max() <= p.fusion.bound_sigmas * (1 + 1e-9)
