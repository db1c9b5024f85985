"""A store that was moved or copied. Each `lab` is a copy of `first_lab`, whose addresses it still holds."""

import shutil
import sqlite3
from contextlib import closing

import pytest

from socml.errors import SocmlError
from socml.registry.gate.promotion import promote
from socml.registry.store.artifacts import follow_move, run_files
from socml.registry.store.connection import Store, find_store
from socml.registry.versions.lookup import fetch
from socml.workspace.files import sha256


def contents(folder):
    return {path: path.is_file() and sha256(path) for path in folder.rglob("*")}


def dump(lab):
    with closing(sqlite3.connect(find_store(lab.root).database)) as store:
        return "\n".join(store.iterdump())


def refuse_the_last_correction(lab):
    with closing(sqlite3.connect(find_store(lab.root).database)) as store:
        store.execute(
            "CREATE TRIGGER refuse BEFORE UPDATE OF storage_location ON model_versions "
            "BEGIN SELECT RAISE(ABORT, 'refused'); END"
        )


@pytest.mark.parametrize("use", ["model", "resolve"])
def test_any_use_corrects_the_addresses_once_and_changes_nothing_else(lab, first_lab, use):
    before = dump(lab)
    assert first_lab.root.as_uri() in before
    getattr(lab, use)()
    assert dump(lab) == before.replace(f"{first_lab.root.as_uri()}/registry", f"{lab.root.as_uri()}/registry")
    corrected = contents(lab.root / "registry")
    getattr(lab, use)()
    assert contents(lab.root / "registry") == corrected


def test_a_correction_that_fails_at_its_end_changes_nothing(lab):
    refuse_the_last_correction(lab)
    store, before = find_store(lab.root), dump(lab)
    assert not follow_move(store.database, store.artifacts)
    assert dump(lab) == before


@pytest.mark.parametrize("corrected", [True, False])
def test_a_copy_never_writes_into_the_original(lab, first_lab, corrected):
    original = contents(first_lab.root / "registry")
    if not corrected:
        refuse_the_last_correction(lab)
    lab.train(1.01).register()
    assert promote("narx", workspace=lab.root).promoted
    assert lab.resolve().folder.is_relative_to(lab.root)
    assert contents(first_lab.root / "registry") == original


def test_a_copy_without_its_files_does_not_borrow_the_originals(lab, first_lab):
    original = contents(first_lab.root / "registry")
    shutil.rmtree(lab.root / "registry/artifacts")
    with pytest.raises(SocmlError, match="holds no files"):
        lab.resolve()
    lab.train(1.01).register()
    assert contents(first_lab.root / "registry") == original


def test_a_database_that_was_taken_out_alone_finds_its_files_where_they_were(first_lab, tmp_path):
    database = shutil.copyfile(first_lab.root / "registry/mlflow.db", tmp_path / "backup.db")
    with Store(database).open() as client:
        assert fetch(client, client.get_model_version("soc-narx", "1").run_id) == first_lab.resolve().folder


def test_another_teams_experiment_in_the_store_stays_where_it_is(lab, tmp_path):
    place = tmp_path / "theirs/artifacts/price-estimators"
    with lab.open() as client:
        run = client.create_run(client.create_experiment("price-estimators", place.as_uri())).info
    lab.root = lab.root.rename(tmp_path / "moved")
    with lab.open() as client:
        assert client.get_run(run.run_id).info.artifact_uri == run.artifact_uri
        run_files(client, run.run_id).log_artifact(__file__)
    assert (place / run.run_id / "artifacts/test_moves.py").is_file()


def test_a_read_only_store_is_read_after_a_move(lab, tmp_path):
    run_id = lab.model()["versions"][0]["run_id"]
    lab.root = lab.root.rename(tmp_path / "moved")
    lab.protect()
    before = contents(lab.root / "registry")
    for number, model in enumerate(["models:/soc-narx@champion", f"runs:/{run_id}/model"]):
        process = lab.start("export", model, "--target", "onnx", "-o", f"package{number}")
        said = process.communicate()[1]
        assert process.returncode == 0, said
    assert "champion" in lab.start("models").communicate()[0]
    assert contents(lab.root / "registry") == before
