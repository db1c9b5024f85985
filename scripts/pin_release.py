"""Write the fixtures by which tests/released holds later commits to a release. It takes some minutes.

    git clone . ../release && git -C ../release checkout COMMIT
    python scripts/pin_release.py ../release

The release itself trains, registers and exports everything, from its simulated demo. The result is
tests/released/fixtures/<commit>/, where the tests find it:

    surface.json    names, arguments, flags, keys and settings, and which models there are
    *.c             programs for the release's soc.h and soc_pack.h
    stored.tar.xz   workspace/  with the example plugin and a registry, less what `dvc repro` makes again
                    models/     a folder for each model, with its answers and, if it has C, state records
                    log.csv     the run that the answers are for

A model that is stored in the same form as in an earlier release is left out, since that release pins it.
"""

import argparse
import ast
import getpass
import io
import json
import lzma
import os
import re
import runpy
import shutil
import socket
import sqlite3
import subprocess
import sys
import sysconfig
import tarfile
import tempfile
import zipfile
from contextlib import closing
from pathlib import Path

import yaml

TESTS = Path(__file__).resolve().parents[1] / "tests" / "released"
PLUGIN = "examples/voltage_observer.py"
CUSTOM = {"observer": {"module": "plugins/voltage_observer.py", "settings": {"memory_s": 2000}}}
LOG = "simulated_commute_25C.bdf.csv"
KEPT_ROWS = {"validation": 1200, "test": 1500}
"""Every export carries its validation runs, and replays the test runs."""
ENSEMBLES = {
    "nets": {"members": ["cdkf", "narx", "fnn", "narx_lstm"], "hypotheses": True},
    "lone": {"members": ["cdkf"], "hypotheses": True},
    "vote": {"members": ["cdkf", "narx"], "hypotheses": False},
    "filters": {"members": ["ekf", "narx_awsckf"], "hypotheses": True},
}
PACKS = ("ensemble", "paper_cdkf")
"""The models whose pack is pinned in C: one that tracks health, and one that does not."""
ALWAYS_KEPT = ("cdkf", "narx", *PACKS)
FIRMWARE = ("firmware.c", "faults.c", "pack.c")
REMADE = (".git", ".socml", ".dvc/cache", ".dvc/tmp", "data/prepared/fit", "exports", "reports/figures")
REMADE += ("reports/plots", "reports/report.html", "plugins/__pycache__")
PLACE, ACCOUNT = "/WORKSPACE", "user@host"
"""What stands in the store for the workspace's path, and for the login and the host."""

DOCUMENTED = {
    "socml.kernel": "kernel select clamp scratch dense squash interpolate locate mix accumulate",
    "socml.estimators.base": "STARTED UNKNOWN_SOC Estimator.feedback Estimator.traceable Estimator.start "
    "Estimator.step Estimator.run Estimator.wake Estimator.health Estimator.read_health",
    "socml.training.study": "run_studies Study Outcome",
    "socml.training.narx_awsckf": "fit",
    "socml.params.lineup": "LINEUP",
    "socml.params.model": "Params",
    "socml.estimators.coulomb": "Counting.of",
}
"""What docs/extending.md and docs/api.md name, beside the example's imports."""


def run(*words, cwd=None):
    subprocess.run([sys.executable, "-m", *map(str, words)], cwd=cwd, stdin=subprocess.DEVNULL, check=True)


def use(release):
    """Have this process and its children run the release, with none of the user's own settings."""
    sys.path.insert(0, str(release))
    os.environ.pop("MLFLOW_TRACKING_URI", None)
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    os.environ.update(PYTHONPATH=str(release), PATH=path, GIT_CONFIG_GLOBAL=os.devnull)
    os.environ.update(GIT_CONFIG_NOSYSTEM="1", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")


def read_yaml(path):
    return yaml.safe_load(path.read_bytes())


def overlay(settings, changes):
    return settings | {name: settings.get(name, {}) | section for name, section in changes.items()}


def change_settings(workspace, changes):
    path = workspace / "params.yaml"
    path.write_text(yaml.safe_dump(overlay(read_yaml(path), changes), sort_keys=False))


def shorten_demo(demo, folder):
    """The demo at 25 and 45 °C."""
    folder.mkdir()
    header, *rows = (row for row in (demo / "runs.csv").read_text().splitlines(True) if "_5C." not in row)
    (folder / "runs.csv").write_text("".join([header, *rows]))
    shutil.copyfile(demo / "cell.yaml", folder / "cell.yaml")
    for name, role, *_ in (row.split(",") for row in rows):
        (folder / name).write_text("".join((demo / name).read_text().splitlines(True)[: KEPT_ROWS.get(role)]))


def make_workspace(release, root, changes):
    preset = root.with_suffix(".yaml")
    preset.write_text(yaml.safe_dump(overlay(read_yaml(release / "tests/tiny.yaml"), changes)))
    run("socml", "init", root, "--data", root.with_name("demo"), "--preset", preset)
    (root / "plugins").mkdir()
    shutil.copy(release / PLUGIN, root / "plugins")
    return root


def keep_models(workspace, models, prefix="", only=None):
    """Copy each model's export, or just its model.json where it has none, as the baselines do."""
    for file in workspace.glob("models/*/*/model.json"):
        key = file.parent.name
        if only and key not in only:
            continue
        if (workspace / "exports" / key).is_dir():
            shutil.copytree(workspace / "exports" / key, models / f"{prefix}{key}")
        else:
            (models / f"{prefix}{key}").mkdir(parents=True)
            shutil.copy(file, models / f"{prefix}{key}")


def train_every_kind(release, scratch, models):
    keys = [key for key, section in read_yaml(release / "tests/tiny.yaml").items() if "trials" in section]
    everything = {key: {"enabled": True} for key in keys if key != "identify"} | {"custom": CUSTOM}
    workspace = make_workspace(release, scratch / "all", everything)
    run("dvc", "repro", "export", cwd=workspace)
    keep_models(workspace, models)
    for name, settings in ENSEMBLES.items():
        change_settings(workspace, {"ensemble": settings})
        run("dvc", "repro", "export", cwd=workspace)
        keep_models(workspace, models, f"{name}_", only=["ensemble"])

    cheap = {"cdkf": {"trials": 0}, "narx": {"open_loop_iterations": 30, "closed_loop_iterations": 10}}
    paper = overlay(read_yaml(release / "pipelines/presets/paper.yaml"), cheap)
    workspace = make_workspace(release, scratch / "paper", paper)
    run("dvc", "repro", "export", cwd=workspace)
    keep_models(workspace, models, "paper_")


def drop_pinned_forms(probe, models):
    for fixture in TESTS.glob("fixtures/*/stored.tar.xz"):
        with tarfile.open(fixture) as earlier:
            for member in earlier:
                file = models.parent / member.name
                if file.match("models/*/model.json") and file.is_file():
                    old, new = json.load(earlier.extractfile(member)), json.loads(file.read_bytes())
                    if probe["keys"](old) == probe["keys"](new) and file.parent.name not in ALWAYS_KEPT:
                        shutil.rmtree(file.parent)


def make_registry(release, scratch):
    """Two versions of the ensemble: the second was promoted by a retraining, rolled back and then forced."""
    workspace = make_workspace(release, scratch / "workspace", {"custom": CUSTOM})
    run("dvc", "repro", cwd=workspace)
    params = workspace / "params.yaml"
    params.write_text(params.read_text().replace("guess_log_odds: 2.0", "guess_log_odds: 2.1"))
    run("socml", "retrain", "--offline", cwd=workspace)
    run("socml", "rollback", "--reason", "a drill", cwd=workspace)
    run("socml", "promote", "--version", "2", "--force", "--reason", "the drill is over", cwd=workspace)
    return workspace


def account():
    return f"{getpass.getuser()}@{socket.gethostname()}"


def keep_workspace(workspace, kept):
    """The store is kept as SQL, since it holds absolute paths, which the tests fill in again."""
    remade = {workspace / name for name in (*REMADE, "registry/mlflow.db")}
    shutil.copytree(
        workspace, kept, ignore=lambda folder, names: [n for n in names if Path(folder, n) in remade]
    )
    for picture in [*kept.glob("registry/**/*.png"), *kept.glob("registry/**/*.html")]:
        picture.unlink()  # Most of a store's bytes, and part of no version.
    for summary in kept.glob("registry/retrain/*"):
        summary.write_text(summary.read_text("utf-8").replace(str(workspace), PLACE), "utf-8")
    with closing(sqlite3.connect(workspace / "registry/mlflow.db")) as store:
        dump = "\n".join(store.iterdump())
    dump = dump.replace(str(workspace), PLACE).replace(account(), ACCOUNT)
    (kept / "registry/mlflow.sql").write_text(dump, encoding="utf-8")


def rounded(numbers):
    return {name: [float(f"{x:.9g}") for x in row] for name, row in numbers.items()}


def record_answers(probe, stored, scratch):
    """Store each model's answers beside it, and return the targets that each exports to."""
    import socml

    log, targets, manifests = stored / "log.csv", {}, {}
    for folder in sorted((stored / "models").iterdir()):
        found = probe["answers"](folder, log, scratch / "workspace")
        found["numbers"] = rounded(found["numbers"])
        facts = folder / "export.json"
        targets[folder.name] = []
        if facts.is_file():
            targets[folder.name] = ["onnx", "c"] if json.loads(facts.read_bytes())["has_c"] else ["onnx"]
        for target in targets[folder.name]:
            package = socml.export_model(folder, target, scratch / f"{folder.name}-{target}").folder
            manifests[target] = sorted(json.loads((package / "manifest.json").read_bytes()))
            if target == "c":
                program = probe["build_firmware"](TESTS / "firmware.c", package)
                for action in ("save", "restore"):
                    found[action] = probe["run_firmware"](
                        program, action, folder / "record.bin", log
                    ).tolist()
        (folder / "answers.json").write_text(json.dumps(found, allow_nan=False))
    return {"models": targets, "manifests": manifests}


def record_field(probe, stored, scratch, targets):
    """Store the answers to field.py's questions beside each model that has C. Returns those of no model."""
    import socml

    field, log = runpy.run_path(str(TESTS / "field.py")), stored / "log.csv"
    for name in (name for name in targets if "c" in targets[name]):
        folder = stored / "models" / name
        model, record = socml.load_model(folder), folder / "faults.bin"
        program = probe["build_firmware"](TESTS / "faults.c", scratch / f"{name}-c")
        found = {
            "faults": field["fault_answers"](model, log),
            "pack": field["pack_answers"](model, log),
            "firmware": field["firmware_answers"](program, log, record, record),
        }
        if name in PACKS:
            package = socml.export_model(folder, "c", scratch / f"{name}-pack", series=field["CELLS"]).folder
            program, record = probe["build_firmware"](TESTS / "pack.c", package), folder / "pack.bin"
            found["pack_firmware"] = field["pack_firmware_answers"](program, log, record, record)
        text = json.dumps(
            {question: rounded(numbers) for question, numbers in found.items()}, allow_nan=False
        )
        (folder / "field.json").write_text(text)
        targets[name] += ["field", "pack"] if name in PACKS else ["field"]

    cdkf = stored / "models/cdkf"
    return {
        "fmu": field["fmu_variables"](socml.export_model(cdkf, "fmu", scratch / "cdkf.fmu").folder),
        "graph": probe["graph_interface"](cdkf / "model.onnx"),
        "fleet": field["fleet_summaries"](cdkf, log, scratch),
        "retraining": probe["retraining_keys"](scratch / "workspace"),
    }


def record_surface(probe, release, workspace, log):
    import socml

    imports = [
        f"{node.module}:{alias.name}"
        for node in ast.walk(ast.parse((release / PLUGIN).read_bytes()))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("socml")
        for alias in node.names
    ]
    documented = [f"{module}:{name}" for module, names in DOCUMENTED.items() for name in names.split()]
    names = sorted({*(f"socml:{name}" for name in socml.__all__), *imports, *documented})
    return {
        "all": socml.__all__,
        "names": {name: probe["describe"](name) for name in names},
        "flags": probe["flags"](),
        "printed": probe["printed_keys"](workspace, log, workspace.parent),
        "written": probe["written_keys"](workspace),
        "registry": socml.list_models(workspace=workspace),
    }


def refuse_traces(name, content, traces):
    if zipfile.is_zipfile(io.BytesIO(content)):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            for member in archive.namelist():
                refuse_traces(f"{name}/{member}", archive.read(member), traces)
    if found := re.search("|".join(map(re.escape, traces)).encode(), content):
        sys.exit(f"{name} holds {found[0].decode()!r}, which is of this machine. Nothing was written.")


def archive(folder, traces):
    """Files of one name lie together, where they compress best. No owner or date is kept."""
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as tar:
        for path in sorted(filter(Path.is_file, folder.rglob("*")), key=lambda path: (path.name, path)):
            member, content = tarfile.TarInfo(path.relative_to(folder).as_posix()), path.read_bytes()
            refuse_traces(member.name, content, traces)
            member.size = len(content)
            tar.addfile(member, io.BytesIO(content))
    return lzma.compress(packed.getvalue(), preset=9)


def pin(release, scratch, output):
    shorten_demo(release / "socml/demo", scratch / "demo")
    workspace = make_registry(release, scratch)
    train_every_kind(release, scratch, scratch / "stored/models")
    record(release, scratch, workspace, output)


def record(release, scratch, workspace, output):
    stored, probe = scratch / "stored", runpy.run_path(str(TESTS / "probe.py"))
    drop_pinned_forms(probe, stored / "models")
    shutil.copytree(release / "pipelines/datasets", stored / "datasets")
    keep_workspace(workspace, stored / "workspace")
    shutil.copyfile(release / "socml/demo" / LOG, stored / "log.csv")
    surface = record_answers(probe, stored, scratch)
    surface |= record_field(probe, stored, scratch, surface["models"])
    surface |= record_surface(probe, release, workspace, stored / "log.csv")
    listing = json.dumps(surface.pop("registry")).replace(account(), ACCOUNT)
    (stored / "models.json").write_text(listing)

    traces = [str(scratch), str(release), sys.prefix, f"{Path.home()}/", account()]
    files = {"surface.json": (json.dumps(surface, indent=1) + "\n").encode()}
    refuse_traces("surface.json", files["surface.json"], traces)
    files |= {"stored.tar.xz": archive(stored, traces)} | {
        name: (TESTS / name).read_bytes() for name in FIRMWARE
    }
    output.mkdir(parents=True)
    for name, content in files.items():
        (output / name).write_bytes(content)
    print(f"Wrote {sum(map(len, files.values())):,} bytes to {output}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("release", type=Path, help="a clean checkout of the released commit")
    release = parser.parse_args().release.resolve()
    commit = subprocess.check_output(["git", "-C", release, "rev-parse", "HEAD"], text=True)[:7]
    output = TESTS / "fixtures" / commit
    if subprocess.check_output(["git", "-C", release, "status", "--porcelain"]):
        sys.exit(f"{release} has uncommitted changes. Give a clean checkout.")
    if output.exists():
        sys.exit(f"{output} exists: a release is pinned once.")
    use(release)
    scratch = Path(tempfile.mkdtemp(prefix="socml-pin-")).resolve()
    print(f"Working in {scratch}, which is kept after a failure", flush=True)
    os.chdir(scratch)  # `python -m socml` prefers a package in the current folder.
    pin(release, scratch, output)
    shutil.rmtree(scratch)


if __name__ == "__main__":
    main()
