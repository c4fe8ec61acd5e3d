"""An executor that is lost takes no job with it."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from distributed import Client, LocalCluster

import bayesplank as bp
from bayesplank import _parallel as parallel
from bayesplank import _workers as workers


def run(route, executor):
    def job(item):
        time.sleep(0.3)
        return -item

    with pytest.warns(bp.FitWarning, match="executor broke"):
        found = (
            list(parallel.in_order(job, range(6), executor))
            if route == "simulations"
            else [
                outcome for _, outcome in sorted(workers.completed(job, range(6), executor, None))
            ]
        )
    assert found == [0, -1, -2, -3, -4, -5]


ROUTES = pytest.mark.parametrize("route", ["fits", "simulations"])


@ROUTES
def test_jobs_that_a_shutdown_cancels_run_here(route):
    pool = ThreadPoolExecutor(1)
    threading.Timer(0.5, pool.shutdown, kwargs={"wait": False, "cancel_futures": True}).start()
    run(route, pool)


@pytest.mark.parametrize(("route", "lost"), [("fits", "cluster"), ("simulations", "client")])
def test_jobs_of_a_lost_dask_cluster_run_here(route, lost):
    options = {"processes": False, "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=1, **options) as cluster, Client(cluster, timeout=2) as client:
        closing = threading.Timer(0.7, (cluster if lost == "cluster" else client).close)
        closing.start()
        run(route, client)
        closing.join()
