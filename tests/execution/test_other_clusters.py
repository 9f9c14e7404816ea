"""Real schedulers and workers, started on loopback in folders that lack the model's files."""

import datetime
import importlib
import json
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import dask.config
import numpy as np
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from dask_jobqueue.local import LocalCluster
from distributed import Client

import distsim
from distsim.execution.workers.memory import Gauge

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
OPTIONS = {"sweep": {"scale": [1, 2]}, "rtol": 0.1, "seed": 5}


@pytest.fixture
def shop(write, monkeypatch, tmp_path):
    """A model in two files, which uses a global generator and yields to other threads."""
    write(
        "project/shop_parts.py", "from random import expovariate\ndef draw(): return expovariate(1)"
    )
    write(
        "project/shop.py",
        """
        import time
        import shop_parts

        def day(rng, scale, pause=1e-4):
            first = shop_parts.draw()
            time.sleep(pause)
            return scale * (first + shop_parts.draw() + rng.random())
        """,
    )
    with monkeypatch.context() as patch:
        patch.syspath_prepend(tmp_path / "project")
        model = importlib.import_module("shop").day
    shutil.rmtree(tmp_path / "project")  # as on another machine
    return model


@pytest.fixture
def dask_node(launch, tmp_path, eventually):
    file = tmp_path / "scheduler.json"

    def start(kind, *arguments, env=None):
        folder = tmp_path / f"{kind}-{time.monotonic_ns()}"
        folder.mkdir()
        own = ["--port", 0] if kind == "scheduler" else ["--no-nanny", "--nthreads", 2]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        command = ["-m", "dask", kind, *LOOPBACK, "--scheduler-file", file, *own, *arguments]
        process = launch(*command, cwd=folder, env=env, **quiet)
        eventually(lambda: file.exists() and file.read_text().endswith("}"))
        return process

    start.file = file
    return start


def same_as_here(shop, client):
    there = distsim.run(shop, **OPTIONS, client=client)
    here = distsim.run(shop, **OPTIONS, workers=0)
    return there.samples.identical(here.samples) and there.summary.identical(here.summary)


@pytest.mark.slow
@pytest.mark.skip_on("win32", reason="it expects a crash to be a signal")
def test_a_real_cluster_gives_the_same_bits_and_is_left_as_it_was(
    shop, dask_node, eventually, write, cli
):
    dask_node("scheduler")
    workers = []
    late = threading.Timer(0.5, lambda: workers.extend(dask_node("worker") for _ in range(2)))
    late.start()
    assert same_as_here(shop, dask_node.file)
    late.join()
    with Client(scheduler_file=str(dask_node.file), set_as_default=False) as client:
        client.wait_for_workers(2)
        theirs = client.submit(sum, [1, 2])
        assert same_as_here(shop, client)

        with pytest.raises(distsim.ModelError, match="signal 6"):
            distsim.run(lambda: __import__("os").abort(), client=client)
        big = {"table": np.arange(1_000_000.0)}
        result = distsim.run(lambda rng, table: rng.choice(table), params=big, client=client)
        assert result.converged

        eventually(
            lambda: client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)) == 1
        )
        assert theirs.result() == 3 and all(each.poll() is None for each in workers)

        client.run(lambda: setattr(sys.modules["numpy"], "__version__", "2.0.0"))
        with pytest.warns(distsim.DistsimWarning, match="A worker has NumPy 2.0.0"):
            distsim.run(shop, **OPTIONS, client=client)
        client.run(lambda: setattr(importlib.import_module("distsim.version"), "VERSION", "0.0"))
        file = write(
            "e.toml", 'model = "queue"\nparams = {arrival_rate=1, service_mean=1, customers=2}'
        )
        address = json.loads(dask_node.file.read_text())["address"]
        done = cli("run", file, "--scheduler", address)
        assert done.status == 1 and "has distsim 0.0, and this process has" in done.err


def certificate(path):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "distsim test")])
    day = datetime.timedelta(days=1)
    signed = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    pem, form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    private = key.private_bytes(pem, form, serialization.NoEncryption())
    path.write_bytes(private + signed.sign(key, hashes.SHA256()).public_bytes(pem))
    return str(path)


@pytest.mark.slow
def test_tls_comes_from_dasks_own_configuration(shop, dask_node, tmp_path):
    pem = certificate(tmp_path / "tls.pem")
    roles = {role: {"cert": pem, "key": pem} for role in ("scheduler", "worker", "client")}
    comm = {"require-encryption": True, "default-scheme": "tls", "tls": {"ca-file": pem, **roles}}
    (tmp_path / "dask.json").write_text(json.dumps({"distributed": {"comm": comm}}))
    for kind in ("scheduler", "worker", "worker"):
        dask_node(kind, "--protocol", "tls", env={"DASK_CONFIG": str(tmp_path / "dask.json")})
    assert json.loads(dask_node.file.read_text())["address"].startswith("tls://127.0.0.1")
    flat = {f"distributed.comm.tls.client.{part}": pem for part in ("cert", "key")}
    with dask.config.set({"distributed.comm.tls.ca-file": pem, **flat}):
        assert same_as_here(shop, dask_node.file)


@pytest.mark.slow
@pytest.mark.skip_on("win32", reason="its jobs are shell scripts")
def test_an_adaptive_job_queue_that_starts_empty_grows(shop, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scheduler = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        cores=1, memory="1GB", nanny=False, scheduler_options=scheduler, worker_extra_args=LOOPBACK
    ) as cluster:
        cluster.adapt(minimum=0, maximum=2, interval="200ms")
        assert not cluster.workers
        assert same_as_here(shop, cluster)


@pytest.mark.slow
def test_a_lost_scheduler_ends_the_run_with_the_store_intact(shop, dask_node, tmp_path, eventually):
    scheduler, store = dask_node("scheduler"), tmp_path / "store"
    dask_node("worker")
    log = Path(store, "distsim-rows.log")

    def kill():
        eventually(lambda: log.exists() and log.stat().st_size > 1000)
        scheduler.kill()

    killer = threading.Thread(target=kill)
    killer.start()
    options = {"params": {"scale": 1, "pause": 0.002}, "seed": 1, "store": store}
    with pytest.raises(distsim.DistsimError, match="scheduler was lost") as caught:
        distsim.run(shop, **options, replications=10**6, client=dask_node.file)
    killer.join()
    n = caught.value.result.summary.n.item()
    assert n > 0 and distsim.load(store).samples.equals(caught.value.result.samples)
    resumed = distsim.run(shop, **options, replications=n + 10, workers=0)
    assert resumed.samples.head(replication=n).equals(caught.value.result.samples)


@pytest.mark.slow
def test_a_model_that_outgrows_its_workers_memory_is_stopped_and_named(dask_node):
    def greedy(rng):
        held = []
        while rng.replication == 7 and len(held) < 200:
            held.append(np.ones(1_000_000))
            time.sleep(0.005)
        return rng.random()

    dask_node("scheduler")
    worker = dask_node("worker", "--memory-limit", "500MB")
    with pytest.raises(distsim.ModelError, match="replication 7: it outgrew its worker's memory"):
        distsim.run(greedy, client=dask_node.file)
    assert worker.poll() is None


def test_what_a_model_has_started_counts_toward_its_memory(launch, eventually):
    greedy = "import time; held = b'x' * 10**8; time.sleep(99)"
    child = launch(
        "-c", f"import subprocess, sys; subprocess.run([sys.executable, '-c', {greedy!r}])"
    )
    (gauge := Gauge()).limit = 10**8
    assert "outgrew" in eventually(lambda: gauge.excess(child.pid, [gauge]))
