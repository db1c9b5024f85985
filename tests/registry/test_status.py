"""What the MLflow UI shows first: run names and descriptions."""

import json

from socml.evaluation.scenarios import SCENARIOS
from socml.registry.gate.promotion import promote, rollback
from socml.registry.store.experiments import VIEW_TAG


def shown(lab):
    with lab.open() as client:
        versions = [client.get_model_version("soc-narx", v["version"]) for v in lab.model()["versions"]]
        names = [client.get_run(version.run_id).info.run_name for version in versions]
        lines = client.get_registered_model("soc-narx").description.split("\n\n")
    return names, lines, [version.description for version in versions]


def test_names_and_descriptions_follow_the_gate_and_keep_what_a_user_wrote(lab):
    with lab.open() as client:
        client.update_registered_model("soc-narx", "For the scooter.")
        # As the first release named it.
        client.update_run(client.get_model_version("soc-narx", "1").run_id, name="narx")
    lab.train(3.0).register()
    names, lines, _ = shown(lab)
    assert names == ["narx v1 (champion)", "narx v2 (challenger)"]
    assert lines[1:] == ["**Challenger: version 2**: awaits `socml promote`", "For the scooter."]

    verdict = promote("narx", workspace=lab.root)
    names, lines, descriptions = shown(lab)
    assert names == ["narx v1 (champion)", "narx v2 (rejected)"]
    assert lines[0].startswith("**Champion: version 1**")
    assert lines[1].startswith("**Challenger: version 2**: `failed ")
    assert descriptions[1].startswith(f"Gate: `{verdict.summary[:100]}")

    promote("narx", force=True, reason="`<b>x</b>` [y](z)", workspace=lab.root)
    names, lines, descriptions = shown(lab)
    assert names == ["narx v1", "narx v2 (champion)"]
    assert lines[0].startswith("**Champion: version 2**")
    assert "(force): `'<b>x</b>' [y](z); failed " in lines[0]
    assert (lines[1:], descriptions[1].count("Gate: ")) == (["For the scooter."], 1)

    with lab.open() as client:
        client.update_run(client.get_model_version("soc-narx", "2").run_id, name="narx for the demo")
    rollback("narx", workspace=lab.root)
    names, lines, _ = shown(lab)
    assert names == ["narx v1 (champion)", "narx for the demo"]
    assert lines[0].startswith("**Champion: version 1**")


def test_an_older_stores_leaderboard_gains_the_new_scenarios(lab):
    with lab.open() as client:
        experiment_id = client.get_experiment_by_name("soc-estimators").experiment_id
        client.set_experiment_tag(experiment_id, VIEW_TAG, "{}")
    lab.register()
    with lab.open() as client:
        columns = json.loads(client.get_experiment(experiment_id).tags[VIEW_TAG])["selectedColumns"]
    assert {f"metrics.`{scenario}.mae_pct`" for scenario in SCENARIOS} <= set(columns)
