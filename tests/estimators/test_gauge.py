"""The gauge against a simulated cell whose circuit is known. tests/export/test_c_gauge.py has its C."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import socml
from socml.cell.evidence import SOCS
from socml.cell.pack import Spread, simulate_pack
from socml.data.dataset.runs import Dataset
from socml.errors import SocmlError
from socml.estimators.base import SIGMA, SOC
from socml.estimators.cdkf.state import AT, covariance
from socml.estimators.gauge.reading import COLUMNS
from socml.estimators.pack import Pack
from socml.estimators.store import Model, load_model, save_model
from socml.evaluation.metrics import run_rows
from socml.evaluation.scenarios import make_case
from socml.params.filters import CdkfSettings
from socml.registry.gate.checks import Measurements, run_checks
from socml.registry.gate.policy import Policy
from socml.training.calibration import sample_limits
from socml.training.cdkf import make_cdkf
from socml.training.gauge.fitting import with_gauge
from socml.training.gauge.thermal import fit_thermal

LOWEST_V, HIGHEST_V, AH = 3.05, 4.15, 2.0


@pytest.fixture(scope="module")
def data(known_data):
    return Dataset(replace(known_data.cell, voltage_min_v=LOWEST_V), known_data.runs)


@pytest.fixture(scope="module")
def plain(true_cell, data):
    cell = true_cell._replace(branch_span=0.1, branch_gaps_v=np.zeros((2, len(SOCS), 1)))
    return make_cdkf(cell, data, CdkfSettings())


@pytest.fixture(scope="module")
def gauged(plain, data):
    return replace(with_gauge(plain, data), limits=sample_limits(data))


def after(estimator, run):
    return estimator.run(run.samples, estimator.start(run.soc[0], 0.005)).state


def steady(*parts):
    return np.concatenate([[0.0], *(np.full(seconds, rate_c) for rate_c, seconds in parts)])


def until_cut_off(run):
    return run.cut(0, int(np.argmax(run.samples[:, 1] <= LOWEST_V)) + 1)


@pytest.mark.parametrize("seed", range(8))
def test_the_best_estimate_just_reaches_the_limit_and_the_default_stays_short(
    gauged, make_run, profile, seed
):
    random = np.random.default_rng(seed)
    history, horizon_s = profile(seed, random.uniform(0.2, 0.7)), int(random.choice([1, 10, 60]))
    temperature_c = random.uniform(10, 40)
    state = after(gauged, make_run(history, temperature_c))
    best, safe = (gauged.power_limits(state, horizon_s, sigmas) for sigmas in (0.0, 2.0))
    for side, (sign, limit_v) in enumerate(((-1, LOWEST_V), (1, HIGHEST_V))):
        best_v, safe_v = (
            make_run(np.r_[history, np.full(horizon_s, sign * found[side] / AH)], temperature_c).samples[
                -1, 1
            ]
            for found in (best, safe)
        )
        assert best_v == pytest.approx(limit_v, abs=0.015)
        assert sign * safe_v < sign * limit_v and safe[side] > 0.5 * best[side]
        assert best[2 + side] == pytest.approx(best[side] * limit_v, rel=0.003)


def test_limits_fall_with_the_cold_the_recent_load_age_and_the_horizon(gauged, make_run):
    def limit(temperature_c=40.0, rest_s=2000, horizon_s=10, growth=0.0):
        state = after(gauged, make_run(steady((-2.0, 600), (0.0, rest_s)), temperature_c))
        state[AT.resistance] += growth
        return gauged.power_limits(state, horizon_s).discharge_a

    assert max(limit(10.0), limit(rest_s=1), limit(horizon_s=60), limit(growth=0.5)) < 0.95 * limit()


def test_the_margin_grows_beyond_the_tested_currents(gauged, make_run):
    state = after(gauged, make_run(steady((-1.0, 300), (0.0, 900)), 40.0))
    within, beyond = (
        np.divide(*(gauged.power_limits(state, 10, sigmas, limit_v).discharge_a for sigmas in (2.0, 0.0)))
        for limit_v in (3.85, LOWEST_V)
    )
    assert beyond < within - 0.1


def test_a_reading_that_jumps_up_does_not_raise_the_default_limit_with_it(gauged, make_run):
    state = after(gauged, make_run(steady((-1.0, 1800))))
    sound, jumped = (gauged.step(state, (-AH, state[AT.last_voltage] + v, 10.0))[1] for v in (0.0, 0.4))
    assert gauged.power_limits(jumped).discharge_a < 1.05 * gauged.power_limits(sound).discharge_a


def test_caps_and_the_ends_bound_the_limits_and_are_stored(plain, data, gauged, make_run, tmp_path):
    facts = replace(data.cell, discharge_max_a=3.0, charge_max_a=0.5)
    save_model(Model("cdkf", with_gauge(plain, replace(data, cell=facts)), facts, (10.0,)), tmp_path)
    loaded, run = load_model(tmp_path), make_run(steady((-1.0, 1500)))
    assert loaded.cell == facts
    assert loaded.estimator.power_limits(after(loaded.estimator, run))[:2] == pytest.approx((3.0, 0.5))
    nearly_empty = gauged.set_soc(after(gauged, run), 0.01, 0.001)
    assert gauged.power_limits(nearly_empty, 60, 0.0, 0.5).discharge_a == pytest.approx(0.6 * AH, rel=0.02)


@pytest.mark.parametrize(("rate_c", "temperature_c"), [(0.3, 40.0), (2.0, 10.0)])
def test_what_remains_is_what_the_cell_then_gives(gauged, make_run, rate_c, temperature_c):
    run = until_cut_off(make_run(steady((-rate_c, int(3700 / rate_c))), temperature_c))
    state, (current_a, voltage_v, _) = after(gauged, run.cut(0, 300)), run.samples[300:].T
    energy_wh = -(current_a @ voltage_v) / 3600
    for left in (gauged.remaining(state), gauged.remaining(state, current_a=-rate_c * AH)):
        assert left.energy_wh == pytest.approx(energy_wh, rel=0.02)
        assert abs(left.energy_wh - energy_wh) < 2 * left.energy_sigma_wh < 0.25 * energy_wh
        assert left[2:] == pytest.approx((-current_a.sum() / 3600, len(current_a)), rel=0.02)
    by_power = gauged.remaining(state, power_w=-5.0)
    assert by_power.energy_wh == pytest.approx(5.0 * by_power.time_s / 3600, rel=0.005)
    assert gauged.remaining(state, power_w=-500.0).energy_wh == 0.0


def test_peaks_bring_the_cut_off_nearer_and_a_rest_keeps_the_load(gauged, make_run):
    peaky = steady(*[(-0.2, 90), (-3.2, 10)] * 12, (0.0, 1))
    state = after(gauged, make_run(peaky))
    left = gauged.remaining(state)
    assert left.charge_ah < gauged.remaining(state, current_a=-0.5 * AH).charge_ah - 0.1
    rested = gauged.remaining(after(gauged, make_run(np.r_[peaky, np.zeros(7200)])))
    assert rested.charge_ah == pytest.approx(left.charge_ah, rel=0.1) and rested.time_s < 2 * left.time_s


def test_the_time_to_full_includes_the_constant_voltage(gauged, make_run):
    rates_c = steady((1.0, 100))
    for _ in range(400):  # a charger that adjusts its current every 20 s
        voltage_v = make_run(rates_c, 40.0, first=0.4).samples[-1, 1]
        rates_c = np.r_[rates_c, np.full(20, min(1.0, rates_c[-1] + (HIGHEST_V - voltage_v) / 0.08))]
        if rates_c[-1] < 0.05:
            break
    left = gauged.remaining(after(gauged, make_run(rates_c[:100], 40.0, first=0.4)))
    assert left.time_s == pytest.approx(len(rates_c) - 100, rel=0.15)
    assert left.charge_ah == pytest.approx(AH * rates_c[100:].sum() / 3600, rel=0.03)
    assert left.time_s > 1.3 * 3600 * left.charge_ah / AH


def test_the_thermal_model_is_recovered_and_gets_more_from_a_cold_cell(plain, data, gauged, make_run):
    runs, heats = [], []
    for run in data.select("train"):
        heats.append(0.1 * (run.samples[:, 0] / AH) ** 2)
        warmed_c = 30.0 * lfilter([1 / 600], [1.0, 1 / 600 - 1.0], heats[-1])
        runs.append(replace(run, samples=run.samples + np.outer(warmed_c, [0, 0, 1])))
    assert fit_thermal(runs, heats) == pytest.approx((30.0, 1 / 600), rel=0.05)
    assert gauged.tracking.heating_k == 0.0

    gauge = gauged.parameters.gauge
    gauge = gauge._replace(tracking=gauge.tracking._replace(heating_k=30.0, cooling_gain=1 / 600))
    warming, run = (
        replace(gauged, parameters=gauged.parameters._replace(gauge=gauge)),
        make_run(steady((0, 9))),
    )
    cold, warm = (each.remaining(after(each, run), -2 * AH).energy_wh for each in (gauged, warming))
    assert warm > 1.1 * cold


@pytest.mark.parametrize("seed", range(4))
def test_the_display_follows_the_current_and_catches_up_without_a_jump(gauged, make_run, profile, seed):
    run = make_run(profile(seed, 0.6), 40.0, first=0.9)
    state = gauged.set_soc(after(gauged, run.cut(0, 10)), 0.9 + 0.1 * (-1) ** seed, 0.001)
    run = run.cut(10)
    shown = np.r_[gauged.display_soc(state), gauged.gauge.follow(run.samples, state)["soc_display"]]
    assert (np.diff(shown) * run.samples[:, 0] >= 0.0).all()
    assert np.abs(np.diff(shown)).max() < 0.006
    assert shown[-1] == pytest.approx(gauged.run(run.samples, state).soc[-1], abs=0.01)


def test_the_display_reads_0_at_a_cold_cut_off_and_1_at_full(gauged, make_run):
    run = until_cut_off(make_run(steady((0.0, 5), (-2.0, 1800))))
    shown = gauged.gauge.follow(run.samples, gauged.start())["soc_display"]
    assert run.soc[-1] > 0.2 and shown[0] == 1.0 and shown[-1] < 0.005 and shown[-120] > 0.02
    charge = make_run(steady((0.5, 1000), (0.04, 5300)), 40.0, first=0.8)
    assert gauged.display_soc(after(gauged, charge)) == 1.0


def test_the_display_shows_a_charge_that_a_sleep_hid(gauged, make_run):
    state = gauged.wake(after(gauged, make_run(steady((-1.0, 100)), first=0.4)), 8 * 3600)
    state = gauged.run(make_run(np.full(10, -0.5), first=0.9).samples, state).state
    assert gauged.display_soc(state) > 0.7


def test_set_soc_keeps_what_was_learned_and_holds(gauged, make_run, profile):
    run = make_run(profile(0, 0.7), 40.0)
    run = replace(run, samples=run.samples * [0.9, 1, 1])
    before = after(gauged, run.cut(0, 1500))
    before[SOC] += 0.1
    kept, state = before.copy(), gauged.set_soc(before, run.soc[1499], 0.002)
    assert (before == kept).all() and (state[SOC], state[SIGMA]) == (run.soc[1499], 0.002)
    assert gauged.read_health(state) == pytest.approx(gauged.read_health(before))
    assert gauged.read_health(state).capacity_ah < 0.97 * AH and covariance(state, AT.carry, AT.fade) == 0
    trace = gauged.run(run.samples[1500:], state)
    assert np.abs(trace.soc - run.soc[1500:]).max() < 0.01 and trace.soc_sigma.max() < 0.01
    assert (gauged.set_soc(gauged.start(), 0.3, 0.1) == gauged.start(0.3, 0.1)).all()


def test_the_gauge_changes_no_estimate(plain, gauged, make_run, profile):
    samples = make_run(profile(5, 0.3)).samples
    assert (plain.run(samples).soc == gauged.run(samples).soc).all()
    assert gauged.state_size == plain.state_size + 8


def test_nothing_is_allowed_before_the_first_sample(gauged):
    state = gauged.start(0.7, 0.1)
    assert (*gauged.power_limits(state), *gauged.remaining(state)) == (0.0,) * 8
    assert (gauged.display_soc(state), gauged.display_soc(gauged.start())) == (0.7, 0.5)


@pytest.mark.parametrize(
    ("method", "arguments", "said"),
    [
        ("power_limits", {"horizon_s": 61}, "1 to 60"),
        ("power_limits", {"horizon_s": np.nan}, "1 to 60"),
        ("power_limits", {"sigmas": -1}, "best estimate"),
        ("power_limits", {"voltage_min_v": 48.0}, "one cell"),
        ("remaining", {"current_a": -1, "power_w": -3}, "one of them"),
        ("remaining", {"current_a": 0}, "not 0"),
        ("remaining", {"power_w": np.inf}, "can carry"),
        ("set_soc", {"soc": 80, "sigma": 0.1}, "fraction"),
    ],
)
def test_a_bad_argument_is_named(gauged, method, arguments, said):
    with pytest.raises(SocmlError, match=said):
        getattr(gauged, method)(gauged.start(), **arguments)


@pytest.mark.parametrize("method", ["power_limits", "remaining", "display_soc"])
def test_a_model_without_a_gauge_says_so(plain, method):
    for owner in (plain, Pack(plain, 4)):
        with pytest.raises(SocmlError, match="has no gauge"):
            getattr(owner, method)(owner.start())


@pytest.fixture(scope="module")
def string(true_cell, make_run):
    run = make_run(steady(*[(-1.5, 60), (0.0, 20), (-0.5, 60)] * 29), 40.0, first=0.95)
    return simulate_pack(true_cell, run.samples, run.soc, 8, Spread(soc=0.005))


def test_a_packs_weak_cell_decides(gauged, string):
    pack, rows = Pack(gauged, 8), 2000
    end = int(np.argmax(string.voltages_v.min(axis=1) <= LOWEST_V))
    readings = string.current_a, string.voltages_v, string.temperatures_c
    trace, columns = pack.run_gauge(*(part[: end + 1] for part in readings))
    state = pack.run(*(part[:rows] for part in readings)).state
    true_wh = -(string.current_a * string.voltages_v.sum(axis=1))[rows:end].sum() / 3600
    left, median = pack.remaining(state), state[: gauged.state_size]
    assert columns["energy_wh"][rows - 1] == left.energy_wh == pytest.approx(true_wh, rel=0.1)
    assert left.charge_ah < gauged.remaining(median).charge_ah - 0.1
    own = [string.current_a, *(part[:, string.weak_cell - 1] for part in readings[1:])]
    weak = gauged.run(np.column_stack(own)[:rows]).state
    limits = pack.power_limits(state, sigmas=0.0)
    assert limits.discharge_a == pytest.approx(gauged.power_limits(weak, sigmas=0.0).discharge_a, rel=0.15)
    assert limits.discharge_a < 0.9 * gauged.power_limits(median, sigmas=0.0).discharge_a
    assert limits.discharge_w > 8 * LOWEST_V * limits.discharge_a
    assert pack.display_soc(trace.state) == columns["soc_display"][-1] < 0.03
    assert (np.diff(columns["soc_display"]) * string.current_a[1 : end + 1] >= -1e-12).all()


def test_only_a_cell_that_is_surely_ahead_is_bled(gauged, make_run, profile):
    rates_c, pack = profile(3, 0.6), Pack(gauged, 6)
    runs = [make_run(rates_c, 40.0, first=0.98 if n == 2 else 0.88, seed=n) for n in range(6)]
    voltages_v = np.column_stack([run.samples[:, 1] for run in runs]) + np.linspace(-0.002, 0.002, 6)
    bleed_ah = pack.balance(pack.run(AH * rates_c, voltages_v, runs[0].samples[:, 2]).state)
    assert bleed_ah[2] == pytest.approx(0.1 * AH, rel=0.2) and not np.delete(bleed_ah, 2).any()
    assert not pack.balance(pack.start()).any()


def test_estimate_adds_the_gauge_of_a_cell_and_of_a_whole_pack(plain, gauged, data, make_run):
    model, run = (
        Model("cdkf", gauged, data.cell, (10.0,)),
        make_run(steady((-1.0, 600), (0.5, 400)), first=0.8),
    )
    log = pd.DataFrame(run.samples, columns=["current_a", "voltage_v", "temperature_c"])
    log["time_s"] = np.arange(len(log))
    table = socml.estimate(model, log, gauge=True)
    assert tuple(table)[-6:] == COLUMNS and "energy_wh" not in socml.estimate(model, log)
    assert table.time_to_full_s[:600].isna().all() and table.time_to_empty_s[800:].isna().all()
    assert (
        table.energy_wh[600] < table.energy_wh[1000] < table.energy_wh[100] and table.time_to_full_s[900] > 0
    )

    cells = {f"cell_{n}_v": log.voltage_v for n in (1, 2, 3)}
    wide = log.drop(columns="voltage_v").assign(current_a=2 * log.current_a, **cells)
    of_pack = socml.estimate(model, wide, parallel=2, gauge=True)
    assert of_pack.energy_wh[500] == pytest.approx(6 * table.energy_wh[500], rel=0.02)
    assert of_pack.discharge_limit_w[500] == pytest.approx(6 * table.discharge_limit_w[500], rel=0.05)
    assert of_pack.attrs["cells"]["balance_ah"] == [0.0] * 3
    with pytest.raises(SocmlError, match="has no gauge"):
        socml.estimate(replace(model, estimator=plain), log, gauge=True)


def test_pulses_and_cut_offs_are_scored_and_the_gate_can_bound_them(gauged, make_run):
    pulses = make_run(steady(*[(0.0, 200), (-3.0, 10), (0.0, 60), (1.0, 10)] * 5), first=0.7)
    runs = [pulses, until_cut_off(make_run(steady((-1.0, 3600)), seed=1))]
    policy = Policy(
        limits=[{"metric": name, "mean": 3} for name in ("power_too_high_pct", "energy_error_pct")]
    )

    def passed(drop_share, capacity):
        cases = []
        for run in runs:
            samples = run.samples * [capacity, 1, 1]
            samples[:, 1] += drop_share * 0.15 * np.minimum(run.samples[:, 0] / AH, 0.0) * (run is pulses)
            cases.append(
                make_case("known_start", replace(run, samples=samples), AH, guess=run.soc[0], sigma=0.005)
            )
        measured = Measurements(run_rows(gauged, cases), {"parity_soc": 0.0})
        return [check.passed for check in run_checks(policy, "cdkf", measured, None) if check.scope]

    assert passed(0.0, 1.0) == [True, True] and passed(1.0, 0.7) == [False, False]
