import math
from typing import get_args

import numpy as np
import pytest

from socml.errors import SocmlError
from socml.evaluation.metrics import METRICS
from socml.evaluation.scenarios import SCENARIOS
from socml.registry.gate.checks import Measurements, run_checks
from socml.registry.gate.policy import Metric, Policy, Scenario, load_policy
from socml.workspace.paths import Workspace, template_path

DEFAULT = load_policy(Workspace(template_path("")))
EXPORT = {"parity_soc": 1e-6, "state_bytes": 200, "flash_bytes": 20_000, "has_c": True}
TEMPERATURES_C = (-10.0, 0.0, 25.0, 40.0)


def scores(mae=lambda scenario, temperature_c: 1.0, outside=2.0, **export):
    rows = [
        {"scenario": s, "temperature_c": t, "mae_pct": mae(s, t), "outside_3sigma_pct": outside}
        for s in SCENARIOS
        for t in TEMPERATURES_C
    ]
    return Measurements(rows, EXPORT | export)


def failures(challenger, champion=None, key="ensemble", policy=DEFAULT):
    return [check.name for check in run_checks(policy, key, challenger, champion) if not check.passed]


def test_the_policy_knows_every_scenario_and_metric():
    assert (get_args(Scenario), get_args(Metric)) == (SCENARIOS, METRICS)


@pytest.mark.parametrize("key", ["narx", "fnn", "ekf"])
def test_the_defaults_let_a_hard_cell_pass(key):
    hard = {"known_start": 4, "offset_start": 39, "blind_start": 20, "current_bias": 9, "sensor_noise": 5}
    assert failures(scores(lambda s, t: hard[s], outside=60), key=key) == []


@pytest.mark.parametrize(
    ("broken", "check"),
    [
        (scores(lambda s, t: 21.0), "known_start.mae_pct"),
        (scores(lambda s, t: 40.0 if t < 0 else 0.5), "known_start.mae_pct at -10 °C"),
        (scores(lambda s, t: math.nan if t == 25 else 0.5), "known_start.mae_pct"),
        (scores(outside=100), "known_start.outside_3sigma_pct"),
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
    held = {(s, t): random.uniform(0, 14) for s in SCENARIOS for t in TEMPERATURES_C}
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
        ("format: 2", "Upgrade socml"),
    ],
)
def test_a_mistake_in_the_policy_is_refused_by_name(tmp_path, text, advice):
    (tmp_path / "registry").mkdir()
    (tmp_path / "params.yaml").write_text("")
    (tmp_path / "registry/policy.yaml").write_text(text)
    with pytest.raises(SocmlError, match=advice):
        load_policy(Workspace(tmp_path))
