"""Whole studies on two warm workers, against other ways of running the same replications."""

import sys
from functools import partial

import cimba_peers
import cloudpickle
import joblib
import numpy as np
from timing import check, contest, times_faster

import distsim
from distsim.execution.cluster import local

FIRST_25 = {"arrival_rate": 1, "service_mean": 0.9, "customers": 25}


def numpy_waits(rng):
    steps = (rng.exponential(0.9, 24) - rng.exponential(1.0, 24)).cumsum()
    return (steps - np.minimum(np.minimum.accumulate(steps), 0)).sum() / 25


def trivial(rng):
    return rng.random()


def _batch(model, first, count):
    return [model(np.random.default_rng([1, i])) for i in range(first, first + count)]


def with_joblib(parallel, model, count):
    """A generator for each replication, in batches large enough to hide joblib's own overhead."""
    batches = (joblib.delayed(_batch)(model, first, 5000) for first in range(0, count, 5000))
    return np.mean(parallel(batches))


def with_dask(client, count):
    generators = np.random.default_rng(1).spawn(count)
    # Dask ships a lambda by value, and the scheduler could not import this module.
    return np.mean(client.gather(client.map(lambda rng: numpy_waits(rng), generators, pure=False)))


def _vectorised(seed):
    rng = np.random.default_rng(seed)
    steps = rng.exponential(0.9, (24, 20_000)) - rng.exponential(1.0, (24, 20_000))
    wait = total = np.zeros(20_000)
    for step in steps:
        total = total + (wait := np.maximum(wait + step, 0))
    return total.mean() / 25


def ours(model, **options):
    return distsim.run(model, seed=1, workers=2, **options).summary.estimate.item()


def short_replications(parallel):
    client = local.cluster(2).client
    sizes = {
        "ours": 10_000_000,
        "joblib": 100_000,
        "cimba": 50_000,
        "dask": 500,
        "arrays": 4_000_000,
    }
    options = {"params": FIRST_25, "metrics": "wait", "replications": sizes["ours"]}
    first_25 = 1.0, [0.9], [1], "fifo", 25
    times, values = contest(
        {
            "ours": partial(ours, distsim.models.queue, **options),
            "joblib": partial(with_joblib, parallel, numpy_waits, sizes["joblib"]),
            "cimba": lambda: cimba_peers.waits(*first_25, 1, sizes["cimba"], 2).mean(),
            "dask": partial(with_dask, client, sizes["dask"]),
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
            "ours": partial(ours, trivial, replications=1_000_000),
            "joblib": partial(with_joblib, parallel, trivial, 200_000),
        }
    )
    for name, value in values.items():
        check(name, value, 0.5, 0.003)
    times_faster(
        "a trivial Python model", "joblib, a generator each", 5 * times["joblib"] / times["ours"], 5
    )


def main():
    local.cluster(2)
    cloudpickle.register_pickle_by_value(sys.modules[__name__])  # for the plain Dask tasks
    with joblib.Parallel(2) as parallel:
        short_replications(parallel)
        trivial_model(parallel)
