"""Against a real Dask scheduler and real worker processes, all on loopback."""

import importlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

from socml.compute.hashing import PACKAGE
from socml.compute.jobs import Jobs
from socml.compute.pools import open_pool
from socml.errors import SocmlError
from socml.params.filters import DffAekfSettings
from socml.params.stages import ComputeSettings
from socml.training.ekf.filter import fit
from socml.training.method import Context


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


class Cluster:
    """Each process has a folder of its own, so none can lean on a shared file."""

    def __init__(self, folder):
        self.folder, self.address, self.processes = folder, free_address(), []
        self.scheduler = self._start(
            "scheduler", "--host", self.address, "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        )
        self._until(lambda client: True)

    def add_workers(self, count, **environment):
        options = ("--nthreads", "1", "--no-nanny", "--host", "127.0.0.1", "--no-dashboard")
        options += ("--dashboard-address", "127.0.0.1:0")
        workers = [self._start("worker", self.address, *options, **environment) for _ in range(count)]
        self._until(lambda client: client.wait_for_workers(count, timeout=120))
        return workers

    def pool(self, timeout_s=60):
        return open_pool(ComputeSettings(scheduler=self.address, timeout_s=timeout_s))

    def _start(self, *arguments, **environment):
        home = self.folder / f"process{len(self.processes)}"
        home.mkdir()
        with (home / "log").open("w") as log:
            command = [sys.executable, "-m", "dask", *arguments]
            process = subprocess.Popen(command, cwd=home, env=os.environ | environment, stderr=log)
        self.processes.append(process)
        return process

    def _until(self, wait):
        from distributed import Client

        with Client(self.address, timeout=120, set_as_default=False) as client:
            wait(client)

    def stop(self):
        for process in self.processes:
            process.kill()
            process.wait()


@pytest.fixture
def cluster(tmp_path):
    started = Cluster(tmp_path)
    yield started
    started.stop()


class KillingPool:
    """Kills a worker just after the third batch has been handed out."""

    def __init__(self, pool, worker):
        self.pool, self.worker, self.batches = pool, worker, 0

    def completed(self, jobs):
        self.batches += 1
        if self.batches == 3:
            # Frozen, it is still given its job; so that job is certain to be lost with it.
            self.worker.send_signal(signal.SIGSTOP)
            threading.Timer(1.0, self.worker.kill).start()
        return self.pool.completed(jobs)


def test_a_study_survives_a_killed_worker_and_equals_the_local_one(cluster, thevenin, tmp_path, monkeypatch):
    (tmp_path / "only_here.py").write_text("def job(): ...")
    monkeypatch.syspath_prepend(tmp_path)
    cell, settings = thevenin(), DffAekfSettings(trials=10)

    def study(jobs):
        return fit(Context("dff_aekf", cell.dataset(), jobs=jobs, cell=cell.ocv_model()), settings)

    local, workers = study(Jobs()), cluster.add_workers(2)
    with cluster.pool() as pool:
        pids = Jobs(pool).run([(os.getpid, ())] * 8)
        assert set(pids) == {worker.pid for worker in workers}
        remote = study(Jobs(KillingPool(pool, workers[0])))
        assert workers[0].wait(30) == -signal.SIGKILL
        with pytest.raises(ValueError, match="not a number"):
            Jobs(pool).run([(float, ("not a number",))])
        with pytest.raises(SocmlError, match="lacks code which this job needs"):
            Jobs(pool).run([(importlib.import_module("only_here").job, ())])
    assert remote.studies == local.studies
    samples = cell.run(1).samples
    assert np.array_equal(remote.estimator.run(samples).soc, local.estimator.run(samples).soc)


def test_a_cluster_that_cannot_work_gets_one_clear_error(cluster, tmp_path):
    job = [(abs, (-1,))]
    with pytest.raises(SocmlError, match="no worker for 2 s"), cluster.pool(2) as pool:
        Jobs(pool).run(job)

    other = shutil.copytree(
        PACKAGE, tmp_path / "other" / "socml", ignore=shutil.ignore_patterns("__pycache__")
    )
    with (other / "training" / "study.py").open("a") as source:
        source.write("BATCH = 3\n")
    cluster.add_workers(1, PYTHONPATH=str(other.parent))
    with cluster.pool(5) as pool:
        with pytest.raises(SocmlError, match=r"worker, tcp://127\.0\.0\.1:\d+, whose socml differs"):
            Jobs(pool).run(job)
        cluster.scheduler.send_signal(signal.SIGSTOP)
        with pytest.raises(SocmlError, match="stopped answering"):
            Jobs(pool).run(job)


def test_a_scheduler_that_dies_midway_gets_one_clear_error(cluster):
    cluster.add_workers(1)
    with pytest.raises(SocmlError, match="stopped answering"), cluster.pool(3) as pool:
        Jobs(pool).run([(abs, (-1,))])
        threading.Timer(0.5, cluster.scheduler.kill).start()
        Jobs(pool).run([(time.sleep, (600,))])


def test_an_unreachable_scheduler_is_named_and_not_needed_without_jobs():
    address = free_address()
    with open_pool(ComputeSettings(scheduler=address, timeout_s=1)) as pool:
        assert Jobs(pool).run([]) == []
        with pytest.raises(SocmlError, match=f"{address} in `compute.scheduler` did not answer within 1 s"):
            Jobs(pool).run([(abs, (-1,))])


@pytest.mark.parametrize("address", ["http://127.0.0.1:1", "tcp://127.0.0.1:port"])
def test_a_malformed_address_is_refused(address):
    settings = ComputeSettings(scheduler=address, timeout_s=1)
    with pytest.raises(SocmlError, match="tcp://HOST:PORT"), open_pool(settings) as pool:
        Jobs(pool).run([(abs, (-1,))])


def test_without_dask_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    settings = ComputeSettings(scheduler=free_address())
    with pytest.raises(SocmlError, match=r"socml\[cluster\]"), open_pool(settings) as pool:
        Jobs(pool).run([(abs, (-1,))])


def test_a_dead_local_worker_gets_one_clear_error():
    with (
        pytest.raises(SocmlError, match="worker process died"),
        open_pool(ComputeSettings(workers=2)) as pool,
    ):
        Jobs(pool).run([(os._exit, (1,))])
