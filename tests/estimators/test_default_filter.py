"""The CDKF and the hypotheses as they ship, with health on, against filterpy and Bayes' rule."""

from itertools import product

import numpy as np
import pytest
from filterpy.kalman import ExtendedKalmanFilter, JulierSigmaPoints, UnscentedKalmanFilter

from socml.cell.model import OCV, SLOW_PAIR
from socml.estimators.base import SOC
from socml.estimators.cdkf.state import AT, ORDER, row_of
from socml.estimators.ensemble.hypotheses import (
    BIAS,
    FADE,
    FAULTS,
    FIELDS,
    OFFSET,
    RESISTANCE,
    SERIES,
    Hypotheses,
    condition,
)
from socml.estimators.thresholds import EnsembleThresholds
from socml.evaluation.scenarios import Faults
from socml.params.filters import CdkfSettings
from socml.training.cdkf import make_cdkf

NOISE_C = [0.06, 0.12]


def moments(state):
    root = np.zeros((ORDER, ORDER))
    root[np.tril_indices(ORDER)] = state[AT.root :]
    return np.r_[state[SOC], state[AT.bias : AT.fastest_pair]], root @ root.T


def jacobian(function, x, step=1e-6):
    return np.column_stack([(function(x + d) - function(x - d)) / (2 * step) for d in step * np.eye(len(x))])


class Equations:
    """The default filter's equations from docs/methods.md, for sound readings at the first temperature."""

    def __init__(self, p, state):
        self.p, self.known = p, state[[AT.fastest_pair, AT.fast_pair, AT.medium_pair]]
        self.load, self.nis, self.lag, self.last = state[[AT.load, AT.nis, AT.lag, AT.last_rate]]

    def row(self, soc):
        return np.array([np.interp(soc, self.p.cell.socs, column) for column in self.p.cell.table[0].T])

    def take(self, current_a, x):
        """Move the known states on, and return the process noise."""
        cell, error, measured = self.p.cell, self.p.error, current_a / self.p.cell.capacity_ah
        self.rate, self.step, self.last = (
            measured + self.lag * (self.last - measured),
            self.last - measured,
            measured,
        )
        self.kinetic = self.rate / np.hypot(1, self.rate / cell.kinetic_c)
        self.known += cell.pair_gains[:3] * ([self.kinetic, self.rate, self.rate] - self.known)
        self.fade, steady = x[2], self.known[2] - x[1]
        self.real = max(
            np.interp(abs(self.rate), NOISE_C, [0, 1]), np.interp(abs(steady), [0.005, 0.015], [0, 1])
        )
        self.load += 0.05 * (abs(self.rate) - self.load)
        self.kept = 1 - error.offset_per_soc * abs(self.rate) / 3600 - error.offset_per_s
        noise = self.p.drift**2
        noise[row_of(AT.model_error)] = 1 - self.kept**2
        return np.diag(noise)

    def process(self, x, dt=1.0):
        soc, bias, fade, slow, held, error, *rest = x
        cell, rate = self.p.cell, self.rate
        moved = cell.hysteresis_rate * max(abs(rate) - 0.025, 0) / 3600
        soc += (rate * (1 + self.fade + self.real * (fade - self.fade)) - bias) / 3600
        slow += cell.pair_gains[3] * (rate - slow)
        held += moved / (1 + moved / 2) * (np.sign(rate) - held)
        return np.array([soc, bias, fade, slow, held, error * self.kept, *rest])

    def currents(self, x):
        return np.array([self.rate, self.kinetic, *self.known, x[3]])

    def drop(self, x):
        return self.row(x[0])[2:8] @ self.currents(x)

    def voltage(self, x):
        """Exact at the predicted state, and with the slopes that the currents have without their noise."""
        return self.voltage_at(x, self.currents(x) - self.noise_c) + self.noise_v

    def voltage_at(self, x, currents):
        soc, bias, fade, _, held, error, series, growth, offset = x
        row, factor = self.row(soc), 1 + fade / np.hypot(1, 15 * min(fade, 0)) + growth
        aged_v = factor * row[2:8] @ currents + series * self.p.health.pulse_resistance_v * currents[0]
        return np.array(
            [row[0] + row[1] * held + aged_v - bias * row[2:8].sum() + self.lasting_v * error + offset]
        )

    def trust(self, x):
        """Set the lasting error and the white noise for the predicted state."""
        e, row = self.p.error, self.row(x[0])
        aged, factor = np.hypot(x[2], 0.3 * (x[6] + x[7])), (1 + 0.5 * self.load) / (1 + 0.5 * 0.5)
        self.lasting_v = e.offset_scale * factor * row[8] + 0.7 * aged * (
            row[8] + 0.1 * row[2:8].sum() * self.load
        )
        factor *= 1 + 2 * aged
        self.white = (e.noise_scale * factor * row[9]) ** 2 + e.noise_v**2
        self.error = (row[8] ** 2 + row[9] ** 2) * factor**2 + 0.004**2
        levels = x[3] / np.hypot(1, x[3] / self.p.cell.kinetic_c * np.array([0, 1, 1, 0, 0, 0]))
        changes = self.currents(x) - levels
        sure = levels * np.interp(abs(x[3]), NOISE_C, [0, 1]) + changes * np.interp(
            abs(changes), NOISE_C, [0, 1]
        )
        self.noise_c = self.currents(x) - sure
        self.noise_v = self.voltage_at(x, self.currents(x)) - self.voltage_at(x, sure)

    def noise(self, x, innovation, variance):
        """The measurement noise, adapted to this innovation. The lag learns from it too."""
        row = self.row(x[0])
        self.nis += 0.05 * (innovation**2 / (self.white + variance) - self.nis)
        step_v = (row[2] + (row[3] + row[4]) / 2) * self.step
        self.lag += 0.1 * step_v * innovation / (step_v**2 + innovation**2 + 10 * self.error)
        judged = innovation**2 / (variance + 2 * self.error + (0.1 * self.drop(x)) ** 2 + step_v**2)
        assert judged < 9, "the reading must be sound, or the diagnostics would discount it"
        return self.white * (1 + self.nis) * (1 + (judged / 10) ** 2)


def sound_filter(cell, data):
    """The default filter, for a run within the loads and the history that its table was made from."""
    settings = CdkfSettings(novelty_scale=0.0, stuck_v=1.0, dead_band_c=0.0, curvature_span=0.0)
    return make_cdkf(cell, data, settings)


@pytest.mark.parametrize("capacity", [0.9, 1.08])
def test_on_a_straight_curve_it_is_the_extended_kalman_filter(
    true_cell, known_data, make_run, profile, capacity
):
    table = true_cell.table.copy()
    table[:, :, OCV] = 3.3 + 0.8 * true_cell.socs
    cell = true_cell._replace(table=table)
    cdkf, faults = (
        sound_filter(cell, known_data),
        Faults(capacity=capacity, drop_v=0.004, offset_v=0.003, late_s=0.1),
    )
    samples = faults.applied(make_run(profile(5, 0.3), first=0.7, cell=cell), 2.0)
    state = cdkf.run(samples[:30], cdkf.start(0.68, 0.02)).state
    equations, exact = Equations(cdkf.parameters, state), ExtendedKalmanFilter(ORDER, 1)
    exact.x, exact.P = moments(state)
    for current_a, voltage_v, _ in samples[30:]:
        noise, transition = equations.take(current_a, exact.x), jacobian(equations.process, exact.x)
        exact.x, exact.P = equations.process(exact.x), transition @ exact.P @ transition.T + noise
        equations.trust(exact.x)
        slopes, innovation = jacobian(equations.voltage, exact.x), voltage_v - equations.voltage(exact.x)[0]
        noise = equations.noise(exact.x, innovation, (slopes @ exact.P @ slopes.T).item())
        exact.update(np.array([voltage_v]), lambda _, slopes=slopes: slopes, equations.voltage, R=noise)
    state = cdkf.run(samples[30:], state).state
    mean, covariance = moments(state)
    assert np.sign(mean[row_of(AT.fade)]) == np.sign(1 - capacity)
    assert mean == pytest.approx(exact.x, abs=1e-6)
    assert covariance == pytest.approx(exact.P, rel=1e-4, abs=1e-11)
    assert state[AT.lag] == pytest.approx(equations.lag, abs=1e-6)


def test_on_a_bent_curve_it_matches_the_unscented_filter(true_cell, known_data, make_run, profile):
    """The two filters' moments agree while the voltage bends along the SOC alone."""
    table = true_cell.table.copy()
    table[:, :, SLOW_PAIR] = 0.0
    cell = true_cell._replace(table=table)
    cdkf = sound_filter(cell, known_data)
    samples = Faults(capacity=0.8).applied(make_run(profile(6, 0.2), first=0.3, cell=cell), 2.0)
    state = cdkf.run(samples[:30]).state
    state[AT.fade] = 0.25
    equations, points = Equations(cdkf.parameters, state), JulierSigmaPoints(ORDER, kappa=3 - ORDER)
    oracle = UnscentedKalmanFilter(ORDER, 1, 1.0, equations.voltage, equations.process, points)
    (oracle.x, oracle.P), socs = moments(state), []
    for current_a, voltage_v, _ in samples[30:]:
        oracle.Q = equations.take(current_a, oracle.x)
        oracle.predict()
        # filterpy would reuse the points from before the process noise was added.
        oracle.sigmas_f = points.sigma_points(oracle.x, oracle.P)
        equations.trust(oracle.x)
        voltages = np.array([equations.voltage(point)[0] for point in oracle.sigmas_f])
        mean_v = points.Wm @ voltages
        oracle.update(
            [voltage_v], R=equations.noise(oracle.x, voltage_v - mean_v, points.Wc @ (voltages - mean_v) ** 2)
        )
        socs.append(oracle.x[0])
    trace = cdkf.run(samples[30:], state)
    assert trace.soc == pytest.approx(socs, abs=1e-7)
    assert moments(trace.state)[1] == pytest.approx(oracle.P, rel=1e-4, abs=1e-11)


class Linear:
    """Random linear measurements of the filter's states, whose posterior is exact under any Gaussian
    prior."""

    def __init__(self, seed):
        random = np.random.default_rng(seed)
        self.sigmas = random.uniform(0.5, 2.0, ORDER)
        self.matrix, self.readings = random.normal(size=(5, ORDER)), random.normal(size=5)
        self.rows = [row_of(field) for field in FIELDS[:FAULTS]]
        self.tested_sigmas = 0.2 * self.sigmas[self.rows]

    def posterior(self, absent=()):
        """The mean, the covariance and the log evidence, with the tested cell's prior for the absent
        faults."""
        sigmas = self.sigmas.copy()
        for fault in absent:
            sigmas[self.rows[fault]] = self.tested_sigmas[fault]
        prior = np.diag(sigmas**2)
        total = self.matrix @ prior @ self.matrix.T + np.eye(5)
        gain = prior @ self.matrix.T @ np.linalg.inv(total)
        evidence = -0.5 * (
            np.linalg.slogdet(total)[1] + self.readings @ np.linalg.solve(total, self.readings)
        )
        return gain @ self.readings, prior - gain @ self.matrix @ prior, evidence

    def conditioned(self, log_odds, ageing_link=0.0):
        (x, covariance, _), state, mean = self.posterior(), np.zeros(AT.end), np.zeros(FAULTS + 1)
        state[SOC], state[AT.bias : AT.fastest_pair] = x[0], x[1:]
        state[AT.root :] = np.linalg.cholesky(covariance)[np.tril_indices(ORDER)]
        hypotheses = Hypotheses(self.tested_sigmas, np.array(log_odds, float), ageing_link)
        variance, tested = condition(hypotheses, EnsembleThresholds(), self.sigmas, state, mean)
        return mean, variance, tested


@pytest.mark.parametrize("fault", range(FAULTS))
def test_one_doubtful_fault_gives_the_mixture_of_two_filters(fault):
    """The faults that are judged before it are certainly absent, and those after it certainly present."""
    linear, before = Linear(fault), list(range(fault))
    mean, variance, _ = linear.conditioned([1e3] * fault + [0.7] + [-1e3] * (FAULTS - fault - 1))
    (narrow, narrow_p, with_narrow), (wide, wide_p, with_wide) = (
        linear.posterior(absent) for absent in ([*before, fault], before)
    )
    # Each fault's evidence is measured against its prior alone, which the earlier ones do not change.
    absent = 1 / (1 + np.exp(-(0.7 + with_narrow - with_wide)))
    mixed = absent * narrow + (1 - absent) * wide
    spread = absent * (1 - absent) * (narrow[0] - wide[0]) ** 2
    assert 0.05 < absent < 0.95
    assert mean[[fault, FAULTS]] == pytest.approx(mixed[[linear.rows[fault], 0]])
    assert variance == pytest.approx(absent * narrow_p[0, 0] + (1 - absent) * wide_p[0, 0] + spread)


def test_with_every_fault_absent_it_is_the_filter_of_the_tested_cell():
    linear = Linear(7)
    (mean, variance, tested), (x, covariance, _) = (
        linear.conditioned([1e3] * FAULTS),
        linear.posterior(range(FAULTS)),
    )
    assert (mean[FAULTS], variance, tested) == pytest.approx((x[0], covariance[0, 0], 1.0))


def test_faults_that_are_measured_apart_give_the_mixture_of_a_filter_for_each_combination():
    linear, log_odds = Linear(5), np.linspace(-0.5, 1.5, FAULTS)
    linear.matrix = np.eye(ORDER)[linear.rows]
    absent = np.array(list(product([False, True], repeat=FAULTS)))
    means, _, evidence = zip(*(linear.posterior(np.flatnonzero(faults)) for faults in absent), strict=True)
    weights = np.exp(absent @ log_odds + evidence)
    weights /= weights.sum()
    mean, _, tested = linear.conditioned(log_odds)
    assert mean[:FAULTS] == pytest.approx((weights @ means)[linear.rows])
    # A cell and its voltage sensor are as tested whether or not the current has a bias.
    assert tested == pytest.approx(weights[np.delete(absent, BIAS, axis=1).all(axis=1)].sum())


@pytest.mark.parametrize(
    ("fault", "sigmas", "present", "aged"),
    [
        (RESISTANCE, 2.0, True, 1.0),
        (SERIES, 2.0, True, 1.0),
        (RESISTANCE, EnsembleThresholds().aged_sigmas / 2, True, 0.5),
        (RESISTANCE, -2.0, True, 0.0),
        (RESISTANCE, 2.0, False, 0.0),
        (OFFSET, 2.0, True, 0.0),
    ],
)
def test_only_a_grown_resistance_counts_against_the_tested_capacity(fault, sigmas, present, aged):
    """The filter finds the fault at `sigmas` of its prior's standard deviations."""
    linear, log_odds = Linear(3), np.full(FAULTS, 1e3)
    row = linear.rows[fault]
    linear.matrix, linear.readings = np.eye(ORDER)[[row] * 5], np.ones(5)
    linear.readings *= sigmas * linear.sigmas[row] / linear.posterior()[0][row]
    log_odds[fault], log_odds[FADE] = -1e3 if present else 1e3, 1.0
    # The readings say nothing of the capacity, so only the link moves its odds from the prior's.
    plain, linked = (linear.conditioned(log_odds, link)[2] for link in (0.0, 3.0))
    assert linked / plain == pytest.approx((1 + np.exp(-1.0)) / (1 + np.exp(3.0 * aged - 1.0)))
