"""A Python model with the stopping rule on, against two bare processes, and with a store.

On a shared machine the same work can take half as long again from one turn to the next, which
hides a difference of 5%. So each ratio is given twice: by the clock, and by the share of the two
cores' time that went into the model, which a slow spell does not change.
"""

import multiprocessing
import tempfile
import time
import warnings

import numpy as np
import peers
from timing import check, row, turns

import distsim
from distsim.execution.cluster import local
from distsim.streams import Family, Stream, rewinder

ROUNDS = 9
warnings.filterwarnings("ignore", 'The tail of "seconds"')


def _timed(load, customers, seed):
    started = time.thread_time()
    wait = peers.simpy_stores(load, [1.0], [1], "fifo", customers, seed)
    return {"wait": wait, "seconds": time.thread_time() - started}


def even(rng):
    return _timed(0.8, 100, rng.replication)


def uneven(rng):
    """One replication in twenty costs a hundred times the others."""
    return _timed(0.5, 4000 if rng.random() < 0.05 else 40, rng.replication)


def ours(model, rtol, store=None):
    """The mean wait, the seconds spent in the model, and the count."""
    samples = distsim.run(model, rtol={"wait": rtol}, seed=1, workers=2, store=store).samples
    return samples.wait.mean().item(), samples.seconds.sum().item(), samples.wait.size


def stored(model, rtol):
    with tempfile.TemporaryDirectory() as folder:
        return ours(model, rtol, folder)


def _share(model, indices):
    rng, rows = Stream(Family(1)), []
    rewind = rewinder(rng)
    for i in indices:
        rewind(i)
        rows.append([*model(rng).values()])
    return np.sum(rows, axis=0)


def bare(pool, model, n):
    waits, spent = sum(pool.starmap(_share, [(model, range(i, n, 100)) for i in range(100)], 1))
    return waits / n, spent, n


def speeds(outcomes, name, other):
    """Against the other's in the same round: the median, the range, and the median by share."""
    (times, values), (other_times, other_values) = outcomes[name], outcomes[other]
    check(name, values[-1][0], other_values[-1][0], 1e-9)
    clock = np.divide(other_times, times)
    share = clock * np.divide(values, other_values)[:, 1]
    return np.median(clock), clock.min(), clock.max(), np.median(share)


def against_bare_processes(pool, work, model, rtol, goal, rounds=ROUNDS):
    n = ours(model, rtol)[2]
    entrants = {"bare": lambda: bare(pool, model, n), "ours": lambda: ours(model, rtol)}
    if rtol == 0.01:
        entrants["store"] = lambda: stored(model, rtol)
    outcomes = turns(entrants, rounds)
    cost = 2e3 * np.median(outcomes["bare"][0]) / n
    clock, low, high, share = speeds(outcomes, "ours", "bare")
    figure = f"{clock:.0%} of their rate ({low:.0%} to {high:.0%}); by share {share:.0%}"
    work = f"{work} ({n:,} replications of {cost:.1f} ms, {n * cost / 2e3:.1f} s)"
    row(work, "two bare processes", figure, f"{goal:.0%}", min(clock, share) >= goal)
    if "store" in outcomes:
        clock, low, high, share = np.subtract(speeds(outcomes, "ours", "store"), 1)
        figure = f"{clock:+.1%} time ({low:+.0%} to {high:+.0%}); by share {share:+.1%}"
        row("the same with a store", "no store", figure, "+5%", max(clock, share) < 0.05)


def main():
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        local.cluster(2)
        against_bare_processes(pool, "a SimPy model, to a target", even, 0.01, 0.9)
        for seconds, goal, rounds in (1.5, 0.92, 15), (30, 0.97, 8):
            spent = ours(even, 0.02)[1]
            rtol = 0.02 * (spent / 2 / seconds) ** 0.5
            against_bare_processes(pool, "the same", even, rtol, goal, rounds)
        against_bare_processes(pool, "costs that vary a hundredfold", uneven, 0.016, 0.85)
