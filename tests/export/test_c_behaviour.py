"""What firmware sees: the answers, the flags, the saved state and the sampler."""

import zlib

import numpy as np
import pytest

from socml.export.onnx import to_onnx
from socml.export.onnx.runtime import open_session

NOT_CONVERGED, OUT_OF_RANGE, REJECTED, DISAGREE = 1, 2, 4, 8
RESTORED, DAMAGED, FOREIGN = range(3)
VARIANTS = [
    *((key, {}) for key in ("ensemble", "cdkf", "narx", "fnn", "narx_lstm")),
    ("narx", {"input_delays": 3, "feedback_delays": 3}),
    ("narx", {"corrects": False, "input_delays": 2, "feedback_delays": 2}),
    ("cdkf", {"search_widening": 0.0, "surprise_gain": 0.0, "health": False}),
    ("ensemble", {"members": ("narx", "fnn", "narx_lstm", "cdkf"), "reset_every_s": 50}),
]


@pytest.fixture
def model(fitted):
    return fitted("ensemble")


@pytest.fixture
def library(model, library_of):
    return library_of(model)


@pytest.fixture
def samples(fit_data):
    return fit_data.select("train")[0].samples[:2000].astype(np.float32).astype(np.float64)


@pytest.mark.parametrize(("key", "changes"), VARIANTS)
def test_the_whole_state_follows_python_across_temperatures_and_a_charge(
    key, changes, fitted, library_of, samples
):
    model = fitted(key, **changes)
    samples[:, 2] = np.linspace(10, 60, len(samples), dtype=np.float32)
    samples[1500:] = np.linspace([4.0, 4.0, 60.0], [1.0, 4.25, 30.0], 500, dtype=np.float32)
    for guess, first in [((), 0), ((), 700), ((0.5, 0.3), 300), ((0.6, 0.02), 1500)]:
        state = library_of(model).start(*guess)
        found = library_of(model).run(samples[first:], state)
        wanted = model.estimator.run(samples[first:], model.estimator.start(*guess))
        np.testing.assert_allclose(found["soc"], wanted.soc, atol=2e-4)
        np.testing.assert_allclose(found["soc_sigma"], wanted.soc_sigma, atol=2e-4)
        np.testing.assert_allclose(state[:-1], wanted.state, atol=2e-3, rtol=2e-3)


def test_only_a_start_without_a_good_guess_is_flagged_and_it_clears(library, samples):
    blind, known = (library.run(samples, library.start(*guess))["flags"] for guess in ((), (1.0, 0.005)))
    assert (blind[:29] & NOT_CONVERGED).all() and not (blind[100:] & NOT_CONVERGED).any()
    assert not (known & (NOT_CONVERGED | OUT_OF_RANGE | REJECTED)).any()


@pytest.mark.parametrize("column", range(3))
@pytest.mark.parametrize("side", range(2))
def test_a_sample_outside_the_trained_range_is_used_and_flagged(model, library, samples, column, side):
    sample, state = samples[:1], library.start(1.0, 0.005)
    sample[0, column] = model.estimator.limits.trained[side, column] + (0.1 if side else -0.1)
    assert library.run(sample, state)["flags"][0] & (OUT_OF_RANGE | REJECTED) == OUT_OF_RANGE
    assert state[0] == 1.0


@pytest.mark.parametrize("column", range(3))
def test_a_wild_sample_is_flagged_and_only_widens_the_band(model, library, samples, column):
    wild = np.tile(samples[100], (5, 1))
    wild[:, column] = [np.nan, np.inf, -np.inf, 1e9, -3e38]
    state = library.start()
    assert library.run(wild, state).tolist() == [(0.5, np.float32(0.3), REJECTED | NOT_CONVERGED)] * 5
    last, before = library.run(samples[:100], state)[-1], state.copy()
    during = library.run(wild, state)
    assert (during["soc"] == last["soc"]).all() and (during["flags"] == REJECTED).all()
    assert (np.diff([last["soc_sigma"], *during["soc_sigma"]]) > 0).all()
    assert np.flatnonzero(state != before).tolist() == [2, model.estimator.gaps.missed]


@pytest.mark.parametrize("members", [("cdkf", "narx"), ("narx", "cdkf")], ids=["hypotheses", "vote"])
def test_members_far_apart_are_flagged(members, fitted, library_of, samples):
    model = fitted("ensemble", members=members)  # both carry a wrong SOC on, which an FNN would forget
    library = library_of(model)
    state = library.start(1.0, 0.005)
    assert not (library.run(samples[:500], state)["flags"] & DISAGREE).any()
    state[model.estimator.parameters.offsets[1] + 1] -= 0.2
    assert library.run(samples[500:501], state)["flags"][0] & DISAGREE


def test_a_nan_written_into_the_state_does_not_stay(model, library, samples):
    for place in range(model.estimator.state_size):
        state = library.start()
        library.run(samples[:50], state)
        state[place] = np.nan
        found = library.run(samples[50:60], state)
        assert np.isfinite(state[:-1]).all() and (found["soc"] <= 1).all() and (found["soc_sigma"] > 0).all()


def test_a_guess_that_is_no_guess_starts_unknown_and_an_empty_cell_does_not(library):
    for guess in [(np.nan, 0.1), (0.5, np.inf), (0.5, -1.0)]:
        assert library.start(*guess).tobytes() == library.start().tobytes()
    assert library.start(7.0, 9.0)[1:3].tolist() == [1.0, 1.0]
    assert library.start(0.0, 0.0)[2] > 0


def saved(library, state):
    record = np.zeros(4 * (library.state_size + 5), np.uint8)
    library.call("soc_save", state, record)
    return record


def test_a_record_restores_exactly_and_any_flipped_bit_is_caught(model, library, samples):
    state, restored = library.start(), library.start(0.2, 0.1)
    library.run(samples[:10], state)
    record = saved(library, state)
    words = record.view("<u4")
    assert record[:4].tobytes() == b"SOC1" and f"{words[1]:08x}{words[2]:08x}" == model.sha256[:16]
    assert words[-1] == zlib.crc32(record[:-4].tobytes())
    assert library.call("soc_restore", restored, record, len(record)) == RESTORED
    assert restored.tobytes() == state.tobytes()
    for bit in range(8 * len(record)):
        flipped, restored = record.copy(), state.copy()
        flipped[bit // 8] ^= 1 << bit % 8
        assert library.call("soc_restore", restored, flipped, len(record)) != RESTORED
        assert restored.tobytes() == library.start().tobytes()


def test_another_models_record_and_blank_memory_are_told_apart(library, library_of, fitted):
    other = library_of(fitted("narx"))
    record = saved(other, other.start(0.5, 0.1))
    assert library.call("soc_restore", library.start(), record, len(record)) == FOREIGN
    for fill in (0x00, 0xFF):
        assert library.call("soc_restore", library.start(), np.full(512, fill, np.uint8), 512) == DAMAGED


def sampled(library, intervals_us, readings):
    means = np.zeros((len(readings) + 1, 3), np.float32)
    arrays = np.array(intervals_us, np.uint32), np.array(readings, np.float32)
    return means[: library.call("sample_many", *arrays, len(readings), means)]


@pytest.mark.parametrize("rate_hz", [1.3, 7, 10, 100, 1000])
def test_the_sampler_loses_no_charge_at_any_rate_or_jitter(library, rate_hz):
    random, count = np.random.default_rng(0), int(60 * rate_hz)
    intervals_us = (random.uniform(0.8, 1.2, count) * 1e6 / rate_hz).astype(int)
    readings = random.uniform([-20, 3, 20], [10, 4, 30], (count, 3))
    means, times_s = sampled(library, intervals_us, readings), np.cumsum([0, *intervals_us]) / 1e6
    assert len(means) == int(times_s[-1])
    for column in range(3):
        integral = np.cumsum([0, *(readings[:, column] * intervals_us / 1e6)])
        wanted = np.diff(np.interp(np.arange(len(means) + 1), times_s, integral))
        np.testing.assert_allclose(means[:, column], wanted, atol=1e-4)


def test_the_sampler_leaves_out_bad_readings_and_passes_on_a_bad_second(library):
    readings = np.tile([-2.0, 3.7, 25.0], (20, 1))
    readings[3, 0], readings[5, 1], readings[10:, 2] = np.nan, 1e6, np.inf
    means = sampled(library, [100_000] * 20, readings)
    np.testing.assert_allclose(means[0], [-2.0, 3.7, 25.0], rtol=1e-6)
    assert (library.run(means, library.start())["flags"] & REJECTED).tolist() == [0, REJECTED]


def troubled(samples):
    """An aged cell behind a glitch, a stuck voltage, a dropout and a current that reads zero."""
    rows = (samples * [0.85, 1, 1]).astype(np.float32).astype(np.float64)
    rows[0, 1], rows[500:700, 1], rows[900:1100], rows[1300:1500, 0] = 3.0, rows[500, 1], np.nan, 0.0
    return rows


@pytest.mark.parametrize("key", ["ensemble", "cdkf", "narx"])
def test_faults_sleep_and_health_are_the_same_in_c_and_onnx(key, fitted, library_of, samples):
    estimator, library, rows = fitted(key).estimator, library_of(fitted(key)), troubled(samples)
    session = open_session(to_onnx(estimator))
    wanted, single, graph = estimator.start(0.6, 0.01), library.start(0.6, 0.01), estimator.start(0.6, 0.01)
    # After the second sleep the cell is full again.
    for part in (rows[:1800], rows[1800:], rows[1:300]):
        trace = estimator.run(part, wanted)
        found = library.run(part, single)
        np.testing.assert_allclose([found["soc"], found["soc_sigma"]], trace[:2], atol=5e-4)
        if estimator.tracks_health:
            for k, sample in enumerate(part):
                feed = {"sample": np.float32([sample]), "state": np.float32([graph])}
                soc, sigma, (graph,), *health = session.run(None, feed)
                assert (soc[0], sigma[0]) == pytest.approx((trace.soc[k], trace.soc_sigma[k]), abs=5e-4)
            graph[int(session.get_modelmeta().custom_metadata_map["asleep_column"])] += 5000.0
            assert np.ravel(health) == pytest.approx(estimator.read_health(trace.state), rel=2e-3)
            assert library.health(single) == pytest.approx(estimator.read_health(trace.state), rel=2e-3)
        wanted = estimator.wake(trace.state, 5000.0)
        library.call("soc_wake", single, 5000.0)
