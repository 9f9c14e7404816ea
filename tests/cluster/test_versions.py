"""Real workers that differ from the driver in distsim, Python or a library."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
from distributed import LocalCluster

import distsim

PACKAGE = Path(distsim.__file__).parent
OTHER_PYTHON = Path(__file__).parents[2] / ".venv/other/bin/python"
OLDER_LIBRARIES = Path(__file__).parents[2] / ".venv/older/site-packages"
OPTIONS = {"replications": 20, "seed": 1}


def plain(rng):
    return rng.random()


@distsim.jit
def compiled(rng):
    return rng.random()


@pytest.fixture
def cluster_with(site, tmp_path):
    """Returns a cluster with one worker, which the given Python runs with the given search path."""
    workers = []
    loopback = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, processes=False, **loopback) as cluster:

        def cluster_with(*search_path, python=(sys.executable,)):
            options = ["--no-nanny", "--nthreads=1", "--no-dashboard", "--host=127.0.0.1"]
            command = [*python, "-m", "dask", "worker", cluster.scheduler_address, *options]
            environ = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, search_path))}
            workers.append(subprocess.Popen(command, env=environ, cwd=tmp_path))
            return {"client": cluster, "max_time": 60, **OPTIONS}

        yield cluster_with
        survived = all(worker.poll() is None for worker in workers)
        for worker in workers:
            worker.kill()
            worker.wait()
    assert survived


@pytest.fixture
def copy(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    return Path(shutil.copytree(PACKAGE, tmp_path / "site-packages/distsim", ignore=ignored))


def test_a_worker_whose_code_differs_under_the_same_version_is_refused(cluster_with, copy):
    with open(copy / "errors.py", "a") as file:
        file.write("# An edit.\n")
    with pytest.raises(distsim.DistsimError, match="has other code than this process"):
        distsim.run(plain, **cluster_with(copy.parent))


def test_a_worker_with_an_earlier_release_is_refused(cluster_with, copy):
    (copy / "version.py").write_text('VERSION = "0.1.0"\n')
    with pytest.raises(distsim.DistsimError, match="has distsim 0.1.0, and this process has"):
        distsim.run(plain, **cluster_with(copy.parent))


def test_a_worker_without_distsim_is_named(cluster_with):
    # Without `site`, Python finds the installed libraries but not an editable distsim.
    options = cluster_with(sysconfig.get_path("purelib"), python=(sys.executable, "-S"))
    with pytest.raises(distsim.DistsimError, match="lacks distsim"):
        distsim.run(plain, **options)


@pytest.mark.skipif(not OTHER_PYTHON.exists(), reason="it needs micromamba")
def test_a_worker_with_another_python_is_refused_and_lives_on(cluster_with):
    with pytest.raises(distsim.DistsimError, match="has Python 3.14, and this process has"):
        distsim.run(plain, **cluster_with(PACKAGE.parent, python=(OTHER_PYTHON,)))


@pytest.mark.skipif(not OLDER_LIBRARIES.exists(), reason="Numba 0.61 is not made for this Python")
def test_older_libraries_run_a_plain_model_and_are_named_for_a_compiled_one(cluster_with):
    options = cluster_with(OLDER_LIBRARIES, PACKAGE.parent)
    with pytest.warns(distsim.DistsimWarning, match="A worker has NumPy 2.2"):
        there = distsim.run(plain, **options)
    assert there.samples.equals(distsim.run(plain, workers=0, **OPTIONS).samples)
    message = r"cannot run the compiled model(.|\n)*It has llvmlite 0\.44"
    with pytest.raises(distsim.DistsimError, match=message):
        distsim.run(compiled, **options)
    params = {"arrival_rate": 1, "service_mean": 0.5, "customers": 2}
    with pytest.warns(distsim.DistsimWarning) as warnings:
        distsim.run(distsim.models.queue, params=params, **options)
    assert any("differ in their last bits" in str(warning.message) for warning in warnings)
