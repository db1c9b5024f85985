import json
import re
from datetime import UTC, datetime

import numpy as np
import pytest

from socml.errors import SocmlError
from socml.registry.gate.promotion import promote, rollback
from socml.registry.gate.verdict import Gate
from socml.registry.store.artifacts import run_files
from socml.registry.store.connection import find_store
from socml.registry.store.experiments import open_ledger
from socml.registry.versions.history import ChampionHistory, Ledger, Move
from socml.registry.versions.lookup import ACCEPTED_TAG
from socml.registry.versions.resolve import log_footprint


def test_a_better_challenger_is_promoted_and_the_history_says_who_when_and_why(lab):
    lab.git("config", "user.name", "Test Author")
    lab.train(1.01).register()
    assert lab.command("promote", "narx", "--dry-run").exit_code == 0
    assert lab.resolve().version == 1
    done = lab.command("promote", "soc-narx", "--reason", "new [bold]data\n")
    assert done.exit_code == 0
    figures = re.search(r"regression of known_start.mae_pct +(\S+) +(\S+) +(\S+) +ok", done.output).groups()
    assert np.allclose(np.array(figures, float), [0.41, 2.0, 2.3], atol=0.03)
    (model,) = json.loads(lab.command("models", "--json").stdout)
    assert (model["champion"], model["challenger"]) == (2, None)
    move = model["history"][-1]
    assert move["who"].startswith("Test Author (")
    assert (
        datetime.fromisoformat(model["history"][0]["when"])
        <= datetime.fromisoformat(move["when"])
        <= datetime.now(UTC)
    )
    assert re.search(r"1 -> 2 +promote +Test Author.*new \[bold\]data; passed", lab.command("models").output)


def test_a_worse_challenger_needs_force_and_a_reason(lab):
    lab.train(1.1).register()
    done = lab.command("promote", "narx")
    assert (done.exit_code, lab.resolve().version) == (3, 1)
    assert re.search(r"regression of known_start.mae_pct .*FAILED", done.output)
    with pytest.raises(SocmlError, match="needs a reason"):
        promote("narx", force=True, reason=" ", workspace=lab.root)
    assert lab.command("promote", "models:/soc-narx/2", "--force", "--reason", "field trial").exit_code == 0
    assert lab.moves()[-1] == ("force", 1, 2)
    assert lab.model()["history"][-1]["why"].startswith("field trial; failed")


def test_both_are_scored_again_on_the_current_test_runs(lab):
    lab.train(1.0).register()
    stored = [version["metrics"]["known_start.mae_pct"] for version in lab.model()["versions"]]
    assert stored[1] < stored[0]
    lab.train(1.0, true_ah=1.05)
    assert not promote("narx", workspace=lab.root).passed


def test_test_runs_of_another_cell_judge_nothing(lab):
    lab.train(1.0).register()
    lab.settings(cell="other")
    lab.train(1.0)
    with pytest.raises(SocmlError, match="that cell's workspace"):
        promote("narx", workspace=lab.root)


def test_a_measured_footprint_reaches_the_gate(lab):
    lab.train(1.0).register()
    assert log_footprint(lab.resolve("@challenger"), {"state_bytes": 10**6})
    assert [check.name for check in promote("narx", workspace=lab.root).failures] == ["state_bytes"]
    assert lab.model()["versions"][1]["metrics"]["footprint.state_bytes"] == 10**6


def test_rollback_walks_back_and_registering_again_does_not_undo_it(lab):
    for capacity_ah in (1.03, 1.01):
        lab.train(capacity_ah).register()
        promote("narx", workspace=lab.root)
    assert "version 2, for toy" in lab.command("rollback", "narx", "--reason", "drifts").output
    assert rollback("narx", workspace=lab.root).version == 1
    with pytest.raises(SocmlError, match="no earlier champion"):
        rollback("narx", workspace=lab.root)
    assert "version 3, for toy, has no alias" in lab.register()
    assert (lab.model()["champion"], lab.model()["challenger"]) == (1, None)
    assert lab.moves()[3:] == [("rollback", 3, 2), ("rollback", 2, 1)]


@pytest.mark.parametrize("seed", range(10))
def test_rollbacks_undo_promotions_like_a_stack(seed):
    random, stack, moves = np.random.default_rng(seed), [1], [Move("promote", 1, None, "", "")]
    for version in range(2, 30):
        previous, back = stack[-1], len(stack) > 1 and random.random() < 0.4
        stack = stack[:-1] if back else [*stack, version]
        moves.append(Move("rollback" if back else "promote", stack[-1], previous, "", ""))
        assert ChampionHistory(moves, [], stack[-1]).predecessors == stack[:-1]


def test_a_damaged_version_is_never_made_the_champion_but_can_be_replaced(lab):
    lab.train(1.01).register()
    (lab.resolve().folder / "model.onnx").write_bytes(b"")
    with pytest.raises(SocmlError, match=r"version 1 .* damaged"):
        promote("narx", workspace=lab.root)
    assert promote("narx", force=True, reason="the champion is damaged", workspace=lab.root).promoted
    with pytest.raises(SocmlError, match=r"version 1 .* damaged"):
        rollback("narx", workspace=lab.root)
    assert lab.resolve().version == 2


def test_an_alias_moved_by_hand_and_a_deleted_ledger_leave_the_history_true(lab):
    lab.train(1.01).register()
    with lab.open() as client:
        client.set_registered_model_alias("soc-narx", "champion", "2")
        client.delete_experiment(client.get_experiment_by_name("soc-history").experiment_id)
    assert lab.moves() == [("promote", None, 1), ("outside", 1, 2)]
    assert rollback("narx", workspace=lab.root).version == 1
    assert lab.moves()[1:] == [("outside", 1, 2), ("rollback", 2, 1)]


def test_a_challenger_overtaken_while_it_was_scored_is_judged_again(lab, monkeypatch):
    lab.train(1.01).register()
    lab.train(1.03).register()
    judge = Gate.judge

    def overtaken(gate, *arguments, **options):
        monkeypatch.setattr(Gate, "judge", judge)
        judged = judge(gate, *arguments, **options)
        assert judged[0].passed
        assert promote("narx", version=2, workspace=lab.root).promoted
        return judged

    monkeypatch.setattr(Gate, "judge", overtaken)
    verdict = promote("narx", version=3, workspace=lab.root)
    assert (verdict.champion, verdict.promoted) == (2, False)
    assert lab.moves() == [("promote", None, 1), ("promote", 1, 2)]


def test_a_slow_writer_does_not_leave_its_older_champion_in_place(lab, monkeypatch):
    lab.train(1.03).register()
    lab.train(1.01).register()
    point = Ledger._point

    def late(ledger, version):
        monkeypatch.setattr(Ledger, "_point", point)
        assert promote("narx", version=3, workspace=lab.root).champion == 2
        point(ledger, version)
        assert lab.moves()[-1] == ("promote", 2, 3)

    monkeypatch.setattr(Ledger, "_point", late)
    promote("narx", version=2, workspace=lab.root)
    with lab.open() as client:
        history = open_ledger(find_store(lab.root), client, "soc-narx").read()
    assert (history.alias, history.unfinished) == (3, [])
    assert lab.moves() == [("promote", None, 1), ("promote", 1, 2), ("promote", 2, 3)]


def test_a_killed_rollback_is_finished_and_not_repeated(lab, monkeypatch):
    def killed(*_):
        raise KeyboardInterrupt

    for capacity_ah in (1.03, 1.01):
        lab.train(capacity_ah).register()
        promote("narx", workspace=lab.root)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Ledger, "_point", killed)
        rollback("narx", workspace=lab.root)
    lab.register()  # as a nightly run might, before anybody has noticed
    assert rollback("narx", workspace=lab.root).version == lab.resolve().version == 2
    assert lab.moves()[3:] == [("rollback", 3, 2)]
    assert rollback("narx", workspace=lab.root).version == 1


@pytest.mark.parametrize(
    ("lost", "said"), [("trained_c", "trained at 25 °C"), ("tested_c", "tested at 25 °C")]
)
def test_losing_a_temperature_needs_force(lab, lost, said):
    lab.train(1.04, **{lost: (0.0,)}).register()
    done = lab.command("promote", "narx")
    assert (done.exit_code, lab.resolve().version) == (3, 1)
    assert f"it loses coverage: the champion was {said}" in done.output
    assert promote("narx", force=True, reason="out of scope", workspace=lab.root).promoted
    lab.train(1.03, **{lost: (0.0,)}).register()
    assert promote("narx", workspace=lab.root).promoted


def test_a_challenger_faces_the_champions_runs_after_they_have_left_the_test_set(lab):
    # On its four new runs it gains more than it loses on the champion's two.
    lab.train(1.1, true_ah=1.1, copies=(1, 2)).register()
    verdict = promote("narx", workspace=lab.root)
    assert verdict.runs == "4 test runs and 2 kept from the champion's"
    assert "regression of known_start.mae_pct on the champion's runs" in [c.name for c in verdict.failures]
    for capacity_ah in (1.04, 1.03):
        lab.train(capacity_ah, copies=(1,)).register()
        verdict = promote("narx", workspace=lab.root)
        assert (verdict.promoted, verdict.runs) == (True, "2 test runs and 2 kept from the champion's")


def test_damage_to_the_champions_runs_is_noticed(lab):
    next((lab.root / "registry/artifacts").rglob("*_test.parquet")).write_bytes(b"")
    lab.train(1.01).register()
    with pytest.raises(SocmlError, match="accepted on are missing or damaged"):
        promote("narx", workspace=lab.root)
    assert promote("narx", force=True, reason="no backup", workspace=lab.root).promoted


def test_small_losses_do_not_add_up_and_a_worn_test_set_is_named(lab):
    policy = "format: 3\nlimits: []\nworn_after: 3\nregression: {scenarios: [known_start]}"
    (lab.root / "registry/policy.yaml").write_text(policy)
    verdicts = []
    for capacity_ah in (1.056, 1.062, 1.069):
        lab.train(capacity_ah).register()
        verdicts.append(promote("narx", workspace=lab.root))
    assert [(v.promoted, v.judged, len(v.warnings)) for v in verdicts] == [
        (True, 2, 0),
        (True, 3, 0),
        (False, 4, 1),
    ]
    assert [c.name for c in verdicts[-1].failures] == ["regression of known_start.mae_pct from version 1"]
    assert "worn" in verdicts[-1].warnings[0]
    assert promote("narx", force=True, reason="a new standard", workspace=lab.root).promoted
    lab.train(1.07, copies=(1,)).register()
    fresh = promote("narx", workspace=lab.root)
    assert (fresh.promoted, fresh.judged, "worn" in str(fresh.warnings)) == (True, 1, False)


def test_the_page_shows_both_versions_and_is_attached(lab):
    lab.train(1.1).register()
    verdict = promote("narx", reason="<script>why</script>", workspace=lab.root)
    page = verdict.page.read_text(encoding="utf-8")
    assert (lab.resolve("/2").folder.parent / "gate" / verdict.page.name).read_text(encoding="utf-8") == page
    assert ">rejected<" in page and "&lt;script&gt;why" in page and "<script" not in page
    check = verdict.failures[0]
    assert f'{check.challenger:.2f}<small class="held">{check.champion:.2f}<' in page


def test_a_champion_without_stored_runs_keeps_the_temperatures_of_its_report(lab, tmp_path):
    (tmp_path / "runs.csv").write_text("run,temperature_c\na,0.0\nb,25.0\n")
    run_id = lab.model()["versions"][0]["run_id"]
    with lab.open() as client:
        client.delete_tag(run_id, ACCEPTED_TAG)
        run_files(client, run_id).log_artifact(str(tmp_path / "runs.csv"))
    lab.train(1.04, tested_c=(25.0,)).register()
    assert "the champion was tested at 0 °C" in promote("narx", workspace=lab.root).summary


def test_a_test_run_that_became_a_training_run_is_pointed_out(lab):
    # The toy's training run has the measurements of its test run at 25 °C.
    lab.train(1.04, copies=(1,)).register()
    (warning,) = promote("narx", workspace=lab.root).warnings
    assert warning.endswith("flatter the challenger: test_25C.")
