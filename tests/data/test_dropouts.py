"""Readings that cannot be right are mended or left out, and sound ones that look like them are not."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from socml.data.cleaning.recording import read_recording
from socml.data.cleaning.signals import examine
from socml.params.data import DataSettings

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
quick = settings(derandomize=True, deadline=None, database=None, max_examples=25)


def drive(seed, rows=3000):
    """With true stops, in which the current is exactly 0."""
    random = np.random.default_rng(seed)
    levels_a = np.repeat(random.uniform(-12, 4, rows) * (random.random(rows) > 0.15), 7)[:rows]
    return (levels_a * random.normal(1, 0.05, rows)).round(2)


def voltage_of(current_a, step_v=0.001):
    exact_v = 4.0 + np.cumsum(current_a) / 3e4 + 0.01 * current_a + lfilter([3e-4], [1, -0.95], current_a)
    exact_v += lfilter([1e-5], [1, -0.998], current_a)
    return step_v * np.round(exact_v / step_v)


def read(current_a, voltage_v):
    frame = pd.DataFrame(
        {"time_s": np.arange(len(current_a)), "current_a": current_a, "voltage_v": voltage_v}
    )
    return examine(read_recording(frame, DataSettings()), DataSettings())


@quick
@given(st.integers(0, 99), st.sampled_from([1e-4, 1e-3, 1e-2]), st.sampled_from([0.0, -0.1, -3.0]))
def test_a_sound_log_is_left_alone_however_coarse_or_still(seed, step_v, steady_a):
    current_a = np.r_[
        drive(seed, 600), np.full(1500, steady_a), drive(seed + 1, 600), np.zeros(900), 90, 90, 0
    ]
    signals = read(current_a, voltage_of(current_a, step_v))
    assert (signals.recording.current_a.tolist(), signals.warnings) == (current_a.tolist(), [])


@quick
@given(st.sets(st.integers(0, 2999), min_size=1, max_size=40), st.sampled_from([255, -3276.8, 65535, 1e8]))
def test_wild_currents_are_left_out(rows, wild_a):
    current_a, wild = drive(0), np.isin(np.arange(3000), list(rows))
    signals = read(np.where(wild, wild_a, current_a), voltage_of(current_a))
    assert signals.recording.current_a.tolist() == current_a[~wild].tolist()
    assert "impossible readings" in signals.warnings[0]


@pytest.mark.parametrize(("size", "full_a"), [(1, 655.36), (10, 655.36), (10, 6553.6), (1, 65.536)])
@pytest.mark.parametrize("charges", [True, False])
def test_a_discharge_that_wraps_is_unwrapped(size, full_a, charges):
    current_a = drive(0).clip(max=np.inf if charges else 0)
    signals = read(size * current_a % full_a, voltage_of(current_a))
    assert signals.recording.current_a == pytest.approx(size * current_a)
    assert "wraps" in signals.warnings[0]


def test_a_large_charge_is_no_wrapped_discharge():
    current_a = np.linspace(0, 640, 1000).round(1)
    assert read(current_a, voltage_of(current_a / 200)).recording.current_a.max() == 640


@quick
@given(st.integers(0, 99), st.integers(50, 1700))
def test_frozen_rows_become_a_gap(seed, first):
    current_a, voltage_v = drive(seed), voltage_of(drive(seed))
    current_a[first : first + 1200], voltage_v[first : first + 1200] = current_a[first], voltage_v[first]
    signals = read(current_a, voltage_v)
    (gap,) = signals.breaks
    assert (gap.start_s, gap.length_s) == (pytest.approx(first, abs=5), pytest.approx(1200, abs=5))
    assert "Every value repeats" in signals.warnings[0]


def test_a_link_may_drop_under_a_steady_load_on_a_flat_curve():
    random = np.random.default_rng(0)
    current_a, voltage_v = (
        -2 + random.normal(0, 0.004, 3000).round(3),
        3.3 + random.integers(0, 2, 3000) / 1000,
    )
    current_a[900:2100], voltage_v[900:2100] = current_a[900], voltage_v[900]
    assert "Every value repeats" in read(current_a, voltage_v).warnings[0]


def test_a_data_set_keeps_frozen_rows_and_warns(lab):
    manifest, table = lab.full_set(), lab.table(lab.drive(1))
    table[600:1000, 1:] = table[600, 1:]
    lab.write(table, "train.csv")
    dataset, checks = lab.prepare(manifest)
    assert len(dataset.select("train")[0]) == len(table)
    assert "Every value repeats" in checks["runs"][1]["warnings"][0]


@quick
@given(st.integers(0, 99), st.sampled_from([1, 2, 5]), st.booleans())
def test_false_zeros_cost_no_charge(seed, burst, regular):
    current_a, turns = drive(seed), np.arange(3000) // burst
    lost = turns % 3 == 0 if regular else (np.random.default_rng(seed).random(3000) < 1 / 3)[turns]
    signals = read(np.where(lost, 0.0, current_a), voltage_of(current_a))
    assert signals.series().moved_as().sum() == pytest.approx(current_a.sum(), rel=0.08)
    assert "exactly 0" in signals.warnings[0]


def test_false_zeros_under_a_steady_load_are_named():
    current_a = np.full(3000, -2.0)
    (warning,) = read(current_a * (np.arange(3000) % 3 > 0), voltage_of(current_a)).warnings
    assert "exactly 0 in 33% of the rows" in warning
    pulsed_a = current_a * (np.arange(3000) % 3 > 0)
    assert read(pulsed_a, voltage_of(pulsed_a)).warnings == []
