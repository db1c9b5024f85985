"""What the nets are trained on, and how their sigma is calibrated."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.signal import lfilter

from socml.estimators.base import Trace
from socml.evaluation.scenarios import Case
from socml.params.nets import FnnSettings
from socml.params.stages import FaultSettings
from socml.training.calibration import calibrate_band
from socml.training.lowpass import low_pass
from socml.training.nets.examples import Plan, Task, Whitening, as_stretches, batches, training_cases
from socml.training.nets.temperatures import LEAST_BAND
from socml.training.tuning.objective import Validation


def case_of(soc, samples=None):
    return Case("known_start", "", "run", 25.0, samples, soc, None, 0.3)


def test_training_cases_hold_every_start_and_the_share_of_simulated_runs(demo_data):
    measured = demo_data.select("train", 25.0)
    simulated = [replace(measured[0], temperature_c=26.0)]
    task = Task(
        "fnn",
        demo_data.cell,
        FnnSettings(simulated_share=0.25),
        0,
        measured,
        simulated,
        Validation.near(demo_data, FaultSettings(), 25.0),
    )
    cases = training_cases(task)
    assert {case.scenario for case in cases} == {"known_start", "offset_start", "blind_start"}
    assert np.mean([case.temperature_c == 26.0 for case in cases]) == 0.25
    assert np.histogram([case.soc[0] for case in cases], [0.0, 0.4, 0.7, 1.1])[0].min() > 10


def test_lanes_follow_each_case_from_its_first_stretch_to_its_last():
    cases = [case_of(100.0 * n + np.arange(length)) for n, length in enumerate([10, 4, 7])]
    examples = as_stretches(cases, lambda case: (case.soc[:, None], case.soc), 4)
    assert examples.weights.sum() == pytest.approx(1.0)
    assert np.count_nonzero(examples.weights) == 21
    places = np.stack(list(batches(examples.opens, Plan(lanes=3, steps=30), seed=0, epoch=0)))
    following = {0: {4}, 4: {8}, 200: {204}}
    for lane in examples.targets[places.T, 0]:
        assert lane[0] in {0, 100, 200}
        assert all(after in following.get(before, {0, 100, 200}) for before, after in pairwise(lane))


@pytest.mark.parametrize("length", [0, 1, 500])
def test_the_low_pass_is_scipys(length):
    values = np.random.default_rng(0).normal(size=(length, 2))[:, 1]
    expected = lfilter([0.3], [1.0, -0.9], np.r_[2.0 / 0.3, values])[1:]
    np.testing.assert_allclose(low_pass(values, 0.3, 0.9, before=2.0), expected, atol=1e-12)


def test_whitening_decorrelates_and_folds_into_a_layer():
    random = np.random.default_rng(0)
    inputs = random.normal(size=(2000, 3)) @ [[1.0, 20.0, 0.0], [1.0, -3.0, 0.1], [0.0, 4.0, 0.2]] + 5.0
    whitening, layer = Whitening.of(inputs), random.normal(size=(4, 4))
    white, folded = (inputs - whitening.mean) @ whitening.matrix.T, whitening.fold(layer)
    assert np.linalg.cond(np.cov(white.T)) < 0.5 * np.linalg.cond(np.corrcoef(inputs.T))
    np.testing.assert_allclose(inputs @ folded[:, :3].T + folded[:, 3], white @ layer[:, :3].T + layer[:, 3])
    np.testing.assert_allclose(whitening.unfold(folded), layer)


class Replay:
    """Reports the SOC and the uncertainty that a case's samples hold."""

    def start(self, *_):
        return None

    def run(self, samples, _):
        return Trace(samples[:, 0], samples[:, 1], None)


def test_calibration_recovers_a_known_error():
    random, uncertainty = np.random.default_rng(0), np.exp(-np.arange(20_000) / 3000)
    errors = random.normal(size=len(uncertainty)) * np.hypot(0.01, 0.08 * uncertainty)
    band = calibrate_band(
        Replay(), [case_of(np.zeros(len(uncertainty)), np.column_stack([errors, uncertainty]))], LEAST_BAND
    )
    # Three of these sigmas hold 98 %, for which a Gaussian needs 2.33 of its own.
    np.testing.assert_allclose(band, np.array([0.08, 0.01]) * 2.33 / 3, rtol=0.25)


def test_calibration_widens_for_long_tails():
    errors = np.where(np.arange(1000) % 25 == 0, 0.09, 0.001)
    band = calibrate_band(Replay(), [case_of(np.zeros(1000), np.column_stack([errors, np.zeros(1000)]))])
    assert 3 * band.floor == pytest.approx(0.09)
