"""Whatever a release let people call, import or parse is still there. Later commits may only add."""

import optuna
import pytest
import yaml

import socml
from socml.data.dataset.description import read_description
from socml.registry.gate.policy import load_policy
from socml.workspace.paths import Workspace

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def missing(old, new):
    return {name: lost for name in old if (lost := set(old[name]) - set(new.get(name, ())))}


def check_arguments(name, old, new):
    for argument, was in old.items():
        assert argument in new, f"{name} has lost `{argument}`"
        now = new[argument]
        assert now["kind"] in (was["kind"], "POSITIONAL_OR_KEYWORD"), (
            f"{name}: `{argument}` is passed otherwise"
        )
        if not was["required"]:
            assert not now["required"], f"{name} now requires `{argument}`"
        if "default" in was:
            assert now.get("default", ...) == was["default"], f"{name}: `{argument}` has another default"
    order = [argument for argument in old if old[argument]["kind"] in POSITIONAL]
    assert list(new)[: len(order)] == order, f"{name} takes its arguments in another order"
    assert not [a for a in new if a not in old and new[a]["required"]], f"{name} requires a new argument"


def test_every_name_is_where_it_was_and_takes_the_same_calls(surface, probe):
    assert set(surface["all"]) <= set(socml.__all__)
    for name, old in surface["names"].items():
        new = probe.describe(name)
        if "value" in old:
            assert new["value"] == old["value"], name
        if "arguments" in old:
            check_arguments(name, old["arguments"], new["arguments"])


def parabola(trial, lowest):
    return (trial.params["x"] - lowest) ** 2, trial.params["x"]


def test_a_plugin_can_run_a_study():
    from socml.training.method import Context
    from socml.training.study import Study, run_studies

    context, space = Context("mine", None), {"x": optuna.distributions.FloatDistribution(0.0, 1.0)}
    study = Study(context.key, parabola, (0.3,), space, {"x": 1.0}, 4, context.seed)
    [best] = run_studies([study], context.jobs, context.key)
    assert best.fitted == best.params["x"] < 1.0
    assert best.value == pytest.approx((best.fitted - 0.3) ** 2)
    assert best.record


def test_every_command_keeps_its_flags(surface, probe):
    assert not missing(surface["flags"], probe.flags())


def test_the_commands_keep_their_keys_and_columns(stored, surface, workspace, probe, tmp_path):
    assert not missing(surface["printed"], probe.printed_keys(workspace, stored / "log.csv", tmp_path))


def check_read(written, read, place):
    if isinstance(written, dict):
        for key, value in written.items():
            check_read(value, read[key] if isinstance(read, dict) else getattr(read, key), f"{place}.{key}")
    elif isinstance(written, list):
        for n, (value, found) in enumerate(zip(written, read, strict=True)):
            check_read(value, found, f"{place}.{n}")
    else:
        assert read == written, place


def check_file(path, read):
    written = yaml.safe_load(path.read_bytes())
    del written["format"]
    check_read(written, read, path.name)


def test_every_setting_is_read_as_it_was_written(stored):
    path = stored / "workspace/params.yaml"
    check_file(path, socml.load_params(path))


def test_its_policy_is_read_as_it_was_written(stored):
    check_file(stored / "workspace/registry/policy.yaml", load_policy(Workspace(stored / "workspace")))


@pytest.mark.recorded("fleet")
def test_its_descriptions_of_data_sets_are_read_as_they_were_written(stored):
    paths = sorted(stored.glob("datasets/*.yaml"))
    assert {yaml.safe_load(path.read_bytes())["format"] for path in paths} >= {1, 2}
    for path in paths:
        check_file(path, read_description(path))
