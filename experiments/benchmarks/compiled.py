"""Users' own models under `distsim.jit`, end to end through `run` on one core."""

import importlib.util
import os
import runpy
import tempfile
from functools import partial
from pathlib import Path

import cimba_peers
import numba_peers
import numpy as np
import own_models as plain
import peers
from timing import check, contest, in_new_process, row, seconds, times_faster

import distsim

HERE = {"seed": 1, "workers": 0, "progress": False}
FOLDER = Path(__file__).parent


def decorated():
    """A second copy of the models, with the decorator on each."""
    spec = importlib.util.spec_from_file_location("decorated", plain.__file__)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    for name in ("clinic", "inventory", "epidemic", "Queue", "Shop"):
        distsim.jit(getattr(module, name))
    return module


def mean(model, count, metric=None, **params):
    result = distsim.run(model, params=params, replications=count, metrics=metric, **HERE)
    return result.summary.isel(metric=0)


def functions(fast):
    for name, count in {"clinic": 10_000, "inventory": 10_000, "epidemic": 1000}.items():
        by_hand, many = getattr(numba_peers, name), 100 * count
        entrants = {
            "plain": partial(mean, getattr(plain, name), count),
            "ours": partial(mean, getattr(fast, name), many),
            "by hand": partial(by_hand, np.random.default_rng(1), many),
        }
        times, values = contest(entrants)
        ours = values["ours"]
        check(name, values["by hand"][0].mean(), ours.estimate.item(), 6 * ours.stderr.item())
        same = mean(getattr(fast, name), count).estimate.item()
        check(name, same, values["plain"].estimate.item(), 0)
        work = f"the {name} ({times['ours'] / many * 1e6:.2f} µs a replication)"
        times_faster(work, "no decorator", 100 * times["plain"] / times["ours"], 40)
        share = times["by hand"] / times["ours"]
        row("", "a Numba loop by hand", f"{share:.0%} of its speed", "80%", share >= 0.8)


def binomials():
    path = str(FOLDER.parent / "epidemic.py")
    slow, fast = (runpy.run_path(path)["epidemic"] for _ in range(2))
    entrants = {
        1: partial(mean, slow, 5000, "attacked"),
        10: partial(mean, distsim.jit(fast), 50_000, "attacked"),
    }
    times, _ = contest(entrants)
    times_faster("an epidemic that only draws binomials", "no decorator", 10 * times[1] / times[10])


def classes(fast):
    def queue(servers):
        case = 0.8 * servers, [1.0], [servers], "fifo"
        return (
            lambda n: mean(fast.queue, 20, servers=servers, until=n / 20 / case[0]).estimate.item(),
            lambda n: cimba_peers.waits(*case, n, 1).item(),
            lambda n: peers.simpy_stores(*case, n, 1),
        )

    shop = (  # it makes 2.13 repairs in a unit of time
        lambda n: mean(fast.shop, 20, until=n / 20 / 2.13).estimate.item(),
        lambda n: cimba_peers.shop(n / 2.13, 1),
        lambda n: peers.simpy_shop(n / 2.13, 1),
    )
    sizes = 20_000_000, 2_000_000, 100_000
    for name, entrants in {"M/M/1": queue(1), "M/M/4": queue(4), "machine repair": shop}.items():
        times, values = contest({n: partial(x, n) for x, n in zip(entrants, sizes, strict=True)})
        ours, cimba, simpy = (times[n] / n for n in sizes)
        for n in sizes[1:]:  # 13/√n is about the relative standard error at load 0.8
            check(name, values[n], values[sizes[0]], values[sizes[0]] * 4 * 13 / n**0.5)
        times_faster(
            f"{name} as a class ({ours * 1e9:.0f} ns a customer)", "cimba", cimba / ours, 2
        )
        times_faster("", "SimPy", simpy / ours, 60)


def splitting(fast):
    def restart(models):
        options = {"params": {"load": 0.5}, "level": 15, "rtol": 0.15}
        return distsim.restart(models.Queue, **options, **HERE).summary.estimate.item()

    times, values = contest({each: partial(restart, each) for each in (plain, fast)}, 3)
    check("RESTART", values[fast], values[plain], 0)
    times_faster("RESTART on the M/M/1 class", "no decorator", times[plain] / times[fast], 20)


def starting():
    for name, mark in ("clinic", "clinic"), ("queue", "Queue"):
        params = {"servers": 1, "until": 50} if name == "queue" else {}
        study = f"distsim.run(m.{name}, params={params}, replications=200)"
        with tempfile.TemporaryDirectory() as cache:
            start = partial(in_new_process, cwd=FOLDER, env=os.environ | {"NUMBA_CACHE_DIR": cache})
            slow, fast = (
                partial(start, ["-c", f"import distsim, own_models as m; {step}; {study}"])
                for step in ("pass", f"distsim.jit(m.{mark})")
            )
            first, kept = seconds(fast)[0], sorted(Path(cache).rglob("*.bin"))
            times, _ = contest({"plain": slow, "ours": fast})
            assert len(kept) == 1 and kept == sorted(Path(cache).rglob("*.bin"))
        more = times["ours"] - times["plain"]
        work = f"a script's second run, {mark} (the first: {first - times['plain']:+.1f} s)"
        row(work, "no decorator", f"{more:+.2f} s", "+1 s", more < 1)


def main():
    fast = decorated()
    for part in (
        partial(functions, fast),
        binomials,
        partial(classes, fast),
        partial(splitting, fast),
        starting,
    ):
        part()
