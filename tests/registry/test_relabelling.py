"""The gate on runs whose labels have changed since the champion was accepted."""

import json
import re

import pytest

from socml.data.dataset.prepare import prepare_dataset
from socml.errors import SocmlError
from socml.params.data import DataSettings
from socml.params.loading import read_yaml
from socml.params.stages import CellSettings
from socml.registry.gate.promotion import promote
from socml.registry.gate.relabelling import NAME, Labels, relabelling
from socml.registry.versions.lookup import ACCEPTED_TAG


def failed(lab):
    return {check.name: str(check) for check in promote("narx", workspace=lab.root).failures}


def test_a_typo_in_the_capacity_is_shown_with_both_figures(demo_raw, demo_data):
    accepted = Labels.of(demo_data.cell.capacity_ah, demo_data.runs)
    assert relabelling(accepted, demo_data.cell.capacity_ah, demo_data.runs) is None
    cell = CellSettings(**read_yaml(demo_raw / "cell.yaml"), capacity_ah=6.116)
    typo = prepare_dataset(demo_raw, cell, DataSettings())[0]
    check = relabelling(accepted, typo.cell.capacity_ah, typo.runs)
    assert not check.passed and "the capacity was 5.116 Ah and is now 6.116 Ah" in str(check)
    assert "was 0.052 and is now 0.207, and 5 more runs are relabelled" in str(check)
    assert not relabelling(accepted, typo.cell.capacity_ah, []).passed


@pytest.mark.parametrize("recorded", [True, False], ids=["today", "released"])
def test_a_challenger_that_wins_on_new_labels_needs_force(lab, recorded):
    if not recorded:
        with lab.open() as client:
            run = client.get_run(client.get_model_version("soc-narx", "1").run_id)
            record = json.loads(run.data.tags[ACCEPTED_TAG])
            del record["labels"]
            client.set_tag(run.info.run_id, ACCEPTED_TAG, json.dumps(record))
    lab.train(1.2).relabel(1.2).register()
    done = lab.command("promote", "narx")
    assert done.exit_code == 3 and "It failed 1 of" in done.stdout
    assert re.search(r"s was 0\.16\d and is now 0\.30\d, and 1 more run is relabelled", done.stdout)
    assert promote("narx", force=True, reason="measured again", workspace=lab.root).promoted
    lab.train(1.201).relabel(1.2).register()
    assert not failed(lab)


def test_a_wrong_start_of_a_training_run_is_seen_too(lab):
    lab.train(1.01).relabel(start_soc=0.9, role="train").register()
    assert failed(lab)[NAME].endswith("the SOC of train_25C at 0 s was 1.000 and is now 0.900")


def test_small_changes_pass_but_do_not_add_up(lab):
    lab.train(1.004).relabel(1.004).register()
    assert not failed(lab)
    lab.train(1.008).relabel(1.008).register()
    assert list(failed(lab)) == [NAME]


def test_damage_to_the_labels_is_noticed(lab):
    next((lab.root / "registry/artifacts").rglob("labels.json")).write_text("{}")
    lab.train(1.01).register()
    with pytest.raises(SocmlError, match="accepted on are missing or damaged"):
        failed(lab)
