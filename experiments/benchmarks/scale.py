"""Many workers, many replications and many points."""

import os
import tempfile
import time

from timing import check, in_new_process, row, seconds

import distsim
from distsim.execution.cluster import local

# The peak is read from the kernel: ru_maxrss would start at the parent's.
MEASURED = """
import json, re, sys, time, distsim, xarray
from distsim.models import queue
def peak(): return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024
{}
before, started = peak(), time.perf_counter()
value = {}
print(time.perf_counter() - started, peak(), peak() - before, value)
"""
WARM = (
    "from distsim.execution.cluster import local; local.cluster(2); "
    "distsim.run(queue, params=dict(arrival_rate=1, service_mean=1, customers=2), "
    "replications=9, workers=2)"
)


def measured(call, setup=WARM):
    """A call's seconds, its process's peak megabytes and their growth, and its value."""
    *figures, value = (
        in_new_process(["-c", MEASURED.format(setup, call)]).splitlines()[-1].split(" ", 3)
    )
    return *map(float, figures), value


def sleeper(rng, pause=0.05):
    time.sleep(pause)
    return rng.exponential()


def many_workers():
    local.cluster(64)
    distsim.run(sleeper, replications=2000, workers=64)
    took, result = seconds(distsim.run, sleeper, rtol=0.0135, seed=1, workers=64)
    local.close()
    n = result.summary.n.item()
    check("64 workers", result.summary.estimate.item(), 1, 4 / n**0.5)
    share = n * 0.05 / 64 / took
    row("64 workers, a model that sleeps 50 ms", "the ideal", f"{share:.0%}", "85%", share >= 0.85)


def counted(rng, log):
    with open(log, "a") as file:
        file.write(".")
    return sleeper(rng, 0.002)


def waste():
    for workers, rtol in (2, 0.018), (8, 0.009):
        with tempfile.NamedTemporaryFile() as log:
            local.cluster(workers)
            distsim.run(sleeper, replications=16, interval="willink", workers=workers)
            took, result = seconds(
                distsim.run, counted, params={"log": log.name}, rtol=rtol, seed=1, workers=workers
            )
            time.sleep(1)
            past = os.path.getsize(log.name) / result.summary.n.item() - 1
        row(
            f"work past the stop ({workers} workers, {took:.0f} s)",
            "the work used",
            f"{past:.1%}",
            "10%",
            past < 0.1,
        )
    local.close()


def many_replications():
    call = (
        "distsim.run(queue, params=dict(arrival_rate=1, service_mean=0.9, customers=25), "
        "metrics='wait', replications=10**8, seed=1, workers=2, keep_samples={})"
        ".summary.to_array().values.tobytes().hex()"
    )
    took, peak, _, sums = measured(call.format(False))
    _, kept_peak, _, rows = measured(call.format(True))
    check("the bits without samples", sums == rows, True, 0)
    work = f"10⁸ replications without samples ({took:.0f} s)"
    row(
        work,
        f"with them, the same bits in {kept_peak:,.0f} MB",
        f"{peak:.0f} MB",
        "500 MB",
        peak < 500,
    )


def in_proportion(work, unit, sizes, call, setup=WARM):
    for size in sizes:
        took, _, growth, _ = measured(call(size), setup)
        figures = f"{took:.1f} s, {growth:,.0f} MB more"
        row(f"{work} of {size:,} {unit}s", f"{1e6 * took / size:.3g} µs a {unit}", figures)


def large_inputs():
    sweep = (
        "distsim.run(lambda rng, mean: rng.normal(mean), sweep=dict(mean=range(20, 20 + {})), "
        "workers=2).converged"
    )
    in_proportion("a sweep", "point", (1000, 10_000, 100_000), sweep.format)
    lifo = (
        "distsim.replay(queue, 0, seed=1, params=dict(arrival_rate=0.9, service_mean=1, "
        "discipline='lifo', customers={}))['wait']"
    )
    in_proportion("a LIFO run", "customer", (10**6, 10**8), lifo.format, lifo.format(9))
    long_run = (
        "distsim.steady_state(queue, params=dict(arrival_rate=0.9, service_mean=1), "
        "method='batch_means', rtol=1e-9, max_observations={}, workers=0).converged"
    )
    in_proportion(
        "a steady-state run", "customer", (10**7, 10**9), long_run.format, long_run.format(10**5)
    )


def main():
    waste()
    many_workers()
    many_replications()
    large_inputs()
