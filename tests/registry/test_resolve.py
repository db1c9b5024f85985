import json
import shutil
import subprocess
import sys

import pytest

import socml
from socml.errors import SocmlError
from socml.registry.store.connection import find_store
from socml.registry.store.direct import locate
from socml.registry.versions.lookup import find_version
from socml.registry.versions.resolve import load_version, resolve_model


@pytest.mark.parametrize("which", ["@champion", "/1", "/latest"])
def test_a_uri_resolves_to_its_version(first_lab, which):
    resolved = first_lab.resolve(which)
    assert resolved.describe() == "soc-narx version 1, for toy, 1 Ah"
    assert resolved.uri == "models:/soc-narx/1"
    assert resolved.metrics == json.loads((first_lab.root / "reports/metrics.json").read_text())["narx"]


@pytest.mark.parametrize(
    ("reference", "advice"),
    [
        ("models:/soc-narx", "names no version"),
        ("models:/soc-narx@challenger", "has no challenger. It has: @champion, version 1"),
        ("models:/soc-narx/7", "has no version 7"),
        (f"models:/soc-narx/{10**20}", "has no version 1000"),
        ("models:/soc-narks@champion", "Choose from: soc-narx"),
        ("runs:/0123/model", "no such run"),
        ("soc-narx", "is not a folder"),
    ],
)
def test_a_wrong_reference_says_what_there_is(first_lab, reference, advice):
    with pytest.raises(SocmlError, match=advice):
        resolve_model(reference, first_lab.root)


def test_the_store_is_the_variable_then_the_option_then_the_nearest_workspace(first_lab, lab, monkeypatch):
    monkeypatch.chdir(lab.root.parent)
    with pytest.raises(SocmlError, match="not in a workspace"):
        find_store()
    monkeypatch.chdir(lab.root / "data/raw")
    assert find_store().database == lab.root / "registry/mlflow.db"
    assert find_store(first_lab.root).database == first_lab.root / "registry/mlflow.db"
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{lab.root}/none.db")
    with pytest.raises(SocmlError, match=r"none\.db: there is no model store"):
        first_lab.resolve()
    assert not (lab.root / "none.db").exists()


def test_a_workspace_may_be_given_as_text(first_lab):
    root = str(first_lab.root)
    assert socml.list_models("narx", workspace=root)[0]["name"] == "soc-narx"
    assert socml.promote("narx", version=1, dry_run=True, workspace=root).champion == 1
    with pytest.raises(SocmlError, match="no earlier champion"):
        socml.rollback("narx", workspace=root)


def test_a_folder_and_a_workspaces_own_version_resolve_without_mlflow_wherever_it_moves(lab):
    root = lab.root.rename(lab.root.with_name("50% SOC #2, é"))
    script = (
        "import sys; from socml.registry.versions.resolve import resolve_model;"
        "references = 'exports/narx', 'models:/soc-narx@champion', 'models:/soc-narx/1';"
        "print(*(resolve_model(r).version for r in references), {'mlflow', 'sqlalchemy'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=root, capture_output=True, text=True)
    assert done.stdout.split() == ["None", "1", "1", "set()"], done.stderr


def test_reading_the_store_directly_follows_every_change_as_mlflow_does(lab):
    def versions():
        found = [locate(find_store(lab.root).database, "soc-narx", which) for which in ("mine", "1", "2")]
        return [located and located.version for located in found]

    lab.train(1.01).register()
    with lab.open() as client:
        assert versions() == [None, 1, 2]
        for number in (2, 1):
            client.set_registered_model_alias("soc-narx", "mine", number)
            direct = lab.resolve("@mine")
            usual = load_version(direct.store, client, find_version(client, "soc-narx", "mine"))
            assert direct.version == number and direct.model.sha256 == usual.model.sha256
            assert vars(direct) | {"model": None} == vars(usual) | {"model": None}
        client.delete_model_version("soc-narx", 1)
        assert versions() == [None, None, 2]
        client.delete_registered_model("soc-narx")
        assert versions() == [None, None, None]


def test_every_file_of_a_version_is_covered_by_its_hash(lab, tmp_path):
    folder = lab.resolve().folder
    copy = shutil.copytree(folder, tmp_path / "copy")
    for path in [p for p in folder.rglob("*") if p.is_file() and p.name != "registered_model_meta"]:
        content = path.read_bytes()
        path.write_bytes(content + b" ")
        with pytest.raises(SocmlError, match=f"{path.name} does not match its hash"):
            lab.resolve()
        path.unlink()
        with pytest.raises(SocmlError, match=f"{path.name} is missing"):
            lab.resolve()
        path.write_bytes(content)
    assert resolve_model(copy).name == "soc-narx"
    (copy / "model.onnx").write_bytes(b"")
    with pytest.raises(SocmlError, match=r"model\.onnx does not match"):
        resolve_model(copy)


def test_a_folder_with_a_percent_sign_holds_its_own_store(lab, tmp_path, monkeypatch):
    lab.root = lab.root.rename(tmp_path / "50% SOC, 50%25")
    lab.forget()
    lab.register()
    assert list(tmp_path.iterdir()) == [lab.root]
    monkeypatch.setenv("MLFLOW_TRACKING_URI", find_store(lab.root).uri)
    assert lab.resolve().folder.is_relative_to(lab.root)
