"""A team's server: a real `mlflow server` on PostgreSQL, both on loopback."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

from socml.errors import SocmlError
from socml.registry.gate.promotion import promote, rollback
from socml.registry.store.connection import Store, find_store, scrub
from socml.registry.store.experiments import open_ledger
from socml.registry.versions.history import Move
from socml.registry.versions.listing import list_models

PASSWORD = "made-up-4-this-test"


def wait_for(process, address):
    for _ in range(600):
        assert process.poll() is None, "the server has ended"
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                address, timeout=30
            ) as answer:
                return answer.read()
        except OSError:
            time.sleep(0.3)
    pytest.fail(f"{address} never answered")


@contextmanager
def stopping(process):
    try:
        yield process
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


@pytest.fixture(scope="module")
def postgres(free_port):
    pytest.importorskip("psycopg2")
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    if found is None:
        pytest.skip("PostgreSQL is not installed")
    programs, port = Path(found).resolve().parent, free_port()
    with tempfile.TemporaryDirectory() as folder:
        # PostgreSQL refuses to run as root.
        user = "nobody" if os.geteuid() == 0 else None
        if user:
            shutil.chown(folder, user)

        def run(program, *arguments):
            command = [programs / program, "-D", f"{folder}/data", *arguments]
            subprocess.run(command, user=user, cwd=folder, check=True, stdout=subprocess.DEVNULL)

        run("initdb", "--auth=trust", "--username=mlflow", "--encoding=UTF8", "--no-locale", "--no-sync")
        options = f"-p {port} -h 127.0.0.1 -k {folder} -F"
        run("pg_ctl", "start", "--wait", "-l", f"{folder}/log", "-o", options)
        yield f"postgresql+psycopg2://mlflow@127.0.0.1:{port}/postgres"
        run("pg_ctl", "stop", "--mode=immediate")


@contextmanager
def serving(folder, port, *options, **settings):
    command = [sys.executable, "-m", "mlflow", "server", "--workers", "1", "--host", "127.0.0.1"]
    settings |= {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "MLFLOW_DISABLE_TELEMETRY": "true"}
    with (folder / "log").open("w") as log:
        streams = {"stdout": log, "stderr": log, "process_group": 0}
        process = subprocess.Popen(
            [*command, "--port", str(port), *options], cwd=folder, env=os.environ | settings, **streams
        )
    with stopping(process):
        wait_for(process, f"http://127.0.0.1:{port}/health")
        yield f"127.0.0.1:{port}"


@pytest.fixture(scope="module")
def server(postgres, free_port, tmp_path_factory):
    folder = tmp_path_factory.mktemp("server")
    options = "--backend-store-uri", postgres, "--artifacts-destination", folder / "artifacts"
    with serving(folder, free_port(), *options) as address:
        yield address, folder


@pytest.fixture
def bucket(monkeypatch, tmp_path):
    """An S3 server on loopback. With a login given, boto3 looks for none elsewhere."""
    import boto3
    from moto.server import ThreadedMotoServer

    s3 = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    s3.start()
    endpoint = f"http://127.0.0.1:{s3.get_host_and_port()[1]}"
    settings = {
        **dict.fromkeys(("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"), "made-up-key"),
        **dict.fromkeys(("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"), str(tmp_path / "none")),
        **dict.fromkeys(("AWS_ENDPOINT_URL", "MLFLOW_S3_ENDPOINT_URL"), endpoint),
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_MAX_ATTEMPTS": "1",
    }
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    boto3.client("s3", endpoint_url=endpoint).create_bucket(Bucket="models")
    yield "s3://models/mlflow"
    s3.stop()


@pytest.fixture
def guarded(lab, bucket, free_port, tmp_path):
    """A server with MLflow's own logins, whose clients keep the files on S3."""
    shutil.copyfile(lab.root / "registry/mlflow.db", tmp_path / "server.db")  # spares the migrations
    (tmp_path / "auth.ini").write_text(
        "[mlflow]\ndefault_permission = READ\ndatabase_uri = sqlite:///auth.db\n"
        "auth_cache_ttl_seconds = 600\n"
        f"admin_username = admin\nadmin_password = {PASSWORD}\n"
    )
    options = "--app-name=basic-auth", "--backend-store-uri=sqlite:///server.db", "--no-serve-artifacts"
    settings = {"MLFLOW_AUTH_CONFIG_PATH": "auth.ini", "MLFLOW_FLASK_SERVER_SECRET_KEY": PASSWORD}
    with serving(tmp_path, free_port(), *options, f"--default-artifact-root={bucket}", **settings) as address:
        yield f"http://{address}"


@pytest.fixture
def team(lab, server, monkeypatch):
    """`lab`, with the server for its store and a login in the address."""
    lab.forget()
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://tester:{PASSWORD}@{server[0]}")
    return lab


@pytest.mark.long
def test_every_command_works_and_no_credential_is_kept(team, server, tmp_path):
    team.settings(name="whole")
    team.register()
    team.measure(1.01)
    log = tmp_path / "log.csv"
    log.write_text(
        "time_s,current_a,voltage_v,temperature_c\n"
        + "".join(f"{t},-1,{4 - t / 1000},25\n" for t in range(99))
    )
    champion, printed = "models:/whole-narx@champion", ""
    for arguments in (
        ["retrain"],
        ["estimate", champion, str(log), "-o", "estimates"],
        ["export", champion, "--target", "onnx", "-o", "package"],
        ["ui"],
    ):
        process = team.start(*arguments, stderr=subprocess.STDOUT)
        printed += process.communicate()[0]
        assert process.returncode == 0, printed
    assert "whole-narx version 2: promoted" in printed
    assert f"http://{server[0]}/#/models" in printed
    assert rollback("narx", workspace=team.root).version == 1
    assert not (team.root / "registry/mlflow.db").exists()
    assert PASSWORD not in printed + str(team.model()) + str(team.runs("whole-estimators"))
    files = [path for folder in (team.root, server[1]) for path in folder.rglob("*") if path.is_file()]
    assert [path for path in files if PASSWORD.encode() in path.read_bytes()] == []


def test_two_workspaces_promoting_at_once_leave_one_champion_and_a_true_history(team, tmp_path):
    team.settings(name="race")
    team.register()
    team.train(1.02).register()
    other = team.copy(tmp_path / "other")
    other.train(1.021).register()
    racers = [
        team.start("promote", "narx", "--version", "2"),
        other.start("promote", "narx", "--version", "3"),
    ]
    assert [(racer.communicate()[1], racer.returncode) for racer in racers] == [("", 0), ("", 0)]
    first, last = (version for _, _, version in team.moves()[1:])
    assert team.moves() == [("promote", None, 1), ("promote", 1, first), ("promote", first, last)]
    assert ({first, last}, team.model()["champion"]) == ({2, 3}, last)

    # Processes seldom meet within the milliseconds of a move. Threads at a barrier always do.
    store, barrier = find_store(), threading.Barrier(3)

    def move(version):
        with store.open() as client:
            ledger = open_ledger(store, client, "race-narx")
            seen = ledger.read()
            barrier.wait()
            return ledger.record(Move("force", version, seen.champion, "a thread", ""), seen)

    for _ in range(3):
        before = team.model()
        with ThreadPoolExecutor(3) as pool:
            won = list(pool.map(move, (1, 2, 3)))
        assert won.count(True) == 1
        assert team.moves()[len(before["history"]) :] == [("force", before["champion"], won.index(True) + 1)]
        assert team.model()["champion"] == won.index(True) + 1


@pytest.mark.long
def test_two_workspaces_registering_one_model_at_once_make_one_version(team, tmp_path):
    team.settings(name="twin")
    racers = [lab.start("stage", "register") for lab in (team, team.copy(tmp_path / "other"))]
    for racer in racers:
        said = racer.communicate()[1]
        assert racer.returncode == 0, said
    assert [version["aliases"] for version in team.model()["versions"]] == [["champion"]]
    assert team.moves() == [("promote", None, 1)]


def test_trials_reach_a_server_as_they_reach_sqlite(lab, server, monkeypatch):
    from socml.registry.store.experiments import experiment
    from socml.registry.tracking.results import log_studies
    from socml.registry.tracking.runs import Runs

    trials = [
        {
            "number": n,
            "params": {"rate": n / 3},
            "value": n or None,
            "state": "any",
            "steps": [[0, 2.0], [1, n]],
        }
        for n in range(6)
    ]

    def logged(store):
        with store.open() as client:
            runs = Runs(client, experiment(store, client, "trials", "tuning"), "", {})
            log_studies(store, runs, [("narx", {"name": "narx", "trials": trials, "importances": {}})])
            return {
                run.info.run_name: (run.info.status, run.data.params, run.data.metrics, sorted(run.data.tags))
                for run in client.search_runs([runs.experiment_id])
            }

    assert logged(find_store(lab.root)) == logged(Store(server=f"http://{server[0]}"))


def test_a_closed_port_gives_one_error_before_any_training(lab, reserved_port, monkeypatch):
    lab.measure(1.01)
    with reserved_port() as held:
        address = f"127.0.0.1:{held.getsockname()[1]}"
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://tester:{PASSWORD}@{address}")
        process = lab.start("retrain")
        said = process.communicate(timeout=90)[1]
    assert process.returncode == 2
    assert said.startswith(
        f"error: http://{address}: the MLflow server cannot be reached (connection refused)"
    )
    assert said.count("\n") == 1
    assert PASSWORD not in (lab.root / "registry/retrain/latest.json").read_text()


def test_mlflows_own_log_is_shown_if_asked_for_and_holds_no_password(lab, reserved_port, monkeypatch):
    monkeypatch.setenv("MLFLOW_LOGGING_LEVEL", "DEBUG")
    lab.forget()
    assert "Creating initial MLflow database" in lab.start("stage", "register").communicate()[1]
    with reserved_port() as held:
        monkeypatch.setenv(
            "MLFLOW_TRACKING_URI", f"http://tester:{PASSWORD}@127.0.0.1:{held.getsockname()[1]}"
        )
        said = lab.start("models").communicate(timeout=90)[1]
    assert "cannot be reached" in said and PASSWORD not in said


def test_a_silent_server_is_given_up_on(reserved_port, monkeypatch):
    with reserved_port() as held:
        held.listen()
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{held.getsockname()[1]}")
        monkeypatch.setenv("MLFLOW_HTTP_REQUEST_TIMEOUT", "1")
        with pytest.raises(SocmlError, match=r"cannot be reached \(timed out\)"):
            list_models()


def test_two_users_share_a_server_with_logins_and_files_on_s3(lab, guarded, reserved_port, monkeypatch):
    from mlflow.server.auth.client import AuthServiceClient

    def log_in(user, password=PASSWORD):
        monkeypatch.setenv("MLFLOW_TRACKING_USERNAME", user)
        monkeypatch.setenv("MLFLOW_TRACKING_PASSWORD", password)

    def grant(kind, resource, permission):
        log_in("admin")
        users.grant_user_permission("second", kind, resource, permission)
        log_in("second")

    users = AuthServiceClient(guarded)
    log_in("admin")
    for user in ("first", "second"):
        users.create_user(user, PASSWORD)
    lab.settings(name="team")
    lab.register()
    log_in("first", "not-the-password")
    with pytest.raises(SocmlError, match=r"refused the login.*MLFLOW_TRACKING_PASSWORD"):
        lab.command("copy", guarded, "--model", "team-narx")
    log_in("first")
    assert "copied 1 of 1 versions" in lab.command("copy", guarded, "--model", "team-narx").output
    monkeypatch.setenv("MLFLOW_TRACKING_URI", guarded)
    lab.train(1.03).register()

    log_in("second")
    assert promote("narx", dry_run=True, workspace=lab.root).passed
    with lab.open() as client:
        experiments = [e.experiment_id for e in client.search_experiments() if e.name.startswith("team-")]
    for kind, resource, permission in [
        *(("experiment", e, "EDIT") for e in experiments),
        ("registered_model", "team-narx", "MANAGE"),
    ]:
        with pytest.raises(SocmlError, match="lacks a permission"):
            promote("narx", workspace=lab.root)
        assert lab.moves() == [("promote", None, 1)]
        grant(kind, resource, permission)
    assert promote("narx", workspace=lab.root).promoted
    assert rollback("narx", workspace=lab.root).version == 1
    assert "is the challenger" in lab.train(1.02).register()

    with reserved_port() as held:
        monkeypatch.setenv("MLFLOW_S3_ENDPOINT_URL", f"http://127.0.0.1:{held.getsockname()[1]}")
        with pytest.raises(SocmlError, match="S3, where it keeps its files, failed"):
            promote("narx", workspace=lab.root)
        monkeypatch.setitem(sys.modules, "boto3", None)
        # Spelled anew, or MLflow would reuse its client.
        monkeypatch.setenv("MLFLOW_S3_ENDPOINT_URL", os.environ["MLFLOW_S3_ENDPOINT_URL"] + "/")
        with pytest.raises(SocmlError, match="`s3` extra"):
            promote("narx", workspace=lab.root)


@pytest.mark.parametrize(
    "uri", ["postgresql://me:{}@127.0.0.1/mlflow", "http://me:{}/x@127.0.0.1", "me:{}@127.0.0.1"]
)
def test_an_unusable_address_is_refused_without_its_password(uri, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uri.format(PASSWORD))
    with pytest.raises(SocmlError, match="Give an MLflow server") as refusal:
        find_store()
    assert PASSWORD not in str(refusal.value)


def test_another_programs_output_is_scrubbed(monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_TOKEN", PASSWORD)
    assert scrub(f"to https://me:p@ss@host/a@b with {PASSWORD}") == "to https://host/a@b with ***"


@pytest.mark.parametrize("writable", [True, False])
def test_ui_serves_a_moved_store_on_loopback(lab, free_port, tmp_path, monkeypatch, writable):
    lab.model()
    lab.root, port = lab.root.rename(tmp_path / "moved"), free_port()
    monkeypatch.setenv("TMPDIR", str(tmp_path))  # The server is killed, and so cannot clear up.
    if not writable:
        lab.protect()
    with stopping(lab.start("ui", "--port", str(port), process_group=0)) as process:
        query = "get-artifact?name=soc-narx&version=1&path=MLmodel"
        assert b"loader_module" in wait_for(process, f"http://127.0.0.1:{port}/model-versions/{query}")
        assert process.stdout.readline().startswith(f"soc-estimators: http://127.0.0.1:{port}/")
