import ipaddress
import os
import signal
import threading
import time

import psutil
import pytest

import distsim
from distsim.execution.cluster import local

PROGRAM = """
    import os, distsim
    def model(rng):
        return {"x": rng.random(), "pid": os.getpid() + rng.random()}

    print("started")
    pids = distsim.run(model, replications=50, workers=1).samples.pid // 1
    print("elsewhere", bool((pids != os.getpid()).all()))
"""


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
            print(int(distsim.run(shop.model, replications=9, workers=1).summary.estimate.item()))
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


def test_killed_workers_cost_only_time(tmp_path, eventually):
    def counted(rng, log):
        with open(log, "a") as file:
            file.write(".")
        return uniform(rng, 0.004)

    def kill():
        for calls in (100, 400, 700):
            eventually(lambda calls=calls: log.exists() and log.stat().st_size > calls)
            victim = next(each for each in cluster.workers if each.alive)
            os.kill(victim.process.pid, signal.SIGKILL)

    log, cluster = tmp_path / "calls", local.cluster(2)
    killer = threading.Thread(target=kill)
    killer.start()
    result = distsim.run(counted, params={"log": str(log)}, replications=1000, seed=1, workers=2)
    killer.join()
    assert result.samples.equals(distsim.run(uniform, replications=1000, seed=1, workers=0).samples)
    assert log.stat().st_size < 1400


def test_progress_tells_the_count_the_precision_and_the_time_left(python):
    code = """
        import os, pty, sys
        sys.exit(pty.spawn([sys.executable, "-c", '''if True:
            import time, distsim
            distsim.run(lambda rng: time.sleep(0.001) or rng.exponential(), workers=0, seed=1)''']))
    """
    shown = python("-", stdin=code, env={"TERM": "xterm", "COLUMNS": "120"}).out
    assert "replications" in shown and "target ±5%" in shown and "s left" in shown
