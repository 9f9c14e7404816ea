import ipaddress
import os
import sys
import tempfile
import threading
import time

import psutil
import pytest
from distributed import Client
from distributed.comm.core import FatalCommClosedError

import distsim
from distsim.execution.cluster import keys, local

PROGRAM = """
    import os, distsim
    def model(rng):
        return {"x": rng.random(), "pid": os.getpid() + rng.random()}

    print("started")
    pids = distsim.run(model, seed=1, replications=50, workers=1).samples.pid // 1
    print("elsewhere", bool((pids != os.getpid()).all()))
"""


@pytest.mark.slow
@pytest.mark.parametrize("how", ["script", "stdin", "repl"])
def test_a_program_with_no_main_guard_just_works(how, write, python):
    arguments = {"script": [write("s.py", PROGRAM)], "stdin": ["-"], "repl": ["-iq"]}[how]
    done = python(*arguments, stdin=PROGRAM)
    assert (done.status, done.out) == (0, "started\nelsewhere True\n")
    assert not done.err.strip(">. \n")


def test_importing_distsim_imports_nothing_heavy(python):
    code = "import sys, distsim.cli.main; print({'dask', 'numba', 'numpy'} & {*sys.modules})"
    assert python("-c", code).out == "set()\n"


def uniform(rng, pause=0.0):
    time.sleep(pause)
    return rng.random()


def test_the_cluster_is_kept_and_listens_on_loopback_alone():
    distsim.run(uniform, workers=2)
    cluster = local.cluster(2)
    nodes = [each.process.pid for each in (cluster.scheduler, *cluster.workers)]
    distsim.run(uniform, workers=2)
    assert [each.process.pid for each in (cluster.scheduler, *local.cluster(2).workers)] == nodes
    assert list(cluster.client.nthreads().values()) == [1, 1]
    connections = [c for pid in nodes for c in psutil.Process(pid).net_connections()]
    listening = [c.laddr.ip for c in connections if c.status == "LISTEN"]
    assert len(listening) >= 3 and all(ipaddress.ip_address(ip).is_loopback for ip in listening)


def test_warm_workers_see_a_module_as_it_is_now(write, python):
    write("shop.py", "LEVEL = 1\ndef model(rng):\n    return LEVEL + rng.random()\n")
    done = python(
        "-B",
        "-",
        stdin="""
        import importlib, pathlib, distsim, shop
        def level():
            result = distsim.run(shop.model, replications=9, seed=1, workers=1)
            print(int(result.summary.estimate.item()))
        level()
        shop.LEVEL = 2
        level()
        pathlib.Path("shop.py").write_text("def model(rng):\\n    return 30 + rng.random()")
        level()
        importlib.reload(shop)
        level()
        """,
    )
    assert (done.out.split(), done.err) == (["1", "2", "2", "30"], "")


@pytest.mark.slow
@pytest.mark.parametrize("crowd", [1, 32], ids=["in batches", "singly"])
def test_killed_workers_cost_only_time(tmp_path, eventually, monkeypatch, crowd):
    monkeypatch.setattr("distsim.execution.cluster.pool._MANY_SLOTS", crowd)

    def counted(rng, log):
        with open(log, "a") as file:
            file.write(".")
        return uniform(rng, 0.004)

    def kill():
        for calls in (100, 400, 700):
            eventually(lambda calls=calls: log.exists() and log.stat().st_size > calls)
            victim = next(each for each in cluster.workers if each.alive)
            victim.process.kill()

    log, cluster = tmp_path / "calls", local.cluster(2)
    killer = threading.Thread(target=kill)
    killer.start()
    result = distsim.run(counted, params={"log": str(log)}, replications=1000, seed=1, workers=2)
    killer.join()
    assert result.samples.equals(distsim.run(uniform, replications=1000, seed=1, workers=0).samples)
    assert log.stat().st_size < 1400


@pytest.mark.slow
@pytest.mark.skip_on("win32", reason="it needs a pseudo-terminal")
def test_progress_tells_the_count_the_precision_and_the_time_left(python):
    code = """
        import os, pty, sys
        sys.exit(pty.spawn([sys.executable, "-c", '''if True:
            import time, distsim
            distsim.run(lambda rng: time.sleep(0.001) or rng.exponential(), workers=0, seed=1)''']))
    """
    shown = python("-", stdin=code, env={"TERM": "xterm", "COLUMNS": "120"}).out
    assert "replications" in shown and "target ±5%" in shown and "s left" in shown


def test_a_client_without_the_key_is_turned_away_and_the_files_are_private():
    distsim.run(uniform, workers=2)
    cluster = local.cluster(2)
    other = keys.security(keys.key_file(tempfile.mkdtemp(), keys.new_key()))
    for address, security in (
        (cluster.address, other),
        (cluster.address.replace("tls", "tcp"), None),
    ):
        with pytest.raises((OSError, FatalCommClosedError)):
            Client(address, security=security, timeout=0.5, set_as_default=False)
    nodes = (psutil.Process(each.process.pid) for each in (cluster.scheduler, *cluster.workers))
    ports = {c.laddr.port for x in nodes for c in x.net_connections() if c.status == "LISTEN"}
    addresses = [cluster.address, *cluster.client.nthreads()]
    assert ports == {int(each.rpartition(":")[2]) for each in addresses}
    assert all(each.startswith("tls://") for each in addresses)
    if sys.platform != "win32":  # where the user's own temporary folder keeps them private
        assert not (os.stat(cluster.folder).st_mode | os.stat(cluster.key).st_mode) & 0o077


@pytest.mark.slow
def test_first_blocks_do_not_queue_at_the_worker_that_holds_a_large_job(tmp_path):
    def model(rng, table):
        """Wait until a second process has begun a row, which it cannot behind this one."""
        (tmp_path / str(os.getpid())).touch()
        for _ in range(2000):
            if len(os.listdir(tmp_path)) > 1:
                break
            time.sleep(0.01)
        return float(len(os.listdir(tmp_path)))

    def steal(dask_scheduler, is_on):
        callback = dask_scheduler.periodic_callbacks["stealing"]
        callback.start() if is_on else callback.stop()

    client = local.cluster(2).client
    client.run_on_scheduler(steal, is_on=False)
    try:
        options = {"params": {"table": os.urandom(200_000)}, "replications": 2}
        with pytest.warns(distsim.DistsimWarning):
            result = distsim.run(model, workers=2, **options)
    finally:
        client.run_on_scheduler(steal, is_on=True)
    assert result.samples.value.values.ravel().tolist() == [2, 2]


def test_tasks_carry_only_what_has_changed_in_the_environment(monkeypatch):
    local.close()
    monkeypatch.setenv("A_SECRET", "from the start")
    monkeypatch.setenv("GONE", "1")
    distsim.run(uniform, workers=2)
    monkeypatch.setenv("LEVEL", "7")
    monkeypatch.delenv("GONE")
    sent, send = [], Client.get

    def get(client, tasks, keys, **options):
        sent.extend(repr(task.args) for task in tasks.values())
        return send(client, tasks, keys, **options)

    monkeypatch.setattr(Client, "get", get)

    def model(rng):
        return (
            rng.random()
            + int(os.environ["LEVEL"])
            + len(os.environ["A_SECRET"] + os.environ.get("GONE", ""))
        )

    assert 21 < distsim.run(model, workers=2).summary.estimate.item() < 22
    assert sent and all("LEVEL" in each for each in sent)
    assert not any("from the start" in each for each in sent)


@pytest.mark.slow
def test_a_long_run_is_not_repeated_after_its_workers_are_lost(tmp_path, eventually):
    class Slow(distsim.events.Simulation):
        def __init__(self, rng, log):
            super().__init__()
            self.rng, self.log, self.x = rng, log, self.tally("x")
            self.after(1, self.step)

        def step(self):
            if self.log and self.now % 100 == 0:
                with open(self.log, "a") as file:
                    print(self.now, file=file)
                time.sleep(0.02)
            self.x.add(self.rng.random())
            self.after(1, self.step)

    def kill():
        eventually(lambda: log.exists() and len(log.read_text().split()) > 150)
        for each in cluster.workers:
            each.kill()

    log, cluster = tmp_path / "log", local.cluster(2)
    (killer := threading.Thread(target=kill)).start()
    options = {"method": "batch_means", "observations": 22_000, "seed": 1}
    result = distsim.steady_state(Slow, params={"log": str(log)}, workers=2, **options)
    killer.join()
    assert result.summary.equals(
        distsim.steady_state(Slow, params={"log": ""}, workers=0, **options).summary
    )
    assert log.read_text().split().count("100.0") == 1


def test_rows_from_two_kinds_of_processor_draw_a_warning(tmp_path, monkeypatch):
    options = {"params": {"arrival_rate": 0.5, "service_mean": 1, "customers": 9}, "workers": 0}
    distsim.run(distsim.models.queue, replications=100, store=tmp_path, **options)
    monkeypatch.setattr("distsim.models.kernels.jit.PROCESSOR", "other avx512dq")
    with pytest.warns(distsim.DistsimWarning, match="different processors.*other avx512dq"):
        distsim.run(distsim.models.queue, replications=200, store=tmp_path, **options)


@pytest.mark.slow
def test_workers_outlive_the_folder_that_they_were_started_in(tmp_path, monkeypatch):
    local.close()
    (tmp_path / "gone").mkdir()
    monkeypatch.chdir(tmp_path / "gone")
    local.cluster(2)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "gone").rmdir()
    assert distsim.run(uniform, workers=2).converged


@pytest.mark.slow
def test_only_work_that_is_worth_it_starts_a_cluster_and_the_bits_stay(python):
    script = """
        import os, sys, time, psutil, distsim

        def model(rng, pause=0.0):
            time.sleep(pause)
            return {"x": rng.random(), "process": os.getpid()}

        options = {"replications": 500, "seed": 1, "workers": 2}
        text = str(small := distsim.run(model, metrics="x", **options))
        assert len(psutil.Process().children(recursive=True)) == 1
        assert not {"distributed", "pandas", "xarray"} & sys.modules.keys()
        distsim.run(model, metrics="x", **options)
        assert len(psutil.Process().children(recursive=True)) == 1

        large = distsim.run(model, params={"pause": 0.015}, **options)
        assert "distributed" in sys.modules and large.samples.x.equals(small.samples.x)
    """
    done = python("-", stdin=script)
    assert done.status == 0, done.err
