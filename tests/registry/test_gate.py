import math

import numpy as np
import pytest

from socml.errors import SocmlError
from socml.evaluation.scenarios import ALL_SCENARIOS, CHARGING_SCENARIOS, SCENARIOS
from socml.registry.gate.checks import Measurements, best_versions, coverage, creep, run_checks
from socml.registry.gate.policy import FIRST_SCENARIOS, Policy, load_policy
from socml.workspace.paths import Workspace, template_path

DEFAULT = load_policy(Workspace(template_path("")))
EXPORT = {"parity_soc": 1e-6, "state_bytes": 200, "flash_bytes": 20_000, "has_c": True}
TEMPERATURES_C = (-10.0, 0.0, 25.0, 40.0)


def scores(mae=lambda scenario, temperature_c: 1.0, outside=2.0, width=5.0, scenarios=SCENARIOS, **export):
    rows = [
        {
            "scenario": s,
            "temperature_c": t,
            "mae_pct": mae(s, t),
            "outside_3sigma_pct": outside,
            "band_width_pct": width,
        }
        for s in scenarios
        for t in TEMPERATURES_C
    ]
    return Measurements(rows, EXPORT | export)


def failures(challenger, champion=None, key="ensemble", policy=DEFAULT):
    return [check.name for check in run_checks(policy, key, challenger, champion) if not check.passed]


@pytest.mark.parametrize("key", ["narx", "fnn", "ekf"])
def test_the_defaults_let_a_hard_cell_pass(key):
    hard = {"known_start": 1.3, "offset_start": 2, "blind_start": 4, "current_bias": 2.5, "sensor_noise": 1.5}
    assert failures(scores(lambda s, t: hard.get(s, 12), outside=14), key=key) == []


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_the_defaults_hold_the_ensemble_to_every_scenario(scenario):
    assert failures(scores(lambda s, t: 1.5, outside=5)) == []
    assert f"{scenario}.mae_pct" in failures(scores(lambda s, t: 5.0 if s == scenario else 1.5))
    assert f"{scenario}.outside_3sigma_pct" in failures(scores(outside=50))


def test_a_rule_of_format_1_covers_the_scenarios_of_its_day():
    poor = scores(lambda s, t: 1.0 if s in FIRST_SCENARIOS else 9.0)
    for stated in ({}, {"format": 1}):
        assert failures(poor, scores(), policy=Policy(limits=[{"mean": 2}], **stated)) == []
    named = Policy(format=1, limits=[{"scenarios": ["glitch"], "mean": 2}])
    assert failures(poor, scores(), policy=named) == ["glitch.mae_pct"]
    found = failures(poor, scores(), policy=Policy(format=2, limits=[{"mean": 2}]))
    assert {"aged_cell.mae_pct", "regression of aged_cell.mae_pct"} <= set(found)


@pytest.mark.parametrize("scenario", CHARGING_SCENARIOS)
def test_the_defaults_hold_the_ensemble_to_charging_and_a_released_policy_does_not(scenario):
    sound = scores(scenarios=ALL_SCENARIOS)
    poor = scores(lambda s, t: 30.0 if s == scenario else 1.0, scenarios=ALL_SCENARIOS)
    assert failures(sound, sound) == []
    assert f"{scenario}.mae_pct" in failures(poor)
    assert f"{scenario}.outside_3sigma_pct" in failures(scores(outside=95, scenarios=ALL_SCENARIOS))
    assert failures(poor, sound, policy=Policy(format=2, limits=[{"mean": 2}])) == []
    found = failures(poor, sound, policy=Policy(format=3, limits=[{"mean": 2}]))
    assert {f"{scenario}.mae_pct", f"regression of {scenario}.mae_pct"} <= set(found)


def test_the_defaults_bound_the_capacity_after_slow_cycles():
    drifted = [row | {"capacity_error_pct": 30.0} for row in scores(scenarios=["slow_cycles"]).rows]
    assert failures(Measurements(drifted, EXPORT)) == ["slow_cycles.capacity_error_pct"]


def test_the_best_version_may_differ_from_place_to_place():
    cold, warm = (scores(lambda s, t, best=best: 0.1 if t == best else 3.0) for best in (0, 40))
    assert best_versions({1: cold, 2: warm, 3: scores(lambda s, t: 3.5)}) == {1, 2}
    failed = [c.name for c in creep(DEFAULT, warm, {1: cold, 2: warm}, warm) if not c.passed]
    assert failed == [f"regression of {s}.mae_pct at 0 °C from version 1" for s in SCENARIOS]


def test_a_nearby_temperature_is_no_loss_of_coverage():
    assert coverage("trained", [5.0, 25.0], [4.2, 25.9, 45.0]).passed
    assert "trained at 25 °C" in str(coverage("trained", [5.0, 25.0, 45.0], [5.0, 45.0]))


@pytest.mark.parametrize(
    ("broken", "check"),
    [
        (scores(lambda s, t: 21.0), "known_start.mae_pct"),
        (scores(lambda s, t: 40.0 if t < 0 else 0.5), "known_start.mae_pct at -10 °C"),
        (scores(lambda s, t: math.nan if t == 25 else 0.5), "known_start.mae_pct"),
        (scores(outside=40), "known_start.outside_3sigma_pct"),
        (scores(outside=0, width=180), "known_start.band_width_pct"),
        (scores(parity_soc=0.002), "parity_soc"),
        (scores(parity_soc=None), "parity_soc"),
        (scores(state_bytes=10**6), "state_bytes"),
    ],
)
def test_the_defaults_catch_a_broken_model(broken, check):
    assert check in failures(broken, key="narx")


def test_a_regression_at_one_temperature_is_not_hidden_by_gains_at_the_others():
    challenger = scores(lambda s, t: 2.5 if (s, t) == ("blind_start", 0) else 0.1)
    assert failures(challenger, scores()) == ["regression of blind_start.mae_pct at 0 °C"]


def test_the_margin_is_where_the_policy_says():
    assert failures(scores(lambda s, t: 1.199), scores()) == []
    assert len(failures(scores(lambda s, t: 1.201), scores())) == len(SCENARIOS)


@pytest.mark.parametrize("seed", range(20))
def test_a_model_that_is_nowhere_worse_is_no_regression(seed):
    random = np.random.default_rng(seed)
    held = {(s, t): random.uniform(0, 2) for s in SCENARIOS for t in TEMPERATURES_C}
    challenger = scores(lambda s, t: held[s, t] * random.choice([1.0, random.uniform()]))
    assert failures(challenger, scores(lambda s, t: held[s, t])) == []


def test_a_rule_can_be_narrowed_to_estimators_and_temperatures():
    policy = Policy(
        limits=[{"estimators": ["cdkf"], "scenarios": ["known_start"], "from_c": 10, "mean": 0.5}]
    )
    cold_is_poor = scores(lambda s, t: 5.0 if t < 10 else 0.4)
    assert failures(cold_is_poor, key="cdkf", policy=policy) == []
    assert failures(scores(), key="narx", policy=policy) == []
    assert failures(scores(), key="cdkf", policy=policy) == ["known_start.mae_pct from 25 to 40 °C"]


def test_a_limit_on_what_was_not_measured_fails_unless_there_is_no_c():
    policy = Policy(limits=[], footprint={"stack_bytes": 1024})
    assert failures(scores(), policy=policy) == ["stack_bytes"]
    assert failures(scores(stack_bytes=900), policy=policy) == []
    assert failures(scores(has_c=False), policy=policy) == []


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("limits: []\nregresion: {}", "line 2.*Did you mean `regression`"),
        ("limits: [{scenarios: [blind], mean: 1}]", "blind_start"),
        ("limits: [{estimators: [ensemlbe], mean: 1}]", "Did you mean `ensemble`"),
        ("limits: [{scenarios: [blind_start]}]", "sets no limit"),
        ("", "`limits` is missing"),
        ("format: 4", "Upgrade socml"),
    ],
)
def test_a_mistake_in_the_policy_is_refused_by_name(tmp_path, text, advice):
    (tmp_path / "registry").mkdir()
    (tmp_path / "params.yaml").write_text("")
    (tmp_path / "registry/policy.yaml").write_text(text)
    with pytest.raises(SocmlError, match=advice):
        load_policy(Workspace(tmp_path))
