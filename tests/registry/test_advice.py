"""What the gate says of a version that fails."""

import html
import re
from dataclasses import replace

import numpy as np
import pytest

from socml.data.dataset.runs import load_dataset, save_dataset
from socml.errors import SocmlError
from socml.registry.gate.promotion import promote
from socml.registry.store.connection import find_store

PREPARED = "data/prepared"


def change_runs(lab, change):
    data = load_dataset(lab.root / PREPARED)
    runs = (*data.runs, *load_dataset(lab.root / PREPARED, "test").runs)
    save_dataset(replace(data, runs=tuple(map(change, runs))), lab.root / PREPARED)


def first_version(lab, limits):
    """An exact charge counter, which meets an empty store."""
    lab.forget()
    (lab.root / "registry/policy.yaml").write_text(f"format: 2\nlimits: {limits}\n")
    return lab.train(1.0)


def plain(text):
    return " ".join(text.split())


def test_a_first_version_that_fails_in_the_cold_is_told_where_and_what_would_mend_it(lab):
    def misread_below_half(run):
        samples = run.samples * np.where(run.soc < 0.5, 0.4, 1.0)[:, None] ** [1, 0, 0]
        return replace(run, name="<b>cold</b>", samples=samples) if run.temperature_c == 0 else run

    change_runs(first_version(lab, "[{scenarios: [known_start], each_temperature: 2}]"), misread_below_half)
    params = lab.root / "params.yaml"
    params.write_text(params.read_text() + "evaluate: {headline: narx}\n")
    registered, promoted = lab.register(), lab.command("promote", "narx")
    page = (lab.root / "registry/gate/soc-narx-1.html").read_text("utf-8")
    assert "<b>cold" not in page and (promoted.exit_code, lab.model()["champion"]) == (3, None)
    for said in map(plain, (registered, promoted.output, html.unescape(re.sub("</?code>", "`", page)))):
        assert "known_start.mae_pct at 0 °C is 4." in said
        assert "It arises at 0 °C, on <b>cold</b>, mostly from 15 to 35 % SOC" in said
        assert re.search(
            r"points too high .* 0\.0 points in the first minute .* grows mostly during dis", said
        )
        assert "Run a drive cycle at 0 °C from full to the cut-off voltage, as `train`" in said
        assert "Check the labels of <b>cold</b>" in said
        assert "On the nearest validation runs known_start.mae_pct is" in said and "within the limit" in said
        assert "On the test runs at 25 °C it meets the limits" in said and "`models:/soc-narx/1`" in said
    with pytest.raises(SocmlError, match=r"challenger, version 1, failed 1 .* models:/soc-narx@challenger"):
        lab.resolve()


def test_a_fault_that_training_never_met_is_traced_to_its_setting(lab):
    first_version(lab, "[{scenarios: [current_bias], mean: 0.1}]").register()
    assert not any("faults." in step for step in promote("narx", workspace=lab.root).advice.steps)
    params = lab.root / "params.yaml"
    params.write_text(params.read_text() + "faults: {bias_c: 0.001}\n")
    steps = promote("narx", workspace=lab.root).advice.steps
    assert steps[0].startswith("Raise `faults.bias_c` in params.yaml from 0.001")
    assert any("socml preset thorough" in step for step in steps)


def test_a_version_that_passes_without_a_scenario_says_so(lab):
    first_version(lab, "[{scenarios: [known_start], mean: 1}]")
    change_runs(lab, lambda run: run.cut(0, 1000))
    assert "is the champion. No test run allows stale_guess and glitch" in lab.register()
    assert "where stale_guess and glitch could not be run" in lab.model()["history"][0]["why"]
    assert re.search(
        r"warning: .* test_0C ends 2\d\d s later", lab.command("promote", "narx", "--version", "1").output
    )


def test_another_champion_is_named_only_with_how_it_fares_against_the_missed_limits(workspace_copy):
    (workspace_copy / "registry/policy.yaml").write_text(
        "format: 2\nlimits: [{estimators: [narx], scenarios: [stale_guess], mean: 3}]\n"
    )
    with find_store(workspace_copy).open() as client:
        client.delete_registered_model_alias("soc-narx", "champion")
    advice = promote("narx", version=1, dry_run=True, workspace=workspace_copy).advice
    assert re.match(
        r"`models:/soc-(cdkf|ensemble)@champion` passed the gate, and also meets", advice.meanwhile[0]
    )
    assert re.search(
        r"the OCV moves \d+\.\d mV per point, and the cell model misses", str(advice.findings[0])
    )
