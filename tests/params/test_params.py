import runpy
from pathlib import Path

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from ruamel.yaml import YAML

from socml import SocmlError, load_params
from socml.params import Params
from socml.params.lineup import LINEUP
from socml.params.loading import parse_params
from socml.params.presets import apply_preset, flow, params_text, preset_files, read_preset
from socml.params.section import Section, description
from socml.workspace.paths import Workspace

ROOT = Path(__file__).parents[2]


@pytest.fixture
def load(tmp_path):
    def load(text):
        path = tmp_path / "params.yaml"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_params(path)

    return load


def test_params_yaml_and_its_reference_are_current():
    for name, text in runpy.run_path(str(ROOT / "scripts/write_params.py"))["generated"]().items():
        assert (ROOT / name).read_text(encoding="utf-8") == text, f"{name} is stale: run `make params`"


def test_every_setting_is_described():
    schema, sections = Params.model_json_schema(), [Section]
    unseen = {"Params", *(name for name, kind in schema["$defs"].items() if "properties" in kind)}
    for section in sections:
        sections += section.__subclasses__()
        if section.__name__ in unseen and section.__module__.startswith("socml."):
            unseen.remove(section.__name__)
            for name in section.model_fields:
                assert description(section, name), f"{section.__name__}.{name} has no docstring"
    assert not unseen


def test_what_is_left_out_takes_its_default(load):
    assert load("") == Params()
    assert load("cdkf: {trials: 3}").cdkf == Params().cdkf.model_copy(update={"trials": 3})


def test_yaml_is_read_as_version_1_2(load):
    params = load("name: no\ncustom: {mine: {module: m.py, settings: {noise: 1e-6}}}")
    assert params.name == "no"
    assert params.custom["mine"].settings == {"noise": 1e-6}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "seed: 1\nnarx:\n  trails: 3",
            ["line 3", "`narx.trails` is not a setting", "Did you mean `trials`"],
        ),
        ("sede: 1", ["line 1", "Did you mean `seed`"]),
        ("data: {columns: {curent: I}}", ["`data.columns.curent`", "Did you mean `current`"]),
        ("custom: {mine: {module: m.py, enable: true}}", ["Did you mean `enabled`"]),
        ("compute: {zzz: 1}", ["Choose from: workers"]),
        ("custom: {mine: {}}", ["`custom.mine.module` is missing"]),
        ("narx: {trials: -1}", ["`narx.trials` is -1", "greater than or equal to 0"]),
        ("cell: {capacity_ah: .nan}", ["`cell.capacity_ah`", "finite"]),
        ("cell: {type: 18650}", ["`cell.type` is the number 18650", "quotes"]),
        ("cell: {voltage_min_v: 4, voltage_max_v: 3}", ["in `cell`", "must be below"]),
        ("narx:\nseed: 1", ["`narx` is a section", "{}"]),
        ("name: a/b", ["cannot name a model"]),
        ("format: 2\nnovelty: 1", ["format 2", "Upgrade socml"]),
        ("seed: 1\nseed: 2", ["line 2", "duplicate key"]),
        ("narx:\n  trials: 1\n enabled: true", ["line 3", "not valid YAML"]),
        ("- seed", ["holds no settings"]),
        (b"name: \xe9\xff", ["UTF-8"]),
        ("cdkf: {enabled: false}", ["`ensemble` needs `cdkf`", "`cdkf.enabled`", "`ensemble.members`"]),
        ("ekf_fnn: {enabled: true}", ["`ekf_fnn` needs `ekf`"]),
        ("ensemble: {members: [cdkf, narks]}", ["`narks`", "cannot be a member"]),
        ("ensemble: {members: [cdkf, ensemble]}", ["`ensemble`", "cannot be a member"]),
        ("custom: {narx: {module: m.py}}", ["`narx` is one of socml's own names"]),
        ("custom: {../up: {module: m.py}}", ["cannot be a key"]),
        ("\n".join(f"{key}: {{enabled: false}}" for key in LINEUP), ["every estimator is switched off"]),
    ],
)
def test_a_mistake_is_refused_with_its_place_and_fix(load, text, expected):
    with pytest.raises(SocmlError) as refusal:
        load(text)
    for part in ["params.yaml", *expected]:
        assert part in str(refusal.value)


def test_a_custom_estimator_may_be_a_member(load):
    params = load("custom: {mine: {module: m.py}}\nensemble: {members: [cdkf, mine]}")
    assert params.enabled("custom") == ["mine"]
    assert params.needs("ensemble") == ("cdkf", "mine")


@settings(derandomize=True, deadline=None, max_examples=200)
@given(
    st.text(max_size=12) | st.floats(allow_nan=False, allow_infinity=False) | st.sampled_from(["no", "1e3"])
)
def test_both_versions_of_yaml_read_a_written_value_back(value):
    line = f"key: [{flow(value)}]"
    assert YAML(typ="safe", pure=True).load(line) == yaml.safe_load(line) == {"key": [value]}


@pytest.mark.parametrize("name", ["quick", "default", "thorough", "paper", "all-papers"])
def test_a_preset_survives_being_written(load, name):
    params = parse_params(read_preset(name), preset_files()[name])
    assert load(params_text(params)) == params
    assert (params == Params()) == (name == "default")


def test_all_papers_switches_everything_on():
    assert Params.model_validate(read_preset("all-papers")).enabled() == list(LINEUP)


def test_moving_between_presets_keeps_the_users_own_settings(tmp_path):
    workspace, own = Workspace(tmp_path), {"seed": 7, "cell": {"type": "mine"}}
    start = params_text(Params.model_validate(own)) + "# my note\n"
    workspace.params.write_text(start, encoding="utf-8")
    for name in ("paper", "all-papers", "quick", "default"):
        assert apply_preset(workspace, name)
        assert load_params(workspace.params) == Params.model_validate(read_preset(name) | own)
    assert "# my note" in workspace.params.read_text(encoding="utf-8")
    assert apply_preset(workspace, "default") == []


def test_a_preset_means_the_same_in_a_new_workspace_and_in_an_old_one(tmp_path):
    workspace, preset = Workspace(tmp_path), tmp_path / "mine.yaml"
    preset.write_text("fnn: {enabled: false}")
    workspace.params.write_text(params_text(Params()), encoding="utf-8")
    assert apply_preset(workspace, str(preset))
    assert load_params(workspace.params) == Params.model_validate(read_preset(str(preset)))
    assert apply_preset(workspace, str(preset)) == []
