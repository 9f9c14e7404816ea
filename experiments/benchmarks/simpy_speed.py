"""Unchanged SimPy models under `distsim.jit`, end to end through `run` on one core."""

import os
import runpy
import tempfile
from functools import partial
from pathlib import Path

import cimba_peers
from timing import check, contest, in_new_process, row, times_faster

import distsim

FOLDER = Path(__file__).parent
HERE = {"seed": 1, "workers": 0, "progress": False}
PLAIN_ROWS = 10
COMPILED_ROWS = 1000
CUSTOMERS = 10_000  # in a row of the queue


def both_ways(name):
    """Two copies of a model, of which the second has the decorator."""
    plain, fast = (runpy.run_path(str(FOLDER / "textbook_models.py"))[name] for _ in range(2))
    return plain, distsim.jit(fast)


def samples(model, count, **params):
    result = distsim.run(model, params=params, replications=count, **HERE)
    (values,) = result.samples.data_vars.values()
    return values.values.ravel()


def against_simpy(work, name, **params):
    """Report a model's gain, and return the time of a compiled row."""
    plain, fast = both_ways(name)
    entrants = {
        "plain": partial(samples, plain, PLAIN_ROWS, **params),
        "ours": partial(samples, fast, COMPILED_ROWS, **params),
    }
    times, values = contest(entrants, 3)
    check(work, abs(values["ours"][:PLAIN_ROWS] - values["plain"]).max(), 0, 0)
    ours = times["ours"] / COMPILED_ROWS
    plain_row = times["plain"] / PLAIN_ROWS
    times_faster(f"{work} ({ours * 1e3:.1f} ms a replication)", "SimPy", plain_row / ours, 30)
    return ours


def queues():
    for servers in 1, 4:
        ours = against_simpy(f"M/M/{servers} in SimPy", "queue", servers=servers) / CUSTOMERS
        count = 2_000_000
        peer = partial(cimba_peers.waits, 0.8 * servers, [1.0], [servers], "fifo", count, 1)
        times, _ = contest({"cimba": peer}, 3)
        times_faster("", "cimba", times["cimba"] / count / ours, 1)


def starting():
    """Time the compiling of the shop in a new process, and the loading of it in the next."""
    code = (
        "import time, textbook_models as models;"
        "from distsim.compiler.dynamic.simpy_runs import compiled_runs;"
        "started = time.perf_counter(); runs = compiled_runs(); runs.__enter__();"
        "models.shop(1, minutes=2000); print(time.perf_counter() - started)"
    )
    with tempfile.TemporaryDirectory() as cache:
        start = partial(in_new_process, cwd=FOLDER, env=os.environ | {"NUMBA_CACHE_DIR": cache})
        first = float(start(["-c", code]))
        files = sorted(Path(cache).rglob("*.bin"))
        second = float(start(["-c", code]))
        compiled_again = len(set(Path(cache).rglob("*.bin")) - set(files))
    row("the shop's first compilation", "", f"{first:.1f} s", "15 s", first < 15)
    figure = f"{compiled_again} functions, and {second:.2f} s to load"
    row("what a second process compiles", "", figure, "none", not compiled_again)


def main():
    queues()
    against_simpy("a machine shop with pre-emption", "shop")
    starting()
