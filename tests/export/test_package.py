"""What an export writes, what it refuses, and that a refusal loses nothing."""

import errno
import json
import shutil
import subprocess
import sys
import zipfile
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest

import socml
from socml.errors import SocmlError
from socml.estimators.coulomb import Coulomb, Counting
from socml.export.delivery import deliver, with_manifest
from socml.export.folder import render
from socml.export.package import export_package
from socml.export.templating import c_float
from socml.export.vectors import load_vectors, save_vectors
from socml.params.stages import ExportSettings
from socml.registry.versions.resolve import logged_footprint, resolve_model
from socml.workspace.files import sha256


@pytest.fixture
def origin(fitted, origin_of, tmp_path):
    """One that a test may damage."""
    origin = origin_of(fitted("narx"))
    return replace(origin, folder=shutil.copytree(origin.folder, tmp_path / "model"))


@pytest.fixture
def no_compiler(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path / "nothing"))
    monkeypatch.delenv("CC", raising=False)


def contents(folder):
    return {path.relative_to(folder).as_posix(): sha256(path) for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("target", ["c", "fmu", "numpy", "onnx"])
def test_the_bytes_are_the_same_from_another_process_and_all_in_the_manifest(
    target, origin, socml_cli, tmp_path
):
    export_package(replace(origin, name="narx", version=None), target, tmp_path / "one")
    done = socml_cli("export", origin.folder, "--target", target, "-o", tmp_path / "deep" / "two")
    assert done.returncode == 0 and "Verified" in done.stdout and "simulated" in done.stderr
    files = contents(tmp_path / "one")
    assert files == contents(tmp_path / "deep" / "two")
    del files["manifest.json"]
    assert json.loads((tmp_path / "one" / "manifest.json").read_text())["files"] == files


def test_the_onnx_example_runs_and_the_card_has_the_versions_facts(origin, tmp_path):
    origin = replace(origin, metrics={"blind_start": {"mae_pct": 1.234}}, lineage={"git_commit": "abc123"})
    folder = export_package(origin, "onnx", tmp_path / "out").folder
    done = subprocess.run([sys.executable, folder / "example.py"], capture_output=True, text=True)
    assert done.returncode == 0 and "cell 2: SOC" in done.stdout
    card = (folder / "README.md").read_text()
    assert all(fact in card for fact in ("version 3", "| 1.23 |", "abc123", "is simulated", "-60 to 120"))
    assert json.loads((folder / "manifest.json").read_text())["version"] == 3


@pytest.mark.parametrize(
    ("target", "error"), [*product(["c", "onnx"], [0.0012, np.nan]), ("fmu", 0.0012), ("numpy", 0.0012)]
)
def test_one_wrong_answer_late_in_a_run_leaves_no_package(target, error, origin, tmp_path):
    replays = load_vectors(origin.folder)
    replays[-1].soc[650] += error
    save_vectors(replays, origin.folder)
    with pytest.raises(SocmlError, match=r"strays from the Python estimator .* second 650"):
        export_package(origin, target, tmp_path / "out")
    assert [path.name for path in tmp_path.iterdir()] == ["model"]


def test_the_stage_fails_past_its_tolerance_and_keeps_nothing_of_a_test_run(fitted, fit_data, demo_data):
    model, short = fitted("narx"), replace(fit_data, runs=tuple(run.cut(0, 300) for run in fit_data.runs))
    tests = [run.cut(0, 300) for run in demo_data.select("test")]
    exported = render(model, short, tests, ExportSettings())
    assert 0 < exported.facts["parity_soc"] < 0.001
    carried = {replay.name.rpartition(", ")[0] for replay in exported.replays}
    assert carried == {run.name for run in fit_data.select("validation")}
    with pytest.raises(SocmlError, match=f"ONNX graph of `narx` strays .* on {tests[0].name}"):
        render(model, short, tests, ExportSettings(tolerance_soc=1e-12))


@pytest.mark.parametrize("target", ["c", "fmu", "numpy", "onnx"])
def test_a_package_says_that_its_version_failed_the_gate_until_it_has_passed(target, origin, tmp_path):
    def texts(out):
        found = {path.name: path.read_text() for path in (out / "README.md", *out.glob("Model.py"))}
        for unit in out.glob("*.fmu"):
            with zipfile.ZipFile(unit) as archive:
                found |= {n: archive.read(n).decode() for n in archive.namelist() if n.endswith("ml")}
        return found.values()

    verdict = 'failed 1 of 9 checks on 2 test runs: <b> & """\nraise SystemExit'
    out = export_package(replace(origin, gate="failed", verdict=verdict), target, tmp_path / "out").folder
    assert all("FAILED the promotion gate. It failed 1 of 9 checks" in text[:600] for text in texts(out))
    assert "failed 1 of 9" in (out / "FAILED_GATE.txt").read_text()
    assert json.loads((out / "manifest.json").read_text())["gate"] == "failed"

    export_package(replace(origin, gate="passed"), target, out)
    assert not any("FAILED" in text for text in (*texts(out), *contents(out)))
    assert json.loads((out / "manifest.json").read_text())["gate"] == "passed"


def test_the_card_says_when_validation_runs_were_training_runs_too(fitted, fit_data, origin, tmp_path):
    def card(folder):
        out = export_package(replace(origin, folder=folder), "onnx", tmp_path / "out").folder
        return (out / "README.md").read_text()

    assert "training runs too" not in card(origin.folder)
    train = [run.cut(0, 100) for run in fit_data.select("train")]
    reused = [replace(run, name=f"{run.name} (reused)", role="validation") for run in train]
    own = fit_data.select("validation")[0].cut(0, 100)
    for validation, said in [([reused[0], own], "**1 of the validation"), (reused, "**The validation")]:
        data = replace(fit_data, runs=(*train, *validation))
        render(fitted("narx"), data, [], ExportSettings()).save(tmp_path / "reused")
        assert f"{said} runs were training runs too" in card(tmp_path / "reused")

    # An earlier release did not record it.
    path = tmp_path / "reused/export.json"
    path.write_text(path.read_text().replace("validation_runs_trained_on", "other"))
    assert "**The validation runs were training runs too" in card(tmp_path / "reused")


def test_without_a_compiler_the_package_says_it_is_unverified(origin, no_compiler, tmp_path, capsys):
    from socml.cli.registry import export

    export(str(origin.folder), "c", tmp_path / "out")
    assert "unverified" in capsys.readouterr().out
    assert "unverified" in (tmp_path / "out" / "UNVERIFIED.txt").read_text()
    with pytest.raises(SocmlError, match="apt install gcc-arm-none-eabi"):
        export_package(origin, "c", tmp_path / "other", verify="cortex-m4")


def test_a_compiler_that_fails_leaves_no_package(origin, monkeypatch, tmp_path):
    monkeypatch.setenv("CC", "false")
    with pytest.raises(SocmlError, match="false failed with status 1"):
        export_package(origin, "c", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_an_estimator_without_c_is_refused_by_name(fitted, origin, tmp_path):
    counter, ensemble = Coulomb(Counting(5.0, 1.0)), fitted("ensemble").estimator
    mixed = replace(ensemble, members=(ensemble.members[0], ("coulomb", counter)))
    for estimator, subject in [(counter, "the estimator"), (mixed, "its member")]:
        with pytest.raises(SocmlError, match=f"{subject} `coulomb` has no C rendering"):
            export_package(replace(origin, model=replace(origin.model, estimator=estimator)), "c", tmp_path)


@pytest.mark.parametrize(
    "prefix", ["", "9a", "a-b", "a b", "a__b", "_a", "é", "a\n", "a" * 25, "math", "../a"]
)
def test_a_bad_prefix_is_refused(origin, prefix, tmp_path):
    with pytest.raises(SocmlError, match="prefix"):
        export_package(origin, "c", tmp_path / "out", prefix=prefix)


@pytest.mark.parametrize("name", ["replay.npz", "export.json", "model.onnx"])
@pytest.mark.parametrize("damage", ["missing", "cut"])
def test_a_damaged_model_folder_is_named(origin, name, damage, tmp_path):
    path = origin.folder / name
    path.unlink() if damage == "missing" else path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(SocmlError, match=name):
        export_package(origin, "onnx", tmp_path / "out")


def test_a_new_export_replaces_the_old_and_spares_the_users_files(
    fitted, origin_of, origin, no_compiler, tmp_path
):
    out = export_package(origin_of(fitted("cdkf")), "c", tmp_path / "out").folder
    (out / "notes.txt").write_text("mine")
    export_package(origin, "c", out)
    assert (out / "notes.txt").is_file() and (out / "soc_narx.c").is_file() and not list(out.glob("*cdkf*"))

    (out / "soc.c").write_text("edited")
    (tmp_path / "README.md").write_text("mine")
    before = contents(tmp_path)
    for folder, prefix, cause in [
        (out, "soc", "changed after it was exported"),
        (out, "other", "another target or prefix"),
        (tmp_path, "soc", "not from an earlier export"),
        (out / "notes.txt", "soc", "is a file"),
        (out / "notes.txt" / "below", "soc", "cannot be written"),
    ]:
        with pytest.raises(SocmlError, match=cause):
            export_package(origin, "c", folder, prefix=prefix)
    assert contents(tmp_path) == before


def test_a_literal_reads_back_as_the_same_float():
    values = np.random.default_rng(0).integers(0, 2**32, 3000, np.uint32).view(np.float32)
    for value in values[np.isfinite(values) & (np.abs(values) > 1e-37)]:
        literal = c_float(float(value))
        assert "." in literal and np.float32(literal.removesuffix("f")) == value
    with pytest.raises(SocmlError):
        c_float(1e39)


def test_a_champion_goes_from_the_registry_to_the_emulator(workspace_copy, socml_cli, needs):
    needs("arm-none-eabi-gcc", "qemu-system-arm")
    options = ("--target", "c", "--verify", "cortex-m4", "-o", "firmware")
    done = socml_cli("export", "models:/soc-ensemble@champion", *options, cwd=workspace_copy)
    assert done.returncode == 0, done.stderr
    assert "emulator counts" in done.stdout and "logged to soc-ensemble version 1" in done.stderr
    assert "| known\\_start |" in (workspace_copy / "firmware" / "README.md").read_text()

    # The gate reads the Cortex-M4's figures, so they outlast a later measurement on another processor.
    uri = "models:/soc-ensemble/1"
    m3 = socml.export_model(uri, "c", workspace_copy / "m3", verify="cortex-m3", workspace=workspace_copy)
    with resolve_model(uri, workspace_copy).store.open() as client:
        logged = logged_footprint(client.get_model_version("soc-ensemble", "1").tags)
    assert logged["cortex-m3.instructions_per_step"] == m3.footprint["instructions_per_step"]
    assert f"{logged['instructions_per_step']:,.0f} on average" in done.stdout


EARLIER = with_manifest({"a.c": b"old", "gone.c": b"old", "test/b.c": b"old"}, {})
LATER = with_manifest({"a.c": b"new", "test/b.c": b"new", "example/c.c": b"new"}, {})


@pytest.mark.parametrize(("call", "count"), [("write_bytes", 4), ("replace", 12)])
def test_a_full_disk_at_any_moment_leaves_the_earlier_package_whole(call, count, monkeypatch, tmp_path):
    deliver(EARLIER, tmp_path)
    before, real = contents(tmp_path), getattr(Path, call)
    for failing in range(count):
        calls = iter(range(100))

        def full(*arguments, calls=calls, failing=failing):
            if next(calls) == failing:
                raise OSError(errno.ENOSPC, "No space left on device")
            return real(*arguments)

        with monkeypatch.context() as patch:
            patch.setattr(Path, call, full)
            with pytest.raises(SocmlError, match=r"cannot be written \(No space left on device\)"):
                deliver(LATER, tmp_path)
        assert contents(tmp_path) == before
    deliver(LATER, tmp_path)
    assert len(contents(tmp_path)) == len(LATER)
    assert {name: (tmp_path / name).read_bytes() for name in LATER} == LATER
