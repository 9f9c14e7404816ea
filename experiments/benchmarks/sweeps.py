"""Sweeps to a target, against the same statistic of as many replications at one point.

python experiments/benchmarks/sweeps.py [rtol]
"""

import multiprocessing
import os
import sys
import time
import warnings

import numpy as np
import psutil
from own_models import clinic, clinic_with_waits, walk_with_waits
from scale import WARM, measured
from timing import contest, row

import distsim
from distsim.execution.cluster import local

ROUNDS = 3
LOADS = {"load": np.linspace(0.7, 0.9, 200).tolist()}
POLICIES = {"now": {}, "faster": {"speed": 1.1}}
QUANTILE = "quantile(waits, 0.95)"
STATISTICS = {
    "the mean": {"metrics": ["wait"]},
    "`mean(waits > 2)`": {"metrics": ["mean(waits > 2)"]},
    f"`{QUANTILE}`": {"metrics": [QUANTILE]},
    "`curve(waits)`": {"metrics": ["curve(waits)"]},
    "`histogram(waits)`": {"metrics": ["histogram(waits)"]},
    "`mean(wait) / mean(stay)`": {"metrics": ["mean(wait) / mean(stay)"]},
    "`compare` of that quantile": {"metrics": [QUANTILE], "policies": POLICIES},
}
MANY_POINTS = f"""{WARM}
import numpy
sys.path.append({os.path.dirname(os.path.abspath(__file__))!r})
from own_models import clinic_with_waits
model = distsim.jit(clinic_with_waits)
def study(points, replications):
    loads = dict(load=numpy.linspace(0.7, 0.9, points))
    options = dict(metrics=[{QUANTILE!r}], replications=replications, seed=1, workers=2)
    return distsim.run(model, sweep=loads, **options).metadata.work
study(2000, 100), study(1, 10**6)
"""
compiled = distsim.jit(clinic_with_waits)


def study(model=compiled, **options):
    """Run a study, and return its replications under each policy."""
    function = distsim.compare if "policies" in options else distsim.run
    result = function(model, seed=1, progress=False, **options)
    return result.metadata.work // len(options.get("policies", ["the only one"]))


def processor_seconds():
    """The processor time of this process, the driver, and that of all which it has started."""
    children = psutil.Process().children(recursive=True)
    return np.array([time.process_time(), sum(sum(child.cpu_times()[:2]) for child in children)])


def sweep_and_point(workers, rtol, sweep=LOADS, **options):
    """The best times of a sweep and of one point, its replications, and the driver's share."""
    options["workers"] = workers
    count = study(sweep=sweep, rtol=rtol, **options)
    shares = []

    def swept():
        before = processor_seconds()
        study(sweep=sweep, rtol=rtol, **options)
        driver, others = processor_seconds() - before
        shares.append(driver / (driver + others))

    best, _ = contest(
        {"sweep": swept, "point": lambda: study(replications=count, **options)}, ROUNDS
    )
    return best["sweep"], best["point"], count, np.median(shares)


def _bare_rows(count):
    return study(metrics=["wait"], replications=count, workers=0, verify=False)


def gain_of_a_second_core():
    """How many times as much two bare processes get done as one, which bounds any other gain."""
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        pool.map(_bare_rows, [10**5] * 2, 1)
        entrants = {
            count: lambda count=count: pool.map(_bare_rows, [10**6] * count, 1) for count in (1, 2)
        }
        best, _ = contest(entrants)
    return 2 * best[1] / best[2]


def statistics(rtol):
    by_workers = {}
    for workers in (1, 2):
        local.cluster(workers)
        by_workers[workers] = {
            name: sweep_and_point(workers, rtol, **options) for name, options in STATISTICS.items()
        }
    for name in STATISTICS:
        for workers, where in (1, "one worker"), (2, "two"):
            sweep, point, count, _ = by_workers[workers][name]
            work = f"{name} at 200 loads, on {where} ({count:,} replications, {sweep:.1f} s)"
            row(work, "one point", f"{sweep / point:.2f}× its time", "1.5×", sweep < 1.5 * point)
        gain = by_workers[1][name][0] / by_workers[2][name][0]
        row("the same", "one worker", f"{gain:.2f}× as fast", "1.8×", gain >= 1.8)
        share = by_workers[2][name][3]
        row("the same: the driver", "all processes", f"{share:.1%} of the time", "2%", share < 0.02)
    row("two bare processes", "one", f"{gain_of_a_second_core():.2f}× as fast")


def plain_arrays(rtol):
    sweep = {"load": LOADS["load"][::10]}
    for name, metrics in {"its mean": None, f"`{QUANTILE}`": [QUANTILE]}.items():
        took, point, count, _ = sweep_and_point(
            2, rtol, sweep, model=walk_with_waits, metrics=metrics
        )
        work = (
            f"a NumPy model with an array, at 20 loads: {name} ({2e6 * took / count:.0f} µs each)"
        )
        row(work, "one point", f"{took / point:.2f}× its time", "1.5×", took < 1.5 * point)


def thousand_points():
    model = distsim.jit(clinic)
    entrants = {}
    for count in (999, 1000):
        options = {"sweep": {"load": np.linspace(0.7, 0.9, count)}, "rtol": 0.01, "workers": 2}
        entrants[count] = lambda options=options: study(model, **options)
    best, _ = contest(entrants, 2)
    ratio = best[1000] / best[999]
    row(f"1,000 points to ±1% ({best[1000]:.0f} s)", "999", f"{ratio:.2f}×", "1.1×", ratio < 1.1)


def many_quantiles():
    took, peak, _, work = measured("study(100_000, 100)", MANY_POINTS)
    alone, _, _, same = measured("study(1, 10**7)", MANY_POINTS)
    assert work == same
    figure = f"{took / alone:.1f}× its time, in {peak:,.0f} MB"
    work = f"`{QUANTILE}` of 100 replications at 100,000 points ({took:.0f} s)"
    row(work, "one point", figure, "4×, 1,500 MB", took < 4 * alone and peak < 1500)


def main(rtol=0.02):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", distsim.DistsimWarning)
        statistics(rtol)
        plain_arrays(rtol)
        thousand_points()
    many_quantiles()


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
