import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

from socml.errors import SocmlError
from socml.registry.gate.promotion import promote, rollback
from socml.registry.store.connection import find_store
from socml.registry.versions.copying import _Copy


@pytest.fixture(scope="module")
def eventful(first_lab, tmp_path_factory):
    """Version 2 is the champion, 3 was deleted, and 4, the workspace's current model, was rejected."""
    lab = first_lab.copy(tmp_path_factory.mktemp("eventful") / "lab")
    lab.train(1.04).register()
    assert promote("narx", reason="better", workspace=lab.root).promoted
    lab.train(1.07).register()
    lab.train(1.1).register()
    assert not promote("narx", workspace=lab.root).passed
    with lab.open() as client:
        client.delete_model_version("soc-narx", "3")
        client.set_registered_model_alias("soc-narx", "fleet", "1")
    return lab


@pytest.fixture
def lab(eventful, tmp_path):
    return eventful.copy(tmp_path / "lab")


@pytest.fixture
def target(first_lab, tmp_path):
    """Another workspace. Its store has no model yet, and is copied only to spare the time of creating one."""
    other = first_lab.copy(tmp_path / "other")
    with other.open() as client:
        client.delete_registered_model("soc-narx")
    return other


def listed(lab):
    model = lab.model()
    return model | {"versions": [version | {"run_id": None} for version in model["versions"]]}


def test_a_copy_lists_as_its_source_and_a_repeat_adds_only_what_is_new(lab, target):
    uri = find_store(target.root).uri
    assert "copied 3 of 3 versions and 2 moves" in lab.command("copy", uri).output
    assert listed(target) == listed(lab)
    before = target.model(), len(target.runs())
    assert "copied 0 of 3 versions and 0 moves" in lab.command("copy", uri).output
    assert (target.model(), len(target.runs())) == before

    lab.train(1.03).register()
    promote("narx", workspace=lab.root)
    assert "copied 1 of 4 versions and 1 moves" in lab.command("copy", uri).output
    assert listed(target) == listed(lab)

    assert rollback("narx", workspace=target.root).version == 2
    assert (lab.command("copy", uri).exit_code, target.model()["champion"]) == (0, 2)
    shutil.rmtree(lab.root)
    target.train(1.0, copies=(1,))
    assert promote("narx", version=5, workspace=target.root).runs.endswith("2 kept from the champion's")


def test_a_copy_that_was_cut_short_is_finished(lab, target, monkeypatch):
    uri, files = find_store(target.root).uri, _Copy._files

    def fail_later(*arguments):
        files(*arguments)
        monkeypatch.setattr(_Copy, "_files", lambda *_: 1 / 0)

    monkeypatch.setattr(_Copy, "_files", fail_later)
    with pytest.raises(ZeroDivisionError):
        lab.command("copy", uri)
    assert (target.model()["champion"], len(target.model()["versions"])) == (None, 1)
    monkeypatch.undo()
    lab.command("copy", uri)
    assert listed(target) == listed(lab)
    assert [run.info.status for run in target.runs()] == ["FINISHED"] * 6


def test_a_model_rejected_here_is_no_first_champion_there(lab, target, monkeypatch):
    uri = find_store(target.root).uri
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
    assert "is NOT the champion" in (said := lab.register()) and "socml copy" in said
    assert lab.command("promote", "narx").exit_code == 3
    assert "Version 4 is version 1 there" in lab.command("copy", uri).output
    assert lab.resolve().model.estimator.parameters.capacity_ah == 1.04
    assert "is the challenger" in lab.register()


def test_a_rejection_outlasts_the_store(lab):
    lab.forget()
    assert "this model was rejected in" in lab.register()
    assert promote("narx", force=True, reason="all that is left", workspace=lab.root).promoted


def test_a_champion_that_the_target_chose_by_itself_stays(lab, target):
    target.train(1.0).register()
    done = lab.command("copy", find_store(target.root).uri)
    assert (done.exit_code, target.moves()) == (3, [("promote", None, 1)])
    assert "socml promote soc-narx --version 3" in done.output


def test_another_cell_and_damaged_files_are_not_copied(lab, target):
    uri = find_store(target.root).uri
    (lab.resolve("/1").folder / "model.onnx").write_bytes(b"")
    with pytest.raises(SocmlError, match="does not match its hash"):
        lab.command("copy", uri)
    target.settings(cell="other")
    target.train(1.0).register()
    with pytest.raises(SocmlError, match="is for other"):
        lab.command("copy", uri)
    assert len(target.model()["versions"]) == 1


def test_two_copies_at_once_take_turns(lab, target, socml_cli):
    uri = find_store(target.root).uri
    with ThreadPoolExecutor(2) as pool:
        done = list(pool.map(lambda _: socml_cli("copy", uri, cwd=lab.root), range(2)))
    assert [(each.returncode, each.stderr) for each in done] == [(0, "")] * 2
    assert sorted(each.stdout.split()[2] for each in done) == ["0", "3"]
    assert listed(target) == listed(lab)
