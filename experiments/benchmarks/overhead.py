"""Whole studies on two warm workers, against other ways of running the same replications."""

import multiprocessing
import sys
import tempfile
import time
from functools import partial

import cimba_peers
import cloudpickle
import joblib
import numpy as np
import peers
from timing import check, contest, row, times_faster

import distsim
from distsim.execution.cluster import local
from distsim.streams import Family, Stream

FIRST_25 = {"arrival_rate": 1, "service_mean": 0.9, "customers": 25}


def numpy_waits(rng):
    steps = (rng.exponential(0.9, 24) - rng.exponential(1.0, 24)).cumsum()
    return (steps - np.minimum(np.minimum.accumulate(steps), 0)).sum() / 25


def trivial(rng):
    return rng.random()


def simpy_day(seed):
    return peers.simpy_stores(0.8, [1.0], [1], "fifo", 200, seed)


def uneven(rng):
    """One replication in twenty costs a hundred times the others."""
    return peers.simpy_stores(
        0.5, [1.0], [1], "fifo", 4000 if rng.random() < 0.05 else 40, rng.replication
    )


def _batch(model, first, count):
    return [model(np.random.default_rng([1, i])) for i in range(first, first + count)]


def with_joblib(parallel, model, count):
    """A generator for each replication, in batches large enough to hide joblib's own overhead."""
    batches = (joblib.delayed(_batch)(model, first, 5000) for first in range(0, count, 5000))
    return np.mean(parallel(batches))


def _vectorised(seed):
    rng = np.random.default_rng(seed)
    steps = rng.exponential(0.9, (24, 20_000)) - rng.exponential(1.0, (24, 20_000))
    wait = total = np.zeros(20_000)
    for step in steps:
        total = total + (wait := np.maximum(wait + step, 0))
    return total.mean() / 25


def ours(model, **options):
    return distsim.run(model, seed=1, workers=2, **options).summary


def short_replications(parallel):
    client = local.cluster(2).client
    sizes = {
        "ours": 10_000_000,
        "joblib": 100_000,
        "cimba": 50_000,
        "dask": 500,
        "arrays": 4_000_000,
    }
    times, values = contest(
        {
            "ours": lambda: ours(
                distsim.models.queue, params=FIRST_25, metrics="wait", replications=sizes["ours"]
            ).estimate.item(),
            "joblib": partial(with_joblib, parallel, numpy_waits, sizes["joblib"]),
            "cimba": lambda: cimba_peers.waits(
                1.0, [0.9], [1], "fifo", 25, 1, sizes["cimba"], 2
            ).mean(),
            "dask": lambda: np.mean(
                client.gather(
                    client.map(
                        lambda rng: numpy_waits(rng),
                        np.random.default_rng(1).spawn(sizes["dask"]),
                        pure=False,
                    )
                )
            ),
            "arrays": lambda: np.mean(parallel(map(joblib.delayed(_vectorised), range(200)))),
        }
    )
    cost = {name: times[name] / size for name, size in sizes.items()}
    for name, size in sizes.items():
        check(name, values[name], 2.124489, 4 * 1.73 / size**0.5)
    work = f"25-customer replications ({1e-6 / cost['ours']:.1f} million a second)"
    times_faster(work, "joblib with NumPy", cost["joblib"] / cost["ours"], 60)
    times_faster("", "cimba", cost["cimba"] / cost["ours"])
    times_faster("", "one Dask task each", cost["dask"] / cost["ours"])
    times_faster(
        "", "joblib, vectorised across replications by hand", cost["arrays"] / cost["ours"]
    )


def trivial_model(parallel):
    times, values = contest(
        {
            "ours": lambda: ours(trivial, replications=1_000_000).estimate.item(),
            "joblib": partial(with_joblib, parallel, trivial, 200_000),
        }
    )
    for name, value in values.items():
        check(name, value, 0.5, 0.003)
    times_faster(
        "a trivial Python model", "joblib, a generator each", 5 * times["joblib"] / times["ours"], 5
    )


def _bare(model, indices):
    family = Family(1)
    rng, values = Stream(family), []
    for i in indices:
        rng._rewind(i)
        values.append(model(rng) if model is uneven else model(family.integer_seed(i)))
    return sum(values)


def against_bare_processes(pool, work, model, rtol, goal):
    n = ours(model, rtol=rtol).n.item()
    shares = [(model, range(first, n, 40)) for first in range(40)]
    with tempfile.TemporaryDirectory() as folder:
        entrants = {
            "ours": lambda: ours(model, rtol=rtol).estimate.item(),
            "bare": lambda: sum(pool.starmap(_bare, shares, 1)) / n,
        }
        if model is simpy_day:
            entrants["store"] = lambda: ours(
                model, rtol=rtol, store=f"{folder}/{time.time()}"
            ).estimate.item()
        times, values = contest(entrants)
    for name, value in values.items():
        check(name, value, values["bare"], 1e-9)
    share = times["bare"] / times["ours"]
    row(
        f"{work} ({2e3 * times['bare'] / n:.1f} ms, {n:,} replications)",
        "two bare processes",
        f"{share:.0%} of their rate",
        f"{goal:.0%}",
        share >= goal,
    )
    if "store" in times:
        extra = times["store"] / times["ours"] - 1
        row("the same with a store", "no store", f"{extra:+.1%} time", "+5%", extra < 0.05)


def main():
    cloudpickle.register_pickle_by_value(sys.modules[__name__])  # for the plain Dask tasks
    with joblib.Parallel(2) as parallel:
        short_replications(parallel)
        trivial_model(parallel)
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        against_bare_processes(pool, "a SimPy model, to a target", simpy_day, 0.012, 0.9)
        against_bare_processes(pool, "costs that vary a hundredfold", uneven, 0.016, 0.85)
