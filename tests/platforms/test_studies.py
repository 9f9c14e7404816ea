"""Whole studies, whose processes, sockets and files each system handles in its own way.

`make test-windows` runs these under Wine.
"""

import os

import psutil
import pytest

import distsim
from distsim import models

pytestmark = pytest.mark.slow

# It notes each replication that it begins. With an argument, it hangs in the one of that number.
STORED_STUDY = """
    import sys, time
    import distsim

    def model(rng):
        with open("begun.txt", "a") as file:
            print(rng.replication, file=file)
        time.sleep(600 if str(rng.replication) in sys.argv else 0.01)
        return rng.exponential()

    options = dict(replications=150, seed=1, workers=0, verify=False, progress=False)
    distsim.run(model, store="données de l'étude", **options).save("result.nc")
"""


def test_a_local_cluster_gives_the_rows_of_one_process():
    def model(rng):
        return {"draw": rng.normal(3, 2), "process": os.getpid() + rng.random()}

    options = {"replications": 500, "seed": 1, "progress": False}
    here = distsim.run(model, workers=0, **options).samples
    on_workers = distsim.run(model, workers=2, **options).samples
    assert on_workers["draw"].equals(here["draw"])
    assert os.getpid() not in on_workers["process"].astype(int)


def test_a_built_in_queue_agrees_with_theory_on_workers_and_off(agrees):
    params = {"arrival_rate": 1, "service_mean": 0.9, "customers": 25}
    options = {"params": params, "metrics": ["wait"], "replications": 20_000, "seed": 1}
    here = distsim.run(models.queue, workers=0, progress=False, **options)
    on_workers = distsim.run(models.queue, workers=2, progress=False, **options)
    assert on_workers.samples.equals(here.samples)
    assert agrees(here.summary, here.summary.exact)


def test_a_killed_study_resumes_from_its_store(launch, python, write, tmp_path, eventually):
    script = write("study.py", STORED_STUDY)
    log = write("begun.txt", "")
    killed = launch(script, 140)
    eventually(lambda: "140" in log.read_text().split() or killed.poll() is not None)
    assert killed.poll() is None, killed.stderr.read()
    # On Windows, the Python of a virtual environment starts the real one as its child.
    for process in [*psutil.Process(killed.pid).children(recursive=True), killed]:
        process.kill()
    killed.wait()

    log.write_text("")
    resumed = python(script)
    assert resumed.status == 0, resumed.err
    assert 10 <= len(log.read_text().split()) < 150
    options = {"replications": 150, "seed": 1, "workers": 0, "progress": False}
    unbroken = distsim.run(lambda rng: rng.exponential(), **options)
    assert distsim.load(tmp_path / "result.nc").samples.equals(unbroken.samples)
