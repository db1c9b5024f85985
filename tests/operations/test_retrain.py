import hashlib
import json
from pathlib import Path

import pytest

from socml.errors import SocmlError
from socml.operations.retrain import retraining
from socml.operations.retrain.sync import sync_data
from socml.registry.gate.promotion import promote, rollback
from socml.workspace.lineage import data_hash
from socml.workspace.paths import Workspace
from socml.workspace.tools import run_dvc


def summary(lab):
    return json.loads((lab.root / "registry/retrain/latest.json").read_text())


def finished(process):
    printed, said = process.communicate(timeout=300)
    assert "Traceback" not in said
    return process.returncode, printed, said


@pytest.fixture
def retrain_here(lab, monkeypatch):
    """`retrain` after the pipeline has run in this process, which spares a test three start-ups."""

    def reproduce(workspace, summary):
        with monkeypatch.context() as inside:
            inside.setenv("SOCML_ORIGIN", "retrain")
            lab.register()

    monkeypatch.setattr(retraining, "_reproduce", reproduce)
    monkeypatch.setattr(retraining, "sync_data", lambda *arguments, **options: None)
    return lambda: retraining.retrain(workspace=lab.root).outcome


@pytest.fixture
def colleague(lab, tmp_path):
    """A second clone, which shares a git remote and a DVC remote with `lab`."""
    lab.git("init", "--quiet", "--bare", "--initial-branch=main", tmp_path / "origin")
    with (lab.root / ".dvc/config").open("a") as config:
        config.write(f"    remote = shelf\n['remote \"shelf\"']\n    url = {tmp_path / 'shelf'}\n")
    lab.git("commit", "--quiet", "-am", "Add a remote")
    lab.git("remote", "add", "origin", tmp_path / "origin")
    lab.git("push", "--quiet", "-u", "origin", "main")
    return lab.copy(tmp_path / "colleague")


def sync(lab, push=False):
    sync_data(Workspace(lab.root), offline=False, push=push)


def test_of_two_at_once_one_promotes_and_one_says_so_and_then_nothing_is_new(lab):
    lab.measure(1.01)
    (lab.root / "data/raw/new test.csv").write_text("1\n")
    outcomes = sorted(map(finished, [lab.start("retrain"), lab.start("retrain")]))
    assert [status for status, _, _ in outcomes] == [0, 4]
    assert "Another `socml retrain` is at work" in outcomes[1][2]
    assert "soc-narx version 2: promoted" in outcomes[0][1]
    assert "'new test.csv'" in outcomes[0][1]
    assert (summary(lab)["stages"], summary(lab)["unlisted"]) == (["train"], ["new test.csv"])
    lineage = lab.resolve().lineage
    assert (lineage["git_commit"], lineage["git_dirty"]) == (lab.git("rev-parse", "HEAD"), "false")
    assert lineage["data_hash"] in lab.git("show", "HEAD:data/raw.dvc")

    def state():
        return (lab.root / "registry/mlflow.db").read_bytes(), lab.git("status", "--porcelain=v2", "--branch")

    before = state()
    assert finished(lab.start("retrain"))[0] == 0
    assert (summary(lab)["outcome"], summary(lab)["stages"]) == ("unchanged", [])
    assert state() == before


def test_the_status_tells_a_failure_from_a_rejection(lab):
    lab.measure(-1)
    status, _, said = finished(lab.start("retrain"))
    assert (status, summary(lab)["outcome"]) == (2, "failed")
    assert said.lower().count("error") == 1
    assert said.endswith("error: data/raw/train.csv: the capacity is not positive. Correct it.\n")
    lab.measure(1.1)
    status, printed, _ = finished(lab.start("retrain"))
    assert (status, summary(lab)["outcome"]) == (3, "rejected")
    assert "regression of known_start.mae_pct is" in printed and "It arises at 0 and 25 °C" in printed
    advice = summary(lab)["models"][0]["advice"]
    assert advice["What would mend it"][0].startswith("Undo the change")
    assert advice["Until then"][0] == "Version 1 stays the champion."
    assert (lab.model()["champion"], lab.model()["challenger"]) == (1, 2)


def test_a_rejection_is_reported_once_and_a_rollback_stands(lab, retrain_here):
    lab.train(1.1)
    assert [retrain_here(), retrain_here()] == ["rejected", "unchanged"]
    lab.train(1.01)
    assert retrain_here() == "promoted"
    rollback("narx", workspace=lab.root)
    assert (retrain_here(), lab.resolve().version) == ("unchanged", 1)


def test_once_a_typo_is_mended_the_champion_is_said_not_to_match(lab, retrain_here):
    lab.train(1.2).relabel(1.2)
    assert [retrain_here(), retrain_here()] == ["rejected", "rejected"]
    promote("narx", force=True, reason="in error", workspace=lab.root)
    assert retrain_here() == "unchanged"
    lab.train(1.05)
    assert retrain_here() == "rejected"
    (change,) = summary(lab)["models"]
    assert change["why"].startswith("the champion, version 2, no longer matches the data")
    assert "socml promote soc-narx --version 1 --force" in change["advice"]["What would mend it"][1]
    rollback("narx", workspace=lab.root)
    assert retrain_here() == "unchanged"


def test_new_labels_that_give_no_new_model_are_accepted_by_forcing_the_champion(lab, retrain_here):
    lab.train(1.05).relabel(1.03)
    assert retrain_here() == "rejected"
    for moved in (True, False):
        assert promote("narx", version=1, force=True, reason="mended", workspace=lab.root).promoted == moved
    assert (retrain_here(), lab.moves()[1:]) == ("unchanged", [("force", 1, 1)])


def test_a_challenger_waits_if_it_was_made_by_hand_or_the_policy_says_so(lab, retrain_here):
    lab.train(1.02).register()
    assert retrain_here() == "unchanged"
    (lab.root / "registry/policy.yaml").write_text("limits: []\npromote_on_retrain: false\n")
    lab.train(1.01)
    assert (retrain_here(), lab.resolve().version) == ("waiting", 1)


def test_a_colleagues_data_is_pulled_and_never_overwrites_new_files(lab, colleague):
    colleague.measure(1.02)
    sync(colleague, push=True)
    (lab.root / "data/raw/mine.csv").write_text("1\n")
    with pytest.raises(SocmlError, match="both here and upstream"):
        sync(lab)
    (lab.root / "data/raw/mine.csv").unlink()
    sync(lab)
    assert (lab.root / "data/raw/train.csv").read_text() == "1.02\n"
    assert data_hash(Workspace(lab.root)) == data_hash(Workspace(colleague.root))


def test_files_behind_a_pointer_pulled_by_hand_are_updated_and_not_versioned(lab, colleague):
    colleague.measure(1.02)
    sync(colleague, push=True)
    lab.git("pull", "--quiet")
    lab.measure(1.07)
    with pytest.raises(SocmlError, match="both here and upstream"):
        sync(lab)
    assert (lab.root / "data/raw/train.csv").read_text() == "1.07\n"
    lab.measure(1.05)
    sync(lab)
    assert (lab.root / "data/raw/train.csv").read_text() == "1.02\n"
    assert lab.git("rev-parse", "HEAD") == colleague.git("rev-parse", "HEAD")


def test_the_summary_names_a_loss_of_coverage_and_its_page(lab, retrain_here):
    lab.train(1.01, trained_c=(45.0,))
    assert retrain_here() == "rejected"
    (change,) = summary(lab)["models"]
    assert "loses coverage" in change["why"]
    assert change["advice"]["What would mend it"][0].startswith("List runs at 25 °C in runs.csv again")
    assert "loses coverage" in Path(change["page"]).read_text(encoding="utf-8")


def test_new_files_are_seen_where_dvc_writes_paths_with_backslashes(lab, monkeypatch):
    def windows(*arguments, **options):
        done = run_dvc(*arguments, **options)
        done.stdout = done.stdout.replace("data/raw", r"data\\raw")
        return done

    monkeypatch.setattr("socml.operations.retrain.sync.run_dvc", windows)
    before = data_hash(Workspace(lab.root))
    lab.measure(1.01)
    sync(lab)
    assert data_hash(Workspace(lab.root)) != before


def test_a_pointer_that_lists_its_files_has_the_same_hash(lab):
    """As DVC writes it after a push to a `version_aware` remote."""
    workspace = Workspace(lab.root)
    before = data_hash(workspace)
    files = [
        {
            "relpath": path.name,
            "md5": hashlib.md5(path.read_bytes()).hexdigest(),
            "size": 1,
            "cloud": {"s3": {"version_id": "1"}},
        }
        for path in workspace.raw.iterdir()
    ]
    (lab.root / "data/raw.dvc").write_text(
        json.dumps({"outs": [{"hash": "md5", "path": "raw", "files": files}]})
    )
    assert data_hash(workspace) == before != "none"
