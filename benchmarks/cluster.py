"""The speed-up from one Dask worker to two, all on this machine, on the simulated demo cell."""

import logging
import time
from collections.abc import Callable

from distributed import Client, LocalCluster

from socml.compute.hashing import PACKAGE
from socml.compute.jobs import Jobs
from socml.compute.pools import SerialPool, open_pool
from socml.data.dataset.prepare import prepare_dataset
from socml.data.dataset.runs import Dataset
from socml.params import Params
from socml.params.loading import read_yaml
from socml.params.nets import NarxSettings
from socml.params.stages import CellSettings, ComputeSettings, IdentifySettings
from socml.training.identify import fit_cell
from socml.training.method import Context
from socml.training.narx import net as narx

ALL_CORES = True
EMPTY_JOBS = 50


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def measure() -> dict[str, float]:
    demo = PACKAGE / "demo"
    whole, _ = prepare_dataset(demo, CellSettings(**read_yaml(demo / "cell.yaml")), Params().data)
    data = Dataset(whole.cell, tuple(run for run in whole.runs if run.role != "test"))
    cell, _ = fit_cell(data, IdentifySettings(trials=0), 0, Jobs(SerialPool()))
    study = NarxSettings(trials=2, open_loop_iterations=5, closed_loop_iterations=6)
    warm_up = NarxSettings(trials=2, episodes=2, open_loop_iterations=1, closed_loop_iterations=1)

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.ERROR}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
        open_pool(ComputeSettings(scheduler=cluster.scheduler_address)) as pool,
    ):
        context = Context("narx", data, jobs=Jobs(pool), cell=cell)
        narx.fit(context, warm_up)
        two_s = seconds(lambda: narx.fit(context, study))
        client.retire_workers(n=1, close_workers=True)
        assert len(client.nthreads()) == 1
        one_s = seconds(lambda: narx.fit(context, study))
        empty_s = seconds(lambda: [context.jobs.run([(abs, (1,))]) for _ in range(EMPTY_JOBS)])
    return {
        "cluster_speedup": one_s / two_s,
        "cluster_one_worker_s": one_s,
        "cluster_two_workers_s": two_s,
        "cluster_round_trip_ms": 1000 * empty_s / EMPTY_JOBS,
    }
