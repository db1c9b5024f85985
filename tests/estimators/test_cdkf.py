import numpy as np
import pytest
from filterpy.kalman import KalmanFilter

from socml.cell.model import OCV
from socml.params.filters import CdkfSettings
from socml.training.cdkf import make_cdkf


@pytest.fixture(scope="module")
def cdkf(true_cell, known_data):
    return make_cdkf(true_cell, known_data, CdkfSettings())


def test_without_health_on_a_linear_cell_it_is_the_exact_kalman_filter(
    true_cell, known_data, make_run, profile, oracles
):
    table = true_cell.table.copy()
    table[:, :, OCV] = 3.3 + 0.8 * true_cell.socs
    cell = true_cell._replace(table=table)
    cdkf = make_cdkf(cell, known_data, CdkfSettings(**oracles.STEADY_NOISE))
    p, row, run = cdkf.parameters, table[0, 0], make_run(profile(5, 0.3), first=0.7, cell=cell)
    state = cdkf.run(run.samples[:1], cdkf.start(0.68, 0.02)).state
    exact, fast = KalmanFilter(oracles.SIZE, 1), np.zeros(2)
    exact.x, exact.P = oracles.moments(state)
    exact.H = np.array([[0.8, -row[2:8].sum(), 0, row[6], row[7], row[1], p.error.offset_scale * row[8]]])
    exact.R = np.array([[(p.error.noise_scale * row[9]) ** 2 + p.error.noise_v**2]])
    for current_a, voltage_v, _ in run.samples[1:]:
        rate, gains = current_a / 2, cell.pair_gains
        moved, kinetic = (
            cell.hysteresis_rate * max(abs(rate) - cell.idle_c, 0) / 3600,
            rate / np.hypot(1, rate / cell.kinetic_c),
        )
        swing, kept = (
            moved / (1 + moved / 2),
            1 - p.error.offset_per_soc * abs(rate) / 3600 - p.error.offset_per_s,
        )
        fast += gains[:2] * ([kinetic, rate] - fast)
        transition = np.diag([1, 1, 1, 1 - gains[2], 1 - gains[3], 1 - swing, kept])
        transition[0, 1:3] = -1 / 3600, rate / 3600
        pushed = np.array([rate / 3600, 0, 0, gains[2] * rate, gains[3] * rate, swing * np.sign(rate), 0])
        exact.predict(
            pushed, np.eye(oracles.SIZE), transition, np.diag(np.r_[p.drift[:-1] ** 2, 1 - kept**2])
        )
        exact.update(voltage_v - 3.3 - row[2:6] @ [rate, kinetic, *fast])
    mean, covariance = oracles.moments(cdkf.run(run.samples[1:], state).state)
    assert mean == pytest.approx(exact.x, abs=1e-9)
    assert covariance == pytest.approx(exact.P, rel=1e-6, abs=1e-14)


def test_without_health_on_a_curved_cell_it_matches_filterpy(
    true_cell, known_data, make_run, profile, oracles
):
    settings = CdkfSettings(**oracles.STEADY_NOISE, search_widening=0)
    cdkf, run = (
        make_cdkf(true_cell, known_data, settings),
        make_run(profile(6, 0.25), first=0.3),
    )
    state = cdkf.run(run.samples[:1], cdkf.start(0.4, 0.15)).state
    oracle, trace = oracles.Unscented(cdkf.parameters, state), cdkf.run(run.samples[1:], state)
    assert trace.soc == pytest.approx([oracle.step(*sample[:2]) for sample in run.samples[1:]], abs=1e-8)
    assert oracles.moments(trace.state)[1] == pytest.approx(oracle.filter.P, rel=1e-5, abs=1e-13)


@pytest.mark.parametrize("seed", range(6))
def test_a_blind_start_converges_inside_a_shrinking_band(cdkf, make_run, profile, seed):
    random = np.random.default_rng(seed)
    run = make_run(profile(seed + 10), random.uniform(10, 40), seed=seed).cut(random.integers(2000))
    trace = cdkf.run(run.samples)
    error = np.abs(trace.soc - run.soc)
    assert error[600:].max() < 0.02
    assert np.mean(error < 3 * trace.soc_sigma) > 0.95
    assert trace.soc_sigma[-1] < trace.soc_sigma[0] / 3


@pytest.mark.parametrize("bias_c", [-0.05, -0.02, 0.02])
def test_it_learns_the_sensors_bias(cdkf, make_run, profile, bias_c):
    run = make_run(np.r_[profile(3, 0.6), np.zeros(7200)])
    trace = cdkf.run(run.samples + np.array([2 * bias_c, 0, 0]), cdkf.start(1.0, 0.005))
    assert trace.state[cdkf.layout.bias] == pytest.approx(bias_c, abs=0.008)
    assert np.abs(trace.soc - run.soc).max() < 0.015


def test_a_voltage_spike_barely_moves_it(cdkf, make_run, profile):
    samples = make_run(profile(4), first=0.9).samples[:100]
    spiked = samples.copy()
    spiked[50, 1] += 1.5
    assert np.abs(cdkf.run(spiked).soc - cdkf.run(samples).soc).max() < 0.002
