"""Under workers=0, another thread that draws from a global generator does not alter the answer."""

import contextlib
import os
import random
import threading
import time
from random import random as imported

import distributed
import numpy as np
import pytest

import distsim
from distsim import DistsimWarning

OPTIONS = {"seed": 1, "workers": 0, "replications": 20}


@contextlib.contextmanager
def drawing(draw):
    over = threading.Event()

    def work():
        while not over.wait(0.0002):
            draw()

    thread = threading.Thread(target=work)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()


def pausing(rng, start=0):
    time.sleep(0.001)
    if rng.replication < start:
        return rng.random()
    return imported() + np.random.random()


def process():
    while True:
        time.sleep(0.00001)
        yield random.random()


@pytest.mark.parametrize(
    ("draw", "start"), [(imported, 0), (np.random.random, 0), (random.random, 15)]
)
def test_the_answer_is_that_of_a_quiet_process(draw, start):
    expected = distsim.run(pausing, params={"start": start}, **OPTIONS)
    with drawing(draw):
        result = distsim.run(pausing, params={"start": start}, **OPTIONS)
    assert result.samples.equals(expected.samples)
    assert "helper process" in " ".join(result.notes)


@pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")
def test_so_it_is_in_a_long_run():
    options = OPTIONS | {"replications": 2, "observations": 1000}
    expected = distsim.steady_state(process, **options)
    with drawing(random.random):
        assert distsim.steady_state(process, **options).summary.equals(expected.summary)


@pytest.mark.slow
def test_so_it_is_beside_a_threaded_dask_cluster():
    def busy():
        for _ in range(2000):
            time.sleep(0.0005)
            random.random()

    expected = distsim.run(pausing, **OPTIONS)
    quiet = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    quiet |= {"processes": False, "worker_dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, **quiet) as cluster, cluster.get_client() as client:
        task = client.submit(busy)
        assert distsim.run(pausing, **OPTIONS).samples.equals(expected.samples)
        task.result()


def test_a_model_that_draws_only_from_rng_stays_in_this_process():
    calls = []

    def model(rng):
        time.sleep(0.001)
        calls.append(rng.replication)
        return rng.random()

    with drawing(random.random), pytest.warns(DistsimWarning, match='changes "calls"'):
        assert not distsim.run(model, **OPTIONS).notes
    assert set(calls) == set(range(20))


@pytest.mark.slow
def test_neither_a_waiting_thread_nor_distsims_own_cluster_moves_a_model_out(python):
    done = python(
        "-",
        stdin="""
        import os, random, threading, time, distsim
        from distsim.execution.cluster.local import Local

        def model():
            time.sleep(0.03)
            return os.getpid() + random.random()

        Local.cold = False
        threading.Thread(target=threading.Event().wait, daemon=True).start()
        for workers in (2, 0):
            result = distsim.run(model, replications=20, workers=workers, seed=1)
            print(int(result.summary.estimate.item()) == os.getpid())
        """,
    )
    assert (done.out.split(), done.err) == (["False", "True"], "")


def test_what_cannot_leave_this_process_draws_a_warning():
    lock = threading.Lock()

    def model(rng):
        with lock:
            return os.getpid() + pausing(rng)

    with drawing(random.random):
        with pytest.warns(DistsimWarning, match="while another thread runs"):
            distsim.run(model, **OPTIONS)
        with pytest.warns(DistsimWarning, match="while another thread runs"):
            distsim.replay(pausing, 0, seed=1)
